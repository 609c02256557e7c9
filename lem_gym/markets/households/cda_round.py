"""A round of the order books, and what the homes see of it.

Each market goes through all stages before the next one starts. Its rows then stay in the processor's cache,
and a thread holds no lock from the first market to the last.
"""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Keys, branch_key, fill_integers
from lem_gym._core.kernels import inlined, kernel
from lem_gym.markets.households.homes import TradingState, quote, settle
from lem_gym.markets.households.observations import HOME_FEATURES, SIDE, observe_trading
from lem_gym.markets.trade_record import add_trades
from lem_gym.mechanisms.auctions.order_book import (
    ASKS,
    BIDS,
    Book,
    Deals,
    Orders,
    Tape,
    best_quote,
    match_round,
    matching_scratch,
    note_orders,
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
_FEATURES = (*HOME_FEATURES, *BOOK_FEATURES)
ROUND = _FEATURES.index("round")
HAS_BEST_OPPOSITE = _FEATURES.index("has_best_opposite")
MARGIN_AT_BEST_OPPOSITE = _FEATURES.index("margin_at_best_opposite")
HAS_BEST_RIVAL = _FEATURES.index("has_best_rival")
MARGIN_AT_BEST_RIVAL = _FEATURES.index("margin_at_best_rival")
TRADED_SHARE_OF_TAPE = _FEATURES.index("traded_share_of_tape")
OPPOSITE_SHARE_OF_TAPE = _FEATURES.index("opposite_share_of_tape")


class Arrivals(NamedTuple):
    """`[market]` each. Together they decide which homes come to the book in this round."""

    keys: Keys
    steps: Ints


class LastRound(NamedTuple):
    played: Bools
    """`[market]`: whether it played the last round, and so has something to forget."""
    fill: Floats
    """`[market, home]`: signed kWh traded."""
    tape: Tape


class RoundResult(NamedTuple):
    """What a round fills in. The first two come as zeros."""

    surplus: Floats
    """`[market, home]`."""
    totals: Floats
    """`[3, market]`: welfare, volume and the operator's balance."""
    by_step: Floats
    """The episode's `TradeRecord.by_step`."""


@kernel
def play_rounds(
    book: Book,
    orders: Orders | None,
    deals: Deals | None,
    homes: TradingState,
    trading: Bools,
    arrivals: Arrivals,
    actions: Floats,
    last: LastRound,
    out: RoundResult,
) -> None:
    """Play a round in the `trading` markets, and note it in `last`, `out` and any `orders` and `deals`."""
    played, last_fill, tape, steps = last.played, last.fill, last.tape, arrivals.steps
    (markets, size), count = last_fill.shape, tape.price.shape[1]
    price, target, payment = np.empty(size), np.empty(size), np.empty(size)
    coming, scratch = np.empty(count, dtype=np.int64), matching_scratch(size, count)
    for market in range(markets):
        if played[market]:
            _forget(last_fill, tape, market)
        played[market] = trading[market]
        if not trading[market]:
            continue
        fill_integers(branch_key(arrivals.keys[market], steps[market]), size, coming)
        quote(homes, market, actions, price, target)
        if orders is not None:
            note_orders(book, market, coming, price, target, orders)
        filled = last_fill[market]
        last_price = match_round(
            book=book,
            market=market,
            arrivals=coming,
            price=price,
            target=target,
            scratch=scratch,
            fills=filled,
            payment=payment,
            tape=tape,
            deals=deals,
        )
        if not np.isnan(last_price):
            homes.last_price[market] = last_price
            settle(homes, market, filled, payment, out.surplus, out.totals)
            add_trades(out.by_step[market, steps[market]], filled, payment, out.surplus[market])


@inlined
def _forget(last_fill: Floats, tape: Tape, market: int) -> None:
    for rows in (last_fill, tape.price, tape.quantity, tape.traded, tape.deal_price):
        for place in range(rows.shape[1]):
            rows[market, place] = 0.0


@kernel
def observe_rounds(
    book: Book,
    homes: TradingState,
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
            observation[market, home, ROUND] = progress
        if changed[market]:
            observe_trading(homes, market, period_hours, observation)
            _observe_book(book, homes, tape, tape.price.shape[1] if progress > 0 else 0, market, observation)


@inlined
def _observe_book(
    book: Book, homes: TradingState, tape: Tape, arrivals: int, market: int, observation: Floats32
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
        seen = observation[market, home]
        side, limit = seen[SIDE], homes.limit_price[market, home]
        opposite, rival = (best_ask, best_bid) if side >= 0 else (best_bid, best_ask)
        has_opposite, has_rival = not np.isnan(opposite), not np.isnan(rival)
        seen[HAS_BEST_OPPOSITE] = has_opposite
        seen[MARGIN_AT_BEST_OPPOSITE] = side * (limit - opposite) * per_band if has_opposite else 0.0
        seen[HAS_BEST_RIVAL] = has_rival
        seen[MARGIN_AT_BEST_RIVAL] = side * (limit - rival) * per_band if has_rival else 0.0
        seen[TRADED_SHARE_OF_TAPE] = traded_kwh * per_kwh
        seen[OPPOSITE_SHARE_OF_TAPE] = (ask_kwh if side >= 0 else bid_kwh) * per_kwh
