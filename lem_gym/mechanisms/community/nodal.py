"""Nodal prices: the dispatch of greatest declared welfare, less the supplier's bill and the cost of limits.

The problem is solved through its dual. The supplier and each limit have a row, `effect @ energy <= allowed`,
and a multiplier within bounds:

    row         effect     allowed   multiplier
    supplier    1          0         from the feed-in to the retail price
    a limit     its own    its own   from 0 to the price of exceeding it

A home's price is `multiplier @ effect`, and it takes what its curve says. At the optimum a row is exceeded
only if its multiplier is at the top, and slack only if it is at the bottom. Each round corrects the wrong
multipliers one by one, and then takes Newton steps in those that lie between their bounds. Every move goes
to the best point on its line, so the dual improves steadily.

A general solver would spend its time on the homes' hundreds of ramps. Here only a handful of rows bind.
"""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.kernels import kernel
from lem_gym.mechanisms.community.demand import DemandCurves, PriceLine, demand_and_slope, step_to_reach
from lem_gym.mechanisms.community.limits import PricedGrid

SUPPLIER = 0
"""The first row."""
TOLERANCE_KWH = 1e-6
MAX_ROUNDS, MAX_NEWTON_STEPS = 100, 50
RIDGE = 1e-6
"""Keeps Newton's system regular where rows are parallel, or no home answers the price."""
MARGIN_KW = 0.01
"""The clearing aims this far inside each limit, and accepts an AC flow within as much of its aim."""
MAX_FLOWS = 12


class Rows(NamedTuple):
    """The table above, for a batch."""

    effect: Floats
    """`[row, home]`."""
    allowed: Floats
    """`[market, row]`, as are the next three."""
    lowest: Floats
    highest: Floats
    multiplier: Floats
    """A solve starts from these, and leaves its answer here."""


class NodalPrices(NamedTuple):
    price: Floats
    """`[market, home]`."""
    converged: Bools
    """`[market]`. Otherwise the prices are those of the last try."""


def new_rows(grid: PricedGrid, feed_in: Floats, retail: Floats) -> Rows:
    """For one market at each pair of prices, with the linear model's limits."""
    shape = len(retail), 1 + len(grid.price)
    allowed, lowest, highest, multiplier = (np.zeros(shape) for _ in range(4))
    allowed[:, 1:], highest[:, 1:] = grid.allowed, grid.price
    lowest[:, SUPPLIER], highest[:, SUPPLIER] = feed_in, retail
    multiplier[:, SUPPLIER] = (feed_in + retail) / 2
    effect = np.vstack([np.ones(len(grid.position)), grid.effect])
    return Rows(effect=effect, allowed=allowed, lowest=lowest, highest=highest, multiplier=multiplier)


def linear_prices(curves: DemandCurves, rows: Rows) -> NodalPrices:
    """The optimum on the linear model that `rows` hold."""
    found = NodalPrices(np.empty(curves.fixed.shape), np.empty(len(curves.fixed), dtype=bool))
    _solve(curves, rows, np.arange(len(curves.fixed)), found)
    return found


def nodal_prices(curves: DemandCurves, grid: PricedGrid, feed_in: Floats, retail: Floats) -> NodalPrices:
    """Solve on the linear model, shift its limits by what the AC flow finds, and repeat until they agree."""
    rows, margin = new_rows(grid, feed_in, retail), MARGIN_KW * grid.period_hours
    found, markets = linear_prices(curves, rows), np.arange(len(retail))
    for _ in range(MAX_FLOWS):
        energy = curves.at(found.price)[markets]
        excess = grid.excess(grid.meter(energy).reading) + margin
        multiplier = rows.multiplier[markets, 1:]
        too_low, too_high = (
            (excess > margin) & (multiplier < grid.price),
            (excess < -margin) & (multiplier > 0),
        )
        wrong = (too_low | too_high).any(axis=1)
        markets = markets[wrong]
        if not len(markets):
            break
        rows.allowed[markets, 1:] = grid.allowed_near(energy[wrong], excess[wrong])
        _solve(curves, rows, markets, found)
    found.converged[markets] = False
    return found


class _Homes(NamedTuple):
    """`[home]`: one market's prices, and the homes' answers to them."""

    price: Floats
    demand: Floats
    slope: Floats


@kernel
def _solve(curves: DemandCurves, rows: Rows, markets: Ints, found: NodalPrices) -> None:
    count = curves.fixed.shape[1]
    for market in markets:
        homes = _Homes(found.price[market], np.empty(count), np.empty(count))
        homes.price[:] = 0.0
        for row in range(len(rows.effect)):
            if rows.multiplier[market, row] != 0:
                _add(homes.price, rows.multiplier[market, row], rows.effect[row])
        _answer(curves, market, homes)
        found.converged[market] = False
        for _ in range(MAX_ROUNDS):
            if not _correct_one_by_one(curves, rows, market, homes):
                found.converged[market] = True
                break
            _correct_together(curves, rows, market, homes)


@kernel
def _correct_one_by_one(curves: DemandCurves, rows: Rows, market: int, homes: _Homes) -> bool:
    """Move each wrong multiplier to its best value, given the others. Says whether any was wrong."""
    any_wrong, used = False, np.dot(rows.effect, homes.demand)
    for row in range(len(used)):
        if _is_wrong(rows, market, row, used[row]):
            any_wrong = True
            used_now = np.dot(rows.effect[row], homes.demand)  # the moves before may have put it right
            if _is_wrong(rows, market, row, used_now):
                sign = np.sign(used_now - rows.allowed[market, row])
                _move(curves, rows, market, homes, np.full(1, row), np.full(1, sign))
    return any_wrong


@kernel
def _is_wrong(rows: Rows, market: int, row: int, used: float) -> bool:
    here = market, row
    if used > rows.allowed[here] + TOLERANCE_KWH:
        return bool(rows.multiplier[here] < rows.highest[here])
    return bool(used < rows.allowed[here] - TOLERANCE_KWH and rows.multiplier[here] > rows.lowest[here])


@kernel
def _correct_together(curves: DemandCurves, rows: Rows, market: int, homes: _Homes) -> None:
    """Newton's method on the rows whose multipliers lie between their bounds, and so must hold exactly."""
    multiplier, free = rows.multiplier[market], np.empty(len(rows.effect), dtype=np.int64)
    for _ in range(MAX_NEWTON_STEPS):
        count = 0
        for row in range(len(multiplier)):
            if rows.lowest[market, row] < multiplier[row] < rows.highest[market, row]:
                free[count] = row
                count += 1
        excess, worst = np.empty(count), 0.0
        for place in range(count):
            excess[place] = np.dot(rows.effect[free[place]], homes.demand) - rows.allowed[market, free[place]]
            worst = max(worst, abs(excess[place]))
        if worst <= TOLERANCE_KWH:
            return
        curvature = np.zeros((count, count))
        for first in range(count):
            weighted = rows.effect[free[first]] * homes.slope
            for second in range(count):
                curvature[first, second] = np.dot(weighted, rows.effect[free[second]])
            curvature[first, first] += RIDGE
        change = np.linalg.solve(curvature, excess).astype(np.float64)
        _move(curves, rows, market, homes, free[:count], change)


@kernel
def _move(curves: DemandCurves, rows: Rows, market: int, homes: _Homes, moving: Ints, change: Floats) -> None:
    """Move the multipliers of the `moving` rows along `change`, to the best point within their bounds."""
    multiplier, count = rows.multiplier[market], len(homes.price)
    change = change / np.abs(change).max()
    line = PriceLine(np.arange(count), homes.price, np.zeros(count))
    target, longest, blocking, its_bound = 0.0, np.inf, 0, 0.0
    for place, row in enumerate(moving):
        _add(line.direction, change[place], rows.effect[row])
        target += change[place] * rows.allowed[market, row]
        bound = rows.highest[market, row] if change[place] > 0 else rows.lowest[market, row]
        if change[place] != 0 and (bound - multiplier[row]) / change[place] < longest:
            longest, blocking, its_bound = (bound - multiplier[row]) / change[place], row, bound

    step = step_to_reach(curves, market, line, target, (0.0, longest), 0.0)
    for place, row in enumerate(moving):
        multiplier[row] += step * change[place]
    if step == longest:
        multiplier[blocking] = its_bound  # exactly, or it would still count as free
    _add(homes.price, step, line.direction)
    _answer(curves, market, homes)


@kernel
def _answer(curves: DemandCurves, market: int, homes: _Homes) -> None:
    for home in range(len(homes.price)):
        homes.demand[home], homes.slope[home] = demand_and_slope(curves, market, home, homes.price[home])


@kernel
def _add(total: Floats, factor: float, values: Floats) -> None:
    for place in range(len(total)):
        total[place] += factor * values[place]
