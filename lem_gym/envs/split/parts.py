"""One part of a split batch, and the tasks that a worker runs on it."""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.envs.episode import play_steps
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.market import AnyMarket
from lem_gym.markets.rewards import Outcome

STRETCH_SECONDS = 0.5
"""A part plays on by itself for this long, and so Ctrl-C need not wait for an episode's end."""


@dataclass
class Part:
    market: AnyMarket
    policies: dict[Any, Any] = field(default_factory=dict)

    def policy(self, policy_type: Any) -> Any:
        if policy_type not in self.policies:
            self.policies[policy_type] = policy_type(self.market)
        return self.policies[policy_type]


class Stretch(NamedTuple):
    """Where a part stands after playing on by itself: its rewards so far, and what the whole batch shows."""

    reward: Floats
    cost: Floats
    steps: Ints
    done: Bools
    terminated: Bools
    totals: dict[str, Floats]


def begin(part: Part, markets: Ints, draws: Draws) -> None:
    part.market.start_episodes(markets, draws)


def advance(part: Part, actions: Floats, max_cycles: int | None) -> tuple[Outcome | None, Bools]:
    market = part.market
    market.max_cycles = max_cycles
    outcome = None if market.done.all() else market.step_outcome(actions)
    return outcome, market.terminated


def play_on(part: Part, policy_type: Any, total: Floats, max_cycles: int | None) -> Stretch:
    """Let a baseline play for a while, and add its rewards to `total`."""
    market, until = part.market, time.monotonic() + STRETCH_SECONDS
    market.max_cycles = max_cycles
    for step in play_steps(market, part.policy(policy_type)):
        total += step.reward
        if time.monotonic() >= until:
            break
    return Stretch(
        reward=total,
        cost=market.cost,
        steps=market.steps,
        done=market.done,
        terminated=market.terminated,
        totals=market.totals(),
    )


def observe(part: Part, observation: Floats32 | None) -> Floats32:
    return part.market.observe() if observation is None else part.market.observe_into(observation)


def act(part: Part, policy_type: Any, observation: Floats32) -> Any:
    return part.policy(policy_type)(observation)


def learning_hints(part: Part) -> LearningHints:
    return part.market.learning_hints()


def kpis(part: Part) -> dict[str, Floats]:
    return part.market.kpis()


def charts(part: Part, market: int) -> list[Chart]:
    return part.market.charts(market)
