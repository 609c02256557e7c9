"""The continuous double auction: a multi-unit order book with price then time priority.

A trader has at most one order in the book. Each side is a binary heap of order numbers, and an order that
is filled or replaced is dropped when it reaches the top, so an arrival costs O(log n).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lem_gym.arrays import Bools, Floats, Ints
from lem_gym.kernels import kernel
from lem_gym.mechanisms.orders import checked_orders

DUST = 1e-12
"""A remainder below this share of a trader's target is rounding error, and is not quoted."""
BIDS, ASKS = 0, 1


@dataclass(frozen=True)
class ContinuousResult:
    filled: Floats
    """`[order]`, kWh: positive bought, negative sold."""
    payment: Floats
    """`[order]`, money: positive paid, negative received."""
    volume: float
    welfare: float
    """The gains from trade at the prices quoted."""


class Book(NamedTuple):
    """A batch of books. Orders are numbered by arrival."""

    arrived: Ints
    """`[market]`: orders so far."""
    trader: Ints
    """`[market, order]`."""
    price: Floats
    """`[market, order]`."""
    target: Floats
    """`[market, order]`, signed kWh: how much the trader wanted to have traded in all."""
    left: Floats
    """`[market, order]`, kWh still resting."""
    heap: Ints
    """`[market, side, place]`."""
    depth: Ints
    """`[market, side]`: the heap's length."""
    resting: Ints
    """`[market, trader]`: the trader's latest order, or -1."""
    filled: Floats
    """`[market, trader]`, signed kWh since the book was emptied."""


class Tape(NamedTuple):
    """The public record of a round, `[market, arrival]`. An arrival that quoted nothing is all zeros."""

    price: Floats
    quantity: Floats
    """Signed kWh: positive bids."""
    traded: Floats
    """kWh that the order traded on arrival."""
    deal_price: Floats
    """The price of the last of those trades."""


def new_book(markets: int, traders: int, orders: int) -> Book:
    return Book(
        arrived=np.zeros(markets, dtype=np.int64),
        trader=np.zeros((markets, orders), dtype=np.int64),
        price=np.zeros((markets, orders)),
        target=np.zeros((markets, orders)),
        left=np.zeros((markets, orders)),
        heap=np.zeros((markets, 2, orders), dtype=np.int64),
        depth=np.zeros((markets, 2), dtype=np.int64),
        resting=np.full((markets, traders), -1),
        filled=np.zeros((markets, traders)),
    )


def new_tape(markets: int, arrivals: int) -> Tape:
    return Tape(*np.zeros((4, markets, arrivals)))


def empty_book(book: Book, markets: Ints) -> None:
    book.arrived[markets] = book.depth[markets] = book.filled[markets] = 0
    book.resting[markets] = -1


def clear_continuous(price: ArrayLike, quantity: ArrayLike) -> ContinuousResult:
    """Match orders one by one as they arrive. A trade is at the resting order's price."""
    prices, quantities = checked_orders(price, quantity)
    count = len(prices)
    book, arrivals, is_open = new_book(1, count, count), np.arange(count)[None], np.ones(1, dtype=bool)
    fills, payment, _ = match_round(book, is_open, arrivals, prices[None], quantities[None])
    filled = fills[0]
    return ContinuousResult(filled, payment[0], float(filled[filled > 0].sum()), float(prices @ filled))


def match_round(
    book: Book, is_open: Bools, arrivals: Ints, price: Floats, target: Floats
) -> tuple[Floats, Floats, Tape]:
    """Let the traders in `arrivals` `[market, arrival]` quote in turn.

    `price` and `target` are `[market, trader]`. A trader's order is for its target less what it has already
    traded, and replaces its last one. Returns the round's fills and payments `[market, trader]` and its tape.
    """
    fills, payment, tape = np.zeros(price.shape), np.zeros(price.shape), np.zeros((4, *arrivals.shape))
    _match_round(book, is_open, arrivals, price, target, fills, payment, tape)
    return fills, payment, Tape(tape[0], tape[1], tape[2], tape[3])


def marginal_welfare(book: Book, markets: Bools, value: Floats) -> Floats:
    """`[market, trader]`: welfare at the true `value`, less that of a replay without the trader's orders.

    In the replay the others quote as they did.
    """
    scratch = new_book(1, book.filled.shape[1], book.price.shape[1])
    return _marginal_welfare(book, scratch, markets, value)


@kernel
def _ahead(side: float, price: float, order: int, other_price: float, other: int) -> bool:
    return (side * price > side * other_price) | ((price == other_price) & (order < other))


@kernel
def _push(heap: Ints, depth: int, price: Floats, side: float, order: int) -> None:
    place = depth
    while place > 0:
        parent = heap[(place - 1) >> 1]
        if not _ahead(side, price[order], order, price[parent], parent):
            break
        heap[place] = parent
        place = (place - 1) >> 1
    heap[place] = order


@kernel
def _drop_spent(heap: Ints, depth: int, price: Floats, left: Floats, side: float) -> int:
    """Pop until the top order still rests, and return the new depth."""
    while depth > 0 and left[heap[0]] == 0.0:
        depth -= 1
        order, place = heap[depth], 0
        while 2 * place + 1 < depth:
            child = 2 * place + 1
            first, second = heap[child], heap[child + 1]  # past the end, the second is `order` itself
            child += _ahead(side, price[second], second, price[first], first)
            if not _ahead(side, price[heap[child]], heap[child], price[order], order):
                break
            heap[place] = heap[child]
            place = child
        heap[place] = order
    return depth


@kernel
def _play(book: Book, market: int, first: int, payment: Floats, tape: Floats) -> None:
    """Match one book's orders from number `first` on. `tape` is `[field, market, order - first]`."""
    trader_of, price, target = book.trader[market], book.price[market], book.target[market]
    left, resting, filled = book.left[market], book.resting[market], book.filled[market]
    bids, asks = book.heap[market, BIDS], book.heap[market, ASKS]
    bid_depth, ask_depth = book.depth[market, BIDS], book.depth[market, ASKS]
    for order in range(first, book.arrived[market]):
        trader, arrival = trader_of[order], order - first
        if resting[trader] >= 0:
            left[resting[trader]] = 0.0
        resting[trader], left[order] = order, 0.0

        side = 1.0 if target[order] > 0 else -1.0
        size, dust = side * (target[order] - filled[trader]), DUST * abs(target[order])
        if size <= dust or target[order] == 0.0:
            continue
        tape[0, market, arrival], tape[1, market, arrival] = price[order], side * size
        while size > dust:
            # Each side has its own call: a name that held either heap would cost a reference count.
            if side > 0:
                ask_depth = _drop_spent(asks, ask_depth, price, left, -1.0)
                best = asks[0] if ask_depth else -1
            else:
                bid_depth = _drop_spent(bids, bid_depth, price, left, 1.0)
                best = bids[0] if bid_depth else -1
            if best < 0 or side * price[order] < side * price[best]:
                break
            traded = min(size, left[best])
            size -= traded
            left[best] -= traded
            if left[best] <= DUST * abs(target[best]):
                left[best] = 0.0
            filled[trader] += side * traded
            filled[trader_of[best]] -= side * traded
            payment[market, trader] += side * traded * price[best]
            payment[market, trader_of[best]] -= side * traded * price[best]
            tape[2, market, arrival] += traded
            tape[3, market, arrival] = price[best]
        if size > dust:
            left[order] = size
            if side > 0:
                _push(bids, bid_depth, price, side, order)
                bid_depth += 1
            else:
                _push(asks, ask_depth, price, side, order)
                ask_depth += 1
    book.depth[market, BIDS] = _drop_spent(bids, bid_depth, price, left, 1.0)
    book.depth[market, ASKS] = _drop_spent(asks, ask_depth, price, left, -1.0)


@kernel
def _match_round(
    book: Book,
    is_open: Bools,
    arrivals: Ints,
    price: Floats,
    target: Floats,
    fills: Floats,
    payment: Floats,
    tape: Floats,
) -> None:
    """Fill in the last three, which come as zeros."""
    for market in range(len(is_open)):
        if not is_open[market]:
            continue
        first = book.arrived[market]
        for arrival in range(arrivals.shape[1]):
            order, trader = first + arrival, arrivals[market, arrival]
            book.trader[market, order] = trader
            book.price[market, order] = price[market, trader]
            book.target[market, order] = target[market, trader]
        book.arrived[market] += arrivals.shape[1]
        for trader in range(fills.shape[1]):
            fills[market, trader] = -book.filled[market, trader]
        _play(book, market, first, payment, tape)
        for trader in range(fills.shape[1]):
            fills[market, trader] += book.filled[market, trader]


@kernel
def _marginal_welfare(book: Book, scratch: Book, markets: Bools, value: Floats) -> Floats:
    marginal, traders = np.zeros(value.shape), value.shape[1]
    zero: Any = np.int64(0)  # for a literal 0, numba would compile `_play` again
    payment, tape = np.zeros((1, traders)), np.zeros((4, 1, book.price.shape[1]))
    for market in range(len(markets)):
        for absent in range(traders if markets[market] else 0):
            if book.filled[market, absent] == 0.0:  # an order that never traded changed nothing
                continue
            scratch.arrived[0], scratch.depth[0, BIDS], scratch.depth[0, ASKS] = book.arrived[market], 0, 0
            for trader in range(traders):
                scratch.filled[0, trader], scratch.resting[0, trader] = 0.0, -1
            for order in range(book.arrived[market]):
                trader = book.trader[market, order]
                scratch.trader[0, order], scratch.price[0, order] = trader, book.price[market, order]
                scratch.target[0, order] = 0.0 if trader == absent else book.target[market, order]
            _play(scratch, zero, zero, payment, tape)
            for trader in range(traders):
                gained = book.filled[market, trader] - scratch.filled[0, trader]
                marginal[market, absent] += value[market, trader] * gained
    return marginal


@kernel
def best_quotes(heap: Ints, depth: Ints, price: Floats) -> Floats:
    """`[market, side]`: the best bid and ask, NaN where that side is empty."""
    best = np.empty(depth.shape)
    for market in range(len(depth)):
        for side in (BIDS, ASKS):
            best[market, side] = price[market, heap[market, side, 0]] if depth[market, side] else np.nan
    return best
