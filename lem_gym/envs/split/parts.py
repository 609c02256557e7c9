"""One part of a split batch, and the tasks that a worker runs on it."""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Draws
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


class Switches(NamedTuple):
    """What may be set on the whole batch at any time, and so goes to the parts with each step."""

    max_cycles: int | None
    itemised: bool
    lists_trades: bool

    def set_on(self, market: AnyMarket) -> None:
        market.max_cycles, market.itemised, market.lists_trades = self


def begin(part: Part, markets: Ints, draws: Draws, days: Ints) -> None:
    part.market.requested_day[markets] = days
    part.market.start_episodes(markets, draws)


def advance(part: Part, actions: Floats, switches: Switches) -> tuple[Outcome | None, Bools]:
    market = part.market
    switches.set_on(market)
    outcome = None if market.done.all() else market.step_outcome(actions)
    return outcome, market.terminated


def play_on(part: Part, policy_type: Any, total: Floats, switches: Switches) -> Stretch:
    """Let a baseline play for a while, and add its rewards to `total`."""
    market, until = part.market, time.monotonic() + STRETCH_SECONDS
    switches.set_on(market)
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


def playing_day(part: Part) -> Ints:
    return part.market.playing_day()


def attribute(part: Part, name: str) -> Any:
    return getattr(part.market, name)


def call(part: Part, method: str, arguments: dict[str, Any]) -> Any:
    return getattr(part.market, method)(**arguments)


def kpis(part: Part) -> dict[str, Floats]:
    return part.market.kpis()
