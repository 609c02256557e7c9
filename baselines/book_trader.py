"""What `gdx` and `aa` share: the order book as a seat sees it, turned so that every trader is a buyer.

A price here is a share of the period's tariff band, measured from the end that the trader likes best: up from
the floor for a buyer, and down from the cap for a seller. So a higher quote is always a more generous one,
and a rule is written once for both sides. What a trader remembers also carries over when the tariff changes.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32
from lem_gym._core.kernels import inlined
from lem_gym.baselines.policy import Policy
from lem_gym.markets.households import cda_round, observations
from lem_gym.markets.households.cda import ContinuousAuction
from lem_gym.mechanisms.auctions.order_book import Tape

BUYER, SELLER = range(2)
ROUNDING = 1e-6
"""Of the band. Observations and actions are float32, so a quote must go this far to be sure of a price."""


class Seat(NamedTuple):
    """What one home sees, in its own prices."""

    is_trading: bool
    """Whether the market is open, and the home has energy left to buy or sell."""
    side: int
    limit: float
    best_rival: float
    """The best resting order on its own side; 0 if there is none."""
    best_opposite: float
    """The best that it could trade with; infinite if there is none."""


@inlined
def seat_of(seen: Floats32) -> Seat:
    """From one home's observation."""
    side = BUYER if seen[observations.SIDE] >= 0 else SELLER
    limit = own_price(float(seen[observations.LIMIT_PRICE]), side)
    rival, opposite = seen[cda_round.MARGIN_AT_BEST_RIVAL], seen[cda_round.MARGIN_AT_BEST_OPPOSITE]
    return Seat(
        is_trading=seen[observations.MARKET_OPEN] > 0 and seen[observations.REMAINING] != 0,
        side=side,
        limit=limit,
        best_rival=limit - rival if seen[cda_round.HAS_BEST_RIVAL] else 0.0,
        best_opposite=limit - opposite if seen[cda_round.HAS_BEST_OPPOSITE] else np.inf,
    )


@inlined
def own_price(share_above_floor: float, side: int) -> float:
    """A price as this side measures it."""
    return share_above_floor if side == BUYER else 1.0 - share_above_floor


class Order(NamedTuple):
    """One arrival on the public tape. Its prices are shares of the band above its floor."""

    side: int
    price: float
    has_traded: bool
    deal_price: float


@inlined
def order_of(tape: Tape, market: int, arrival: int, band: Floats) -> Order:
    """`band` `[2, market]` is the floor and the cap under which the order was made."""
    floor, width = band[0, market], band[1, market] - band[0, market]
    return Order(
        side=BUYER if tape.quantity[market, arrival] > 0 else SELLER,
        price=(tape.price[market, arrival] - floor) / width,
        has_traded=tape.traded[market, arrival] > 0,
        deal_price=(tape.deal_price[market, arrival] - floor) / width,
    )


class BookTrader(Policy[ContinuousAuction]):
    """A trader that learns from the tape after each round, and then quotes its whole position.

    A battery is left to its HEMS.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._band = np.zeros((2, self.market.num_markets))
        """Of the last quotes. A period's last tape is read when the next period's band is already out."""

    @abstractmethod
    def _hear(self, tape: Tape, band: Floats, markets: Bools) -> None:
        """Learn from the last round of these markets."""

    @abstractmethod
    def _quote(self, observation: Floats32, actions: Floats32) -> None:
        """Fill in the margins of the homes that are trading. `actions` come as zeros."""

    def _learn(self) -> None:
        self._hear(self.market.trader_view().tape, self._band, self._band[1] > self._band[0])

    def _act(self, observation: Floats32) -> Floats32:
        view = self.market.trader_view()
        self._band[:] = view.price_floor, view.price_cap
        actions = np.zeros(self.market.action_shape, dtype=np.float32)
        self._quote(np.ascontiguousarray(observation, dtype=np.float32), actions)
        return actions
