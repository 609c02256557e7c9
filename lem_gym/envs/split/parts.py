"""One part of a split batch, and the tasks that a worker runs on it."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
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


def begin(part: Part, markets: Ints, draws: Draws) -> None:
    part.market._start(markets, draws)


def advance(part: Part, actions: Floats, max_cycles: int | None) -> tuple[Outcome | None, Bools]:
    market = part.market
    market.max_cycles = max_cycles
    outcome = None if market.done.all() else market._play(market._checked(actions))
    return outcome, market.terminated


def play_on(part: Part, policy_type: Any, total: Floats, max_cycles: int | None) -> tuple[NDArray[Any], ...]:
    """Add a stretch of steps' rewards to `total`. Returns that, and the state that the whole batch shows."""
    market, policy = part.market, part.policy(policy_type)
    market.max_cycles = max_cycles
    blind, until = getattr(policy, "_blind", False), time.monotonic() + STRETCH_SECONDS
    blank = np.broadcast_to(np.float32(0), market.observation_shape)
    while not market.done.all():
        total += market._rewards_for(policy(blank if blind else market.observe()), observed=False)
        if time.monotonic() >= until:
            break
    return total, market.cost, market.steps, market.done, market.terminated, market._totals


def observe(part: Part, observation: Floats32 | None) -> Floats32:
    return part.market.observe() if observation is None else part.market._observe_into(observation)


def act(part: Part, policy_type: Any, observation: Floats32) -> Any:
    return part.policy(policy_type)(observation)


def kpis(part: Part) -> dict[str, Floats]:
    return part.market.kpis()


def charts(part: Part, market: int) -> list[Chart]:
    return part.market.charts(market)
