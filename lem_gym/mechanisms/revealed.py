"""What a player's answers to prices reveal of its curve.

A price taker's answer between its bounds is a point of its marginal curve, which is a falling line. An
answer at a bound says only that the line is at or beyond that bound at this price.
"""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.mechanisms.curves import NetCurves


class Revealed(NamedTuple):
    """Arrays are `[market, agent]`."""

    fits: Bools
    """Whether some curve gives every answer."""
    has_line: Bools
    """Whether the answers are also enough to draw it."""
    linear: Floats
    quadratic: Floats
    """With `linear`, that curve, where there is a line."""
    worst_price: Floats
    """Where there is none: the worst price at which the player gave its last answer."""


class CurveFit:
    """Running sums of prices and answers, so that a fit takes the same memory after any number of rounds.

    Args:
        shape: `(markets, agents)`.
        tolerance_kw: How far answers may be from a curve, and still count as on it.
    """

    def __init__(self, shape: tuple[int, int], tolerance_kw: float) -> None:
        self._tolerance_kw = tolerance_kw
        self._dearest_at_most, self._cheapest_at_least = np.zeros((2, *shape))
        self._dearest_point, self._cheapest_point = np.zeros((2, *shape))
        self._points, self._mean_price, self._mean_answer = np.zeros((3, *shape))
        self._price_squares, self._answer_squares, self._products = np.zeros((3, *shape))

    def forget(self, markets: Ints) -> None:
        """Start again in these markets."""
        means = (self._mean_price, self._mean_answer)
        for array in (self._points, *means, self._price_squares, self._answer_squares, self._products):
            array[markets] = 0
        self._dearest_at_most[markets] = self._dearest_point[markets] = -np.inf
        self._cheapest_at_least[markets] = self._cheapest_point[markets] = np.inf

    def add(self, heard: Bools, price: Floats, answer: Floats, bounds: NetCurves) -> None:
        """Take in one round: the net demands `answer` of the players that were `heard`, at their `price`."""
        at_most, at_least = self._at_bounds(answer, bounds)
        between = heard & ~at_most & ~at_least
        np.maximum(self._dearest_at_most, price, out=self._dearest_at_most, where=heard & at_most)
        np.minimum(self._cheapest_at_least, price, out=self._cheapest_at_least, where=heard & at_least)
        np.maximum(self._dearest_point, price, out=self._dearest_point, where=between)
        np.minimum(self._cheapest_point, price, out=self._cheapest_point, where=between)

        # Welford's updates, which keep their digits when the points are close together.
        self._points += between
        price_gap, answer_gap = (price - self._mean_price) * between, (answer - self._mean_answer) * between
        count = np.maximum(self._points, 1)
        self._mean_price += price_gap / count
        self._mean_answer += answer_gap / count
        self._price_squares += price_gap * (price - self._mean_price)
        self._answer_squares += answer_gap * (answer - self._mean_answer)
        self._products += price_gap * (answer - self._mean_answer)

    def revealed(self, markets: Ints, bounds: NetCurves, side: Floats, last_answer: Floats) -> Revealed:
        """The curves of these markets. `bounds` and `last_answer` are theirs alone."""
        spread, products = self._answer_squares[markets], self._products[markets]
        allowance = self._points[markets] * self._tolerance_kw**2
        most_until, least_from = self._dearest_at_most[markets], self._cheapest_at_least[markets]

        # The least-squares line through the points must pass through them all, and explain the other answers.
        falls = (products < 0) & (spread > allowance)
        kw_per_price = np.divide(
            -products, self._price_squares[markets], out=np.ones_like(spread), where=falls
        )
        linear = self._mean_price[markets] + self._mean_answer[markets] / kw_per_price
        line = bounds._replace(linear=linear, quadratic=0.5 / kw_per_price)
        through_points = spread + kw_per_price * products <= allowance
        reaches_most = line.answer(most_until) >= bounds.most - 2 * self._tolerance_kw
        reaches_least = line.answer(least_from) <= bounds.least + 2 * self._tolerance_kw
        has_line = falls & through_points & reaches_most & reaches_least

        # Without a line, rising prices may take the answers from the most, through one point, to the least.
        cheapest, dearest = self._cheapest_point[markets], self._dearest_point[markets]
        in_order = (most_until < cheapest) & (dearest < least_from) & (most_until < least_from)
        is_fixed = bounds.most - bounds.least <= 2 * self._tolerance_kw
        fits = has_line | (in_order & (spread <= allowance)) | is_fixed

        at_most, at_least = self._at_bounds(last_answer, bounds)
        buyers_worst = np.where(at_most, most_until, np.where(at_least, least_from, dearest))
        sellers_worst = np.where(at_least, least_from, np.where(at_most, most_until, cheapest))
        return Revealed(
            fits=fits,
            has_line=has_line,
            linear=line.linear,
            quadratic=line.quadratic,
            worst_price=np.where(side > 0, buyers_worst, sellers_worst),
        )

    def _at_bounds(self, answer: Floats, bounds: NetCurves) -> tuple[Bools, Bools]:
        return answer >= bounds.most - self._tolerance_kw, answer <= bounds.least + self._tolerance_kw
