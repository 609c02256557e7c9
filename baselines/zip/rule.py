"""ZIP's rule for one trader. Prices are in money per kWh, and the band runs from `floor` to `cap`.

A trader quotes a price inside its limit price, and moves it after every order that it sees:

- If a deal was struck at a price that it would have accepted, it could have had more, so it asks for more.
- If it has energy left to trade and was outbid or undercut, it concedes. That is so when an order from the
  other side dealt without it, or when a better order from its own side found no match.

Either way it aims a little beyond the price that it saw, and goes part of the way there.
"""

from dataclasses import dataclass
from typing import NamedTuple

BUYER, SELLER = 1, -1
UP, DOWN = 1, -1
RELATIVE_STEP = 0.05
"""A target lies beyond the price seen by up to this share of that price..."""
ABSOLUTE_STEP = 0.05
"""...plus up to this share of the band."""
SAME_PRICE = 1e-6
"""Prices this close, as a share of the band, are equal: a trader must know its own quote after float32."""


class Order(NamedTuple):
    """What the public tape shows of an order."""

    side: int
    dealt: bool
    price: float
    """Of its last deal, or its own if it found no match."""


@dataclass
class Trader:
    side: int
    limit_price: float
    price: float
    """Its quote."""
    learning_rate: float
    momentum: float
    active: bool = True
    """Whether it has energy left to trade."""
    last_change: float = 0.0

    def direction(self, order: Order, band: float) -> int:
        """Which way the order moves this trader's price: up, down, or 0 for not at all."""
        ask_for_more, concede = (DOWN, UP) if self.side == BUYER else (UP, DOWN)
        lead = self.side * (self.price - order.price)  # positive if its quote is the better one
        if order.dealt and lead >= -SAME_PRICE * band:
            return ask_for_more
        missed_a_deal = order.dealt and order.side != self.side
        rival_found_no_match = not order.dealt and order.side == self.side
        if self.active and (missed_a_deal or rival_found_no_match) and lead <= SAME_PRICE * band:
            return concede
        return 0

    def observe(self, order: Order, floor: float, cap: float, draws: tuple[float, float]) -> None:
        """Update the quote. `draws` are two random numbers, uniform from 0 to 1."""
        direction = self.direction(order, cap - floor)
        if direction == 0:
            return
        beyond = RELATIVE_STEP * abs(order.price) * draws[0] + ABSOLUTE_STEP * (cap - floor) * draws[1]
        target = order.price + direction * beyond

        # The Widrow-Hoff rule, with momentum.
        step = self.learning_rate * (target - self.price)
        self.last_change = self.momentum * self.last_change + (1 - self.momentum) * step

        # It never quotes at a loss, or outside the band.
        lowest, highest = (floor, self.limit_price) if self.side == BUYER else (self.limit_price, cap)
        self.price = min(max(self.price + self.last_change, lowest), highest)
