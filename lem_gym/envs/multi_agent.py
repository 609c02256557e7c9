"""The PettingZoo views."""

import warnings
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Space
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from lem_gym._core.arrays import Floats32, Ints
from lem_gym.envs import view
from lem_gym.envs.registry import batch_env
from lem_gym.errors import InputError, ResultWarning, unknown, whole_number

Infos = dict[str, dict[str, float]]

_COPIES: "weakref.WeakValueDictionary[tuple[str, int], ParallelMarketEnv]" = weakref.WeakValueDictionary()
"""Copied environments, by the first episode that each started without a seed."""


class _PettingZooView(view.SingleMarketView):
    @property
    def max_cycles(self) -> int:
        return self.market.max_cycles or self.market.horizon

    @max_cycles.setter
    def max_cycles(self, steps: int | None) -> None:
        self.market.max_cycles = None if steps is None else whole_number("max_cycles", steps, 1)


class ParallelMarketEnv(_PettingZooView, ParallelEnv):
    """Every agent of one market. `lem_gym.parallel_env` describes the arguments."""

    def __init__(
        self, env_id: str, render_mode: str | None = None, *, final_kpis: bool = False, **options: Any
    ) -> None:
        self.render_mode, self.final_kpis = view.checked_render_mode(render_mode), final_kpis
        self.market = batch_env(env_id, 1, **options)
        self.metadata = {**view.METADATA, "name": env_id, "is_parallelizable": True}
        self.possible_agents = list(self.market.agents)
        self.agents: list[str] = []
        self._np_random: np.random.Generator | None = None
        self._is_unseeded_copy = False
        self._all_false = dict.fromkeys(self.market.agents, False)
        features = len(self.market.observation_names)
        # A space holds its own random generator, so agents don't share one.
        self.observation_spaces = {agent: view.observation_box(features) for agent in self.possible_agents}
        self.action_spaces = {agent: view.action_box(self.market) for agent in self.possible_agents}
        self.state_space = view.observation_box(self.market.num_agents * features)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _is_unseeded_copy=True)

    @property
    def np_random(self) -> np.random.Generator:
        """For wrappers, such as SuperSuit's `frame_skip_v0`. `reset` seeds it, and no market uses it."""
        if self._np_random is None:
            self._np_random = np.random.default_rng()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[self._known(agent)]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], Infos]:
        observation = view.start_episodes(self.market, seed, options)
        if seed is not None:
            self._np_random, self._is_unseeded_copy = np.random.default_rng(seed), False
        elif self._is_unseeded_copy:
            self._warn_of_twins()
        self.agents = list(self.market.agents)
        return self._by_agent(observation[0]), self._infos()

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Floats32], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        market = self.market
        market.require_running()
        observation, reward, done = market.step(self._stacked(actions))
        if done[0]:
            self.agents = []
        if self.render_mode == "human":
            self.render()
        terminated = bool(market.terminated[0])
        return (
            self._by_agent(observation[0]),
            self._by_agent(reward[0].tolist()),
            self._flags(terminated),
            self._flags(bool(done[0]) and not terminated),
            self._infos(),
        )

    def state(self) -> Floats32:
        state: Floats32 = self.market.state()[0]
        return state

    def _known(self, agent: str) -> str:
        if agent not in self.action_spaces:
            raise unknown("agent", agent, self.possible_agents)
        return agent

    def _by_agent(self, values: Any) -> dict[str, Any]:
        by_agent: dict[str, Any] = self._all_false.copy()  # a copy has its full size from the start
        by_agent.update(zip(self.market.agents, values, strict=True))
        return by_agent

    def _flags(self, flag: bool) -> dict[str, bool]:
        return dict.fromkeys(self.market.agents, True) if flag else self._all_false.copy()

    def _infos(self) -> Infos:
        infos = [{"cost": cost} for cost in self.market.cost[0].tolist()]
        if self.final_kpis and self.market.done[0]:
            kpis = self.kpis()
            infos = [info | kpis for info in infos]
        return self._by_agent(infos)

    def _warn_of_twins(self) -> None:
        """A copy goes on as its original would. That suits a look-ahead, but not a vector of copies."""
        self._is_unseeded_copy = False
        episode = self.market.env_id, int(self.market.draws.keys[0])
        if _COPIES.setdefault(episode, self) is not self:
            warnings.warn(
                "Copies of one seeded environment are playing the same episodes. Give each copy its own "
                "seed, or make the copies before the first reset.",
                ResultWarning,
                stacklevel=3,
            )

    def _stacked(self, actions: Mapping[str, Any]) -> Any:
        agents, shape = self.market.agents, self.market.action_shape
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict from agent to action, not {type(actions).__name__}.")
        try:
            stacked = np.array([actions[agent] for agent in agents])[None]
            if stacked.shape == shape and len(actions) == len(agents) and stacked.dtype.kind in "fiu":
                return stacked
        except (KeyError, ValueError, TypeError):
            pass
        # Something is amiss: go agent by agent, to name the one at fault.
        for agent in actions:
            self._known(agent)
        for agent in agents:
            if agent not in actions:
                raise InputError(f"No action was given for {agent}.")
        return [[view.checked_action(agent, actions[agent], shape[2:]) for agent in agents]]


class AECMarketEnv(_PettingZooView, view.SeatedView, parallel_to_aec_wrapper):
    """The same, agent by agent. The market steps after the last one's turn."""

    def __init__(self, env_id: str, **options: Any) -> None:
        parallel = ParallelMarketEnv(env_id, **options)
        super().__init__(parallel)
        self.market = parallel.market
        self.agents: list[str] = []

    def acting_seats(self) -> Ints:
        if not self.agents:
            self.market.require_running()
        return np.array([self.market.agents.index(self.agent_selection)])

    def step(self, action: Any) -> None:
        if not self.agents:
            self.market.require_running()
        agent = self.agent_selection
        if not self.market.done[0]:
            # Checked now: the market sees the action only after the last agent's turn.
            action = view.checked_action(agent, action, self.market.action_shape[2:])
        elif action is not None:
            raise InputError(f"The episode of {agent} has ended, so its only valid action is None.")
        super().step(action)

    def observe(self, agent: str) -> Floats32:
        self.observation_space(agent)
        if not self.market.clock:
            self.market.require_running()
        return np.array(super().observe(agent))
