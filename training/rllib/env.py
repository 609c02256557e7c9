"""A batch of markets as one RLlib environment, whose agents are the learner's seats in every market."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from ray import cloudpickle
from ray.rllib.env.multi_agent_env import MultiAgentEnv
from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner

from lem_gym._core.arrays import Floats32
from lem_gym.envs import view
from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import Seats
from lem_gym.training.policies import Player
from lem_gym.training.rllib.cluster import WorkerSetup, hush_notices


@dataclass(frozen=True)
class Game:
    """What each worker plays."""

    env_id: str
    options: dict[str, Any]
    num_markets: int
    seats: list[str]
    rival: Player | None
    seed: int
    centre: Floats32
    spread: Floats32
    reward_scale: float

    def env_config(self, setup: WorkerSetup) -> dict[str, Any]:
        """Packed, because unpacking a user's objects may need the imports of `setup`."""
        return {"setup": setup, "game": cloudpickle.dumps(self)}


class SeatsEnv(MultiAgentEnv):
    """An episode ends when all the markets have. Observations and rewards are scaled for the learner.

    Agents are numbered, market by market. RLlib keeps them in sets, and a set of names would have another
    order in each process, so that no seed would repeat.
    """

    def __init__(self, config: Any) -> None:
        super().__init__()
        hush_notices()
        config["setup"].apply()
        game: Game = cloudpickle.loads(config["game"])
        market = batch_env(game.env_id, game.num_markets, **game.options)
        rest = np.flatnonzero(~np.isin(market.agents, game.seats))
        rival = game.rival
        self._game = game
        self._seats = Seats(market, game.seats, None if rival is None else lambda _: rival.bind(market, rest))
        self._first_market = getattr(config, "worker_index", 0) * game.num_markets
        self._ids = np.arange(game.num_markets * len(game.seats)).reshape(game.num_markets, -1)
        self.possible_agents: list[int] = self._ids.ravel().tolist()
        self.agents = list(self.possible_agents)
        seen = Box(-np.inf, np.inf, market.observation_shape[2:], np.float32)
        self.observation_spaces = dict.fromkeys(self.agents, seen)
        self.action_spaces = dict.fromkeys(self.agents, view.action_box(market))
        self._returns = np.zeros(self._ids.shape)
        self._samples, self._finished_returns = 0, list[float]()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[dict[int, Any], dict[int, Any]]:
        """RLlib's seed is passed over: a worker's markets are numbered within the run's own seed."""
        market = self._seats.market
        if not market.clock:
            market.reset(self._game.seed, first_market=self._first_market)
        observation = self._seats.reset()
        self._returns[:] = 0.0
        self.agents = list(self.possible_agents)
        return self._by_agent(self._scaled(observation).reshape(len(self.agents), -1)), {}

    def step(self, actions: dict[int, Any]) -> tuple[dict[Any, Any], ...]:
        market = self._seats.market
        running = ~market.done
        self.agents = self._ids[running].ravel().tolist()
        stacked = np.zeros((*self._ids.shape, market.action_shape[2]))
        stacked[running] = np.reshape([actions[agent] for agent in self.agents], (-1, *stacked.shape[1:]))
        observation, reward, done = self._seats.step(stacked)
        self._returns += reward
        self._samples += len(self.agents)
        self._finished_returns += self._returns[running & done].ravel().tolist()

        terminated, truncated = (
            self._by_agent(np.repeat(ending[running], self._ids.shape[1]).tolist())
            for ending in (market.terminated, market.truncated)
        )
        truncated["__all__"] = bool(done.all() and market.truncated[running].any())
        terminated["__all__"] = bool(done.all()) and not truncated["__all__"]
        return (
            self._by_agent(self._scaled(observation[running]).reshape(len(self.agents), -1)),
            self._by_agent((reward[running] / self._game.reward_scale).ravel().tolist()),
            terminated,
            truncated,
            {},
        )

    def take_tally(self) -> tuple[int, list[float]]:
        """The samples, and the unscaled returns of finished episodes, since the last call."""
        tally = self._samples, self._finished_returns
        self._samples, self._finished_returns = 0, []
        return tally

    def _scaled(self, observation: Floats32) -> Floats32:
        return (observation - self._game.centre) / self._game.spread

    def _by_agent(self, values: Any) -> dict[Any, Any]:
        return dict(zip(self.agents, values, strict=True))


class Runner(MultiAgentEnvRunner):
    def apply(self, func: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Hand an error to the trainer. RLlib's own runner exits, and the cause is lost with it."""
        try:
            return func(self, *arguments, **keywords)
        except RuntimeError as error:  # in which RLlib wraps those of the environment
            raise error.__cause__ or error from None
