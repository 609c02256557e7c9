"""Discrete actions, for learners that pick among a few: DQN, QMIX and their kin."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper

from lem_gym._core.arrays import Floats32, finite_vector
from lem_gym.errors import InputError, unknown, whole_number

__all__ = ["DiscreteActions", "ParallelDiscreteActions"]

MAX_CHOICES = 100_000
Levels = int | Mapping[str, int | ArrayLike]


class DiscreteActions(gymnasium.ActionWrapper[Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """For a Gymnasium environment. Action `i` plays `choices[i]`, a combination of the actions' levels.

    Args:
        env: From `gymnasium.make`.
        levels: A count of values, spread evenly over [-1, 1], for every action; an odd count includes zero.
            Or a dict from some actions' names to a count or a list of values, with the others staying at
            zero.

    Raises:
        InputError: If an action's name is unknown, a level is out of range, or there are too many choices.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], levels: Levels = 5) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, levels=levels)
        self.choices = _choices(env, gymnasium.Env, levels)
        gymnasium.ActionWrapper.__init__(self, env)
        self.action_space = Discrete(len(self.choices))

    def action(self, action: Any) -> Floats32:
        return _chosen(self.choices, self.env.get_wrapper_attr("agent"), action)


class ParallelDiscreteActions(BaseParallelWrapper):
    """The same for a PettingZoo parallel environment, with one table of `choices` for all agents.

    Args:
        env: From `lem_gym.parallel_env`.
        levels: As for `DiscreteActions`.
    """

    def __init__(self, env: Any, levels: Levels = 5) -> None:
        self.choices = _choices(env, ParallelEnv, levels)
        super().__init__(env)
        self.action_spaces = {agent: Discrete(len(self.choices)) for agent in env.possible_agents}

    def action_space(self, agent: str) -> "Discrete[Any]":
        self.env.action_space(agent)  # names an unknown agent
        return self.action_spaces[agent]

    def step(self, actions: Mapping[str, Any]) -> Any:
        if not isinstance(actions, Mapping):
            return self.env.step(actions)  # for its error
        return self.env.step({agent: _chosen(self.choices, agent, one) for agent, one in actions.items()})


def _choices(env: Any, kind: type, levels: Levels) -> Floats32:
    """`[choice, action]`, with the last action changing fastest."""
    names = getattr(getattr(env, "unwrapped", None), "action_names", None)
    if names is None or not isinstance(env, kind):
        raise InputError(
            "DiscreteActions wraps a lem-gym environment from gymnasium.make, and ParallelDiscreteActions "
            f"one from lem_gym.parallel_env. This is a {type(env).__name__}."
        )
    by_name = levels if isinstance(levels, Mapping) else dict.fromkeys(names, levels)
    for name in by_name:
        if name not in names:
            raise unknown("action", name, names)
    values = [_values(name, by_name.get(name, 1)) for name in names]
    if math.prod(map(len, values)) > MAX_CHOICES:
        raise InputError(
            f"These levels of {len(names)} actions make more than the limit of {MAX_CHOICES:,} choices. "
            f"Give levels for a few of them by name, such as levels={{{names[0]!r}: 5}}."
        )
    return np.array(list(itertools.product(*values)), dtype=np.float32)


def _values(name: str, levels: Any) -> list[float]:
    if not isinstance(levels, list | tuple | np.ndarray):
        count = whole_number(f"The levels of {name}", levels, 1, MAX_CHOICES)
        return [(2 * level - count + 1) / max(count - 1, 1) for level in range(count)]
    values: list[float] = finite_vector(f"The levels of {name}", levels).tolist()
    if not values or max(map(abs, values)) > 1:
        raise InputError(f"The levels of {name} must be one or more values from -1 to 1, not {values}.")
    return values


def _chosen(choices: Floats32, agent: str, action: Any) -> Floats32:
    index = action.item() if isinstance(action, np.ndarray) and action.size == 1 else action
    choice: Floats32 = choices[whole_number(f"The action of {agent}", index, 0, len(choices) - 1)].copy()
    return choice
