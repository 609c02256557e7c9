"""The scenario format's kind `two-step`: players in areas."""

from typing import Any

from lem_gym.scenarios.areas import AreaScenario
from lem_gym.scenarios.files.kinds.players import Player, curves_of, players_document
from lem_gym.scenarios.files.schema import Context, Minutes, Table

Scenario = AreaScenario


class AreaPlayer(Player):
    area: int | str


class Spec(Table):
    period_minutes: Minutes = 60.0
    players: list[AreaPlayer]


def build(spec: Spec, context: Context) -> AreaScenario:
    area: Any = [player.area for player in spec.players]
    return AreaScenario(**curves_of(spec.players, spec.period_minutes), area=area)


def document(scenario: AreaScenario) -> dict[str, Any]:
    return players_document(scenario, "area", scenario.area)
