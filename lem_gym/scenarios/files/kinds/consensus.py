"""The scenario format's kind `consensus`: players on a radial grid."""

from typing import Annotated, Any

from pydantic import Field

from lem_gym._core.validation import Index
from lem_gym.scenarios.consensus import ConsensusScenario
from lem_gym.scenarios.feeders import as_grid
from lem_gym.scenarios.files.kinds.players import Player, curves_of, players_document
from lem_gym.scenarios.files.schema import Context, Minutes, OnGrid, at_entry, values_of
from lem_gym.scenarios.user_files import at

Scenario = ConsensusScenario


class BusPlayer(Player):
    bus: Index


class Spec(OnGrid):
    period_minutes: Minutes = 60.0
    grid: Any
    keep_base_load: bool = False
    links: list[Annotated[list[Index], Field(min_length=2, max_length=2)]] | None = None
    players: list[BusPlayer]


def build(spec: Spec, context: Context) -> ConsensusScenario:
    with at("grid"):
        grid = as_grid(spec.grid, context.folder)
    for place, player in enumerate(spec.players):
        with at_entry("players", place):
            grid.positions([player.bus])
    return ConsensusScenario(
        **curves_of(spec.players, spec.period_minutes),
        **spec.given("links", "min_vm_pu", "max_vm_pu"),
        grid=grid,
        bus=[player.bus for player in spec.players],
        base_load=spec.keep_base_load,
    )


def document(scenario: ConsensusScenario) -> dict[str, Any]:
    return {
        **values_of(scenario, ("grid", "links", "min_vm_pu", "max_vm_pu")),
        "keep_base_load": bool(scenario.base_load),
        **players_document(scenario, "bus", scenario.bus),
    }
