"""The price at which a pool of curves balances, and the rationing of quantities that don't."""

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import kernel
from lem_gym.mechanisms.curves import LEAST_CURVATURE, ROUNDING, NetCurves


class Pools:
    """Sets of agents that each clear by themselves. Agent i is in pool `of[i]`; no pool is empty."""

    def __init__(self, of: Ints) -> None:
        self.of = of
        self.size = np.bincount(of)
        self.members = np.argsort(of, kind="stable")
        self.starts = np.cumsum(self.size) - self.size

    @classmethod
    def single(cls, agents: int) -> "Pools":
        return cls(np.zeros(agents, dtype=np.int64))

    def total(self, values: Floats) -> Floats:
        """`[market, agent]`: the sum over the agent's pool."""
        summed: Floats = np.add.reduceat(values.take(self.members, axis=1), self.starts, axis=1)
        return summed.take(self.of, axis=1)

    def largest(self, values: Floats) -> Floats:
        """`[market, agent]`: the maximum over the agent's pool."""
        highest: Floats = np.maximum.reduceat(values.take(self.members, axis=1), self.starts, axis=1)
        return highest.take(self.of, axis=1)


def share(part: Floats, whole: Floats) -> Floats:
    """`part / whole` within [0, 1], and 0 where the whole is nothing."""
    return np.minimum(np.maximum(part, 0.0), whole) / np.where(whole > 0, whole, 1.0)


def relaxed(curves: NetCurves, pools: Pools) -> NetCurves:
    """The curves, with minimum trades cut in proportion where a pool could not otherwise balance."""
    must_buy, must_sell = np.maximum(curves.least, 0.0), np.maximum(-curves.most, 0.0)
    if not (must_buy.any() or must_sell.any()):
        return curves
    return curves._replace(
        least=curves.least - must_buy * share(pools.total(curves.least), pools.total(must_buy)),
        most=curves.most + must_sell * share(-pools.total(curves.most), pools.total(must_sell)),
    )


def balance(curves: NetCurves, pools: Pools) -> tuple[Floats, Floats]:
    """The net demands `[market, agent]` that maximise each pool's welfare, and the prices `[market, pool]`.

    Linear curves at the price share what is left in proportion to their ranges. Where many prices balance,
    the price is the middle one, or the end of their range if it has only one.
    """
    ordered = NetCurves(*(field.take(pools.members, axis=1) for field in relaxed(curves, pools)))
    in_order = np.empty(ordered.linear.shape)
    price = _balance_pools(
        linear=ordered.linear,
        quadratic=ordered.quadratic,
        least=ordered.least,
        most=ordered.most,
        starts=pools.starts,
        sizes=pools.size,
        demand=in_order,
    )
    demand = np.empty_like(in_order)
    demand[:, pools.members] = in_order
    return demand, price


def market_depth(curves: NetCurves) -> Floats:
    """`[market, 1]`: kW beyond which a bound only stands for "no limit", and must not set a scale.

    It is what the shorter side can take. Both sides may be without limit, so it is also at most twice the
    volume that clears or, where next to nothing does, twice the smallest player's range.
    """
    bought, sold = np.maximum(curves.most, 0.0).sum(axis=1), np.maximum(-curves.least, 0.0).sum(axis=1)
    volume = np.maximum(balance(curves, Pools.single(curves.most.shape[1]))[0], 0.0).sum(axis=1)
    price = np.abs(curves.linear).mean(axis=1, keepdims=True)
    own_range = np.minimum(curves.largest_trade(), price / np.maximum(2 * curves.quadratic, LEAST_CURVATURE))
    smallest = np.where(own_range > 0, own_range, own_range.max(axis=1, keepdims=True)).min(axis=1)
    depth: Floats = np.minimum(np.minimum(bought, sold), 2 * np.maximum(volume, smallest))
    return depth[:, None]


def ration(demand: Floats, curves: NetCurves, pools: Pools) -> Floats:
    """Balance each pool by cutting its long side in proportion, down to their minimum trades.

    Only if that is not enough does the short side have to trade more than it asked for.
    """
    minimum_trade = curves.within(np.zeros_like(demand))
    direction = np.sign(pools.total(demand))
    for target in (minimum_trade, np.where(direction > 0, curves.least, curves.most)):
        headroom = np.maximum(direction * (demand - target), 0.0)
        demand = demand - direction * headroom * share(direction * pools.total(demand), pools.total(headroom))
    return demand


@kernel
def _balance_pools(
    linear: Floats, quadratic: Floats, least: Floats, most: Floats, starts: Ints, sizes: Ints, demand: Floats
) -> Floats:
    """Fill in `demand`, and return the prices."""
    price = np.empty((len(linear), len(starts)))
    full_below, none_above = np.empty(linear.shape[1]), np.empty(linear.shape[1])
    for market in range(len(linear)):
        for i in range(linear.shape[1]):
            full_below[i] = linear[market, i] - 2 * quadratic[market, i] * most[market, i]
            none_above[i] = linear[market, i] - 2 * quadratic[market, i] * least[market, i]
        for pool in range(len(starts)):
            part = slice(starts[pool], starts[pool] + sizes[pool])
            price[market, pool] = _balance(
                full_below[part],
                none_above[part],
                least[market, part],
                most[market, part],
                demand[market, part],
            )
    return price


@kernel
def _balance(full_below: Floats, none_above: Floats, least: Floats, most: Floats, demand: Floats) -> float:
    """Fill in `demand` and return the price. Agent i goes from `most` to `least` between its two kinks.

    Excess demand is linear between kinks, so the search narrows a bracket of kinks until one of them
    balances or none is left inside. The demands are then a blend of those at the bracket's ends.
    """
    low, high, at_low, at_high, slack = -np.inf, np.inf, 0.0, 0.0, 0.0
    for i in range(len(demand)):
        at_low += most[i]
        at_high += least[i]
        slack += 1e-3 * ROUNDING * (abs(most[i]) + abs(least[i]))
    cheapest, dearest = full_below.min(), none_above.max()
    interpolate = True
    while low < high:
        # Bisection at every other trial bounds the work where interpolation creeps.
        weight = at_low / (at_low - at_high) if interpolate and at_low > at_high else 0.5
        interpolate = not interpolate
        trial = (1 - weight) * max(low, cheapest) + weight * min(high, dearest)
        kink, distance = 0.0, np.inf
        for i in range(len(demand)):
            for candidate in (full_below[i], none_above[i]):
                if abs(candidate - trial) < distance and low < candidate < high:
                    kink, distance = candidate, abs(candidate - trial)
        if distance == np.inf:
            break
        just_above, just_below = 0.0, 0.0
        for i in range(len(demand)):
            just_above += _wanted(kink, full_below[i], none_above[i], least[i], most[i], True)
            just_below += _wanted(kink, full_below[i], none_above[i], least[i], most[i], False)
        if just_above > slack:
            low, at_low = kink, just_above
        elif just_below < -slack:
            high, at_high = kink, just_below
        else:
            low, high, at_low, at_high = kink, kink, just_below, just_above

    weight = at_low / (at_low - at_high) if at_low > slack and at_low > at_high else 0.0
    weight = 1.0 if at_high >= -slack else weight
    floor, cap = -np.inf, np.inf
    for i in range(len(demand)):
        more = _wanted(low, full_below[i], none_above[i], least[i], most[i], low < high)
        less = _wanted(high, full_below[i], none_above[i], least[i], most[i], low == high)
        demand[i] = less if weight == 1.0 else more + weight * (less - more)
        if most[i] > least[i]:
            taken = (demand[i] - least[i]) / (most[i] - least[i])
            marginal_value = none_above[i] + taken * (full_below[i] - none_above[i])
            floor = max(floor, marginal_value) if taken < 1 - ROUNDING else floor
            cap = min(cap, marginal_value) if taken > ROUNDING else cap
    if floor == -np.inf:
        return cap if cap < np.inf else (cheapest + dearest) / 2
    return (floor + cap) / 2 if cap < np.inf else floor


@kernel
def _wanted(
    price: float, full_below: float, none_above: float, least: float, most: float, above: bool
) -> float:
    """Net demand just above or just below a price. The two differ only for a linear curve."""
    if price >= none_above and (above or price > full_below):
        return least
    if price <= full_below:
        return most
    return least + (most - least) * (none_above - price) / (none_above - full_below)
