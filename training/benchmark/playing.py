"""Play a task's test episodes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.envs.episode import play_steps
from lem_gym.envs.seats import seat_indices
from lem_gym.markets.market import AnyMarket
from lem_gym.training.benchmark.definition import Task
from lem_gym.training.judging.episodes import Lineup, batches, judged_market
from lem_gym.training.judging.warnings import fallback_counts
from lem_gym.training.policies import Player, player

TEST_SEED = 0
"""The test episodes are the first of this seed on test days: those that `evaluate` plays by default."""


class Played(NamedTuple):
    """`[run, episode]` each, as the mean over the task's test opponents."""

    value: Floats
    """The task's measure, in money."""
    cost: Floats
    """The episode's sum of `info["cost"]`, as the mean over the policy's seats."""

    @classmethod
    def joined(cls, runs: Sequence[Self]) -> Self:
        """Several runs as the seeds of one policy."""
        value, cost = np.concatenate([run.value for run in runs]), np.concatenate([run.cost for run in runs])
        return cls(value=value, cost=cost)

    def to_json(self) -> dict[str, Any]:
        return {"value": self.value.tolist(), "cost": self.cost.tolist()}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        return cls(value=np.array(document["value"], float), cost=np.array(document["cost"], float))


class _Part(NamedTuple):
    """One batch of test episodes."""

    value: Floats
    cost: Floats
    fallbacks: dict[str, int]
    """By its KPI, in how many of the episodes the market used a fallback."""


def play(task: Task, policy: Player, episodes: int | None = None) -> Played:
    """One run of `policy` on the task's test episodes, or on the first `episodes` of them."""
    return play_with_fallbacks(task, policy, episodes)[0]


def play_with_fallbacks(
    task: Task, policy: Player, episodes: int | None = None
) -> tuple[Played, Counter[str]]:
    """As `play`, and for each fallback of the market that was used, in how many episodes."""
    probe = probe_of(task)
    seats = seat_indices(probe, task.seats or "all")
    values, costs, fallbacks = [], [], Counter[str]()
    for rival in rivals(task):
        lineup = Lineup(policy.facing(probe, seats, rival), seats, rival)
        parts = [_play_batch(task, lineup, market, first) for first, market in _batches(task, episodes)]
        values.append(np.concatenate([part.value for part in parts]))
        costs.append(np.concatenate([part.cost for part in parts]))
        for part in parts:
            fallbacks.update(part.fallbacks)
    value, cost = np.mean(values, axis=0, keepdims=True), np.mean(costs, axis=0, keepdims=True)
    return Played(value=value, cost=cost), fallbacks


def optima(task: Task, episodes: int | None = None) -> Floats:
    """`[episode]`: the optimal welfare of the test episodes, or of the first `episodes`. This is slow."""
    found = []
    for first, market in _batches(task, episodes):
        _play_batch(task, Lineup(player(task.env_id, None), seat_indices(market, "all")), market, first)
        found.append(market.kpis()["optimal_welfare"])
    return np.concatenate(found)


def probe_of(task: Task) -> AnyMarket:
    """One market of the task's test."""
    return judged_market(task.env_id, 1, _test_options(task))


def rivals(task: Task) -> list[Player | None]:
    """Whom a policy meets in turn. Self-play is one turn, with None."""
    return [player(task.env_id, name) for name in task.test_opponents] or [None]


def _test_options(task: Task) -> dict[str, Any]:
    return {**task.options, "split": "test"}


def _batches(task: Task, episodes: int | None) -> Iterator[tuple[int, AnyMarket]]:
    return batches(probe_of(task), _test_options(task), episodes or task.episodes)


def _play_batch(task: Task, lineup: Lineup, market: AnyMarket, first: int) -> _Part:
    """It asks for no KPIs, which would solve the optimum again."""
    policy = lineup.bind(market)
    observation = market.reset(TEST_SEED, first_market=first)
    earned, cost = np.zeros((2, market.num_markets))
    running = ~market.done
    for step in play_steps(market, policy, observation):
        earned += step.reward[:, lineup.seats].mean(axis=1)
        cost += market.cost[:, lineup.seats].mean(axis=1) * running
        running = ~market.done
    value = market.totals()["welfare"] if task.measure == "welfare" else earned
    return _Part(value=value, cost=cost, fallbacks=fallback_counts(market, market.fallbacks()))
