"""The Gymnasium views: one learner in each market, with other policies in the other seats."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Bools, Floats, Floats32
from lem_gym.envs import view
from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import LearnerView, Opponents, Seats
from lem_gym.errors import InputError, whole_number
from lem_gym.markets.market import TOTALS, AnyMarket


def _one_seat(market: AnyMarket, agent: str | None, opponents: Opponents, transform: Any) -> Seats:
    name = market.agents[market.default_seats()[0]] if agent is None else agent
    return Seats(market, [name], opponents, transform)


class SeatEnv(LearnerView, view.SingleMarketView, gymnasium.Env[Floats32, Floats32]):
    """One seat of one market. Every info has the totals so far, as a wrapper may end an episode early.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`.
        agent: The learner's seat. By default, the market's first default seat.
        opponents: Who plays the other seats: any form of policy that `evaluate` takes.
        render_mode: `human`, `ansi` or `rgb_array`.
        transform: What the learner sees in place of the market's observations: a `Transform` or a function.
        final_kpis: Whether an episode's last info has all KPIs. That computes the optimum, which can be slow.
        **options: The market's options.
    """

    metadata = view.METADATA

    def __init__(
        self,
        env_id: str,
        agent: str | None = None,
        opponents: Opponents = None,
        render_mode: str | None = None,
        *,
        transform: Any = None,
        final_kpis: bool = False,
        **options: Any,
    ) -> None:
        self.render_mode, self.final_kpis = view.checked_render_mode(render_mode), final_kpis
        self.take_seats(_one_seat(batch_env(env_id, 1, **options), agent, opponents, transform))
        self.agent = self.seats.names[0]
        self.observation_space = self.seats.observation_space
        self.action_space = view.action_box(self.market)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        observation = self.seats.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        return observation[0, 0], self._info()

    def step(self, action: ArrayLike) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        market = self.market
        observation, reward, _ = self.seats.step(self.seats.checked(action, market.action_shape[2:]))
        if self.render_mode == "human":
            self.render()
        ending = bool(market.terminated[0]), bool(market.truncated[0])
        return observation[0, 0], float(reward[0, 0]), *ending, self._info()

    def _info(self) -> dict[str, Any]:
        episode = self.kpis() if self.final_kpis and self.market.done[0] else self.market.totals_of(0)
        return {"cost": float(self.seats.cost[0, 0]), **episode}


class SeatVectorEnv(LearnerView, VectorEnv[Floats32, Floats32, Any]):
    """All `num_envs` markets are one batch. A market that ends is reset by the next step.

    The arguments are those of `SeatEnv`, and `max_episode_steps`, Gymnasium's name for `max_cycles`.
    """

    metadata = {**view.METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        agent: str | None = None,
        opponents: Opponents = None,
        render_mode: str | None = None,
        *,
        transform: Any = None,
        final_kpis: bool = False,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        self.render_mode, self.final_kpis = view.checked_render_mode(render_mode), final_kpis
        self.num_envs = whole_number("num_envs", num_envs, 1)
        market = batch_env(env_id, num_envs, **options)
        if max_episode_steps not in (None, -1):  # -1 is Gymnasium's word for no limit
            limit = whole_number("max_episode_steps", max_episode_steps, 1)
            market.max_cycles = min(limit, market.max_cycles or limit)
        self.take_seats(_one_seat(market, agent, opponents, transform))
        self.agent = self.seats.names[0]
        self.single_observation_space = self.seats.observation_space
        self.single_action_space = view.action_box(self.market)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        if options and "reset_mask" in options:
            raise InputError("reset_mask is not supported: a market that ends is reset by the next step.")
        observation = self.seats.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        return observation[:, 0], self._infos()

    def step(self, actions: ArrayLike) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        market = self.market
        checked = self.seats.checked(actions, (self.num_envs, market.action_shape[2]))
        finished = market.done.copy()
        reward = np.zeros((self.num_envs, 1))
        if not finished.all():
            observation, reward, _ = self.seats.step(checked)
        if finished.any():
            observation = self.seats.reset_finished(finished)
        if self.render_mode == "human":
            self.render()
        return observation[:, 0], reward[:, 0], market.terminated.copy(), market.truncated, self._infos()

    def kpis(self) -> dict[str, Floats]:
        """One value for each market, for its episode so far."""
        view.warn_if_just_reset(self.market)
        return self.market.kpis()

    def render(self) -> tuple[Any, ...] | None:
        frames = tuple(view.render(self.market, self.render_mode, index) for index in range(self.num_envs))
        return frames if self.render_mode in ("ansi", "rgb_array") else None

    def _infos(self) -> dict[str, Any]:
        """In Gymnasium's form, in which `_name` says which markets have a value of `name`."""
        infos: dict[str, Any] = {}
        values = {"cost": self.seats.cost[:, 0], **view.episode_info(self.market, self.final_kpis)}
        for name, value in values.items():
            always = name == "cost" or name in TOTALS
            infos[name], infos[f"_{name}"] = value, self.market.done | always
        return infos
