"""Reference policies. They act as learners do: through the same actions, on what their seat can see.

Start with `policy.py`, which they all extend, and then `zic.py`, the simplest trader.
"""

from typing import Any, cast

import numpy as np

from lem_gym.baselines.policy import BoundPolicy, Policy, market_of
from lem_gym.baselines.truthful import Truthful
from lem_gym.envs.opponents import bound_policy
from lem_gym.envs.seats import LearnerView
from lem_gym.envs.split.batch import SplitPolicy
from lem_gym.envs.view import seated_view

__all__ = ["Policy", "Truthful", "make"]


def make(name: Any, env: Any) -> Policy[Any]:
    """A policy, bound to a batch or to any view of one.

    Args:
        name: One of the id's baselines, such as `"zip"`, or any other form of policy that `evaluate` takes.
        env: The batch or the view that it will play. In a view with opponents, it plays the learner's seats.

    Returns:
        A policy to call at every step, with the observations as `env` gives them.

    Raises:
        InputError: If the policy is unknown or doesn't fit, or `env` is not a lem-gym environment.
    """
    market, view = market_of(env), seated_view(env)
    policy: Any
    if isinstance(view, LearnerView):
        policy = bound_policy(name, market, view.seats.indices, against=view.seats.opponents)
    else:
        policy = bound_policy(name, market, np.arange(market.num_agents))
    if isinstance(policy, Policy):
        policy.take_turns_in(env)
        return policy
    if env is market and isinstance(policy, SplitPolicy):  # which is quicker left as it is
        return cast(Policy[Any], policy)
    return BoundPolicy(env, policy)
