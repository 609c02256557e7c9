"""Reference policies. They act as learners do: through the same actions, on what their seat can see.

Start with `policy.py`, which they all extend, and then `zic.py`, the simplest trader.
"""

from typing import Any

from lem_gym.baselines.policy import Policy, market_of
from lem_gym.baselines.truthful import Truthful
from lem_gym.envs.registry import baseline

__all__ = ["Policy", "Truthful", "make"]


def make(name: str, env: Any) -> Policy[Any]:
    """The named baseline, bound to a batch or to a PettingZoo environment.

    Args:
        name: One of the id's baselines, such as `"zip"`.
        env: The batch or the view that it will play.

    Returns:
        A policy to call at every step, with a batch's array or PettingZoo's dict of observations.

    Raises:
        InputError: If the name is unknown, or `env` is not a lem-gym environment.
    """
    policy: Policy[Any] = baseline(market_of(env), name)
    return policy
