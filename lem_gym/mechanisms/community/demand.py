"""Homes' net demand curves, and the search for the price at which they add up to a quantity."""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import inlined, kernel

TOLERANCE_KWH = 1e-11
MAX_TRIES = 200
"""Far more than bisection alone needs to exhaust a float."""


class DemandCurves(NamedTuple):
    """What each home buys at a price, in kWh, or sells if negative: a fixed part, and a few ramps.

    A ramp adds nothing above its `high` price. Below, it adds `slope` for each unit that the price falls,
    down to `low`. So a curve is continuous, and never rises with the price.
    """

    fixed: Floats
    """`[market, home]`: the demand at the highest prices."""
    low: Floats
    """`[market, ramp, home]`, as are the next two."""
    high: Floats
    slope: Floats

    def at(self, price: Floats) -> Floats:
        """`[market, home]`: net demand at a `price` that is `[market]` or `[market, home]`."""
        each = np.empty(self.fixed.shape)
        each[:] = price[:, None] if price.ndim == 1 else price
        return _demands(self, each)

    def ramps_at(self, price: Floats) -> Floats:
        """`[market, ramp, home]`: what each ramp adds at `price` `[market, home]`."""
        added: Floats = self.slope * (self.high - np.minimum(np.maximum(price[:, None], self.low), self.high))
        return added

    def worth_at(self, price: Floats) -> Floats:
        """`[market, home]`: the most that a home would pay for what its ramps add at `price`."""
        mean_price = (self.high + price[:, None].clip(self.low, self.high)) / 2
        worth: Floats = (self.ramps_at(price) * mean_price).sum(axis=1)
        return worth

    def between(self, lowest: Floats, highest: Floats) -> "DemandCurves":
        """Curves that follow these between two prices `[market, home]`, and are flat beyond them."""
        low, high = (edge.clip(lowest[:, None], highest[:, None]) for edge in (self.low, self.high))
        return DemandCurves(fixed=self.at(highest), low=low, high=high, slope=self.slope)

    def balancing_price(self, homes: Ints, lowest: Floats, highest: Floats) -> Floats:
        """`[market]`: the price at which these `homes` net to zero, or the bound `[market]` nearest to it."""
        return _balancing_prices(self, homes, lowest, highest)

    def price_of(self, energy_kwh: Floats, lowest: Floats, highest: Floats, guess: Floats) -> Floats:
        """`[market, home]`: the price within bounds `[market]` at which each home demands `energy_kwh`.

        Where many prices would do and `guess` `[market, home]` is one, it is the answer.
        """
        return _own_prices(self, energy_kwh, lowest, highest, guess)


class PriceLine(NamedTuple):
    """The prices `start + step * direction` of some homes of one market, as the step varies."""

    homes: Ints
    start: Floats
    """`[home]`, as is the next."""
    direction: Floats


@inlined
def demand_and_slope(curves: DemandCurves, market: int, home: int, price: float) -> tuple[float, float]:
    """One home's demand, and by how much it falls for each unit that the price rises."""
    demand, slope = curves.fixed[market, home], 0.0
    for ramp in range(curves.slope.shape[1]):
        here = market, ramp, home
        low, high = curves.low[here], curves.high[here]
        demand += curves.slope[here] * (high - min(max(price, low), high))
        slope += curves.slope[here] * ((low < price) & (price < high))
    return demand, slope


@inlined
def step_to_reach(
    curves: DemandCurves,
    market: int,
    line: PriceLine,
    target: float,
    bounds: tuple[float, float],
    step: float,
) -> float:
    """The step within `bounds` at which the homes' demands, weighted by the direction, add up to `target`.

    That sum is piecewise linear, and falls with the step. So Newton's method from the given `step` is exact
    once it is on the right piece, and bisection takes over wherever it would leave the bracket.
    """
    low, high = bounds
    tried_low = tried_high = False
    for _ in range(MAX_TRIES):
        excess, slope = -target, 0.0
        for home in line.homes:
            weight = line.direction[home]
            demand, own_slope = demand_and_slope(curves, market, home, line.start[home] + step * weight)
            excess += weight * demand
            slope += weight * weight * own_slope
        if abs(excess) <= TOLERANCE_KWH:
            break
        if excess > 0:
            low, tried_low = step, True
        else:
            high, tried_high = step, True

        newton = step + excess / slope  # infinite where the curves are flat
        if low < newton < high:
            following = newton
        elif not (tried_low and tried_high):
            following = high if excess > 0 else low
        else:
            following = (low + high) / 2
        if step in (following, newton):
            break
        step = following
    return step


@kernel
def _demands(curves: DemandCurves, price: Floats) -> Floats:
    demand = np.empty(price.shape)
    for market in range(price.shape[0]):
        for home in range(price.shape[1]):
            demand[market, home] = demand_and_slope(curves, market, home, price[market, home])[0]
    return demand


@kernel
def _balancing_prices(curves: DemandCurves, homes: Ints, lowest: Floats, highest: Floats) -> Floats:
    markets, everyone = curves.fixed.shape
    line, price = PriceLine(homes, np.zeros(everyone), np.ones(everyone)), np.empty(markets)
    for market in range(markets):
        low, high = lowest[market], highest[market]
        price[market] = step_to_reach(curves, market, line, 0.0, (low, high), (low + high) / 2)
    return price


@kernel
def _own_prices(
    curves: DemandCurves, energy: Floats, lowest: Floats, highest: Floats, guess: Floats
) -> Floats:
    markets, homes = energy.shape
    line, price = PriceLine(np.zeros(1, np.int64), np.zeros(homes), np.ones(homes)), np.empty(energy.shape)
    for market in range(markets):
        low, high = lowest[market], highest[market]
        for home in range(homes):
            line.homes[0] = home
            first = min(max(guess[market, home], low), high)
            price[market, home] = step_to_reach(
                curves, market, line, energy[market, home], (low, high), first
            )
    return price
