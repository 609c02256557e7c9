"""The call auction: one welfare-maximising allocation, and the rules that price it.

An order is a price and a signed quantity: positive bids, negative offers. Kernels take one market's
`[order]` arrays unless their name ends in `batch`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Floats
from lem_gym._core.kernels import inlined, kernel
from lem_gym.errors import InputError, unknown
from lem_gym.mechanisms.auctions.merit_order import Queue, merit_order
from lem_gym.mechanisms.auctions.orders import checked_orders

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

    Args:
        price: `[order]`: each order's limit, in money per kWh.
        quantity: `[order]`: kWh, positive for a bid and negative for an offer.
        pricing: `"uniform"`, `"vcg"`, `"vcg-buyers"` or `"midpoint"`.

    Returns:
        Each order's fill and payment, and the clearing price, volume and welfare.

    Raises:
        InputError: If the arrays differ in length or are not finite, or the rule is unknown.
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
    filled = np.zeros(price.shape)
    return Allocation(price, quantity, filled, _cross_batch(price, quantity, False, _scratch(price), filled))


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
    payment = np.zeros(allocation.price.shape)
    _cross_batch(allocation.price, allocation.filled, True, _scratch(payment), payment)
    return payment


PRICING_RULES: dict[str, PricingRule] = {
    "uniform": _uniform,
    "vcg": _vcg,
    "vcg-buyers": _vcg_buyers,
    "midpoint": _midpoint,
}


def _scratch(price: Floats) -> Floats:
    """For both sides' merit orders. It is one block, for the reason that `in_one_block` gives."""
    return np.empty((2, 4, price.shape[1]))


@inlined
def _level(queue: Queue, first: int, quantity: Floats) -> tuple[int, float]:
    """The end of the run of orders at one price, and their unsigned size."""
    end, size = first, 0.0
    while end < len(queue.order) and queue.signed_price[end] == queue.signed_price[first]:
        end, size = end + 1, size + abs(quantity[queue.order[end]])
    return end, size


@inlined
def _share_out(queue: Queue, first: int, end: int, quantity: Floats, per_kwh: float, shares: Floats) -> None:
    for rank in range(first, end):
        order = queue.order[rank]
        shares[order] = quantity[order] * per_kwh + 0.0  # adding zero turns -0.0 into 0.0


@kernel
def _cross(bids: Queue, asks: Queue, quantity: Floats, at_midpoints: bool, shares: Floats) -> float:
    """Match price levels best with best, and return the middle of the interval of clearing prices.

    The orders of a level share pro rata. `shares` comes as zeros. It gets each order's fill or, with
    `at_midpoints`, the value of its matches at the middle of each pair's prices.
    """
    bid = ask = 0
    (bid_end, bid_size), (ask_end, ask_size) = _level(bids, bid, quantity), _level(asks, ask, quantity)
    bid_left, ask_left, bid_value, ask_value, volume = bid_size, ask_size, 0.0, 0.0, 0.0
    low = high = np.nan
    while (
        bid < len(bids.order) and ask < len(asks.order) and bids.signed_price[bid] >= -asks.signed_price[ask]
    ):
        matched, low, high = min(bid_left, ask_left), -asks.signed_price[ask], bids.signed_price[bid]
        volume, bid_left, ask_left = volume + matched, bid_left - matched, ask_left - matched
        value = matched * 0.5 * (low + high)
        bid_value, ask_value = bid_value + value, ask_value + value
        if bid_left <= DUST * volume:
            _share_out(bids, bid, bid_end, quantity, bid_value / bid_size if at_midpoints else 1.0, shares)
            bid, (bid_end, bid_size) = bid_end, _level(bids, bid_end, quantity)
            bid_left, bid_value = bid_size, 0.0
        if ask_left <= DUST * volume:
            _share_out(asks, ask, ask_end, quantity, ask_value / ask_size if at_midpoints else 1.0, shares)
            ask, (ask_end, ask_size) = ask_end, _level(asks, ask_end, quantity)
            ask_left, ask_value = ask_size, 0.0
    _share_rest(bids, bid, 1.0, quantity, bid_left, bid_value, at_midpoints, shares)
    _share_rest(asks, ask, -1.0, quantity, ask_left, ask_value, at_midpoints, shares)
    # A clearing price must also turn away the best orders that are not wholly filled.
    if volume > 0 and bid < len(bids.order):
        low = max(low, bids.signed_price[bid])
    if volume > 0 and ask < len(asks.order):
        high = min(high, -asks.signed_price[ask])
    return 0.5 * (low + high)


@inlined
def _share_rest(
    queue: Queue,
    first: int,
    side: float,
    quantity: Floats,
    left: float,
    value: float,
    at_midpoints: bool,
    shares: Floats,
) -> None:
    """The level at which matching stopped."""
    if first == len(queue.order):
        return
    end, size = _level(queue, first, quantity)
    if not at_midpoints:
        _share_out(queue, first, end, quantity, (size - left) / size, shares)
        return
    # These quantities are fills, of which rounding can leave a speck unmatched. It trades at its own price.
    _share_out(queue, first, end, quantity, (value + left * side * queue.signed_price[first]) / size, shares)
    for rank in range(end, len(queue.order)):
        _share_out(queue, rank, rank + 1, quantity, side * queue.signed_price[rank], shares)


@kernel
def _cross_batch(
    price: Floats, quantity: Floats, at_midpoints: bool, scratch: Floats, shares: Floats
) -> Floats:
    clearing_price = np.full(len(price), np.nan)
    for market in range(len(price)):
        asks = merit_order(price[market], quantity[market], -1.0, scratch[1])
        if len(asks.order) or at_midpoints:
            bids = merit_order(price[market], quantity[market], 1.0, scratch[0])
            clearing_price[market] = _cross(bids, asks, quantity[market], at_midpoints, shares[market])
    return clearing_price


@kernel
def _clarke_side(price: Floats, quantity: Floats, filled: Floats, side: float, payment: Floats) -> None:
    """Clarke payments of one side: what a winner's energy would be worth to the others.

    Without a buyer, its energy goes to the best of the unfilled bids, or stays with the dearest of the filled
    offers; likewise for a seller. A winner's own unfilled remainder heads that queue, and is taken out again.
    """
    claim = np.where(side * quantity > 0, quantity - filled, -filled)
    queue = merit_order(price, claim, side, np.empty((4, len(price)))).order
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
    marginal, scratch = np.zeros(price.shape), np.empty((2, 4, price.shape[1]))
    for market in range(len(price)):
        prices, quantities, filled = price[market], quantity[market], np.zeros(price.shape[1])
        bids = merit_order(prices, quantities, 1.0, scratch[0])
        asks = merit_order(prices, quantities, -1.0, scratch[1])
        _cross(bids, asks, quantities, False, filled)
        for order in np.flatnonzero(filled):
            without = np.zeros(len(prices))
            _cross(_without(bids, order), _without(asks, order), quantities, False, without)
            marginal[market, order] = np.sum(value[market] * (filled - without))
    return marginal


@kernel
def _without(queue: Queue, order: np.intp) -> Queue:
    others = queue.order != order
    return Queue(queue.signed_price[others], queue.order[others])
