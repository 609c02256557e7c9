"""The closing auction, which settles a negotiation that has run out of rounds.

A price taker's answers lie on its marginal curve, so they reveal it. The auction clears what was revealed:

- A player whose answers lie on one falling line bids that line.
- One whose answers fit some curve, but too few to draw it, bids its last answer at the worst price that it
  accepted for it.
- One whose answers fit no curve has *changed* them. It bids its last answer at its last price, ranks behind
  the others, gets no better price than that one, and pays the fee.

So a player that changes its answer gets only what the others leave at the price, as a steady one would have.
The operator needs the prices, the answers and the players' bounds. It never sees their curves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.mechanisms.balance import Pools, share
from lem_gym.mechanisms.curves import NetCurves
from lem_gym.mechanisms.revealed import CurveFit, Revealed

ON_THE_CURVE = 1e-4
"""Answers may miss their curve by this share of a typical trade, which covers the rounding of actions."""
MEMORY = 0.9
"""The share of a player's `movement` that is kept from one round to the next."""
AHEAD = 1e-4
"""An unchanged answer's bid is better than its price by this share of a typical price, to win a tie."""
PRIORITY = 0.25
"""As a share of a typical price: how much better the steadiest changed answer bids for its first kW."""


class ClosingBids(NamedTuple):
    """What each player's answers commit it to. Arrays are `[market, agent]`."""

    curves: NetCurves
    """Their bounds hold no more than the last answer, except where the answers drew a line."""
    changed: Bools
    """Whether its answers fit no curve."""
    last_price: Floats
    last_answer: Floats
    movement: Floats
    """Its recent moves, squared and summed, if it has `changed`; otherwise 0."""

    def price_paid(self, closing_price: Floats, side: Floats) -> Floats:
        """The closing price, or for a changed answer the worse of that and its last price."""
        gains = self.changed & (side * (closing_price - self.last_price) < 0)
        return np.where(gains, self.last_price, closing_price)

    def blame(self, pools: Pools) -> Floats:
        """kW: each pool's last imbalance, shared by `movement` among those that changed their answers."""
        imbalance: Floats = np.abs(pools.total(self.last_answer))
        return imbalance * share(self.movement, pools.total(self.movement))


class AnswerLog:
    """What the closing auction needs of a negotiation's rounds.

    Args:
        shape: `(markets, agents)`, which is the shape of every array here.
        price_scale: A typical price, in money per kWh.
        power_scale: A typical trade, in kW.
        readings: How many honest ways there are to answer. Each gives a price that an answer stands for.
    """

    def __init__(
        self, shape: tuple[int, int], *, price_scale: float, power_scale: float, readings: int = 1
    ) -> None:
        self._price_scale, self._tolerance_kw = price_scale, ON_THE_CURVE * power_scale
        self._fits = [CurveFit(shape, self._tolerance_kw) for _ in range(readings)]
        self._started = np.zeros(shape, dtype=bool)
        self._last_price, self._last_answer, self._movement = np.zeros((3, *shape))

    def forget(self, markets: Ints) -> None:
        """Start a new negotiation in these markets."""
        self._started[markets] = self._movement[markets] = 0
        for fit in self._fits:
            fit.forget(markets)

    def add(self, heard: Bools, prices: Sequence[Floats], answer: Floats, bounds: NetCurves) -> None:
        """Take in one round: the net demands `answer` of the players that were `heard`.

        `prices` has one for each reading, and the first is the player's actual price. Of `bounds`, only
        `least` and `most` are read.
        """
        move = (answer - self._last_answer) * self._started
        np.copyto(self._movement, MEMORY * self._movement + move**2, where=heard)
        np.copyto(self._last_price, prices[0], where=heard)
        np.copyto(self._last_answer, answer, where=heard)
        self._started |= heard
        for fit, price in zip(self._fits, prices, strict=True):
            fit.add(heard, price, answer, bounds)

    def bids(self, markets: Ints, bounds: NetCurves, side: Floats, pools: Pools) -> ClosingBids:
        """The closing bids in these markets. `bounds` are theirs alone."""
        price, answer = self._last_price[markets], self._last_answer[markets]
        revealed = self._first_fit(markets, bounds, side)
        changed = ~revealed.fits
        movement = self._movement[markets] * changed

        # Without a line, a player bids for anything from its minimum trade to its last answer.
        least, most = np.where(side > 0, bounds.least, answer), np.where(side > 0, answer, bounds.most)
        limit = np.where(changed, price, revealed.worst_price + side * AHEAD * self._price_scale)
        # Among changed answers, the one that moved most bids a flat curve, and so is the first to be cut.
        steadiness = (1 - share(movement, pools.largest(movement))) * changed
        slope = steadiness * PRIORITY * self._price_scale / np.maximum(most - least, self._tolerance_kw)

        curves = NetCurves(
            linear=np.where(revealed.has_line, revealed.linear, limit + slope * answer),
            quadratic=np.where(revealed.has_line, revealed.quadratic, slope / 2),
            least=np.where(revealed.has_line, bounds.least, least),
            most=np.where(revealed.has_line, bounds.most, most),
        )
        return ClosingBids(curves, changed, last_price=price, last_answer=answer, movement=movement)

    def _first_fit(self, markets: Ints, bounds: NetCurves, side: Floats) -> Revealed:
        """For each player, the first reading under which its answers fit a curve."""
        found, *others = (
            fit.revealed(markets, bounds, side, self._last_answer[markets]) for fit in self._fits
        )
        for other in others:
            found = Revealed._make(np.where(found.fits, *either) for either in zip(found, other, strict=True))
        return found
