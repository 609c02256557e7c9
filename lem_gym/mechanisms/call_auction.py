"""The call auction: one welfare-maximising allocation, and the rules that price it.

An order is a price and a signed quantity: positive bids, negative offers. Kernels take one market's
`[order]` arrays unless their name ends in `batch`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lem_gym.arrays import Floats, Ints
from lem_gym.errors import InputError, unknown
from lem_gym.kernels import kernel
from lem_gym.mechanisms.orders import checked_orders

DUST = 1e-12
"""A remainder below this share of the volume is rounding error, and must not set the price."""


@dataclass(frozen=True)
class CallResult:
    filled: Floats
    """`[order]`, kWh: positive bought, negative sold."""
    payment: Floats
    """`[order]`, money: positive paid, negative received."""
    clearing_price: float
    """The middle of the interval of prices that clear the market, under any rule. NaN if nothing trades."""
    volume: float
    welfare: float
    """The gains from trade at the prices quoted."""


class Allocation(NamedTuple):
    """A cleared batch, before pricing. Arrays are `[market, order]`; `clearing_price` is `[market]`."""

    price: Floats
    quantity: Floats
    filled: Floats
    clearing_price: Floats


PricingRule = Callable[[Allocation], Floats]


def clear_call(price: ArrayLike, quantity: ArrayLike, pricing: str = "uniform") -> CallResult:
    """Clear all orders at once. Tied orders share pro rata, and a bid trades with an offer at its own price.

    `pricing` is `"uniform"`, `"vcg"`, `"vcg-buyers"` or `"midpoint"`.
    """
    prices, quantities = checked_orders(price, quantity)
    allocation = allocate(prices[None], quantities[None])
    filled = allocation.filled[0]
    return CallResult(
        filled=filled,
        payment=payments(allocation, pricing)[0],
        clearing_price=float(allocation.clearing_price[0]),
        volume=float(filled[filled > 0].sum()),
        welfare=float(prices @ filled),
    )


def allocate(price: Floats, quantity: Floats) -> Allocation:
    return Allocation(price, quantity, *_allocate_batch(price, quantity))


def payments(allocation: Allocation, pricing: str) -> Floats:
    """`[market, order]` under the named rule."""
    payment = np.asarray(pricing_rule(pricing)(allocation), dtype=np.float64)
    if payment.shape != allocation.filled.shape or not np.isfinite(payment).all():
        raise InputError(
            f"The pricing rule {pricing!r} must return finite payments of shape {allocation.filled.shape}."
        )
    return payment


def pricing_rule(name: str) -> PricingRule:
    if name not in PRICING_RULES:
        raise unknown("pricing rule", name, PRICING_RULES)
    return PRICING_RULES[name]


def _uniform(allocation: Allocation) -> Floats:
    price = allocation.clearing_price
    return allocation.filled * np.where(np.isnan(price), 0.0, price)[:, None]


def _vcg(allocation: Allocation) -> Floats:
    return _clarke_batch(allocation.price, allocation.quantity, allocation.filled)


def _vcg_buyers(allocation: Allocation) -> Floats:
    bought = np.maximum(allocation.filled, 0.0)
    paid = np.where(bought > 0, _vcg(allocation), 0.0)
    volume = bought.sum(axis=1, keepdims=True)
    mean_price = paid.sum(axis=1, keepdims=True) / np.where(volume > 0, volume, 1.0)
    payment: Floats = paid + np.minimum(allocation.filled, 0.0) * mean_price
    return payment


def _midpoint(allocation: Allocation) -> Floats:
    return _midpoint_batch(allocation.price, allocation.filled)


PRICING_RULES: dict[str, PricingRule] = {
    "uniform": _uniform,
    "vcg": _vcg,
    "vcg-buyers": _vcg_buyers,
    "midpoint": _midpoint,
}


@kernel
def _merit_order(price: Floats, quantity: Floats, side: float) -> Ints:
    """The bids (side 1) or offers (side -1), best first, and in their own order among equals.

    A merge sort that carries its keys and doesn't branch on them. numba's `argsort` runs and compiles slower.
    """
    keenness, orders, count = np.empty(len(price)), np.empty(len(price), dtype=np.int64), 0
    for order in range(len(price)):
        keenness[count], orders[count] = side * price[order], order  # kept only if the count moves on
        count += side * quantity[order] > 0
    merged_keenness, merged, width = np.empty(count), np.empty(count, dtype=np.int64), 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, end = min(start + width, count), min(start + 2 * width, count)
            _merge(keenness, orders, start, middle, end, merged_keenness, merged)
        keenness, merged_keenness, orders, merged, width = (
            merged_keenness,
            keenness,
            merged,
            orders,
            2 * width,
        )
    return orders[:count]


@kernel
def _merge(
    keenness: Floats, orders: Ints, start: int, middle: int, end: int, merged_keenness: Floats, merged: Ints
) -> None:
    """Merge two sorted runs. Unsigned indices spare numba's test for negative ones."""
    left, right, place = start, middle, start
    while left < middle and right < end:
        at_left, at_right = keenness[np.uint64(left)], keenness[np.uint64(right)]
        from_right = at_right > at_left
        merged_keenness[np.uint64(place)] = max(at_left, at_right)
        merged[np.uint64(place)] = orders[np.uint64(left + (right - left) * from_right)]
        left, right, place = left + 1 - from_right, right + from_right, place + 1
    rest = left if left < middle else right
    for offset in range(end - place):
        merged_keenness[place + offset], merged[place + offset] = (
            keenness[rest + offset],
            orders[rest + offset],
        )


@kernel
def _levels(price: Floats, quantity: Floats, merit: Ints) -> tuple[Floats, Floats, Ints]:
    """Group orders of one price: each level's price and unsigned size, and each order's level."""
    level_price, level_size = np.empty(len(merit)), np.zeros(len(merit))
    level_of = np.empty(len(merit), dtype=np.int64)
    level = -1
    for rank, order in enumerate(merit):
        if level < 0 or price[order] != level_price[level]:
            level += 1
            level_price[level] = price[order]
        level_size[level] += abs(quantity[order])
        level_of[rank] = level
    return level_price[: level + 1], level_size[: level + 1], level_of


@kernel
def _cross(
    bid_price: Floats, bid_size: Floats, ask_price: Floats, ask_size: Floats
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Match levels best with best.

    Returns what is left of each bid and ask level, the value of each one's matches at the pairs' midpoints,
    and the middle of the interval of clearing prices.
    """
    bid_left, ask_left = bid_size.copy(), ask_size.copy()
    bid_value, ask_value = np.zeros_like(bid_size), np.zeros_like(ask_size)
    bid = ask = 0
    volume = 0.0
    low = high = np.nan
    while bid < len(bid_size) and ask < len(ask_size) and bid_price[bid] >= ask_price[ask]:
        matched = min(bid_left[bid], ask_left[ask])
        low, high = ask_price[ask], bid_price[bid]
        volume += matched
        bid_left[bid] -= matched
        ask_left[ask] -= matched
        bid_value[bid] += matched * 0.5 * (low + high)
        ask_value[ask] += matched * 0.5 * (low + high)
        if bid_left[bid] <= DUST * volume:
            bid_left[bid] = 0.0
            bid += 1
        if ask_left[ask] <= DUST * volume:
            ask_left[ask] = 0.0
            ask += 1
    # A clearing price must also turn away the best orders that are not wholly filled.
    if volume > 0 and bid < len(bid_size):
        low = max(low, bid_price[bid])
    if volume > 0 and ask < len(ask_size):
        high = min(high, ask_price[ask])
    return bid_left, ask_left, bid_value, ask_value, 0.5 * (low + high)


@kernel
def _share_out(quantity: Floats, merit: Ints, level_of: Ints, per_kwh: Floats, shares: Floats) -> None:
    for rank, order in enumerate(merit):
        shares[order] = quantity[order] * per_kwh[level_of[rank]] + 0.0  # adding zero turns -0.0 into 0.0


@kernel
def _allocate(price: Floats, quantity: Floats, bids: Ints, asks: Ints, filled: Floats) -> float:
    """Write `filled` for the given bids and asks, and return the clearing price."""
    bid_price, bid_size, bid_level = _levels(price, quantity, bids)
    ask_price, ask_size, ask_level = _levels(price, quantity, asks)
    bid_left, ask_left, _, _, clearing_price = _cross(bid_price, bid_size, ask_price, ask_size)
    _share_out(quantity, bids, bid_level, (bid_size - bid_left) / bid_size, filled)
    _share_out(quantity, asks, ask_level, (ask_size - ask_left) / ask_size, filled)
    return clearing_price


@kernel
def _allocate_batch(price: Floats, quantity: Floats) -> tuple[Floats, Floats]:
    filled, clearing_price = np.zeros(price.shape), np.full(len(price), np.nan)
    for market in range(len(price)):
        prices, quantities = price[market], quantity[market]
        asks = _merit_order(prices, quantities, -1.0)
        if len(asks):
            bids = _merit_order(prices, quantities, 1.0)
            clearing_price[market] = _allocate(prices, quantities, bids, asks, filled[market])
    return filled, clearing_price


@kernel
def _midpoint_batch(price: Floats, filled: Floats) -> Floats:
    payment = np.zeros(price.shape)
    for market in range(len(price)):
        prices, fills = price[market], filled[market]
        bids, asks = _merit_order(prices, fills, 1.0), _merit_order(prices, fills, -1.0)
        bid_price, bid_size, bid_level = _levels(prices, fills, bids)
        ask_price, ask_size, ask_level = _levels(prices, fills, asks)
        bid_left, ask_left, bid_value, ask_value, _ = _cross(bid_price, bid_size, ask_price, ask_size)
        # Rounding can leave a speck of the last level unmatched: it trades at its own price.
        _share_out(fills, bids, bid_level, (bid_value + bid_left * bid_price) / bid_size, payment[market])
        _share_out(fills, asks, ask_level, (ask_value + ask_left * ask_price) / ask_size, payment[market])
    return payment


@kernel
def _clarke_side(price: Floats, quantity: Floats, filled: Floats, side: float, payment: Floats) -> None:
    """Clarke payments of one side: what a winner's energy would be worth to the others.

    Without a buyer, its energy goes to the best of the unfilled bids, or stays with the dearest of the filled
    offers; likewise for a seller. A winner's own unfilled remainder heads that queue, and is taken out again.
    """
    claim = np.where(side * quantity > 0, quantity - filled, -filled)
    queue = _merit_order(price, claim, side)
    reach = np.cumsum(side * claim[queue])
    worth = np.cumsum(side * claim[queue] * price[queue])
    for order in np.flatnonzero(side * filled > 0):
        size = side * quantity[order]
        last = min(np.searchsorted(reach, size), len(queue) - 1)
        displaced = worth[last] - (reach[last] - size) * price[queue[last]]
        payment[order] = side * (displaced - side * claim[order] * price[order])


@kernel
def _clarke_batch(price: Floats, quantity: Floats, filled: Floats) -> Floats:
    payment = np.zeros(price.shape)
    for market in range(len(price)):
        for side in (1.0, -1.0):
            _clarke_side(price[market], quantity[market], filled[market], side, payment[market])
    return payment


@kernel
def marginal_welfare_batch(price: Floats, quantity: Floats, value: Floats) -> Floats:
    """`[market, order]`: welfare at the true `value` with each order, less welfare without it."""
    marginal = np.zeros(price.shape)
    for market in range(len(price)):
        prices, quantities = price[market], quantity[market]
        bids, asks = _merit_order(prices, quantities, 1.0), _merit_order(prices, quantities, -1.0)
        filled = np.zeros(len(prices))
        _allocate(prices, quantities, bids, asks, filled)
        for order in np.flatnonzero(filled):
            without = np.zeros(len(prices))
            _allocate(prices, quantities, bids[bids != order], asks[asks != order], without)
            marginal[market, order] = np.sum(value[market] * (filled - without))
    return marginal
