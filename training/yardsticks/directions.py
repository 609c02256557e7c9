"""The ways in which a search can change a rule, the broadest first."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lem_gym._core.arrays import Bools, Floats
from lem_gym.envs.episode import play_steps
from lem_gym.training.yardsticks.rule import HOURS, ONE, WOBBLE, Rule, Signal, Terms, hour_of
from lem_gym.training.yardsticks.trials import Trials

PILOT_EPISODES = 2
MOST_SINGLE_SEATS = 12
"""With more seats than this, a seat gets weights of its own only from `proposals.by_seat_and_hour`."""
LATE = 0.6
"""The share of a period's rounds after which they count as late."""
END_REACH = 0.25
"""How far to look around either end of a new signal, as a share of its weight."""
WAVES_A_DAY = (1, 2, 3)
LONG_PERIOD = 50
"""Rounds. So many are a limit that a negotiation seldom reaches, and not the length of every period."""
STALLING_WOBBLE = 0.03
"""Enough to keep a negotiation from agreeing."""
STALLS = tuple((first, last) for first in (-1.0, -0.3, 0.3, 1.0) for last in (-0.45, 0.0, 0.45))
"""Pairs of an answer to wobble around and an answer for the last round."""

Shape = dict[Signal, Floats]
"""How a change is spread over time: each signal's weight, `[hour]`."""
FLAT = np.ones(HOURS)


@dataclass(frozen=True)
class Layout:
    """What a pilot episode shows of a game."""

    agents: tuple[str, ...]
    action_names: tuple[str, ...]
    uses_action: Bools
    """`[agent, action]`."""
    has_hours: bool
    carries_over: bool
    """Whether an action can change the rewards of later hours."""
    rounds: int
    """The most that a trading period has."""

    @property
    def last_round(self) -> Signal:
        start = 1 - 1 / self.rounds
        return Signal("round", low=start, high=start)

    def families(self) -> dict[str, Bools]:
        """Masks `[action]` of the actions whose names differ only by a number, such as each tie's markup."""
        names = np.array([re.sub(r"\d+", "", name) for name in self.action_names])
        return {str(name): names == name for name in dict.fromkeys(names)}

    def types(self, seats: Sequence[int]) -> list[Bools]:
        """Masks `[seat]` of the seats of each type, such as the prosumers."""
        names = np.array([self.agents[seat].rsplit("_", 1)[0] for seat in seats])
        return [names == name for name in dict.fromkeys(names)]

    def terms(self, seats: Sequence[int], shape: Shape, actions: Bools, among: Bools | None = None) -> Terms:
        """A change of this `shape` to the seats' own `actions`; with `among`, for those seats alone."""
        moved = self.uses_action[list(seats)] & actions
        if among is not None:
            moved &= among[:, None]
        return {signal: moved[:, None, :] * by_hour[:, None] for signal, by_hour in shape.items()}


@dataclass
class Direction:
    terms: Terms
    family: str
    rank: float
    """A search takes the direction of lowest rank next."""
    splits: bool
    """Whether the best step along it is worth finding for each seat, hour or observation apart."""
    reach: float | None = None
    """The longest step to try next. None before the first try, which spans the whole range of actions."""
    failures: int = 0
    """Tries in a row that found nothing."""


def survey(trials: Trials, rule: Rule) -> Layout:
    """Watch `rule` play, to learn the market's clocks."""
    lineup = trials.begin(rule, PILOT_EPISODES)
    market = lineup.market
    hints = market.learning_hints()
    uses_action, hours = hints.uses_action.copy(), set(hour_of(hints).tolist())
    first_round, returns_end = 1.0, False
    for _ in play_steps(market, lineup):
        hints, live = market.learning_hints(), ~market.done
        hours.update(hour_of(hints)[live].tolist())
        first_round = hints.period_progress[live & (hints.period_progress > 0)].min(initial=first_round)
        returns_end |= bool(hints.return_ended[live].any())
    return Layout(
        agents=market.agents,
        action_names=market.action_names,
        uses_action=uses_action,
        has_hours=len(hours) > 1,
        carries_over=not returns_end,
        rounds=round(1 / first_round),
    )


def directions(layout: Layout, seats: Sequence[int], *, clock: bool) -> list[Direction]:
    """Every direction for these seats. Without `clock`, only those that keep an action constant."""
    found = []
    for family, actions in layout.families().items():
        for rank, shape in _shapes(layout) if clock else [(0, {ONE: FLAT})]:
            is_wave = any(np.ptp(by_hour) > 0 for by_hour in shape.values())
            found.append(Direction(layout.terms(seats, shape, actions), family, rank, splits=not is_wave))
        for rank, among in _seat_groups(layout, seats):
            terms = layout.terms(seats, {ONE: FLAT}, actions, among)
            found.append(Direction(terms, family, rank + 2 * clock, splits=clock))
        if np.count_nonzero(actions & layout.uses_action[list(seats)].any(axis=0)) > 1:
            for alone in np.eye(len(actions), dtype=bool)[actions]:
                found.append(Direction(layout.terms(seats, {ONE: FLAT}, alone), family, 1, splits=True))
    found += _diagonals(layout, seats)
    return [direction for direction in found if any(weights.any() for weights in direction.terms.values())]


def along_new_features(rule: Rule, before: Rule, family: str) -> Iterator[Direction]:
    """For each feature that `rule` has just begun to follow: its action at either end of that signal."""
    for signal, weights in rule.terms.items():
        if signal.kind == "feature" and signal not in before.terms:
            moved, reach = (weights != 0).astype(float), END_REACH * float(np.abs(weights).max())
            yield Direction({ONE: moved, signal: -moved}, family, rank=0.5, splits=False, reach=reach)
            yield Direction({signal: moved}, family, rank=0.5, splits=False, reach=reach)


def stalls(layout: Layout, rule: Rule, answers: Sequence[tuple[float, float]] = STALLS) -> list[Rule]:
    """Rules that wobble around one answer until a negotiation's last round, and then give another.

    No single direction leads to these: stalling alone loses, and the last round alone is never reached.
    """
    if layout.rounds < LONG_PERIOD:
        return []
    shapes = [
        {ONE: first * FLAT, WOBBLE: STALLING_WOBBLE * FLAT, layout.last_round: (last - first) * FLAT}
        for first, last in answers
    ]
    families = layout.families().values()
    return [rule.plus(layout.terms(rule.seats, shape, actions)) for actions in families for shape in shapes]


def _shapes(layout: Layout) -> Iterator[tuple[int, Shape]]:
    """Each with its rank."""
    yield 0, {ONE: FLAT}
    if layout.rounds > 1:
        last = layout.last_round
        yield 0, {ONE: FLAT, Signal("round", low=0.0, high=last.low): -FLAT}  # fades out over the period
        yield 1, {last: FLAT}
        yield 1, {Signal("round", low=LATE * last.low, high=last.low): FLAT}
    if layout.rounds >= LONG_PERIOD:
        yield 1, {ONE: FLAT, layout.last_round: -FLAT}  # all but the last round
        yield 3, {WOBBLE: FLAT}
    if layout.has_hours and layout.carries_over:  # then no hour can be judged alone
        angle = 2 * np.pi * (np.arange(HOURS) + 0.5) / HOURS
        for waves in WAVES_A_DAY:
            yield waves, {ONE: np.sin(waves * angle)}
            yield waves, {ONE: np.cos(waves * angle)}


def _diagonals(layout: Layout, seats: Sequence[int]) -> Iterator[Direction]:
    """Two actions at once, for a ridge on which one can stand in for the other."""
    for (family, first), (_, second) in itertools.combinations(layout.families().items(), 2):
        along, across = (layout.terms(seats, {ONE: FLAT}, actions)[ONE] for actions in (first, second))
        if along.any() and across.any():
            yield from (Direction({ONE: along + sign * across}, family, 3, splits=False) for sign in (1, -1))


def _seat_groups(layout: Layout, seats: Sequence[int]) -> Iterator[tuple[int, Bools]]:
    """Each type, and then each seat, with its rank."""
    types = layout.types(seats)
    if len(types) > 1:
        yield from ((1, among) for among in types)
    if len(seats) <= MOST_SINGLE_SEATS:
        for among in types:
            if np.count_nonzero(among) > 1:
                yield from ((3, alone) for alone in np.eye(len(seats), dtype=bool)[among])
