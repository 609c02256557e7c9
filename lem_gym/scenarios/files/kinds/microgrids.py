"""The scenario format's kind `microgrids`: a feeder shared out among participants, and their ties."""

from dataclasses import asdict
from typing import Annotated, Any

from pydantic import Field

from lem_gym._core.validation import Amount, Index
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.grid.partition import Connection, Participant, Renewable, Tie, Turbine
from lem_gym.scenarios.feeders import as_grid
from lem_gym.scenarios.files.schema import AsTable, Context, Table, WithSeries, at_entry, values_of
from lem_gym.scenarios.files.shapes import Shapes
from lem_gym.scenarios.microgrids.cases import bundled_microgrids
from lem_gym.scenarios.microgrids.profiles import microgrid_profiles
from lem_gym.scenarios.microgrids.scenario import Microgrids
from lem_gym.scenarios.periods import profiles_at
from lem_gym.scenarios.user_files import at

Scenario = Microgrids
TERMS = ("reference_price", "balancing_fee", "penalty", "spill_cost", "min_vm_pu", "max_vm_pu")
PRICES = ("prices", "real_time_prices")


class RenewableSpec(Table):
    """A file names the series of a plant's output, from which its `profile` is then made."""

    bus: Index
    rated_kw: Amount
    output: Any


class ParticipantSpec(Table):
    buses: Annotated[list[Index], Field(min_length=1)]
    load: Any = None
    turbines: list[Annotated[Turbine, AsTable()]] = Field([])
    renewables: list[RenewableSpec] = Field([])
    connection: Annotated[Connection, AsTable()] | None = None


class Spec(WithSeries):
    base: str | None = None
    prices: Any = None
    real_time_prices: Any = None
    reference_price: Amount | None = None
    balancing_fee: Amount | None = None
    penalty: Amount | None = None
    spill_cost: Amount | None = None
    participants: list[ParticipantSpec] = Field([])
    ties: list[Annotated[Tie, AsTable()]] = Field([])


def build(spec: Spec, context: Context) -> Microgrids:
    spec.require_without_base("grid", "participants", "ties")
    parts: dict[str, Any] = {}
    if spec.base is not None:
        with at("base"):
            parts = values_of(bundled_microgrids(spec.base), ("grid", "participants", "ties", *TERMS))
    shapes = Shapes(spec, context, microgrid_profiles())
    if spec.grid is not None:
        with at("grid"):
            parts["grid"] = as_grid(spec.grid, context.folder)
    if spec.given("participants"):
        outputs = [plant.output for who in spec.participants for plant in who.renewables]
        shapes.expect([*(who.load for who in spec.participants), *outputs])
        parts["participants"] = tuple(
            _participant(place, who, parts["grid"], shapes) for place, who in enumerate(spec.participants)
        )
    if spec.given("ties"):
        parts["ties"] = tuple(spec.ties)
    profiles = shapes.profiles()
    minutes = spec.period_minutes or 60 * profiles.period_hours
    if minutes > 60 * profiles.period_hours:  # the market itself splits longer ones
        profiles = profiles_at(profiles, minutes)
    parts |= shapes.prices(spec.given(*PRICES), minutes) | spec.given(*TERMS)
    own = None if profiles is microgrid_profiles() else profiles
    return Microgrids(**parts, profiles=own, period_hours=minutes / 60)


def document(case: Microgrids) -> dict[str, Any]:
    participants = [
        {
            "buses": list(who.buses),
            "load": who.load_profile,
            "turbines": [asdict(turbine) for turbine in who.turbines],
            "renewables": [
                {"bus": plant.bus, "rated_kw": plant.rated_kw, "output": plant.profile}
                for plant in who.renewables
            ],
            "connection": who.connection and asdict(who.connection),
        }
        for who in case.participants
    ]
    return {
        **values_of(case, ("grid", "profiles", *PRICES, *TERMS)),
        "period_minutes": 60.0 * case.period_hours,
        "participants": participants,
        "ties": [asdict(tie) for tie in case.ties],
    }


def _participant(place: int, who: ParticipantSpec, grid: Grid, shapes: Shapes) -> Participant:
    """The market scales profiles by base load and rating, so series are first divided by those."""
    with at_entry("participants", place):
        base_kw = float(grid.base_p_kw[grid.positions(who.buses)].sum())
        if shapes.metered and who.load is not None and base_kw <= 0:
            raise InputError(
                "Its load is shared out as the grid's loads at its buses are, but they have none."
            )
        renewables = []
        for number, plant in enumerate(who.renewables):
            with at_entry("renewables", number):
                if shapes.metered and not plant.rated_kw:
                    raise InputError("rated_kw must be above zero.")
                column = shapes.column("pv_kwh", plant.output, plant.rated_kw)
            renewables.append(Renewable(plant.bus, plant.rated_kw, column))
        return Participant(
            tuple(who.buses),
            tuple(who.turbines),
            tuple(renewables),
            who.connection,
            shapes.column("load_kwh", who.load, base_kw),
        )
