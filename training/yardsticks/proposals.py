"""Finer rules from one scan, at no cost in episodes.

A scan takes the same steps in every seat and hour. Its ledger shows which step paid best in each seat, in
each hour and after each observation. Mixing those steps is only a guess, because seats affect each other and
so do hours. So a proposal must still win a race.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.training.yardsticks.race import cautious_mean, rounding_error
from lem_gym.training.yardsticks.rule import DECIMALS, ONE, Rule, Signal, Terms
from lem_gym.training.yardsticks.trials import Results

CAUTION = 1.0
"""Standard errors by which a step must be ahead for a type or an hour to take it alone."""
SEAT_CAUTION = 3.0
"""The same for one seat. Seats of a type are often alike, and then differ only by luck."""
THRESHOLDS = (0.1, 0.25, 0.5, 0.75, 0.9)
"""The quantiles of a feature at which a rule may jump."""
SLOPES = ((0.02, 0.98), (0.2, 0.8), (0.02, 0.5), (0.02, 0.7), (0.3, 0.98), (0.5, 0.98))
"""The pairs of quantiles between which it may rise in a straight line."""
SLOPE_PROPOSALS, JUMP_PROPOSALS = 3, 1
USEFUL_SHARE = 0.2
"""Of what the best step gained in the hours in which it gained."""


class _Fit(NamedTuple):
    signal: Signal
    at_zero: float
    """The step to take where the signal is 0."""
    at_one: float
    earned: float


def by_seat_and_hour(scan: Results, types: Sequence[Bools], *, hours: bool) -> Iterator[Ints]:
    """The step to take in each `[seat, hour]`: by type, by seat, and with `hours`, by those and the hour."""
    overall = np.array(scan.score.mean(axis=0).argmax())
    same_type = sum(np.outer(among, among) for among in types)
    by_type = _best_step(scan.by_seat @ same_type, default=overall)
    by_seat = _best_step(scan.by_seat, default=by_type, caution=SEAT_CAUTION)
    yield by_type[:, None]
    yield by_seat[:, None]
    if hours:
        by_type_and_hour = _best_step(same_type @ scan.by_hour, default=by_type[:, None])
        yield by_type_and_hour
        yield _best_step(scan.by_hour, default=by_type_and_hour)
        yield _best_step(scan.by_hour, default=by_seat[:, None])


def by_observation(
    rule: Rule, direction: Terms, steps: Floats, scan: Results, features: Sequence[str]
) -> list[Rule]:
    """The most promising rules for one seat whose step along `direction` follows a feature."""
    if direction.keys() != {ONE}:
        return []
    seen = scan.seen[:, 0]  # as the unchanged rule saw it
    began = ~np.isnan(seen[:, :, 0])
    earned, seen = scan.by_period.transpose(0, 2, 1)[began], seen[began]
    order = np.argsort(steps)
    fits = [
        _fit(signal, signal.ramp(values), steps[order], earned[:, order])
        for name, values in zip(features, seen.T, strict=True)
        for signal in _signals(name, values)
    ]
    fits.sort(key=lambda fit: -fit.earned)
    slopes = [fit for fit in fits if fit.signal.low < fit.signal.high]
    jumps = [fit for fit in fits if fit.signal.low == fit.signal.high]
    return [
        rule.plus(direction, fit.at_zero).plus({fit.signal: direction[ONE]}, fit.at_one - fit.at_zero)
        for fit in (*slopes[:SLOPE_PROPOSALS], *jumps[:JUMP_PROPOSALS])
    ]


def useful_steps(steps: Floats, glance: Results) -> Floats:
    """As many `steps` as before, for a scan; or zero alone, if no other paid in any seat and hour.

    A step that paid next to nothing anywhere makes way for one in the widest gap between those that did.
    """
    gain = glance.by_hour - glance.by_hour[:, :1]
    upside = np.maximum(gain, 0.0).sum(axis=(0, 2, 3))
    if upside.max() <= rounding_error(glance.by_seat):
        return steps[:1]
    kept = [0.0, *steps[upside >= USEFUL_SHARE * upside.max()].tolist()]
    # The best step may lie just beyond the last that paid.
    ends = [*np.sort(steps[steps < min(kept)])[-1:], *np.sort(steps[steps > max(kept)])[:1]]
    while len(kept) < len(steps):
        points = np.sort([*kept, *ends])
        widest = int(np.diff(points).argmax())
        kept.append(float(points[widest : widest + 2].mean()))
    return np.array(kept)


def _best_step(earned: Floats, default: Ints, caution: float = CAUTION) -> Ints:
    """For each cell of `earned` `[episode, step, *cell]`: `default`, unless another step is well ahead."""
    default = np.broadcast_to(default, earned.shape[2:])
    lead = cautious_mean(earned - np.take_along_axis(earned, default[None, None], axis=1), caution)
    return np.where(lead.max(axis=0) > rounding_error(earned), lead.argmax(axis=0), default)


def _signals(feature: str, values: Floats) -> list[Signal]:
    """Those that tell some of these `values` from others."""
    pairs = np.quantile(values, [*SLOPES, *zip(THRESHOLDS, THRESHOLDS, strict=True)]).round(DECIMALS)
    signals = dict.fromkeys(Signal("feature", low, high, feature) for low, high in pairs.tolist())
    return [signal for signal in signals if np.ptp(signal.ramp(values)) > 0]


def _fit(signal: Signal, values: Floats, steps: Floats, earned: Floats) -> _Fit:
    """The best pair of steps, for a signal with these `values` `[period]`.

    `earned` is `[period, step]`, with the steps in rising order. Between two steps it is interpolated.
    """
    at_zero, at_one = (grid.reshape(-1, 1) for grid in np.meshgrid(steps, steps))
    place = np.interp(at_zero + (at_one - at_zero) * values, steps, np.arange(len(steps)))
    below = np.minimum(place.astype(int), len(steps) - 2)
    period, beyond = np.arange(len(values)), place - below
    total = ((1 - beyond) * earned[period, below] + beyond * earned[period, below + 1]).sum(axis=1)
    best = int(total.argmax())
    return _Fit(signal, float(at_zero[best, 0]), float(at_one[best, 0]), earned=float(total[best]))
