"""`lem/CallAuction-v0`: homes trade each period in one sealed-bid auction."""

import numpy as np
from pydantic import Field, field_validator

from lem_gym._core.arrays import Bools, Floats, Floats32
from lem_gym._core.kernels import kernel
from lem_gym.markets.households.homes import TradingState, quote_all, settle
from lem_gym.markets.households.market import HouseholdMarket, Round
from lem_gym.markets.households.observations import observe_trading
from lem_gym.markets.households.options import HouseholdOptions
from lem_gym.mechanisms.auctions import call_auction
from lem_gym.mechanisms.auctions.order_book import Tape, new_tape


class CallAuctionOptions(HouseholdOptions):
    pricing: str = Field("uniform", description="uniform, vcg, vcg-buyers or midpoint")

    @field_validator("pricing")
    @classmethod
    def _known_pricing(cls, name: str) -> str:
        call_auction.pricing_rule(name)
        return name


class CallAuction(HouseholdMarket[CallAuctionOptions]):
    """A step is a period: every home hands in one order, and all are cleared at once."""

    options_type = CallAuctionOptions

    def __init__(self, options: CallAuctionOptions, num_markets: int) -> None:
        super().__init__(options, num_markets, options.community(), rounds=1)

    def _play_round(self, actions: Floats, live: Bools, closing: Bools) -> Round:
        price, quantity = np.empty(actions.shape[:2]), np.empty(actions.shape[:2])
        quote_all(self._trading_state, actions, price, quantity)
        allocation = call_auction.allocate(price, quantity * (self.now.is_open & live)[:, None])
        payment = np.ascontiguousarray(call_auction.payments(allocation, self.options.pricing))
        self._last_fill, self._tape = allocation.filled, new_tape(self.num_markets, arrivals=2)
        _announce(allocation, self.last_price, self._tape)
        surplus, totals = np.zeros(price.shape), np.empty((3, len(price)))
        _settle(self._trading_state, allocation.filled, payment, surplus, totals)
        self.record.add(self.steps, live, allocation.filled, payment, surplus)
        if self.options.reward != "marginal":
            return Round(surplus, totals)
        quoted = quantity * closing[:, None]
        marginal = call_auction.marginal_welfare_batch(price, quoted, self.now.limit_price)
        return Round(surplus, totals, marginal)

    def _observe_trading(self, changed: Bools) -> None:
        _observe(self._trading_state, self.period_hours, self._observation)


@kernel
def _settle(homes: TradingState, filled: Floats, payment: Floats, surplus: Floats, totals: Floats) -> None:
    for market in range(len(filled)):
        settle(homes, market, filled[market], payment[market], surplus, totals)


@kernel
def _observe(homes: TradingState, period_hours: float, observation: Floats32) -> None:
    for market in range(len(observation)):
        observe_trading(homes, market, period_hours, observation)


@kernel
def _announce(allocation: call_auction.Allocation, last_price: Floats, tape: Tape) -> None:
    """Fill in `last_price`, and a `tape` of zeros. Bids are sealed, so it has one entry for each side.

    It shows the side's total quantity, with the clearing price and the volume, or with the side's best
    quote if nothing traded.
    """
    price, quantity, filled, clearing_price = allocation
    for market in range(len(price)):
        dealt = not np.isnan(clearing_price[market])
        if dealt:
            last_price[market] = clearing_price[market]
        for entry, side in enumerate((1.0, -1.0)):
            total, volume, best = 0.0, 0.0, -np.inf
            for home in range(price.shape[1]):
                if side * quantity[market, home] > 0:
                    total += quantity[market, home]
                    volume += side * filled[market, home]
                    best = max(best, side * price[market, home])
            if total != 0:
                tape.price[market, entry] = clearing_price[market] if dealt else side * best
                tape.quantity[market, entry] = total
                tape.traded[market, entry] = volume
                tape.deal_price[market, entry] = clearing_price[market] if dealt else 0.0
