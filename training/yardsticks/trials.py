"""Play rules side by side on the same episodes, so that the luck of the day cancels between them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from lem_gym._core.arrays import Floats, Floats32, Ints
from lem_gym.envs.episode import BatchPolicy, play_steps
from lem_gym.envs.registry import baseline, batch_env
from lem_gym.markets.market import AnyMarket
from lem_gym.training.yardsticks.rule import HOURS, Rule, RuleBatch, hour_of

FOLLOW = "the policy"
"""The base of a rule that shifts the action which the others' policy would play in its seats."""
FIRST_SEARCH_EPISODE = 2**40
"""Far from the episodes that an evaluation or a trainer plays."""
BATCH_SEATS, BATCH_MARKETS = 12_800, 512
"""Enough to hide Python's overhead, and small enough to stay in the processor's cache."""
MOST_PERIODS = 200
"""A ledger adds any later periods of an episode to the last of these."""


class Opponents(Protocol):
    """Who plays the other seats. An optional attribute `key` is text that identifies its play for good."""

    @property
    def name(self) -> str: ...

    def bind(self, market: AnyMarket, seats: Ints) -> BatchPolicy: ...


class Results(NamedTuple):
    """Money. Each array starts with the axes `[episode, rule]`. The last three are empty unless asked for."""

    score: Floats
    """What is maximised: the seats' total earnings, or welfare in self-play."""
    by_seat: Floats
    """`[..., seat]`: earnings."""
    by_hour: Floats
    """`[..., seat, hour]`: earnings, plus the change in what the seat has in store."""
    by_period: Floats
    """`[..., period]`: the same for the first seat, by trading period."""
    seen: Floats
    """`[..., period, feature]`: the first seat's observation when the period began; NaN if it never did."""


class Trials:
    """A game in which rules are tried.

    Args:
        probe: Any batch of the game.
        options: Those of the batches to play, with their split.
        others: Who plays the seats that a rule doesn't. None is self-play, which is scored on welfare.
        seed: Of the episodes.
        first_episode: The number of the first. Each call of `play` goes on to new ones.
        report: Called with `played` whenever that has grown.
    """

    def __init__(
        self,
        probe: AnyMarket,
        options: Mapping[str, Any],
        others: Opponents | None,
        *,
        seed: int,
        first_episode: int = FIRST_SEARCH_EPISODE,
        report: Callable[[int], None] = lambda played: None,
    ) -> None:
        self.probe, self.others = probe, others
        self._options = {**options, "reward": "individual"}
        self._seed, self._next_episode, self._report = seed, first_episode, report
        self.played = 0
        """The cost so far: an episode counts once for each rule that played it."""

    def play(self, rules: Sequence[Rule], episodes: int, *, ledger: bool = False) -> Results:
        """Let every rule play the same new episodes. All must have the same number of seats."""
        places: list[int] = []
        parts = []
        for base, group in self._groups(rules):
            places += group
            batches = self._batches([rules[place] for place in group], base, episodes)
            parts.append(joined([_play(lineup, ledger) for lineup in batches], axis=0))
        self._next_episode += episodes
        self.played += episodes * len(rules)
        self._report(self.played)
        return Results._make(array[:, np.argsort(places)] for array in joined(parts, axis=1))

    def rewind(self, episodes: int) -> None:
        """Let the next call of `play` begin with the last so many episodes again."""
        self._next_episode -= episodes

    def begin(self, rule: Rule, episodes: int) -> "Lineup":
        """New episodes of one rule, reset, for the caller to step through."""
        lineup = next(self._batches([rule], rule.base, episodes))
        self._next_episode += episodes
        self.played += episodes
        return lineup

    @property
    def _batch_size(self) -> int:
        agents = self.probe.num_agents
        most: int = min(BATCH_MARKETS, BATCH_SEATS // agents) * self.probe.options.workers
        return max(1, min(most, self.probe.max_seats // agents))

    def _groups(self, rules: Sequence[Rule]) -> Iterator[tuple[str | None, list[int]]]:
        """Rules that can share a batch. A base plays a whole batch, and may be slow."""
        for base in dict.fromkeys(rule.base for rule in rules):
            places = [place for place, rule in enumerate(rules) if rule.base == base]
            for first in range(0, len(places), self._batch_size):
                yield base, places[first : first + self._batch_size]

    def _batches(self, rules: Sequence[Rule], base: str | None, episodes: int) -> Iterator["Lineup"]:
        size = self._batch_size // len(rules)
        for first in range(0, episodes, size):
            market = batch_env(self.probe.env_id, min(size, episodes - first) * len(rules), **self._options)
            lineup = Lineup(market, rules, base, self.others)
            market.reset(self._seed, first_market=self._next_episode + first, copies=len(rules))
            yield lineup


class Lineup:
    """The policy of a whole batch: rules in their seats, and the others in the rest."""

    def __init__(
        self, market: AnyMarket, rules: Sequence[Rule], base: str | None, others: Opponents | None
    ) -> None:
        self.market, self.rules, self.copies = market, RuleBatch(market, rules), len(rules)
        self.is_self_play, self._follows = others is None, base == FOLLOW
        taken = set() if self._follows else set.intersection(*(set(rule.seats) for rule in rules))
        rest = np.setdiff1d(np.arange(market.num_agents), list(taken))
        self._others = others.bind(market, rest) if others is not None and len(rest) else None
        self._base: BatchPolicy | None = None if base in (None, FOLLOW) else baseline(market, base)
        self.ignores_observations = not self.rules.reads_observations and all(
            getattr(policy, "ignores_observations", False) for policy in (self._others, self._base) if policy
        )

    def __call__(self, observation: Floats32) -> Floats:
        seats = self.rules.seats
        if self._others is None:
            actions = np.zeros(self.market.action_shape)
        else:
            actions = np.array(self._others(observation), dtype=np.float64)
        own = self.rules.shifts(observation)
        if self._follows:
            own += actions[seats].clip(-1, 1)
        elif self._base is not None:
            own += np.asarray(self._base(observation))[seats].clip(-1, 1)
        actions[seats] = own
        return actions


class _Ledger:
    """Books each reward under the hour and the trading period in which it was earned."""

    def __init__(self, lineup: Lineup, *, in_use: bool) -> None:
        self._market, self._seats = lineup.market, lineup.rules.seats
        markets, seats = self._seats[1].shape
        periods = min(self._market.horizon, MOST_PERIODS) if in_use else 0
        self.by_hour = np.zeros((markets, seats, HOURS if in_use else 0))
        self.by_period = np.zeros((markets, periods))
        self.seen = np.full((markets, periods, self._market.observation_shape[2]), np.nan)
        self._period = np.zeros(markets, dtype=np.int64)
        if in_use:
            self._hints = self._market.learning_hints()
            self._note_observations(np.arange(markets))

    def book(self, reward: Floats) -> None:
        """Take in the last step's rewards `[market, seat]`."""
        market, before = self._market, self._hints
        self._hints = now = market.learning_hints()
        credit = reward + now.potential[self._seats] - before.potential[self._seats]
        everywhere = np.arange(market.num_markets)
        self.by_hour[everywhere, :, hour_of(before)] += credit
        self.by_period[everywhere, self._period] += credit[:, 0]
        has_room = self._period + 1 < self.by_period.shape[1]
        opening = np.flatnonzero((now.period_progress == 0) & ~market.done & has_room)
        if len(opening):
            self._period[opening] += 1
            self._note_observations(opening)

    def _note_observations(self, markets: Ints) -> None:
        first_seat = self._seats[1][markets, 0]
        self.seen[markets, self._period[markets]] = self._market.observe()[markets, first_seat]


def _play(lineup: Lineup, with_ledger: bool) -> Results:
    market, seats = lineup.market, lineup.rules.seats
    earned, ledger = np.zeros(seats[1].shape), _Ledger(lineup, in_use=with_ledger)
    for step in play_steps(market, lineup):
        reward = step.reward[seats]
        earned += reward
        if with_ledger:
            ledger.book(reward)
    results = Results(
        score=market.totals()["welfare"] if lineup.is_self_play else earned.sum(axis=1),
        by_seat=earned,
        by_hour=ledger.by_hour,
        by_period=ledger.by_period,
        seen=ledger.seen,
    )
    by_episode = market.num_markets // lineup.copies, lineup.copies
    return Results._make(array.reshape(*by_episode, *array.shape[1:]) for array in results)


def joined(parts: Sequence[Results], axis: int) -> Results:
    """More episodes along axis 0, or more rules along axis 1."""
    return Results._make(np.concatenate(arrays, axis=axis) for arrays in zip(*parts, strict=True))
