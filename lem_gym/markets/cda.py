"""`lem/CDA-v0`: homes trade each period through an order book."""

import math

import numpy as np
from pydantic import Field

from lem_gym.arrays import Bools, Floats, Floats32, Ints
from lem_gym.draws import Draws
from lem_gym.errors import InputError
from lem_gym.kernels import kernel
from lem_gym.markets.homes import HOME_FEATURES
from lem_gym.markets.household_market import HouseholdMarket
from lem_gym.markets.household_options import HouseholdOptions
from lem_gym.mechanisms import order_book
from lem_gym.mechanisms.order_book import Tape

ARRIVALS_PER_HOME = 12
"""In a period, on average, unless `rounds` says otherwise."""
MAX_ARRIVALS = 40_000_000
"""In one period, over the whole batch."""
MAX_ROUNDS = 2_000_000
"""In one period, over the whole batch."""

BOOK_FEATURES = (
    "round",
    "has_best_opposite",
    "margin_at_best_opposite",
    "has_best_rival",
    "margin_at_best_rival",
    "traded_share_of_tape",
    "opposite_share_of_tape",
)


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
        self.book = order_book.new_book(num_markets, homes, arrivals)
        self._blank_tape = order_book.new_tape(num_markets, self.arrivals_per_step)
        self._arrivals = self.draws.stream("arrivals")

    def _begin(self, markets: Ints, draws: Draws) -> None:
        self._arrivals = self.draws.stream("arrivals")
        super()._begin(markets, draws)

    def _period_opened(self, markets: Ints) -> None:
        order_book.empty_book(self.book, markets)

    def _coming(self) -> Ints:
        """`[market, arrival]`: the homes that come to the book in the next round."""
        return self._arrivals.at(self.steps).integers(self.arrivals_per_step, below=self.num_agents)

    def _trade(self, is_open: Bools, price: Floats, quantity: Floats) -> tuple[Floats, Floats, Tape]:
        if not np.count_nonzero(is_open):  # at night, nobody has energy to sell
            return np.zeros(price.shape), np.zeros(price.shape), self._blank_tape
        filled, payment, tape = order_book.match_round(self.book, is_open, self._coming(), price, quantity)
        _note_last_price(tape.traded, tape.deal_price, self.last_price)
        return filled, payment, tape

    def _marginal(self, price: Floats, quantity: Floats, closing: Bools) -> Floats:
        return order_book.marginal_welfare(self.book, closing, self.now.limit_price)

    def _observe(self) -> Floats32:
        observation = super()._observe()
        best = order_book.best_quotes(self.book.heap, self.book.depth, self.book.price)
        _observe_book(
            observation,
            len(HOME_FEATURES),
            self.steps,
            self.rounds,
            self.now.position,
            self.now.limit_price,
            self._floor,
            self._cap,
            best,
            self._tape.quantity,
            self._tape.traded,
        )
        return observation


@kernel
def _note_last_price(traded: Floats, deal_price: Floats, last_price: Floats) -> None:
    for market in range(len(traded)):
        for arrival in range(traded.shape[1] - 1, -1, -1):
            if traded[market, arrival] > 0:
                last_price[market] = deal_price[market, arrival]
                break


@kernel
def _observe_book(
    observation: Floats32,
    first: int,
    steps: Ints,
    rounds: int,
    position: Floats,
    limit_price: Floats,
    floor: Floats,
    cap: Floats,
    best: Floats,
    quoted: Floats,
    traded: Floats,
) -> None:
    """Fill in `BOOK_FEATURES` from `first` on. A margin is the action that would quote that price."""
    features = observation[:, :, first:]
    for market in range(len(position)):
        progress, band = steps[market] % rounds / rounds, cap[market] - floor[market]
        bid_kwh = ask_kwh = traded_kwh = 0.0
        for arrival in range(quoted.shape[1] if progress > 0 else 0):  # this period's tape only
            bid_kwh += max(quoted[market, arrival], 0.0)
            ask_kwh += max(-quoted[market, arrival], 0.0)
            traded_kwh += traded[market, arrival]
        per_kwh = 1.0 / (bid_kwh + ask_kwh) if bid_kwh + ask_kwh > 0 else 0.0
        per_band = 1.0 / band if band > 0 else 0.0
        best_bid, best_ask = best[market, 0], best[market, 1]
        for home in range(position.shape[1]):
            side = np.sign(position[market, home])
            opposite, rival = (best_ask, best_bid) if side >= 0 else (best_bid, best_ask)
            has_opposite, has_rival = not np.isnan(opposite), not np.isnan(rival)
            limit = limit_price[market, home]
            features[market, home, 0] = progress
            features[market, home, 1] = has_opposite
            features[market, home, 2] = side * (limit - opposite) * per_band if has_opposite else 0.0
            features[market, home, 3] = has_rival
            features[market, home, 4] = side * (limit - rival) * per_band if has_rival else 0.0
            features[market, home, 5] = traded_kwh * per_kwh
            features[market, home, 6] = (ask_kwh if side >= 0 else bid_kwh) * per_kwh
