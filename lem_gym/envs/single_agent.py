"""The Gymnasium views: one learner in each market, with a baseline in every other seat."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Bools, Floats, Floats32
from lem_gym.envs import view
from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import Opponents, Seats
from lem_gym.errors import InputError, whole_number
from lem_gym.markets.market import AnyMarket


def _one_seat(market: AnyMarket, agent: str | None, opponents: Opponents) -> Seats:
    return Seats(market, [market.agents[market.default_seats()[0]] if agent is None else agent], opponents)


class SeatEnv(view.SingleMarketView, gymnasium.Env[Floats32, Floats32]):
    metadata = view.METADATA

    def __init__(
        self,
        env_id: str,
        agent: str | None = None,
        opponents: Opponents = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.render_mode = view.checked_render_mode(render_mode)
        self.market = batch_env(env_id, 1, **options)
        self._seats = _one_seat(self.market, agent, opponents)
        self.agent = self._seats.names[0]
        self.observation_space = view.observation_box(len(self.market.observation_names))
        self.action_space = view.action_box(self.market)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        observation = self._seats.reset(seed)
        super().reset(seed=None if seed is None else int(seed))
        return observation[0, 0], self._info()

    def step(self, action: ArrayLike) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        market = self.market
        observation, reward, _ = self._seats.step(self._seats.checked(action, market.action_shape[2:]))
        if self.render_mode == "human":
            self.render()
        ending = bool(market.terminated[0]), bool(market.truncated[0])
        return observation[0, 0], float(reward[0, 0]), *ending, self._info()

    def _info(self) -> dict[str, Any]:
        return {"cost": float(self._seats.cost[0, 0])}


class SeatVectorEnv(VectorEnv[Floats32, Floats32, Any]):
    """All `num_envs` markets are one batch. A market that ends is reset by the next step."""

    metadata = {**view.METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        agent: str | None = None,
        opponents: Opponents = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.render_mode = view.checked_render_mode(render_mode)
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.market = batch_env(env_id, num_envs, **options)
        self._seats = _one_seat(self.market, agent, opponents)
        self.agent = self._seats.names[0]
        self.observation_names = self.market.observation_names
        self.single_observation_space = view.observation_box(len(self.observation_names))
        self.single_action_space = view.action_box(self.market)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        if options and "reset_mask" in options:
            raise InputError("reset_mask is not supported: a market that ends is reset by the next step.")
        observation = self._seats.reset(seed)
        super().reset(seed=None if seed is None else int(seed))
        return observation[:, 0], self._infos()

    def step(self, actions: ArrayLike) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        market = self.market
        checked = self._seats.checked(actions, (self.num_envs, market.action_shape[2]))
        finished = market.done.copy()
        reward = np.zeros((self.num_envs, 1))
        if not finished.all():
            observation, reward, _ = self._seats.step(checked)
        if finished.any():
            observation = self._seats.reset_finished(finished)
        return observation[:, 0], reward[:, 0], market.terminated.copy(), market.truncated, self._infos()

    def kpis(self) -> dict[str, Floats]:
        """One value for each market, for its episode so far."""
        return self.market.kpis()

    def render(self) -> tuple[Any, ...] | None:
        frames = tuple(view.render(self.market, self.render_mode, index) for index in range(self.num_envs))
        return frames if self.render_mode in ("ansi", "rgb_array") else None

    def _infos(self) -> dict[str, Any]:
        return {"cost": self._seats.cost[:, 0], "_cost": np.ones(self.num_envs, dtype=bool)}
