"""A simple rule: an action that is a weighted sum of a few signals, with weights for each seat and hour."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from lem_gym._core.arrays import Floats, Floats32, Ints
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.market import AnyMarket

HOURS = 24
"""The parts of `day_progress`. Where a market has no day, they are equal parts of its episode."""
DECIMALS = 4
"""Weights are rounded, so that a rule's file is short and holds it exactly."""
ROUNDING = 1e-6
"""A clock or a feature that is this near a threshold has reached it."""


@dataclass(frozen=True)
class Signal:
    """A number that a rule multiplies by a weight.

    `one` is always 1, and `wobble` is 1 and -1 in turn. `round` follows the market's `period_progress`, and
    `feature` a column of the seat's observation: those two rise in a straight line from 0 at `low` to 1 at
    `high`, or jump there if the two are equal.
    """

    kind: Literal["one", "wobble", "round", "feature"]
    low: float = 0.0
    high: float = 0.0
    feature: str = ""

    def ramp(self, values: Floats | Floats32) -> Floats:
        """The signal, from 0 to 1, for these values of its clock or its feature."""
        if self.high == self.low:
            return (values >= self.low - ROUNDING).astype(float)
        return np.clip((values.astype(float) - self.low) / (self.high - self.low), 0.0, 1.0)


ONE, WOBBLE = Signal("one"), Signal("wobble")
Terms = Mapping[Signal, Floats]
"""Each signal's weights, `[seat, hour, action]`."""


@dataclass(frozen=True, eq=False)
class Rule:
    """The `seats` play the action of `base`, plus each signal times its weight."""

    seats: tuple[int, ...]
    terms: Terms = field(default_factory=dict)
    base: str | None = None
    """The name of a policy whose action the terms shift. None is the action zero."""

    def plus(self, terms: Terms, times: float | Floats = 1.0) -> "Rule":
        """This rule with `terms` added. `times` scales them, and broadcasts to `[seat, hour, action]`."""
        total = dict(self.terms)
        for signal, weights in terms.items():
            total[signal] = np.round(total.get(signal, 0.0) + times * weights, DECIMALS) + 0.0  # no -0.0
        if ONE in total:
            reach = 1.0 if self.base is None else 2.0  # from any action of the base to any other
            total[ONE] = total[ONE].clip(-reach, reach)
        return replace(self, terms={signal: weights for signal, weights in total.items() if weights.any()})

    def same_as(self, other: "Rule") -> bool:
        """Whether the two have the same seats, base and weights."""
        if (self.seats, self.base, self.terms.keys()) != (other.seats, other.base, other.terms.keys()):
            return False
        return all(np.array_equal(weights, other.terms[signal]) for signal, weights in self.terms.items())


def hour_of(hints: LearningHints) -> Ints:
    """`[market]`: the place on the hour axis of a rule's weights."""
    return (hints.day_progress * HOURS + ROUNDING).astype(np.int64).clip(0, HOURS - 1)


class RuleBatch:
    """Rules side by side, all with the same number of seats. Market i plays rule i modulo their number."""

    def __init__(self, market: AnyMarket, rules: Sequence[Rule]) -> None:
        self.market = market
        self._rule = np.arange(market.num_markets) % len(rules)
        self.seats = np.arange(market.num_markets)[:, None], np.array([r.seats for r in rules])[self._rule]
        """Picks each market's own seats from an array `[market, agent, ...]`."""
        nothing = np.zeros((len(rules[0].seats), HOURS, market.action_shape[2]))
        signals = dict.fromkeys(signal for rule in rules for signal in rule.terms)
        self._weights = {
            signal: np.array([rule.terms.get(signal, nothing) for rule in rules]) for signal in signals
        }
        self.reads_observations = any(signal.kind == "feature" for signal in signals)

    def shifts(self, observation: Floats32) -> Floats:
        """`[market, seat, action]`: the sum of the terms, now."""
        total = np.zeros((*self.seats[1].shape, self.market.action_shape[2]))
        if self._weights:
            hints = self.market.learning_hints()
            hour = hour_of(hints)
            for signal, weights in self._weights.items():
                total += weights[self._rule, :, hour] * self._read(signal, hints, observation)[:, :, None]
        return total

    def _read(self, signal: Signal, hints: LearningHints, observation: Floats32) -> Floats:
        """Broadcasts to `[market, seat]`."""
        if signal.kind == "one":
            return np.ones((1, 1))
        if signal.kind == "wobble":
            return np.where(self.market.steps[:, None] % 2, -1.0, 1.0)
        if signal.kind == "round":
            return signal.ramp(hints.period_progress[:, None])
        return signal.ramp(observation[:, :, self.market.observation_names.index(signal.feature)][self.seats])
