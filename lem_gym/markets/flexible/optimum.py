"""The least that an episode can cost: one linear program with perfect foresight, whatever the rule.

It starts without the grid. Each limit that the AC flow finds exceeded then joins it as a row of the linear
model, shifted by that flow's losses, until the program and the flow agree on the cost.
"""

import hashlib
import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.growing_program import GrowingProgram
from lem_gym.errors import ResultWarning
from lem_gym.markets.flexible.leftover import LeftoverPrices
from lem_gym.mechanisms.community.limits import PricedGrid
from lem_gym.scenarios.homes.stores import Ratings, Schedule

MAX_SOLVES = 40
NEW_LIMITS = 4
"""The most that the first solve adds for a period. It doubles with each solve."""
AGREEMENT = 2e-4
"""Between the two costs of the limits, as a share of the retail price of the energy that the homes move."""
MAX_REMEMBERED = 100_000
_REMEMBERED: dict[bytes, float] = {}


class Foresight(NamedTuple):
    """All that the optimum knows of one episode."""

    load: Floats
    """`[period, home]`, as is the next."""
    pv: Floats
    retail: Floats
    """`[period]`, as is the next."""
    feed_in: Floats
    ratings: Ratings
    schedule: Schedule
    """`[period, device, home]`."""
    leftover: LeftoverPrices
    """`[device, home]`."""


class Plan(NamedTuple):
    cost: float
    """The supplier's bill and the cost of limits, less the worth of what is left in the devices."""
    device_kwh: Floats
    """`[period, device, home]`."""
    price: Floats
    """`[period, home]`: what one more kWh there would cost."""
    worth: Floats
    """`[period, device, home]`: what one more kWh of level would save."""


def least_cost(episode: Foresight, grid: PricedGrid) -> float:
    """The cost of `best_plan`. The process remembers it, so other policies and rules get it for free."""
    arrays = (*episode[:4], *episode.ratings, *episode.schedule, *episode.leftover)
    digest = hashlib.sha256(grid.fingerprint)
    for array in arrays:
        digest.update(repr(array.shape).encode() + array.tobytes())
    cost = _REMEMBERED.get(digest.digest())
    if cost is None:
        if len(_REMEMBERED) >= MAX_REMEMBERED:
            _REMEMBERED.clear()
        cost = _REMEMBERED[digest.digest()] = best_plan(episode, grid).cost
    return cost


def best_plan(episode: Foresight, grid: PricedGrid) -> Plan:
    program = _EpisodeProgram(episode, grid)
    for solves in range(MAX_SOLVES):
        cost, values, duals = program.solve()
        energy = program.net_kwh(values)
        metering = grid.meter(energy)
        excess = grid.excess(metering.reading)
        at_stake = np.abs(episode.retail) @ np.abs(energy).sum(axis=1)
        if program.disagreement(values, duals, excess) <= AGREEMENT * at_stake:
            break
        program.revise_limits(grid.allowed_near(energy, excess), excess, most_new=NEW_LIMITS * 2**solves)
    else:
        message = "An optimum's limits did not settle, so optimal_welfare may be too high."
        warnings.warn(message, ResultWarning, stacklevel=2)
    return program.plan(cost, values, duals)


class _EpisodeProgram:
    """Only the devices that exist have variables, as `[period, unit]`."""

    def __init__(self, episode: Foresight, grid: PricedGrid) -> None:
        self._grid, self._shape = grid, episode.schedule.gain.shape
        self._program = program = GrowingProgram()
        self.solve = program.solve
        periods, homes = episode.load.shape
        self._device, self._home = device, home = np.nonzero(episode.ratings.capacity > 0)
        ratings = Ratings._make(array[device, home] for array in episode.ratings)
        schedule = Schedule._make(array[:, device, home] for array in episode.schedule)
        shape, units = schedule.gain.shape, (len(home),)

        self._charge = charge = program.variables(shape, upper=ratings.charge_kwh * schedule.plugged)
        self._discharge = discharge = program.variables(shape, upper=ratings.discharge_kwh * schedule.plugged)
        level = program.variables(shape, lower=schedule.floor, upper=ratings.capacity)
        above = program.variables(units, cost=-episode.leftover.above[device, home])
        below = program.variables(units, cost=episode.leftover.below[device, home])
        curtailed = program.variables((periods, homes), upper=episode.pv)
        bought = program.variables((periods,), cost=episode.retail)
        sold = program.variables((periods,), cost=-episode.feed_in)

        # level - keep * last level - gain * charge + discharge / efficiency = -draw
        row = np.arange(level.size).reshape(shape)
        stores = program.matrix(
            level.size,
            (row, level, 1.0),
            (row[1:], level[:-1], -ratings.keep),
            (row, charge, -schedule.gain),
            (row, discharge, 1.0 / ratings.discharge_efficiency),
        )
        change = -schedule.draw
        change[0] += ratings.keep * ratings.initial
        self._store_rows = program.add_rows(stores, change.ravel(), change.ravel())
        unit = np.arange(len(home))
        ends = program.matrix(len(home), (unit, level[-1], 1.0), (unit, above, -1.0), (unit, below, 1.0))
        program.add_rows(ends, ratings.initial, ratings.initial)

        # A home's net demand is `fixed` plus `flexible @ variables`, and the supplier balances their sum.
        period, meter = np.arange(periods), np.arange(periods * homes).reshape(periods, homes)
        self._fixed = episode.load - episode.pv
        self._flexible = program.matrix(
            meter.size,
            (meter[:, home], charge, 1.0),
            (meter[:, home], discharge, -1.0),
            (meter, curtailed, 1.0),
        )
        supplied = program.matrix(periods, (period, bought, 1.0), (period, sold, -1.0))
        demanded = self._weighted(period, np.ones((periods, homes)))
        total = self._fixed.sum(axis=1)
        self._balance_rows = program.add_rows(supplied - demanded, total, total)

        # For each limit that has joined: its period, its number, its row, and by how much it is exceeded.
        self._period, self._limit, self._rows, self._exceeded = np.zeros((4, 0), dtype=np.int64)

    def net_kwh(self, values: Floats) -> Floats:
        flexible = self._flexible @ values[: self._flexible.shape[1]]
        net: Floats = self._fixed + flexible.reshape(self._fixed.shape)
        return net

    def disagreement(self, values: Floats, duals: Floats, excess: Floats) -> float:
        """Money: what the limits that the program lacks would cost, and what those it has are out by."""
        missing = np.maximum(excess, 0.0) * self._grid.price
        missing[self._period, self._limit] = 0.0
        actual, multiplier = excess[self._period, self._limit], -duals[self._rows]
        error = actual - values[self._exceeded]
        # A limit that is further out than was thought costs its price, and one further in wastes its worth.
        out_by = np.where(error > 0, error * self._grid.price[self._limit], -error * multiplier)
        return float(missing.sum() + out_by.sum())

    def revise_limits(self, allowed: Floats, excess: Floats, most_new: int) -> None:
        """Shift the limits that the program has, and add the costliest others. Both are `[period, limit]`."""
        grid, program = self._grid, self._program

        def left_for_devices(period: Ints, limit: Ints) -> Floats:
            left: Floats = allowed[period, limit] - (grid.effect[limit] * self._fixed[period]).sum(axis=1)
            return left

        program.change_upper(self._rows, left_for_devices(self._period, self._limit))
        missing = excess * grid.price
        missing[self._period, self._limit] = 0.0
        rank = np.argsort(-missing, axis=1, kind="stable").argsort(axis=1)
        period, limit = np.nonzero((missing > 0) & (rank < most_new))

        exceeded = program.variables(limit.shape, cost=grid.price[limit])
        beyond = program.matrix(len(limit), (np.arange(len(limit)), exceeded, 1.0))
        used = self._weighted(period, grid.effect[limit])
        rows = program.add_rows(used - beyond, -np.inf, left_for_devices(period, limit))
        self._period, self._limit = np.append(self._period, period), np.append(self._limit, limit)
        self._rows, self._exceeded = np.append(self._rows, rows), np.append(self._exceeded, exceeded)

    def plan(self, cost: float, values: Floats, duals: Floats) -> Plan:
        device_kwh, worth = np.zeros((2, *self._shape))
        device_kwh[:, self._device, self._home] = values[self._charge] - values[self._discharge]
        worth[:, self._device, self._home] = -duals[self._store_rows].reshape(self._charge.shape)
        price = np.zeros(self._fixed.shape) + duals[self._balance_rows, None]
        known = self._rows < len(duals)
        congestion = -duals[self._rows[known], None] * self._grid.effect[self._limit[known]]
        np.add.at(price, self._period[known], congestion)
        return Plan(cost=cost, device_kwh=device_kwh, price=price, worth=worth)

    def _weighted(self, period: Ints, weight: Floats) -> sparse.csr_array:
        """Rows of the homes' flexible demand in each `period`, weighted by `[row, home]`."""
        row, home = np.nonzero(weight)
        meters = sparse.csr_array(
            (weight[row, home], (row, period[row] * weight.shape[1] + home)), (len(period), self._fixed.size)
        )
        weighted = meters @ self._flexible
        weighted.resize(len(period), self._program.num_variables)
        return weighted
