"""A step's rows of a trace, gathered from the groups of markets that are cleared one after another."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Floats, Ints
from lem_gym.markets.rewards import Outcome


class Items:
    """Named arrays `[market, agent]`, which are zero in the markets that have ended."""

    def __init__(self, markets: int, agents: int) -> None:
        self._columns: dict[str, Floats] = defaultdict(lambda: np.zeros((markets, agents)))

    def enter(self, markets: Ints, **columns: ArrayLike) -> None:
        """Fill in the rows of these `markets`: `energy_kwh`, `payment`, and the game's own columns."""
        for name, values in columns.items():
            self._columns[name][markets] = values

    def added_to(self, outcome: Outcome) -> Outcome:
        own = dict(self._columns)
        return replace(outcome, energy_kwh=own.pop("energy_kwh"), payment=own.pop("payment"), columns=own)
