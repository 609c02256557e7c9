"""Players in areas, for two-step clearing: the paper's Table 1, and markets like it of any size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lem_gym._core.draws import Draws
from lem_gym.errors import InputError, whole_number
from lem_gym.scenarios.players import Players

# Table 1 of Khorasany, Mishra and Ledwich. Columns: linear (b or omega), quadratic (a or mu), upper, area.
SELLERS = (
    (8.71, 0.0031, 113.23, 1),
    (3.53, 0.0074, 179.10, 1),
    (7.58, 0.0066, 90.03, 1),
    (2.24, 0.0063, 106.41, 2),
    (8.53, 0.0069, 193.80, 2),
    (2.25, 0.0014, 37.19, 3),
    (6.29, 0.0041, 195.40, 3),
    (4.30, 0.0051, 62.17, 3),
    (8.26, 0.0032, 143.41, 3),
)
BUYERS = (
    (17.17, 0.0935, 91.79, 1),
    (12.28, 0.0417, 147.29, 1),
    (18.42, 0.1007, 91.41, 1),
    (7.06, 0.0561, 62.96, 1),
    (10.85, 0.0540, 100.53, 2),
    (18.91, 0.1414, 66.88, 2),
    (18.76, 0.0793, 118.35, 2),
    (15.70, 0.1064, 73.81, 2),
    (14.28, 0.0580, 84.00, 2),
    (10.15, 0.0460, 110.32, 3),
    (19.04, 0.0650, 146.46, 3),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaScenario(Players):
    """A scenario for two-step clearing: `Players`, each in an area.

    Raises:
        InputError: If a curve is impossible, or the bounds can't balance.
    """

    seller_name: ClassVar[str] = "prosumer"

    area: Sequence[int] | Sequence[str]
    """A label for each player."""

    def __post_init__(self) -> None:
        super().__post_init__()
        labels = np.array(self.area, dtype=object)
        if labels.shape != self.side.shape:
            raise InputError(f"area must have a label for each of {len(self.side)} players.")
        kind = str if isinstance(labels[0], str) else (int, np.integer)
        for player, label in enumerate(labels):
            if not isinstance(label, kind):
                raise InputError(
                    f"The area of {self.agents[player]} is {label!r}; use all whole numbers, or all text."
                )
        object.__setattr__(self, "area", tuple(labels))


def table_1() -> AreaScenario:
    """The paper's 9 prosumers and 11 consumers in three areas."""
    linear, quadratic, upper, area = np.array(SELLERS + BUYERS).T
    side = np.repeat([-1.0, 1.0], [len(SELLERS), len(BUYERS)])
    return AreaScenario(
        side=side,
        linear=linear,
        quadratic=quadratic,
        lower=0 * upper,
        upper=upper,
        area=area.astype(int).tolist(),
    )


def generated_areas(players: int, areas: int = 3, seed: int = 0) -> AreaScenario:
    """A market of any size: 45% sellers, with values uniform over the ranges of Table 1.

    The first areas are rich in sellers and the last in buyers, so that the exchange has work to do.
    """
    players = whole_number("players", players, 2, AreaScenario.max_players)
    areas = whole_number("areas", areas, 1, players)
    draws = Draws.from_seed(whole_number("seed", seed, 0), np.arange(1))
    sells = np.arange(players) < round(0.45 * players)
    low, high = (
        np.where(sells[:, None], end(SELLERS, axis=0), end(BUYERS, axis=0))[:, :3] for end in (np.min, np.max)
    )
    linear, quadratic, upper = draws.stream("curves").uniform(players, 3, low=low, high=high)[0].T
    position = draws.stream("areas").uniform(players)[0] + 0.25 * ~sells
    area = np.argsort(np.argsort(position)) * areas // players + 1
    return AreaScenario(
        side=np.where(sells, -1.0, 1.0),
        linear=linear,
        quadratic=quadratic,
        lower=np.zeros(players),
        upper=np.where(
            sells, upper, linear / (2 * quadratic)
        ),  # as in the table, demand ends where utility peaks
        area=area.tolist(),
    )
