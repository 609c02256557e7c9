"""The adaptive-aggressive (AA) trader of Vytelingum, Cliff and Jennings.

"Strategic Bidding in Continuous Double Auctions".

It estimates the equilibrium price from the latest trades. Its aggressiveness, from -1 to 1, sets a target
price: at 0 the estimate, at 1 its own limit, and at -1 the far end of the band. Each trade or rival quote
teaches it what aggressiveness would just have done. When prices are volatile it bends the curve from
aggressiveness to target, so as to react faster. Its quotes close in on the target.

Prices are as `book_trader.py` turns them, so that this reads as a buyer's rule.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym._core.kernels import inlined, kernel
from lem_gym.baselines.book_trader import ROUNDING, BookTrader, Order, Seat, order_of, own_price, seat_of
from lem_gym.markets.households.homes import MARGIN_ACTION
from lem_gym.mechanisms.auctions.order_book import Tape

REMEMBERED_TRADES = 5
FADING = 0.9
"""The weight of a trade in the estimate, over that of the next one."""
LEAST_CURVATURE, MOST_CURVATURE, FIRST_CURVATURE = -8.0, 2.0, -4.0
"""The paper's theta."""
VOLATILITY_POWER = 2.0
"""The paper's gamma."""
RELATIVE_STEP, ABSOLUTE_STEP = 0.05, 0.35
"""How far beyond the aggressiveness that would just have done a trader aims. With a small absolute step,
traders can't follow the equilibrium from one period to the next in a dozen rounds."""
FIRST_OVERBID = 0.05
"""Before the day's first trade, the target is this far above the best ask."""
CLOSING_SHARE = 1 / 3
"""Of the way from the best bid to the target, at each arrival."""
LEAST_RATE, MOST_RATE = 0.1, 0.5
"""Each trader draws its two learning rates from this range, for an episode."""
STRAIGHT = 1e-6
"""A curvature this near zero is none."""


@inlined
def target_price(aggressiveness: float, curvature: float, estimate: float, limit: float) -> float:
    """A trader whose limit is below the estimate can go no further than that limit."""
    pivot = min(estimate, limit)
    if aggressiveness >= 0:
        return pivot + (limit - pivot) * _bend(aggressiveness, curvature)
    return pivot * (1 - _bend(-aggressiveness, curvature))


@inlined
def aggressiveness_for(price: float, curvature: float, estimate: float, limit: float) -> float:
    """The least whose target is `price`, or as near to it as the limit allows."""
    pivot, price = min(estimate, limit), min(max(price, 0.0), limit)
    if price > pivot:
        return _unbend((price - pivot) / (limit - pivot), curvature)
    return -_unbend(1 - price / pivot, curvature) if price < pivot else 0.0


@inlined
def adapted(aggressiveness: float, needed: float, rate: float, is_behind: bool) -> float:
    """Move towards a little more than was `needed` if the target was behind, and else a little less."""
    step = RELATIVE_STEP * abs(needed) + ABSOLUTE_STEP
    aim = needed + step if is_behind else needed - step
    return min(max(aggressiveness + rate * (aim - aggressiveness), -1.0), 1.0)


@inlined
def bid_for(seat: Seat, target: float, closing: float) -> float:
    """Close this share of the way from the best bid to the target, and take any ask within the target."""
    bid = min(seat.best_rival + closing * (target - seat.best_rival), target)
    return max(bid, seat.best_opposite + ROUNDING) if seat.best_opposite <= target else bid


@inlined
def _bend(share: float, curvature: float) -> float:
    """A curve from 0 to 1, steep at first if the `curvature` is negative."""
    return share if abs(curvature) < STRAIGHT else math.expm1(share * curvature) / math.expm1(curvature)


@inlined
def _unbend(bent: float, curvature: float) -> float:
    return bent if abs(curvature) < STRAIGHT else math.log1p(bent * math.expm1(curvature)) / curvature


class Prices(NamedTuple):
    """What all traders of a market work out alike from its trades, in shares of the band above its floor."""

    latest: Floats
    """`[market, REMEMBERED_TRADES]`, the newest first; NaN before there are so many."""
    estimate: Floats
    """`[market]`, as are the rest. NaN before the first trade."""
    least_volatility: Floats
    most_volatility: Floats


class Traders(NamedTuple):
    """`[market, home]`."""

    aggressiveness: Floats
    """`[market, home, side]`, because a home buys in some periods and sells in others."""
    curvature: Floats
    short_term_rate: Floats
    long_term_rate: Floats
    was_trading: Bools
    """At its last quote, as are `side` and `limit`."""
    side: Ints
    limit: Floats
    target: Floats


@kernel
def learn(traders: Traders, prices: Prices, tape: Tape, band: Floats, markets: Bools) -> None:
    """Let those who were trading in these markets react to each order of the last round, in turn."""
    for market in range(len(markets)):
        homes: Ints = np.flatnonzero(traders.was_trading[market])
        for arrival in range(tape.quantity.shape[1] if markets[market] else 0):
            if tape.quantity[market, arrival] == 0:
                continue
            order = order_of(tape, market, arrival, band)
            if order.has_traded:
                fitting = _note_trade(prices, market, order.deal_price)
                for home in homes:
                    gap = fitting - traders.curvature[market, home]
                    traders.curvature[market, home] += traders.long_term_rate[market, home] * gap
            if not np.isnan(prices.estimate[market]):
                for home in homes:
                    _react(traders, market, home, order, prices.estimate[market])


@inlined
def _react(traders: Traders, market: int, home: int, order: Order, equilibrium: float) -> None:
    """Any trade teaches a trader, and so does a rival's quote that reaches its target."""
    side = traders.side[market, home]
    price = own_price(order.deal_price if order.has_traded else order.price, side)
    if not order.has_traded and (order.side != side or price < traders.target[market, home] - ROUNDING):
        return
    own, curvature = traders.aggressiveness[market, home, side], traders.curvature[market, home]
    estimate, limit = own_price(equilibrium, side), traders.limit[market, home]
    is_behind = not order.has_traded or target_price(own, curvature, estimate, limit) < price - ROUNDING
    needed = aggressiveness_for(price, curvature, estimate, limit)
    own = adapted(own, needed, traders.short_term_rate[market, home], is_behind)
    traders.aggressiveness[market, home, side] = own
    traders.target[market, home] = target_price(own, curvature, estimate, limit)


@kernel
def _note_trade(prices: Prices, market: int, price: float) -> float:
    """Update the estimate, and return the curvature that fits the present volatility."""
    latest = prices.latest[market]
    latest[1:] = latest[:-1].copy()
    latest[0] = price
    known = latest[~np.isnan(latest)]
    weights = FADING ** np.arange(len(known))
    estimate = prices.estimate[market] = (weights * known).sum() / weights.sum()
    volatility = math.sqrt(((known - estimate) ** 2).mean())
    least = prices.least_volatility[market] = min(prices.least_volatility[market], volatility)
    most = prices.most_volatility[market] = max(prices.most_volatility[market], volatility)
    relative = (volatility - least) / (most - least) if most - least > ROUNDING else 0.0
    calm = 1 - relative * math.exp(VOLATILITY_POWER * (relative - 1))
    return LEAST_CURVATURE + (MOST_CURVATURE - LEAST_CURVATURE) * calm


@kernel
def _fill_margins(
    traders: Traders, prices: Prices, observation: Floats32, closing: float, actions: Floats32
) -> None:
    for market in range(len(observation)):
        for home in range(observation.shape[1]):
            seat = seat_of(observation[market, home])
            traders.was_trading[market, home] = seat.is_trading
            if not seat.is_trading:
                continue
            if np.isnan(prices.estimate[market]):
                target = min(seat.limit, seat.best_opposite * (1 + RELATIVE_STEP) + FIRST_OVERBID)
                bid = min(seat.best_rival + CLOSING_SHARE * (target - seat.best_rival), target)
            else:
                target = target_price(
                    aggressiveness=traders.aggressiveness[market, home, seat.side],
                    curvature=traders.curvature[market, home],
                    estimate=own_price(prices.estimate[market], seat.side),
                    limit=seat.limit,
                )
                bid = bid_for(seat, target, closing)
            traders.side[market, home], traders.limit[market, home] = seat.side, seat.limit
            traders.target[market, home] = target
            actions[market, home, MARGIN_ACTION] = max(seat.limit - bid, 0.0)


class AdaptiveAggressive(BookTrader):
    """An AA trader in every seat. Each starts the day with an aggressiveness of zero."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        markets, seats = self.market.num_markets, self.market.action_shape[:2]
        self.prices = Prices(
            latest=np.zeros((markets, REMEMBERED_TRADES)),
            estimate=np.zeros(markets),
            least_volatility=np.zeros(markets),
            most_volatility=np.zeros(markets),
        )
        self.traders = Traders(
            aggressiveness=np.zeros((*seats, 2)),
            curvature=np.zeros(seats),
            short_term_rate=np.zeros(seats),
            long_term_rate=np.zeros(seats),
            was_trading=np.zeros(seats, dtype=bool),
            side=np.zeros(seats, dtype=np.int64),
            limit=np.zeros(seats),
            target=np.zeros(seats),
        )

    def _begin(self, markets: Ints, draws: Draws) -> None:
        traders, prices = self.traders, self.prices
        rates = draws.stream("rates").uniform(2, self.market.num_agents, low=LEAST_RATE, high=MOST_RATE)
        traders.short_term_rate[markets], traders.long_term_rate[markets] = rates[:, 0], rates[:, 1]
        traders.aggressiveness[markets], traders.curvature[markets] = 0.0, FIRST_CURVATURE
        prices.latest[markets] = prices.estimate[markets] = np.nan
        prices.least_volatility[markets], prices.most_volatility[markets] = np.inf, 0.0

    def _hear(self, tape: Tape, band: Floats, markets: Bools) -> None:
        learn(self.traders, self.prices, tape, band, markets)

    def _quote(self, observation: Floats32, actions: Floats32) -> None:
        # A quote stands for a whole round, in which the paper's traders would outbid each other many times.
        closing = 1 - (1 - CLOSING_SHARE) ** self.market.arrivals_per_step
        _fill_margins(self.traders, self.prices, observation, closing, actions)
