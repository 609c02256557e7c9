"""Search for a simple rule that pays one seat while every other seat keeps its policy.

The search is that of the yardsticks. Here a rule may also read the observation, and may shift the action of
the policy or of a baseline.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.envs.episode import play_steps
from lem_gym.envs.registry import registration
from lem_gym.training.yardsticks.climb import improve
from lem_gym.training.yardsticks.directions import PILOT_EPISODES, Layout, stalls
from lem_gym.training.yardsticks.rule import ONE, Rule, Signal
from lem_gym.training.yardsticks.trials import FOLLOW, Trials

NONE_FOUND = "none found"
MOST_TERMS_TOLD = 3


def best_deviation(trials: Trials, layout: Layout, seat: int, leads: Sequence[Rule], budget: int) -> Rule:
    """The best rule for `seat` among `trials.others`. Following the policy unchanged is one of those tried.

    `leads` are rules for any one seat that look promising: this seat tries them too.
    """
    keep, zero = Rule((seat,), base=FOLLOW), Rule((seat,))
    own_leads = [_moved(lead, seat, layout) for lead in leads]
    shifts = [lead for lead in own_leads if lead.base == FOLLOW]
    other_leads = [lead for lead in own_leads if lead.base != FOLLOW]
    baselines = [name for name in registration(trials.probe.env_id).baselines if name != "random"]
    openings = [
        [keep, *shifts],
        [zero] if _policy_acts(trials, keep) else [],  # else a fixed action is a shift
        [keep, zero, *(replace(zero, base=name) for name in baselines), *other_leads],
        stalls(layout, zero),
    ]
    return improve(trials, layout, openings, sight="observation", budget=budget)


def is_no_deviation(rule: Rule) -> bool:
    return rule.base == FOLLOW and not rule.terms


def describe(rule: Rule, layout: Layout) -> str:
    """One seat's rule in words, such as "shift: markup +0.2; when net_load is at least 0.5, share -1"."""
    if is_no_deviation(rule):
        return NONE_FOUND
    if rule.base not in (None, FOLLOW) and not rule.terms:
        return f"play {rule.base}"
    start = {None: "fixed action", FOLLOW: "shift"}.get(rule.base, f"play {rule.base} and shift")
    always = (
        _weights_text(rule.terms[ONE][0], layout, signed=rule.base is not None) if ONE in rule.terms else ""
    )
    signals = sorted(rule.terms.keys() - {ONE}, key=lambda each: (-np.abs(rule.terms[each]).max(), str(each)))
    others = [
        f"{_signal_text(signal, layout)}, {_weights_text(rule.terms[signal][0], layout, signed=True)}"
        for signal in signals[:MOST_TERMS_TOLD]
    ]
    if untold := len(signals) - len(others):
        others.append(f"and {untold} smaller {'term' if untold == 1 else 'terms'}")
    return "; ".join([f"{start}: {always or 'zero'}", *others])


def _policy_acts(trials: Trials, keep: Rule) -> bool:
    """Whether the policy plays anything but zero in this seat."""
    lineup = trials.begin(keep, PILOT_EPISODES)
    return any(np.asarray(step.actions)[:, keep.seats].any() for step in play_steps(lineup.market, lineup))


def _moved(rule: Rule, seat: int, layout: Layout) -> Rule:
    """The same rule in another seat, for the actions which that seat has."""
    return Rule((seat,), base=rule.base).plus(rule.terms, layout.uses_action[seat].astype(float))


def _signal_text(signal: Signal, layout: Layout) -> str:
    if signal.kind == "wobble":
        return "added and taken off in turn"
    if signal == layout.last_round:
        return "in the last round"
    source = signal.feature or "the share of rounds played"
    if signal.low == signal.high:
        return f"when {source} is at least {signal.low:.3g}"
    return f"as {source} goes from {signal.low:.3g} to {signal.high:.3g}"


def _weights_text(weights: Floats, layout: Layout, *, signed: bool) -> str:
    """`weights` are `[hour, action]`."""
    spec, parts = "+.3g" if signed else ".3g", []
    for name, least, most in zip(layout.action_names, weights.min(axis=0), weights.max(axis=0), strict=True):
        if least != most:
            parts.append(f"{name} {least:{spec}} to {most:{spec}} by the hour")
        elif least:
            parts.append(f"{name} {least:{spec}}")
    return ", ".join(parts)
