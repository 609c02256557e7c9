"""Find the top of a broad, noisy peak, where no two steps can be told apart but a curve through all can."""

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.training.yardsticks.directions import FLAT, Layout
from lem_gym.training.yardsticks.race import LEAST_EPISODES, race
from lem_gym.training.yardsticks.rule import ONE, Rule
from lem_gym.training.yardsticks.trials import Trials

STEPS = np.linspace(-0.6, 0.9, 6)
"""As shares of the action's mean size. Negative ones lead towards zero."""
RACE_SHARE = 0.2
MOST_MISFIT = 2.5
"""Standard errors by which a step's mean may lie off the parabola."""


def polish(trials: Trials, layout: Layout, rule: Rule, budget: int) -> Rule:
    """Move each action that a constant `rule` uses to the top of a parabola, in about `budget` episodes.

    No move is made where the rewards have another shape, such as a cliff, or if a race shows it to be worse.
    """
    constant = rule.terms.get(ONE, np.zeros((1, 1, len(layout.action_names))))
    in_use = [actions for actions in layout.families().values() if constant[:, :, actions].any()]
    for actions in in_use:
        allowance = budget // len(in_use)
        direction = layout.terms(rule.seats, {ONE: FLAT}, actions)
        size = constant[direction[ONE] != 0].mean()
        episodes = max(LEAST_EPISODES, round((1 - RACE_SHARE) * allowance / len(STEPS)))
        score = trials.play([rule.plus(direction, size * step) for step in STEPS], episodes).score
        curvature, slope, _ = np.polyfit(STEPS, score.mean(axis=0), deg=2)
        if curvature < 0 and _is_parabola(score):
            top = np.clip(-slope / (2 * curvature), STEPS[0], STEPS[-1])
            rivals = [rule.plus(direction, size * top), rule]
            rule = rivals[race(trials, rivals, round(RACE_SHARE * allowance)).winner]
    return rule


def _is_parabola(score: Floats) -> bool:
    """Whether noise explains all that a parabola leaves of `score` `[episode, step]`."""
    misfit = score - (np.vander(STEPS, 3) @ np.polyfit(STEPS, score.T, deg=2)).T
    error = misfit.std(axis=0, ddof=1) / np.sqrt(len(score))
    return bool((np.abs(misfit.mean(axis=0)) <= MOST_MISFIT * error).all())
