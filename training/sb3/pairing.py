"""Learn from the gain over a baseline that plays the same days and draws.

Where a good bid gains little beside the swings from day to day, the learner can't find it in its own rewards.
The baseline's reward doesn't depend on the learner's actions, so taking it off removes noise and leaves the
best policy as it was.
"""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from lem_gym._core.arrays import Floats32
from lem_gym.envs.registry import batch_env
from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.errors import InputError
from lem_gym.training.policies import Player


class PairedVecEnv(MarketVecEnv):
    def __init__(
        self, usual: Player, env_id: str, num_markets: int, lineup: dict[str, Any], **options: Any
    ) -> None:
        super().__init__(env_id, num_markets, **lineup, **options)
        self._twin = batch_env(env_id, num_markets, **options)
        self._usual = usual.bind(self._twin, np.arange(self._twin.num_agents))
        self._running = np.zeros(self.num_envs)
        self.usual_returns: list[float] = []
        """The baseline's return in each episode that has finished."""

    def reset(self) -> Floats32:
        if self._seeds[0] is None and not self._twin.clock:
            self.seed()
        self._twin_observation = self._twin.reset(self._seeds[0])
        self._running[:] = 0.0
        self.usual_returns.clear()
        return super().reset()

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, done, infos = super().step_wait()
        self._twin_observation, everyone, twin_done = self._twin.step(self._usual(self._twin_observation))
        if (twin_done != done[:: len(self.seats.indices)]).any():
            raise InputError("The setting paired needs a market whose episodes end whatever is played.")
        usual = everyone[:, self.seats.indices].ravel().astype(np.float32)
        self._running += usual
        if done.any():
            self.usual_returns += self._running[done].tolist()
            self._running[done] = 0.0
            self._twin_observation = self._twin.reset_finished()
        return observation, reward - usual, done, infos
