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
from lem_gym.training.yardsticks.directions import Direction, Layout, along_new_features, directions
from lem_gym.training.yardsticks.race import LEAST_EPISODES, play_until_telling, race, settled
from lem_gym.training.yardsticks.rule import DECIMALS, Rule
from lem_gym.training.yardsticks.trials import Results, Trials

Sight = Literal["nothing", "clock", "observation"]
"""What a rule may depend on."""

WIDE_STEPS = np.array([0.03, 0.1, 0.25, 0.5, 1.0])
CLOSE_STEPS = np.array([0.15, 0.45, 1.0])
"""Shares of a direction's reach. Each step is tried forwards and backwards."""
NARROWING = 0.7
"""The next reach, as a share of the step that won, or of the shortest that clearly lost."""
PROPOSAL_NARROWING = 0.25
"""The next reach after a proposal has won, as a share of the last."""
MOST_FAILURES = 3
RANK_PER_SUCCESS, RANK_PER_FAILURE = 0.4, 2.0
IDLE_SETBACK = 4
"""The ranks that a failure costs an action which the rule doesn't use yet. Any other loses one."""
LEAST_CAUTION, CAUTION_PER_RANK, MOST_CAUTION = 1.0, 0.25, 2.0
"""The standard errors by which a change must lead. Late and narrow changes win by luck more often."""
GLANCE_SHARE = 0.2
"""Of a scan's episodes, played before it to find where its steps should lie."""
RACED_STEPS = 2
"""How many of a scan's best steps race against its proposals."""
FINALISTS = 2
"""How many of a climb's latest rules race once more at the end."""

LEAST_BUDGET, LEAST_ALLOWANCE = 300, 60
RACES_IN_A_BUDGET = 16
EFFORT_PER_EPISODE, LEAST_EFFORT, MOST_EFFORT = 0.15, 10, 20
"""The effort is how many episodes a search plays for each one of an evaluation."""


def usual_budget(env_id: str, episodes: int | None = None) -> int:
    """The episodes for a search whose result will be judged on `episodes`: by default, the id's own number.

    Unless its registration says how long to search, an id whose evaluations play few episodes is taken to be
    a slow one, and also gets less effort.
    """
    entry = registration(env_id)
    if entry.search_episodes is None:
        effort = min(max(EFFORT_PER_EPISODE * entry.episodes, LEAST_EFFORT), MOST_EFFORT)
    else:
        effort = entry.search_episodes / entry.episodes
    return max(LEAST_BUDGET, round(effort * (episodes or entry.episodes)))


def improve(
    trials: Trials, layout: Layout, openings: Sequence[Sequence[Rule]], *, sight: Sight, budget: int
) -> Rule:
    """The best rule found in about `budget` episodes.

    Each of the `openings` is a list of rules of one kind, and the best of each list is improved. The very
    first rule is the result if nothing beats it, and a later list that it heads counts only if it is beaten.
    """
    end, allowance = trials.played + budget, max(LEAST_ALLOWANCE, budget // RACES_IN_A_BUDGET)
    first, *others = [rules[race(trials, rules, allowance).winner] for rules in openings if rules]
    finalists = [openings[0][0]]
    starts = _distinct([first, *(start for start in others if not start.same_as(finalists[0]))])
    for place, start in enumerate(starts):
        own_end = trials.played + (end - trials.played) // (len(starts) - place)
        finalists += _climb(trials, layout, start, sight=sight, allowance=allowance, end=own_end)[-FINALISTS:]
    finalists = _distinct(finalists)
    return finalists[race(trials, finalists, allowance, caution=0.0).winner]


def _climb(
    trials: Trials, layout: Layout, start: Rule, *, sight: Sight, allowance: int, end: int
) -> list[Rule]:
    """Ever better rules, from `start`, until the trials have played `end` episodes."""
    path, untried = [start], directions(layout, start.seats, clock=sight != "nothing")
    setbacks: Counter[str] = Counter()  # an action that keeps finding nothing waits for the others
    while untried and trials.played < end:
        direction = min(untried, key=lambda each: each.rank + setbacks[each.family])
        # Noise may have hidden a gain from the last try, so the next is longer.
        longer = min(allowance * 2**direction.failures, max(allowance, (end - trials.played) // 2))
        better = _try(trials, layout, path[-1], direction, sight=sight, allowance=longer)
        if better is None:
            actions = layout.families()[direction.family]
            has_paid = any(weights[:, :, actions].any() for weights in path[-1].terms.values())
            setbacks[direction.family] += 1 if has_paid else IDLE_SETBACK
        else:
            setbacks[direction.family] = 0
            untried += along_new_features(better, path[-1], direction.family)
            path.append(better)
        untried = [each for each in untried if each.failures < MOST_FAILURES]
    return path


def _try(
    trials: Trials, layout: Layout, rule: Rule, direction: Direction, *, sight: Sight, allowance: int
) -> Rule | None:
    """A better rule along `direction`, if one is found. Also sets the direction up for its next try."""
    lengths = WIDE_STEPS if direction.reach is None else direction.reach * CLOSE_STEPS
    steps = np.array([0.0, *(sign * length for length in lengths for sign in (1, -1))])
    scans = direction.splits and (sight != "nothing" or len(rule.seats) > 1)
    if scans and direction.reach is None and trials.others is not None:  # welfare has no ledger
        steps = _after_a_glance(trials, rule, direction, steps, allowance)
    stepped = [rule.plus(direction.terms, step) for step in steps]
    caution = min(LEAST_CAUTION + CAUTION_PER_RANK * direction.rank, MOST_CAUTION)
    if scans and len(steps) > 1:
        scan = play_until_telling(trials, stepped, max(LEAST_EPISODES, allowance // len(steps)), ledger=True)
        best = np.argsort(-scan.score.mean(axis=0), kind="stable")[:RACED_STEPS]
        finer = _proposals(trials, layout, rule, direction, steps=steps, scan=scan, sight=sight)
        rivals = _distinct([rule, *(stepped[place] for place in best), *finer])
        winner = rivals[race(trials, rivals, allowance, caution=caution).winner]
        lost = settled(scan.score)
    else:
        verdict = race(trials, stepped, allowance, caution=caution)
        winner, lost = stepped[verdict.winner], verdict.no_better
    if winner.same_as(rule):
        _note_failure(direction, steps, lost)
        return None
    # A proposal takes many steps at once, some of which may have been too long or too short.
    taken = next((abs(step) for step, each in zip(steps, stepped, strict=True) if each is winner), None)
    direction.reach = PROPOSAL_NARROWING * lengths[-1] if taken is None else NARROWING * taken
    direction.rank, direction.failures = direction.rank + RANK_PER_SUCCESS, 0
    return winner


def _after_a_glance(
    trials: Trials, rule: Rule, direction: Direction, steps: Floats, allowance: int
) -> Floats:
    """The steps that are worth a whole scan."""
    episodes = max(LEAST_EPISODES, round(GLANCE_SHARE * allowance / len(steps)))
    glance = play_until_telling(
        trials, [rule.plus(direction.terms, step) for step in steps], episodes, ledger=True
    )
    return proposals.useful_steps(steps, glance)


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
    """Look next between the shortest steps that `lost` beyond doubt, if some did on both sides."""
    sides = [np.abs(steps[lost & side]) for side in (steps > 0, steps < 0)]
    if all(len(side) for side in sides):
        direction.reach = NARROWING * max(side.min() for side in sides)
    is_too_fine = direction.reach is not None and direction.reach < 10.0**-DECIMALS
    direction.rank += RANK_PER_FAILURE
    direction.failures = MOST_FAILURES if is_too_fine else direction.failures + 1


def _distinct(rules: Sequence[Rule]) -> list[Rule]:
    return [rule for place, rule in enumerate(rules) if not any(map(rule.same_as, rules[:place]))]
