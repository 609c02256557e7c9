"""Find the seats that seem to have most to gain, in far fewer episodes than a search of each would take."""

import math

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.training.yardsticks.directions import FLAT, Layout, stalls
from lem_gym.training.yardsticks.race import LEAST_EPISODES, rounding_error
from lem_gym.training.yardsticks.rule import ONE, Rule
from lem_gym.training.yardsticks.trials import FOLLOW, Trials

SHIFTS = (0.05, -0.05, 0.2, -0.2, 0.6, -0.6)
STALLS = ((-1.0, -0.45), (-0.3, 0.0), (0.3, -0.45))
"""Pairs of an answer to wobble around and an answer for a negotiation's last round."""
SHORTLIST = 8
FIRST_ROUND_SHARE = 2 / 3


def screen(trials: Trials, layout: Layout, budget: int) -> list[Rule]:
    """For each of the most promising seats, best first, the probe that paid it most.

    First every seat tries every probe. Where the `budget` is too small for each to do so alone, several seats
    deviate in one episode, which matters little in a large market. Then those on a shortlist repeat their
    best probe alone.
    """
    agents, first_budget = len(layout.agents), round(FIRST_ROUND_SHARE * budget)
    probes = len(_probes(layout, (0,)))
    count = min(agents, max(1, first_budget // (probes * LEAST_EPISODES)))
    groups = np.resize(np.arange(agents), (math.ceil(agents / count), count)).T
    rules = [rule for group in groups.tolist() for rule in _probes(layout, tuple(group))]
    gain = np.empty((agents, probes))
    gains = _gains(trials, rules, first_budget // len(rules)).reshape(count, probes, -1)
    gain[groups] = gains.transpose(0, 2, 1)

    listed = np.argsort(-gain.max(axis=1), kind="stable")[:SHORTLIST].tolist()
    leads = [_probes(layout, (seat,))[int(gain[seat].argmax())] for seat in listed]
    gain_alone = _gains(trials, leads, (budget - first_budget) // len(leads))[:, 0]
    return [leads[place] for place in np.argsort(-gain_alone, kind="stable")]


def _probes(layout: Layout, seats: tuple[int, ...]) -> list[Rule]:
    keep = Rule(seats, base=FOLLOW)
    shifts = [layout.terms(seats, {ONE: FLAT}, actions) for actions in layout.families().values()]
    return [keep.plus(terms, size) for terms in shifts for size in SHIFTS] + stalls(layout, keep, STALLS)


def _gains(trials: Trials, rules: list[Rule], episodes: int) -> Floats:
    """`[rule, seat]`: the mean gain over following the policy.

    It is minus infinity for a probe that changed nothing, so that a seat which never trades comes last.
    """
    episodes = max(LEAST_EPISODES, episodes)
    everyone = Rule(tuple(range(trials.probe.num_agents)), base=FOLLOW)
    usual = trials.play([everyone], episodes).by_seat[:, 0]
    trials.rewind(episodes)
    gain = trials.play(rules, episodes).by_seat - usual[:, [rule.seats for rule in rules]]
    return np.where(np.abs(gain).max(axis=0) > rounding_error(usual), gain.mean(axis=0), -np.inf)
