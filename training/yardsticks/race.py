"""Choose among rules, and spend episodes only on those that noise still keeps in doubt."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lem_gym._core.arrays import Bools, Floats
from lem_gym.training.yardsticks.rule import Rule
from lem_gym.training.yardsticks.trials import Trials

HEATS = 4
LEAST_EPISODES = 2
"""In a heat. Fewer would show nothing of the noise."""
CONFIDENCE = 0.95
"""With which a rule must trail another to be clearly worse."""
NOISE = 1e-9
"""A difference below this share of the scores is rounding error."""


class Verdict(NamedTuple):
    winner: int
    """The place of the best rule; 0 unless the first was beaten."""
    clearly_worse: Bools
    """`[rule]`: than the first."""


def race(trials: Trials, rules: Sequence[Rule], allowance: int, *, caution: float = 1.0) -> Verdict:
    """Play up to `HEATS` heats. Each drops the worse half, and any rule that clearly trails the leader.

    The first rule is the one to beat. It stays in until it clearly trails, and it wins unless the leader is
    ahead of it by `caution` standard errors. The heats share about `allowance` episodes.
    """
    running, scores = np.arange(len(rules)), np.empty((0, len(rules)))
    clearly_worse = np.zeros(len(rules), dtype=bool)
    for _ in range(HEATS):
        if len(running) == 1:
            break
        episodes = max(LEAST_EPISODES, allowance // HEATS // len(running))
        heat = trials.play([rules[place] for place in running.tolist()], episodes)
        scores = np.concatenate([scores, heat.score])
        if running[0] == 0:
            clearly_worse[running] = trails(scores, scores[:, 0])
        stays = _staying(scores, keep_first=running[0] == 0)
        running, scores = running[stays], scores[:, stays]
    if len(running) == 1:
        return Verdict(int(running[0]), clearly_worse)
    leader = int(scores.mean(axis=0).argmax())
    lead = cautious_mean(scores[:, leader] - scores[:, 0], caution)
    holds = running[0] == 0 and lead <= rounding_error(scores)
    return Verdict(0 if holds else int(running[leader]), clearly_worse)


def cautious_mean(samples: Floats, caution: float) -> Floats:
    """The mean over the first axis, less `caution` standard errors."""
    mean: Floats = samples.mean(axis=0) - caution * samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return mean


def trails(scores: Floats, reference: Floats) -> Bools:
    """`[rule]`: whether `scores` `[episode, rule]` are clearly below `reference`, by a paired t test."""
    critical = float(stdtrit(len(scores) - 1, CONFIDENCE))
    return cautious_mean(reference[:, None] - scores, critical) > rounding_error(scores)


def rounding_error(scores: Floats) -> float:
    return NOISE * float(np.abs(scores).max())


def _staying(scores: Floats, keep_first: bool) -> Bools:
    differ = np.abs(scores[:, :, None] - scores[:, None, :]).max(axis=0) > rounding_error(scores)
    repeats_an_earlier = np.triu(~differ, k=1).any(axis=0)
    means = np.where(repeats_an_earlier, -np.inf, scores.mean(axis=0))
    order = np.argsort(-means, kind="stable")
    better_half = np.argsort(order) < max(2, int(np.count_nonzero(~repeats_an_earlier)) // 2)
    better_half[0] |= keep_first
    stays: Bools = better_half & ~repeats_an_earlier & ~trails(scores, scores[:, order[0]])
    return stays
