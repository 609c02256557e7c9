"""A round of the order books, and what the homes see of it.

Each market goes through all stages before the next one starts. Its rows then stay in the processor's cache,
and a thread holds no lock from the first market to the last.
"""

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Keys, branch_key, fill_integers
from lem_gym._core.kernels import inlined, kernel
from lem_gym.markets.households.homes import HOME_FEATURES, SIDE, Standing, observe_trading, quote, settle
from lem_gym.markets.trade_record import add_trades
from lem_gym.mechanisms.auctions.order_book import (
    ASKS,
    BIDS,
    Book,
    Orders,
    Tape,
    best_quote,
    match_round,
    note_orders,
    room_to_match,
)

BOOK_FEATURES = (
    "round",
    "has_best_opposite",
    "margin_at_best_opposite",
    "has_best_rival",
    "margin_at_best_rival",
    "traded_share_of_tape",
    "opposite_share_of_tape",
)
FIRST = len(HOME_FEATURES)
"""Where the book's features start."""


@kernel
def play_rounds(
    book: Book,
    orders: Orders | None,
    homes: Standing,
    played: Bools,
    last_fill: Floats,
    tape: Tape,
    trading: Bools,
    arrival_keys: Keys,
    steps: Ints,
    actions: Floats,
    by_step: Floats,
    surplus: Floats,
    totals: Floats,
) -> None:
    """Play a round in the `trading` markets, and note it in `last_fill`, `tape`, `by_step` and any `orders`.

    `played` says which markets played the last round, and so have something to forget.

    The last two come as zeros, and get each home's surplus, and `[3, market]`: welfare, volume and the
    operator's balance.
    """
    (markets, size), arrivals = last_fill.shape, tape.price.shape[1]
    price, target, payment = np.empty(size), np.empty(size), np.empty(size)
    coming, room = np.empty(arrivals, dtype=np.int64), room_to_match(size, arrivals)
    for market in range(markets):
        if played[market]:
            _forget(last_fill, tape, market)
        played[market] = trading[market]
        if not trading[market]:
            continue
        fill_integers(branch_key(arrival_keys[market], steps[market]), size, coming)
        quote(homes, market, actions, price, target)
        if orders is not None:
            note_orders(book, market, coming, price, target, orders)
        filled = last_fill[market]
        last_price = match_round(book, market, coming, price, target, room, filled, payment, tape)
        if not np.isnan(last_price):
            homes.last_price[market] = last_price
            settle(homes, market, filled, payment, surplus, totals)
            add_trades(by_step[market, steps[market]], filled, payment, surplus[market])


@inlined
def _forget(last_fill: Floats, tape: Tape, market: int) -> None:
    for rows in (last_fill, tape.price, tape.quantity, tape.traded, tape.deal_price):
        for place in range(rows.shape[1]):
            rows[market, place] = 0.0


@kernel
def observe_rounds(
    book: Book,
    homes: Standing,
    tape: Tape,
    changed: Bools,
    steps: Ints,
    rounds: int,
    period_hours: float,
    observation: Floats32,
) -> None:
    """Fill in the round of every market, and all that trading moves in those that have `changed`."""
    for market in range(len(changed)):
        progress = steps[market] % rounds / rounds
        for home in range(observation.shape[1]):
            observation[market, home, FIRST] = progress
        if changed[market]:
            observe_trading(homes, market, period_hours, observation)
            _observe_book(book, homes, tape, tape.price.shape[1] if progress > 0 else 0, market, observation)


@inlined
def _observe_book(
    book: Book, homes: Standing, tape: Tape, arrivals: int, market: int, observation: Floats32
) -> None:
    """`arrivals` is 0 for an earlier period's tape. A margin is the action that would quote that price."""
    bid_kwh = ask_kwh = traded_kwh = 0.0
    for arrival in range(arrivals):
        bid_kwh += max(tape.quantity[market, arrival], 0.0)
        ask_kwh += max(-tape.quantity[market, arrival], 0.0)
        traded_kwh += tape.traded[market, arrival]
    band = homes.price_cap[market] - homes.price_floor[market]
    per_kwh = 1.0 / (bid_kwh + ask_kwh) if bid_kwh + ask_kwh > 0 else 0.0
    per_band = 1.0 / band if band > 0 else 0.0
    best_bid, best_ask = best_quote(book, market, BIDS), best_quote(book, market, ASKS)
    for home in range(observation.shape[1]):
        side, limit = observation[market, home, SIDE], homes.limit_price[market, home]
        opposite, rival = (best_ask, best_bid) if side >= 0 else (best_bid, best_ask)
        has_opposite, has_rival = not np.isnan(opposite), not np.isnan(rival)
        observation[market, home, FIRST + 1] = has_opposite
        observation[market, home, FIRST + 2] = side * (limit - opposite) * per_band if has_opposite else 0.0
        observation[market, home, FIRST + 3] = has_rival
        observation[market, home, FIRST + 4] = side * (limit - rival) * per_band if has_rival else 0.0
        observation[market, home, FIRST + 5] = traded_kwh * per_kwh
        observation[market, home, FIRST + 6] = (ask_kwh if side >= 0 else bid_kwh) * per_kwh
