"""`lem/CDA-v0`: homes trade each period through an order book."""

import math

import numpy as np
from pydantic import Field

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.errors import InputError
from lem_gym.markets.households.cda_round import (
    BOOK_FEATURES,
    Arrivals,
    LastRound,
    RoundResult,
    observe_rounds,
    play_rounds,
)
from lem_gym.markets.households.market import HouseholdMarket, Round
from lem_gym.markets.households.options import HouseholdOptions
from lem_gym.markets.rewards import Trades
from lem_gym.mechanisms.auctions import order_book

ARRIVALS_PER_HOME = 12
"""In a period, on average, unless `rounds` says otherwise."""
MAX_ARRIVALS = 40_000_000
"""In one period, over the whole batch."""
MAX_ROUNDS = 2_000_000
"""In one period, over the whole batch."""


class ContinuousAuctionOptions(HouseholdOptions):
    arrivals_per_step: int | None = Field(None, ge=1, description="orders in a round (default: one a home)")
    rounds: int | None = Field(None, ge=1, description="steps in a period (default: 12 arrivals a home)")


class ContinuousAuction(HouseholdMarket[ContinuousAuctionOptions]):
    """Each home comes to the book as a Poisson process, all at one rate.

    Together these are one Poisson process in which each arrival is a home chosen at random. A step plays its
    next `arrivals_per_step` arrivals, so a home may come several times in a round, or not at all.
    """

    options_type = ContinuousAuctionOptions

    def __init__(self, options: ContinuousAuctionOptions, num_markets: int) -> None:
        community = options.community()
        homes = len(community.tariff)
        self.arrivals_per_step = options.arrivals_per_step or homes
        rounds = options.rounds or math.ceil(ARRIVALS_PER_HOME * homes / self.arrivals_per_step)
        arrivals = rounds * self.arrivals_per_step
        if num_markets * arrivals > MAX_ARRIVALS or num_markets * rounds > MAX_ROUNDS:
            raise InputError(
                f"{num_markets:,} markets with {rounds:,} rounds of {self.arrivals_per_step:,} arrivals "
                f"exceed a batch's limit of {MAX_ROUNDS:,} rounds and {MAX_ARRIVALS:,} arrivals in a period."
            )
        super().__init__(options, num_markets, community, rounds=rounds, extra_features=BOOK_FEATURES)
        self.book = order_book.new_book(num_markets, homes)
        self._orders = order_book.new_orders(num_markets, arrivals) if options.reward == "marginal" else None
        """The period's orders, for the reward that replays them."""
        self._tape = order_book.new_tape(num_markets, self.arrivals_per_step)
        self._last_round = LastRound(
            played=np.zeros(num_markets, dtype=bool), fill=self._last_fill, tape=self._tape
        )
        self._arrivals = self.draws.stream("arrivals")

    def _begin(self, markets: Ints, draws: Draws) -> None:
        self._arrivals = self.draws.stream("arrivals")
        super()._begin(markets, draws)

    def _period_opened(self, markets: Ints) -> None:
        order_book.empty_books(self.book, markets)

    def _play_round(self, actions: Floats, live: Bools, closing: Bools) -> Round:
        surplus, totals = np.zeros(self._last_fill.shape), np.zeros((3, self.num_markets))
        deals = None
        if self.lists_trades:
            deals = order_book.new_deals(self.num_markets, self.num_agents, self.arrivals_per_step)
        play_rounds(
            book=self.book,
            orders=self._orders,
            deals=deals,
            homes=self._trading_state,
            trading=self.now.is_open & live,
            arrivals=Arrivals(keys=self._arrivals.keys, steps=self.steps),
            actions=actions,
            last=self._last_round,
            out=RoundResult(surplus=surplus, totals=totals, by_step=self.record.by_step),
        )
        marginal = None
        if self._orders is not None:
            marginal = order_book.marginal_welfare(self.book, self._orders, closing, self.now.limit_price)
        return Round(surplus, totals, marginal, trades=None if deals is None else _listed(deals))

    def _observe_trading(self, changed: Bools) -> None:
        observe_rounds(
            book=self.book,
            homes=self._trading_state,
            tape=self._tape,
            changed=changed,
            steps=self.steps,
            rounds=self.rounds,
            period_hours=self.period_hours,
            observation=self._observation,
        )


def _listed(deals: order_book.Deals) -> Trades:
    made = np.nonzero(np.arange(deals.price.shape[1]) < deals.made[:, None])
    return Trades(
        market=made[0],
        buyer=deals.buyer[made],
        seller=deals.seller[made],
        energy_kwh=deals.energy_kwh[made],
        price=deals.price[made],
    )
