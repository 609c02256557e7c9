"""The GDX trader of Tesauro and Bredin, "Strategic Sequential Bidding in Auctions Using Dynamic Programming".

From the recent quotes it forms a belief: the chance that a quote at each price is accepted. That part is from
Gjerstad and Dickhaut, "Price Formation in Double Auctions". It then quotes the price that is worth most,
given that it can try again at its later chances in the period. What is left of its position is one unit.

Prices are as `book_trader.py` turns them, so that this reads as a buyer's rule.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym._core.kernels import inlined, kernel
from lem_gym.baselines.book_trader import BUYER, ROUNDING, SELLER, BookTrader, order_of, own_price, seat_of
from lem_gym.markets.households.homes import MARGIN_ACTION
from lem_gym.mechanisms.auctions.order_book import Tape

DISCOUNT = 0.9
"""For each chance that passes."""
REMEMBERED_TRADES = 5
TICKS = 50
"""Beliefs and quotes are on a grid with this many steps across the band."""
MOST_CHANCES = 50
"""The discount leaves half a percent of any later ones."""
UNACCEPTED, ACCEPTED = range(2)


@inlined
def best_bid(belief: Floats, limit: float, best_ask: float, chances: int) -> float:
    """The price to quote, with this many `chances` left. `belief` is `[tick]`."""
    worth, bid = 0.0, limit
    for _ in range(chances):  # from the last chance back to this one
        worth = worth_of_waiting = DISCOUNT * worth
        for tick in range(min(int(limit * TICKS), TICKS) + 1):
            price = tick / TICKS
            expected = belief[tick] * (limit - price) + (1 - belief[tick]) * worth_of_waiting
            if expected > worth:
                worth, bid = expected, price
    return min(best_ask + ROUNDING, limit) if limit - best_ask >= worth else bid


@kernel
def beliefs(quotes: Ints, side: int) -> Floats:
    """`[tick]`: the chance that a bid is accepted, from the counts of `quotes` `[side, outcome, tick]`.

    Accepted bids and all asks at or below a price speak for it, and unaccepted bids at or above it against.
    """
    asks = (quotes[1 - side, ACCEPTED] + quotes[1 - side, UNACCEPTED])[::-1]  # in this side's prices
    accepted, unaccepted = quotes[side, ACCEPTED], quotes[side, UNACCEPTED]
    in_favour, against = np.cumsum(accepted + asks), np.cumsum(unaccepted[::-1])[::-1]
    belief, known = np.zeros(TICKS + 1), 0
    for tick in range(1, TICKS + 1):
        if tick == TICKS:
            belief[tick] = 1.0
        elif accepted[tick] + unaccepted[tick] + asks[tick] > 0:
            belief[tick] = in_favour[tick] / (in_favour[tick] + against[tick])
        else:
            continue
        for between in range(known + 1, tick):  # a cubic that is level at both of the known prices
            share = (between - known) / (tick - known)
            belief[between] = belief[known] + (belief[tick] - belief[known]) * share**2 * (3 - 2 * share)
        known = tick
    return belief


class Memory(NamedTuple):
    """The quotes since the oldest remembered trade. They are public, so a market's traders share them."""

    quotes: Ints
    """`[market, stretch, side, outcome, tick]`: counts. Each trade starts a stretch, over the oldest one."""
    trades: Ints
    """`[market]`."""


@kernel
def remember(memory: Memory, tape: Tape, band: Floats, markets: Bools) -> None:
    """Count the last round's quotes in these markets."""
    for market in range(len(markets)):
        quotes = memory.quotes[market]
        for arrival in range(tape.quantity.shape[1] if markets[market] else 0):
            if tape.quantity[market, arrival] == 0:
                continue
            order = order_of(tape, market, arrival, band)
            if order.has_traded:
                memory.trades[market] += 1
            latest = memory.trades[market] % REMEMBERED_TRADES
            if order.has_traded:
                quotes[latest] = 0
                _accept_resting(quotes, latest, 1 - order.side, _tick(order.deal_price, 1 - order.side))
            outcome = ACCEPTED if order.has_traded else UNACCEPTED
            quotes[latest, order.side, outcome, _tick(order.price, order.side)] += 1


@inlined
def _accept_resting(quotes: Ints, latest: int, side: int, deal: int) -> None:
    """The tape doesn't say whose orders were taken. But none as generous as the deal's can have been left."""
    was_remembered = False
    for stretch in range(REMEMBERED_TRADES):
        was_remembered |= quotes[stretch, side, UNACCEPTED, deal] > 0
        for tick in range(deal, TICKS + 1):
            quotes[stretch, side, ACCEPTED, tick] += quotes[stretch, side, UNACCEPTED, tick]
            quotes[stretch, side, UNACCEPTED, tick] = 0
    if not was_remembered:
        quotes[latest, side, ACCEPTED, deal] += 1


@inlined
def _tick(share_above_floor: float, side: int) -> int:
    """Rounded down, so that no quote is remembered as more generous than it was."""
    return min(max(math.floor((own_price(share_above_floor, side) + ROUNDING) * TICKS), 0), TICKS)


@kernel
def _fill_margins(memory: Memory, observation: Floats32, chances: Ints, actions: Floats32) -> None:
    for market in range(len(observation)):
        has_beliefs, belief = False, np.empty((2, TICKS + 1))
        for home in range(observation.shape[1]):
            seat = seat_of(observation[market, home])
            if not seat.is_trading:
                continue
            if not has_beliefs:  # most of the day, nobody needs them
                quotes, has_beliefs = memory.quotes[market].sum(axis=0), True
                belief[BUYER], belief[SELLER] = beliefs(quotes, BUYER), beliefs(quotes, SELLER)
            bid = best_bid(belief[seat.side], seat.limit, seat.best_opposite, chances[market])
            actions[market, home, MARGIN_ACTION] = max(seat.limit - bid, 0.0)


class Gdx(BookTrader):
    """A GDX trader in every seat. It draws no random numbers."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        markets = self.market.num_markets
        self._memory = Memory(
            quotes=np.zeros((markets, REMEMBERED_TRADES, 2, 2, TICKS + 1), dtype=np.int64),
            trades=np.zeros(markets, dtype=np.int64),
        )

    def _begin(self, markets: Ints, draws: Draws) -> None:
        self._memory.quotes[markets] = self._memory.trades[markets] = 0

    def _hear(self, tape: Tape, band: Floats, markets: Bools) -> None:
        remember(self._memory, tape, band, markets)

    def _quote(self, observation: Floats32, actions: Floats32) -> None:
        market = self.market
        rounds_left = market.rounds - market.steps % market.rounds
        own_arrivals = np.rint(rounds_left * market.arrivals_per_step / market.num_agents)
        _fill_margins(self._memory, observation, own_arrivals.astype(np.int64).clip(1, MOST_CHANCES), actions)
