"""The scenario format's kind `micro-market`: participants' blocks and the community's stores, on a grid."""

from dataclasses import asdict
from typing import Annotated, Any

from pydantic import Field

from lem_gym._core.validation import Amount, Index, Number
from lem_gym.errors import InputError
from lem_gym.grid.store import Store
from lem_gym.scenarios.feeders import as_grid
from lem_gym.scenarios.files.schema import AsTable, Context, Table, WithSeries, at_entry, values_of
from lem_gym.scenarios.files.shapes import Shapes
from lem_gym.scenarios.micro_market.cases import bundled_scenario
from lem_gym.scenarios.micro_market.scenario import Block, MicroScenario, Participant
from lem_gym.scenarios.periods import profiles_at
from lem_gym.scenarios.user_files import at

Scenario = MicroScenario


BlockTable = Annotated[Block, AsTable(kw="size")]


class ParticipantSpec(Table):
    bus: Index
    load: Any = None
    pv: Any = None
    bids: list[BlockTable] = Field([])
    offers: list[BlockTable] = Field([])
    reactive_ratio: Number = 0.0
    reactive_kvar: Amount = 0.0


class Spec(WithSeries):
    base: str | None = None
    prices: Any = None
    participants: list[ParticipantSpec] = Field([])
    stores: list[Annotated[Store, AsTable()]] = Field([])


def build(spec: Spec, context: Context) -> MicroScenario:
    with at("base"):
        base = bundled_scenario("four-bus" if spec.base is None else spec.base)
    spec.require_without_base("grid", "participants")
    parts = {} if spec.base is None else values_of(base, ("grid", "participants", "stores", "prices"))
    shapes = Shapes(spec, context, base.profiles)
    if spec.grid is not None:
        with at("grid"):
            parts["grid"] = as_grid(spec.grid, context.folder)
    if spec.given("participants"):
        shapes.expect([given for who in spec.participants for given in (who.load, who.pv)])
        parts["participants"] = tuple(
            _participant(place, who, shapes) for place, who in enumerate(spec.participants)
        )
    if spec.given("stores"):
        parts["stores"] = tuple(spec.stores)
    profiles = shapes.profiles()
    minutes = spec.period_minutes or 60 * profiles.period_hours
    parts |= shapes.prices({"prices": parts.get("prices") if spec.prices is None else spec.prices}, minutes)
    return MicroScenario(
        **parts, profiles=profiles_at(profiles, minutes), **spec.given("min_vm_pu", "max_vm_pu")
    )


def document(scenario: MicroScenario) -> dict[str, Any]:
    def blocks(own: tuple[Block, ...]) -> list[dict[str, Any]]:
        return [{"size": block.kw, "price": block.price, "firm": bool(block.firm)} for block in own]

    participants = [
        {
            **values_of(who, ("bus", "reactive_ratio", "reactive_kvar")),
            **({"load": who.load_profile, "bids": blocks(who.bids)} if who.bids else {}),
            **({"pv": who.pv_profile, "offers": blocks(who.offers)} if who.offers else {}),
        }
        for who in scenario.participants
    ]
    return {
        **values_of(scenario, ("grid", "profiles", "prices", "min_vm_pu", "max_vm_pu")),
        "participants": participants,
        "stores": [asdict(store) for store in scenario.stores],
    }


def _participant(place: int, who: ParticipantSpec, shapes: Shapes) -> Participant:
    with at_entry("participants", place):
        for key, needed in (("load", "bids"), ("pv", "offers")):
            if who.given(key) and not getattr(who, needed):
                raise InputError(f"The key {key} has no effect without {needed}.")
        return Participant(
            who.bus,
            bids=tuple(who.bids),
            offers=tuple(who.offers),
            load_profile=shapes.column("load_kwh", who.load) if who.bids else 0,
            pv_profile=shapes.column("pv_kwh", who.pv) if who.offers else 0,
            reactive_ratio=who.reactive_ratio,
            reactive_kvar=who.reactive_kvar,
        )
