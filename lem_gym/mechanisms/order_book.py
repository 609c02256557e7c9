"""The continuous double auction: a multi-unit order book with price then time priority.

A trader has at most one order in the book. Each side is a binary heap of order numbers, and an order that
is filled or replaced is dropped when it reaches the top, so an arrival costs O(log n).
"""

from dataclasses import dataclass
from typing import NamedTuple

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
    fills, payment, tape = _match_round(book, is_open, arrivals, price, target)
    return fills, payment, Tape(*tape)


def marginal_welfare(book: Book, markets: Bools, value: Floats) -> Floats:
    """`[market, trader]`: welfare at the true `value`, less that of a replay without the trader's orders.

    In the replay the others quote as they did.
    """
    scratch = new_book(1, book.filled.shape[1], book.price.shape[1])
    return _marginal_welfare(book, scratch, markets, value)


@kernel
def _ahead(price: Floats, side: float, order: int, other: int) -> bool:
    return bool(side * price[order] > side * price[other] or (price[order] == price[other] and order < other))


@kernel
def _push(heap: Ints, depth: int, price: Floats, side: float, order: int) -> None:
    place = depth
    while place > 0 and _ahead(price, side, order, heap[(place - 1) // 2]):
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = order


@kernel
def _drop_spent(heap: Ints, depth: int, price: Floats, left: Floats, side: float) -> int:
    """Pop until the top order still rests, and return the new depth."""
    while depth > 0 and left[heap[0]] == 0.0:
        depth -= 1
        order, place = heap[depth], 0
        while 2 * place + 1 < depth:
            child = 2 * place + 1
            if child + 1 < depth and _ahead(price, side, heap[child + 1], heap[child]):
                child += 1
            if not _ahead(price, side, heap[child], order):
                break
            heap[place] = heap[child]
            place = child
        heap[place] = order
    return depth


@kernel
def _play(
    book: Book, market: int, traders: Ints, prices: Floats, targets: Floats, payment: Floats, tape: Floats
) -> None:
    """Submit a run of orders, given by `[arrival]`, to one book. `tape` is `[field, arrival]`."""
    trader_of, price, target = book.trader[market], book.price[market], book.target[market]
    left, resting, filled = book.left[market], book.resting[market], book.filled[market]
    bids, asks, depth = book.heap[market, BIDS], book.heap[market, ASKS], book.depth[market]
    for arrival, trader in enumerate(traders):
        order = book.arrived[market]
        book.arrived[market] += 1
        trader_of[order], price[order], target[order] = trader, prices[arrival], targets[arrival]
        if resting[trader] >= 0:
            left[resting[trader]] = 0.0
        resting[trader], left[order] = order, 0.0

        side = 1.0 if target[order] > 0 else -1.0
        size, dust = side * (target[order] - filled[trader]), DUST * abs(target[order])
        if size <= dust or target[order] == 0.0:
            continue
        tape[0, arrival], tape[1, arrival] = price[order], side * size
        own, opposite = (BIDS, ASKS) if side > 0 else (ASKS, BIDS)
        facing = asks if side > 0 else bids
        while size > dust:
            depth[opposite] = _drop_spent(facing, depth[opposite], price, left, -side)
            best = facing[0]
            if depth[opposite] == 0 or side * price[order] < side * price[best]:
                left[order] = size
                _push(bids if side > 0 else asks, depth[own], price, side, order)
                depth[own] += 1
                break
            traded = min(size, left[best])
            size -= traded
            left[best] -= traded
            if left[best] <= DUST * abs(target[best]):
                left[best] = 0.0
            filled[trader] += side * traded
            filled[trader_of[best]] -= side * traded
            payment[trader] += side * traded * price[best]
            payment[trader_of[best]] -= side * traded * price[best]
            tape[2, arrival] += traded
            tape[3, arrival] = price[best]
    depth[BIDS] = _drop_spent(bids, depth[BIDS], price, left, 1.0)
    depth[ASKS] = _drop_spent(asks, depth[ASKS], price, left, -1.0)


@kernel
def _match_round(
    book: Book, is_open: Bools, arrivals: Ints, price: Floats, target: Floats
) -> tuple[Floats, Floats, Floats]:
    fills, payment, tape = np.zeros(price.shape), np.zeros(price.shape), np.zeros((4, *arrivals.shape))
    for market in range(len(is_open)):
        if not is_open[market]:
            continue
        traders, before = arrivals[market], book.filled[market].copy()
        _play(
            book,
            market,
            traders,
            price[market][traders],
            target[market][traders],
            payment[market],
            tape[:, market],
        )
        fills[market] = book.filled[market] - before
    return fills, payment, tape


@kernel
def _marginal_welfare(book: Book, scratch: Book, markets: Bools, value: Floats) -> Floats:
    marginal = np.zeros(value.shape)
    payment, tape = np.zeros(value.shape[1]), np.zeros((4, book.price.shape[1]))
    for market in np.flatnonzero(markets):
        count = book.arrived[market]
        traders, prices, filled = book.trader[market, :count], book.price[market, :count], book.filled[market]
        for absent in np.flatnonzero(filled):  # an order that never traded changed nothing
            scratch.arrived[:] = scratch.depth[:] = 0
            scratch.filled[:], scratch.resting[:] = 0.0, -1
            targets = np.where(traders == absent, 0.0, book.target[market, :count])
            _play(scratch, 0, traders, prices, targets, payment, tape)
            marginal[market, absent] = np.sum(value[market] * (filled - scratch.filled[0]))
    return marginal


@kernel
def best_quotes(heap: Ints, depth: Ints, price: Floats) -> Floats:
    """`[market, side]`: the best bid and ask, NaN where that side is empty."""
    best = np.full(depth.shape, np.nan)
    for market in range(len(depth)):
        for side in (BIDS, ASKS):
            if depth[market, side]:
                best[market, side] = price[market, heap[market, side, 0]]
    return best
