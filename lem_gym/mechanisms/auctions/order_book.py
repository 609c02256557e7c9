"""The continuous double auction: a multi-unit order book with price then time priority.

A trader has at most one order in the book. Each side is a knockout tournament among the traders, won by the
best order. A change replays one trader's matches until the winner is the same as before. That is two or three
matches as a rule, and at most log n.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lem_gym._core.arrays import Bools, Floats, Ints, in_one_block
from lem_gym._core.kernels import inlined, kernel
from lem_gym.mechanisms.auctions.orders import checked_orders

DUST = 1e-12
"""A remainder below this share of a trader's target is rounding error, and is not quoted."""
BIDS, ASKS = 0, 1
FINAL = 1
"""The node that holds a side's best order. Node n is contested by the winners of 2n and 2n + 1."""
ONE = np.uint64(1)
"""Seats and nodes are unsigned, which spares numba's test for negative indices."""
NOBODY = np.uint64(0)
"""The seat that stands for no order, and loses to every other. Trader t has seat t + 1."""
SEAT = np.dtype(
    [
        ("signed_price", np.float64),  # side times price
        ("number", np.int64),  # by arrival
        ("left", np.float64),  # kWh still resting
        ("target", np.float64),  # signed kWh: how much the trader wanted to have traded in all
    ]
)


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
    """A batch of books."""

    arrived: Ints
    """`[market]`: orders so far."""
    seats: NDArray[np.void]
    """`[market, seat]`: each trader's latest order, as a `SEAT`."""
    winner: NDArray[np.uint32]
    """`[market, side, node]`: a seat. The second half of the nodes are the traders' own."""
    filled: Floats
    """`[market, trader]`, signed kWh since the book was emptied."""


class Orders(NamedTuple):
    """`[market, order]`, in order of arrival."""

    trader: Ints
    price: Floats
    target: Floats


class Tape(NamedTuple):
    """The public record of a round, `[market, arrival]`. An arrival that quoted nothing is all zeros."""

    price: Floats
    quantity: Floats
    """Signed kWh: positive bids."""
    traded: Floats
    """kWh that the order traded on arrival."""
    deal_price: Floats
    """The price of the last of those trades."""


class Deals(NamedTuple):
    """A round's trades with both parties, `[market, deal]`. Unlike the tape, they are not public."""

    made: Ints
    """`[market]`: how many there are."""
    buyer: Ints
    seller: Ints
    energy_kwh: Floats
    price: Floats


def new_book(markets: int, traders: int) -> Book:
    seats, winner = in_one_block(
        ((markets, traders + 1), SEAT), ((markets, 2, 2 * max(traders, 1)), np.uint32)
    )
    seats.view(np.int64)[:] = winner[:] = 0
    seats["signed_price"][:, NOBODY] = -np.inf
    return Book(np.zeros(markets, dtype=np.int64), seats, winner, np.zeros((markets, traders)))


def new_orders(markets: int, count: int) -> Orders:
    return Orders(
        np.zeros((markets, count), dtype=np.int64), np.zeros((markets, count)), np.zeros((markets, count))
    )


def new_tape(markets: int, arrivals: int) -> Tape:
    return Tape(*np.zeros((4, markets, arrivals)))


def new_deals(markets: int, traders: int, arrivals: int) -> Deals:
    """A trade uses up an order: one that was resting when the round began, or one that has arrived since."""
    shape = markets, traders + arrivals
    return Deals(
        made=np.zeros(markets, dtype=np.int64),
        buyer=np.empty(shape, dtype=np.int64),
        seller=np.empty(shape, dtype=np.int64),
        energy_kwh=np.empty(shape),
        price=np.empty(shape),
    )


def clear_continuous(price: ArrayLike, quantity: ArrayLike) -> ContinuousResult:
    """Match orders one by one as they arrive. A trade is at the resting order's price.

    Args:
        price: `[order]`: each order's limit, in money per kWh.
        quantity: `[order]`: kWh, positive for a bid and negative for an offer.

    Returns:
        Each order's fill and payment, and the volume and welfare.

    Raises:
        InputError: If the arrays differ in length or are not finite.
    """
    prices, quantities = checked_orders(price, quantity)
    book = new_book(1, len(prices))
    payment, filled = _match_orders(book, prices, quantities), book.filled[0]
    return ContinuousResult(filled, payment, float(filled[filled > 0].sum()), float(prices @ filled))


def marginal_welfare(book: Book, orders: Orders, markets: Bools, value: Floats) -> Floats:
    """`[market, trader]`: welfare at the true `value`, less that of a replay without the trader's orders.

    `orders` are those that the book has seen. In the replay the others quote as they did.
    """
    return _marginal_welfare(book, orders, new_book(1, book.filled.shape[1]), markets, value)


@kernel
def matching_scratch(traders: int, arrivals: int) -> tuple[Bools, NDArray[np.uint64]]:
    return np.empty(traders, dtype=np.bool_), np.empty(arrivals, dtype=np.uint64)


@inlined
def match_round(
    book: Book,
    market: int,
    arrivals: Ints,
    price: Floats,
    target: Floats,
    scratch: tuple[Bools, NDArray[np.uint64]],
    fills: Floats,
    payment: Floats,
    tape: Tape,
    deals: Deals | None,
) -> float:
    """Let the traders in `arrivals` quote in turn, and return the price of the last trade, or NaN.

    A trader's order is at its `price`, for its `target` less what it has already traded, and replaces its
    last one. Fills in the round's `fills` and `payment` `[trader]`, and this market's `tape`, which comes as
    zeros. `scratch` comes from `matching_scratch`. Each trade is added to `deals`, if there are any.
    """
    # About half of the traders have nothing to quote or withdraw. Sifting them out first saves wrong guesses.
    takes_part, turns = scratch
    for trader in range(len(fills)):
        filled, rests = book.filled[market, trader], book.seats[market, trader + 1]["left"] > 0
        takes_part[trader] = rests | (_to_quote(target[trader], filled) > 0)
        fills[trader], payment[trader] = -filled, 0.0
    count, last_price = 0, np.nan
    for arrival in range(len(arrivals)):
        turns[np.uint64(count)] = arrival  # kept only if the count moves on
        count += takes_part[np.uint64(arrivals[arrival])]
    for place in range(count):
        turn = turns[place]
        coming, number = np.uint64(arrivals[turn]), book.arrived[market] + np.int64(turn)
        quoted, volume, deal_price = _submit(
            book, market, number, coming, price[coming], target[coming], payment, deals
        )
        tape.price[market, turn], tape.quantity[market, turn] = price[coming] if quoted else 0.0, quoted
        if volume:
            tape.traded[market, turn] = volume
            tape.deal_price[market, turn] = last_price = deal_price
    book.arrived[market] += len(arrivals)
    for trader in range(len(fills)):
        fills[trader] += book.filled[market, trader]
    return last_price


@inlined
def note_orders(
    book: Book, market: int, arrivals: Ints, price: Floats, target: Floats, orders: Orders
) -> None:
    """Add the round that is about to be matched to `orders`."""
    for arrival in range(len(arrivals)):
        order, trader = book.arrived[market] + arrival, arrivals[arrival]
        orders.trader[market, order] = trader
        orders.price[market, order] = price[trader]
        orders.target[market, order] = target[trader]


@inlined
def best_quote(book: Book, market: int, side: int) -> float:
    """NaN if that side is empty."""
    seat = book.winner[market, side, FINAL]
    return (1 - 2 * side) * book.seats[market, seat]["signed_price"] if seat != NOBODY else np.nan


@kernel
def empty_books(book: Book, markets: Ints) -> None:
    for market in markets:
        _empty(book, market)


@inlined
def _empty(book: Book, market: int) -> None:
    book.arrived[market] = 0
    for trader in range(book.filled.shape[1]):
        book.filled[market, trader] = book.seats[market, trader + 1]["left"] = 0.0
    for side in (BIDS, ASKS):
        for node in range(book.winner.shape[2]):
            book.winner[market, side, node] = NOBODY


@inlined
def _enter(book: Book, market: int, side: int, seat: np.uint64, entrant: np.uint64) -> None:
    """Replay a seat's matches with `entrant` in its place: itself, or `NOBODY`."""
    node = np.uint64(book.winner.shape[2] // 2) + seat - ONE
    signed_price, number = book.seats[market, entrant]["signed_price"], book.seats[market, entrant]["number"]
    book.winner[market, side, node] = entrant
    while node > ONE:
        rival = np.uint64(book.winner[market, side, node ^ ONE])
        its_signed_price, its_number = (
            book.seats[market, rival]["signed_price"],
            book.seats[market, rival]["number"],
        )
        loses = (its_signed_price > signed_price) | (
            (its_signed_price == signed_price) & (its_number < number)
        )
        entrant, number = (rival, its_number) if loses else (entrant, number)
        signed_price, node = max(signed_price, its_signed_price), node >> ONE
        if (book.winner[market, side, node] == entrant) & (entrant != seat):
            break  # nothing changes from here on
        book.winner[market, side, node] = entrant


@inlined
def _to_quote(target: float, filled: float) -> float:
    """Unsigned kWh."""
    size = target - filled if target > 0 else filled - target
    return size if (size > DUST * abs(target)) & (target != 0.0) else 0.0


@inlined
def _submit(
    book: Book,
    market: int,
    number: int,
    trader: np.uint64,
    price: float,
    target: float,
    payment: Floats,
    deals: Deals | None,
) -> tuple[float, float, float]:
    """Replace the trader's order. Returns the signed kWh quoted, the kWh traded, and the last price."""
    seat = trader + ONE
    own, sign, side = book.seats[market, seat], 1.0 if target > 0 else -1.0, int(target <= 0)
    size, dust = _to_quote(target, book.filled[market, trader]), DUST * abs(target)
    last_side = int(own["target"] <= 0)
    if (own["left"] > 0) & ((size == 0) | (side != last_side)):
        _enter(book, market, last_side, seat, NOBODY)
        own["left"] = 0.0
    if size == 0:
        return 0.0, 0.0, 0.0

    quoted, volume, deal_price = sign * size, 0.0, 0.0
    while size > dust:
        best_seat = np.uint64(book.winner[market, 1 - side, FINAL])
        best, other = book.seats[market, best_seat], best_seat - ONE
        if sign * price < -best["signed_price"]:
            break
        traded, deal_price = min(size, best["left"]), -sign * best["signed_price"]
        size, volume = size - traded, volume + traded
        best["left"] -= traded
        if best["left"] <= DUST * abs(best["target"]):
            best["left"] = 0.0
            _enter(book, market, 1 - side, best_seat, NOBODY)
        book.filled[market, trader] += sign * traded
        book.filled[market, other] -= sign * traded
        payment[trader] += sign * traded * deal_price
        payment[other] -= sign * traded * deal_price
        if deals is not None:
            deal = deals.made[market]
            deals.buyer[market, deal] = trader if sign > 0 else other
            deals.seller[market, deal] = other if sign > 0 else trader
            deals.energy_kwh[market, deal], deals.price[market, deal] = traded, deal_price
            deals.made[market] += 1
    own["signed_price"], own["number"], own["target"] = sign * price, number, target
    own["left"] = size if size > dust else 0.0
    _enter(book, market, side, seat, seat if size > dust else NOBODY)
    return quoted, volume, deal_price


@kernel
def _match_orders(book: Book, price: Floats, quantity: Floats) -> Floats:
    """Each order is a trader of its own. Returns the payments."""
    payment = np.zeros(len(price))
    for order in range(len(price)):
        _submit(book, 0, order, np.uint64(order), price[order], quantity[order], payment, None)
    return payment


@kernel
def _marginal_welfare(book: Book, orders: Orders, replay: Book, markets: Bools, value: Floats) -> Floats:
    marginal, traders = np.zeros(value.shape), value.shape[1]
    payment = np.zeros(traders)
    for market in range(len(markets)):
        for absent in range(traders if markets[market] else 0):
            if book.filled[market, absent] == 0.0:  # an order that never traded changed nothing
                continue
            _empty(replay, 0)
            for order in range(book.arrived[market]):
                trader = orders.trader[market, order]
                if trader != absent:
                    price, target = orders.price[market, order], orders.target[market, order]
                    _submit(replay, 0, order, np.uint64(trader), price, target, payment, None)
            for trader in range(traders):
                gained = book.filled[market, trader] - replay.filled[0, trader]
                marginal[market, absent] += value[market, trader] * gained
    return marginal
