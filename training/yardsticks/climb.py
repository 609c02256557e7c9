"""Improve a rule along one direction at a time.

Each try plays a few steps along a direction on the same new episodes, and keeps the winner of a race. The
first try spans the whole range of actions, because a market's rewards have cliffs and plateaus that would
stop a gradient. Later tries look ever closer. The search ends when no direction is left, or no episodes.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np

from lem_gym._core.arrays import Bools, Floats
from lem_gym.envs.registry import registration
from lem_gym.training.yardsticks import proposals
from lem_gym.training.yardsticks.directions import Direction, Layout, directions
from lem_gym.training.yardsticks.race import LEAST_EPISODES, race, trails
from lem_gym.training.yardsticks.rule import DECIMALS, Rule
from lem_gym.training.yardsticks.trials import Results, Trials

Sight = Literal["nothing", "clock", "observation"]
"""What a rule may depend on."""

WIDE_STEPS = np.array([0.03, 0.1, 0.25, 0.5, 1.0])
CLOSE_STEPS = np.array([0.15, 0.45, 1.0])
"""Shares of a direction's reach. Each step is tried forwards and backwards."""
NARROWING = 0.7
"""The next reach, as a share of the step that won, or of the shortest that clearly lost."""
MOST_FAILURES = 2
RACED_STEPS = 2
"""How many of a scan's best steps race against its proposals."""
FINALISTS = 3
"""How many of the latest rules race once more at the end, against the first."""

LEAST_BUDGET, LEAST_ALLOWANCE = 300, 60
RACES_IN_A_BUDGET = 24
EFFORT_PER_EPISODE, LEAST_EFFORT, MOST_EFFORT = 0.15, 10, 30
"""The effort is how many episodes a search plays for each one of an evaluation."""


def usual_budget(env_id: str, episodes: int | None = None) -> int:
    """The episodes for a search whose result will be judged on `episodes`: by default, the id's own number.

    An id whose evaluations play few episodes is a slow one, and also gets less effort.
    """
    usual = registration(env_id).episodes
    effort = min(max(EFFORT_PER_EPISODE * usual, LEAST_EFFORT), MOST_EFFORT)
    return max(LEAST_BUDGET, round(effort * (episodes or usual)))


def improve(trials: Trials, layout: Layout, starts: Sequence[Rule], *, sight: Sight, budget: int) -> Rule:
    """The best rule found in about `budget` episodes, from the best of `starts`. The first wins ties."""
    end, allowance = trials.played + budget, max(LEAST_ALLOWANCE, budget // RACES_IN_A_BUDGET)
    path = [starts[race(trials, starts, allowance).winner]]
    untried = directions(layout, path[0].seats, clock=sight != "nothing")
    setbacks: Counter[str] = Counter()  # an action that keeps finding nothing waits for the others
    while untried and trials.played < end:
        direction = min(untried, key=lambda each: each.rank + setbacks[each.family])
        better = _try(trials, layout, path[-1], direction, sight=sight, allowance=allowance)
        if better is None:
            setbacks[direction.family] += 1
        else:
            setbacks[direction.family] = 0
            path.append(better)
        untried = [each for each in untried if each.failures < MOST_FAILURES]
    finalists = _distinct([starts[0], *path[-FINALISTS:]])
    return finalists[race(trials, finalists, allowance, caution=0.0).winner]


def _try(
    trials: Trials, layout: Layout, rule: Rule, direction: Direction, *, sight: Sight, allowance: int
) -> Rule | None:
    """A better rule along `direction`, if one is found. Also sets the direction up for its next try."""
    lengths = WIDE_STEPS if direction.reach is None else direction.reach * CLOSE_STEPS
    steps = np.array([0.0, *(sign * length for length in lengths for sign in (1, -1))])
    stepped = [rule.plus(direction.terms, step) for step in steps]
    if direction.splits and (sight != "nothing" or len(rule.seats) > 1):
        scan = trials.play(stepped, max(LEAST_EPISODES, allowance // len(steps)), ledger=True)
        best = np.argsort(-scan.score.mean(axis=0), kind="stable")[:RACED_STEPS]
        finer = _proposals(trials, layout, rule, direction, steps=steps, scan=scan, sight=sight)
        rivals = _distinct([rule, *(stepped[place] for place in best), *finer])
        winner, lost = rivals[race(trials, rivals, allowance).winner], trails(scan.score, scan.score[:, 0])
    else:
        verdict = race(trials, stepped, allowance)
        winner, lost = stepped[verdict.winner], verdict.clearly_worse
    if winner.same_as(rule):
        _note_failure(direction, steps, lost)
        return None
    # A proposal takes many steps at once, some of which may have been too long or too short.
    taken = next((abs(step) for step, each in zip(steps, stepped, strict=True) if each is winner), None)
    direction.reach = NARROWING * (lengths[-2] if taken is None else taken)
    direction.rank, direction.failures = direction.rank + 1, 0
    return winner


def _proposals(
    trials: Trials,
    layout: Layout,
    rule: Rule,
    direction: Direction,
    *,
    steps: Floats,
    scan: Results,
    sight: Sight,
) -> list[Rule]:
    hours = sight != "nothing" and layout.has_hours
    choices = proposals.by_seat_and_hour(scan, layout.types(rule.seats), hours=hours)
    found = [rule.plus(direction.terms, steps[choice][:, :, None]) for choice in choices]
    if sight == "observation":
        found += proposals.by_observation(rule, direction.terms, steps, scan, trials.probe.observation_names)
    return found


def _note_failure(direction: Direction, steps: Floats, lost: Bools) -> None:
    """Look next between the shortest steps that clearly `lost`. If none did, the direction is flat."""
    sides = [np.abs(steps[lost & side]) for side in (steps > 0, steps < 0)]
    direction.reach = NARROWING * max((side.min() for side in sides if len(side)), default=0.0)
    is_flat = direction.reach < 10.0**-DECIMALS
    direction.rank += 2
    direction.failures = MOST_FAILURES if is_flat else direction.failures + 1


def _distinct(rules: Sequence[Rule]) -> list[Rule]:
    return [rule for place, rule in enumerate(rules) if not any(map(rule.same_as, rules[:place]))]
