"""Players on a radial grid, for consensus pricing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym._core.draws import Draws
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.scenarios.feeders import bundled_grid
from lem_gym.scenarios.players import Players

# Paudel, Khorasany and Gooi name the buses of the PV systems. Those of the other producers are our choice.
PV_BUSES = (1, 2, 19, 30, 32)
GENERATOR_BUSES = (16, 13, 11, 8, 6, 4, 21, 23, 25, 27, 29)  # the first has the most market power
CONSUMER_BUSES = tuple(bus for bus in range(1, 33) if bus not in PV_BUSES + GENERATOR_BUSES)
IMPEDANCE_SCALE = 0.15


@dataclass(frozen=True, eq=False, kw_only=True)
class ConsensusScenario(Players):
    """A scenario for consensus pricing: `Players`, each at a bus.

    Attributes:
        grid: A radial grid.
        min_vm_pu: The lower limit on voltage.
        max_vm_pu: The upper limit.

    Raises:
        InputError: If a curve is impossible, or the bounds can't balance, or the grid is meshed or lacks a
            bus.
    """

    max_players: ClassVar[int] = 2_000

    grid: Grid
    bus: Sequence[int]
    """The pandapower index of each player's bus."""
    links: Sequence[Sequence[int]] | None = None
    """Pairs of players, by place, that exchange messages. By default, neighbours on the grid do."""
    min_vm_pu: float = 0.95
    max_vm_pu: float = 1.05
    base_load: bool = False
    """Whether the grid's own loads are there too, supplied from outside the market."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.grid, Grid):
            raise InputError(f"grid must be a Grid, not {type(self.grid).__name__}.")
        self.grid.tree()  # refuses a mesh
        position = self.grid.positions(self.bus)
        if position.shape != self.side.shape:
            raise InputError(f"bus must have an index for each of {len(self.side)} players.")
        object.__setattr__(self, "bus", tuple(self.grid.bus[position].tolist()))


@cache
def ieee33() -> ConsensusScenario:
    """16 producers and 16 consumers on the IEEE 33-bus tree at 0.4 kV, with mid-range curves."""
    grid = bundled_grid("case33bw").with_nominal_voltage(0.4).with_impedance_scaled(IMPEDANCE_SCALE)
    linear, quadratic, lower, upper = _from_ranges(np.full((4, 32), 0.5))
    return ConsensusScenario(
        side=np.repeat([-1.0, 1.0], 16),
        linear=linear,
        quadratic=quadratic,
        lower=lower,
        upper=upper,
        grid=grid.with_base_load(0.0),
        bus=GENERATOR_BUSES + PV_BUSES + CONSUMER_BUSES,
    )


def drawn_ieee33_curves(draws: Draws) -> tuple[Floats, Floats, Floats, Floats]:
    """`linear`, `quadratic`, `lower` and `upper`, each `[market, player]`, for the players of `ieee33`."""
    return _from_ranges(draws.uniform(4, 32).swapaxes(0, 1))


def _from_ranges(unit: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The ranges of the paper's section V, for `unit[4, ..., player]` from 0 up to 1."""
    player = np.arange(32)
    buys = player >= 16
    is_pv = ~buys & (player >= len(GENERATOR_BUSES))
    linear, quadratic = 10 * (unit[0] + buys) * ~is_pv, (1 - unit[1]) * ~is_pv
    lower, upper = 3 * unit[2], 3 + 5 * unit[3]
    satiety = linear / (2 * (1 - unit[1]))  # utility is flat from here on
    return linear, quadratic, np.where(is_pv, upper, lower), np.where(buys, np.minimum(upper, satiety), upper)
