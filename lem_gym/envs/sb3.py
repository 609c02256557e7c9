"""The Stable-Baselines3 view. It needs the `train` extra."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from lem_gym._core.arrays import Floats32
from lem_gym.envs import view
from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import Opponents, Seats


class MarketVecEnv(VecEnv):
    """One slot for each market and seat, so that a single network plays all the seats.

    Observations are `[slot, feature]` and actions `[slot, action]`. A market that ends is reset in the same
    step.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`.
        num_markets: How many markets to step together.
        seats: The learner's agents, by name. The default is every tenth agent, or all if there are no
            `opponents`.
        opponents: Who plays the other seats.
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
        **options: Any,
    ) -> None:
        self.market = batch_env(env_id, num_markets, **options)
        self.seats = Seats(self.market, "all" if seats is None and opponents is None else seats, opponents)
        self.render_mode = None
        super().__init__(
            num_markets * len(self.seats.indices),
            view.observation_box(len(self.market.observation_names)),
            view.action_box(self.market),
        )

    def reset(self) -> Floats32:
        observation = self.seats.reset(self._seeds[0])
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
        if done.any():
            last = observation.reshape(self.num_envs, -1)
            truncated = np.repeat(self.market.truncated, seats_per_market).tolist()
            for slot in np.flatnonzero(slot_done).tolist():
                infos[slot]["terminal_observation"] = last[slot]
                infos[slot]["TimeLimit.truncated"] = truncated[slot]
            observation = self.seats.reset_finished()
        return observation.reshape(self.num_envs, -1), reward.ravel().astype(np.float32), slot_done, infos

    def close(self) -> None:
        """A market holds nothing that needs closing."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self if attr_name == "render_mode" else self.market, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """All slots share one batch, so this sets the attribute for all of them."""
        setattr(self.market, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        """Call the batch's method once, and give every slot its result."""
        result = getattr(self.market, method_name)(*method_args, **method_kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
