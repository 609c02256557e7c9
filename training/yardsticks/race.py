"""Choose among rules, and spend episodes only on those that noise still keeps in doubt."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lem_gym._core.arrays import Bools, Floats
from lem_gym.training.yardsticks.rule import Rule
from lem_gym.training.yardsticks.trials import Results, Trials, joined

HEATS = 4
LEAST_EPISODES = 2
"""In a heat. Fewer would show nothing of the noise."""
MOST_EXTRA_PLAYS = 3
CONFIDENCE = 0.95
"""With which a rule must trail another to be clearly worse."""
NOISE = 1e-9
"""A difference below this share of the scores is rounding error."""


class Verdict(NamedTuple):
    winner: int
    """The place of the best rule; 0 unless the first was beaten."""
    no_better: Bools
    """`[rule]`: whether it was clearly worse than the first, or just the same."""


def race(trials: Trials, rules: Sequence[Rule], allowance: int, *, caution: float = 1.0) -> Verdict:
    """Play up to `HEATS` heats. Each drops the worse half, and any rule that clearly trails the leader.

    The first rule is the one to beat. It stays in until it clearly trails, and it wins unless the leader is
    ahead of it by `caution` standard errors. The heats share about `allowance` episodes.
    """
    running, scores = np.arange(len(rules)), np.empty((0, len(rules)))
    no_better = np.zeros(len(rules), dtype=bool)
    for _ in range(HEATS):
        if len(running) == 1:
            break
        episodes = max(LEAST_EPISODES, allowance // HEATS // len(running))
        heat = play_until_telling(trials, [rules[place] for place in running.tolist()], episodes)
        scores = np.concatenate([scores, heat.score])
        if running[0] == 0:
            no_better[running] = settled(scores)
        stays = _staying(scores, keep_first=running[0] == 0)
        running, scores = running[stays], scores[:, stays]
    if len(running) == 1:
        return Verdict(int(running[0]), no_better)
    leader = int(scores.mean(axis=0).argmax())
    lead = cautious_mean(scores[:, leader] - scores[:, 0], caution)
    holds = running[0] == 0 and lead <= rounding_error(scores)
    return Verdict(0 if holds else int(running[leader]), no_better)


def play_until_telling(
    trials: Trials, rules: Sequence[Rule], episodes: int, *, ledger: bool = False
) -> Results:
    """Play `episodes`, and some more if too few told the rules apart, as on days without trade."""
    results = trials.play(rules, episodes, ledger=ledger)
    for _ in range(MOST_EXTRA_PLAYS):
        if np.count_nonzero(np.ptp(results.score, axis=1) > rounding_error(results.score)) >= LEAST_EPISODES:
            break
        results = joined([results, trials.play(rules, LEAST_EPISODES, ledger=ledger)], axis=0)
    return results


def settled(scores: Floats) -> Bools:
    """`[rule]`: whether `scores` `[episode, rule]` are clearly below the first rule's, or equal to them."""
    is_same = np.abs(scores - scores[:, :1]).max(axis=0) <= rounding_error(scores)
    no_better: Bools = is_same | trails(scores, scores[:, 0])
    return no_better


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
