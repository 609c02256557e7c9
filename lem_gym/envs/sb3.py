"""The Stable-Baselines3 view. It needs the `train` extra."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from lem_gym._core.arrays import Floats32
from lem_gym.envs import view
from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import LearnerView, Opponents, Seats
from lem_gym.errors import InputError

OWN_ATTRIBUTES = ("render_mode", "metadata", "observation_space", "action_space", "observation_names")


class MarketVecEnv(LearnerView, VecEnv):
    """One slot for each market and seat, so that a single network plays all the seats.

    Observations are `[slot, feature]` and actions `[slot, action]`. A market that ends is reset in the same
    step, and its last infos have the episode's `welfare`, `traded_kwh` and `operator_balance`.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`.
        num_markets: How many markets to step together.
        seats: The learner's agents, by name. The default is every tenth agent, or all if there are no
            `opponents`.
        opponents: Who plays the other seats: any form of policy that `evaluate` takes.
        transform: What the learner sees in place of the market's observations: a `Transform` or a function.
        render_mode: `human`, `ansi` or `rgb_array`.
        final_kpis: Whether the last infos have all KPIs. That computes the optimum, which can be slow.
        **options: The market's options, which `lem-gym list` prints.

    Raises:
        InputError: If the id, a seat, the opponents or an option is unknown.
    """

    def __init__(
        self,
        env_id: str,
        num_markets: int = 1,
        *,
        seats: str | Sequence[str] | None = None,
        opponents: Opponents = None,
        transform: Any = None,
        render_mode: str | None = None,
        final_kpis: bool = False,
        **options: Any,
    ) -> None:
        chosen = "all" if seats is None and opponents is None else seats
        self.take_seats(Seats(batch_env(env_id, num_markets, **options), chosen, opponents, transform))
        self.render_mode, self.final_kpis = view.checked_render_mode(render_mode), final_kpis
        super().__init__(
            num_markets * len(self.seats.indices),
            self.seats.observation_space,
            view.action_box(self.market),
        )

    def reset(self) -> Floats32:
        observation = self.seats.reset(self._seeds[0], self._options_of_batch())
        self._reset_seeds()
        self._reset_options()
        return observation.reshape(self.num_envs, -1)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = self.seats.checked(actions, (self.num_envs, self.market.action_shape[2]))

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, done = self.seats.step(self._actions)
        infos: list[dict[str, Any]] = [{"cost": cost} for cost in self.seats.cost.ravel().tolist()]
        seats_per_market = len(self.seats.indices)
        slot_done = np.repeat(done, seats_per_market)
        if self.render_mode == "human":
            self.render()
        if done.any():
            last = observation.reshape(self.num_envs, -1)
            truncated = np.repeat(self.market.truncated, seats_per_market).tolist()
            episode = view.episode_info(self.market, self.final_kpis)
            by_market = [
                dict(zip(episode, row, strict=True)) for row in np.transpose(list(episode.values())).tolist()
            ]
            for slot in np.flatnonzero(slot_done).tolist():
                infos[slot].update(by_market[slot // seats_per_market])
                infos[slot]["terminal_observation"] = last[slot]
                infos[slot]["TimeLimit.truncated"] = truncated[slot]
            observation = self.seats.reset_finished()
        return observation.reshape(self.num_envs, -1), reward.ravel().astype(np.float32), slot_done, infos

    def render(self, mode: str | None = None) -> Any:
        """A line or a picture for each market. Pictures are tiled, as for any `VecEnv`."""
        if self.render_mode not in ("human", "ansi"):
            return super().render(mode)
        lines = [
            view.render(self.market, self.render_mode, index) for index in range(self.market.num_markets)
        ]
        return "\n".join(lines) if self.render_mode == "ansi" else None

    def get_images(self) -> list[Any]:
        return [view.render(self.market, "rgb_array", index) for index in range(self.market.num_markets)]

    def close(self) -> None:
        """A market holds nothing that needs closing."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of this view, such as `action_space`, or else of the batch."""
        value = getattr(self if attr_name in OWN_ATTRIBUTES else self.market, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """All slots share one batch, so this sets the attribute for all of them."""
        setattr(self if attr_name in OWN_ATTRIBUTES else self.market, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        """Call the batch's method once, and give every slot its result."""
        if method_name in ("kpis", "totals"):
            view.warn_if_just_reset(self.market)
        result = getattr(self.market, method_name)(*method_args, **method_kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _options_of_batch(self) -> dict[str, Any]:
        """From `set_options`, which gives each slot its own. A day is then one for each market."""
        options = {name: value for own in self._options for name, value in own.items()}
        if "day" in options:
            days: list[Any] = [own.get("day") for own in self._options]
            seats = len(self.seats.indices)
            if any(not np.array_equal(day, days[slot - slot % seats]) for slot, day in enumerate(days)):
                raise InputError("The slots of one market can't play different days.")
            options["day"] = days[0] if np.ndim(days[0]) else days[::seats]
        return options
