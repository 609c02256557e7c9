"""`lem/CallAuction-v0`: homes trade each period in one sealed-bid auction."""

import numpy as np
from pydantic import Field, field_validator

from lem_gym.arrays import Bools, Floats
from lem_gym.markets.household_market import HouseholdMarket
from lem_gym.markets.household_options import HouseholdOptions
from lem_gym.mechanisms import call_auction
from lem_gym.mechanisms.order_book import Tape, new_tape


class CallAuctionOptions(HouseholdOptions):
    pricing: str = Field("uniform", description="uniform, vcg, vcg-buyers or midpoint")

    @field_validator("pricing")
    @classmethod
    def _known_pricing(cls, name: str) -> str:
        call_auction.pricing_rule(name)
        return name


class CallAuction(HouseholdMarket[CallAuctionOptions]):
    options_type = CallAuctionOptions

    def __init__(self, options: CallAuctionOptions, num_markets: int) -> None:
        super().__init__(options, num_markets, options.community(), rounds=1)

    def _trade(self, is_open: Bools, price: Floats, quantity: Floats) -> tuple[Floats, Floats, Tape]:
        allocation = call_auction.allocate(price, quantity * is_open[:, None])
        payment = call_auction.payments(allocation, self.options.pricing)
        np.copyto(self.last_price, allocation.clearing_price, where=~np.isnan(allocation.clearing_price))
        return allocation.filled, payment, _announcement(allocation)

    def _marginal(self, price: Floats, quantity: Floats, closing: Bools) -> Floats:
        return call_auction.marginal_welfare_batch(price, quantity * closing[:, None], self.now.limit_price)


def _announcement(allocation: call_auction.Allocation) -> Tape:
    """Bids are sealed, so the tape has one entry for each side.

    It shows the side's total quantity, with the clearing price and the volume, or with the side's best
    quote if nothing traded.
    """
    price, quantity, filled, clearing_price = allocation
    tape = new_tape(len(price), 2)
    tape.quantity[:, 0] = np.maximum(quantity, 0.0).sum(axis=1)
    tape.quantity[:, 1] = np.minimum(quantity, 0.0).sum(axis=1)
    dealt = ~np.isnan(clearing_price)
    tape.traded[:] = np.maximum(filled, 0.0).sum(axis=1, keepdims=True)
    tape.price[dealt] = tape.deal_price[dealt] = clearing_price[dealt, None]
    for entry, side in enumerate((1.0, -1.0)):
        failed = np.flatnonzero(~dealt & (tape.quantity[:, entry] != 0))
        keenness = np.where(side * quantity[failed] > 0, side * price[failed], -np.inf)
        tape.price[failed, entry] = side * keenness.max(axis=1)
    return tape
