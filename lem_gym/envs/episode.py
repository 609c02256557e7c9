"""The episode loop. Evaluations, the workers of a split batch and the contract suite all play through it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Floats, Floats32
from lem_gym.markets.market import AnyMarket, Market

BatchPolicy = Callable[[Floats32], ArrayLike]
"""From observations `[market, agent, feature]` to actions `[market, agent, action]`."""


class Step(NamedTuple):
    actions: ArrayLike
    reward: Floats
    """`[market, agent]`."""
    observation: Floats32
    """After the step; or still the first one, if nobody needs new ones."""


def play_steps(
    market: AnyMarket,
    policy: BatchPolicy,
    observation: Floats32 | None = None,
    *,
    always_observe: bool = False,
) -> Iterator[Step]:
    """Let `policy` play on until every market is done, and yield each step.

    `observation` is the current one, if the caller has it. Observations cost much of a step, so none are made
    for a policy that says it `ignores_observations`.
    """
    has_own_step = type(market).step is not Market.step
    observed = always_observe or has_own_step or not getattr(policy, "ignores_observations", False)
    if observation is None:
        observation = (
            market.observe() if observed else np.broadcast_to(np.float32(0), market.observation_shape)
        )
    while not market.done.all():
        actions = policy(observation)
        if observed:
            observation, reward, _ = market.step(actions)
        else:
            reward = market.step_unobserved(actions)
        yield Step(actions, reward, observation)
