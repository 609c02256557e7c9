"""Fixed scaling of observations and rewards, so that one set of learning rates suits every market.

Fixed, and not running, statistics keep a resumed run on its scale, and fold into the saved first layer.
"""

from typing import NamedTuple

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn, VecEnvWrapper

from lem_gym._core.arrays import Bools, Floats, Floats32
from lem_gym.envs.sb3 import MarketVecEnv

SMALLEST_SPREAD = 0.1
"""A feature that hardly moved in the sample is not blown up beyond this."""
EXPLORATION = 0.3


class Scales(NamedTuple):
    centre: Floats32
    spread: Floats32
    reward: Floats32

    def showing(self, is_shown: Bools) -> "Scales":
        """These scales, except that a feature that is not shown always comes out as zero."""
        return self._replace(spread=np.where(is_shown, self.spread, np.float32(np.inf)))


def scales_of(features: Floats32, returns: Floats) -> Scales:
    """Those that give a sample of `features[row, feature]`, and of `returns[row]`, a size of about one."""
    count = max(1, len(returns))
    centre = features.sum(axis=0, dtype=float) / count
    square = np.square(features).sum(axis=0, dtype=float) / count
    return _from_moments(centre, square, float(np.square(returns).sum()) / count)


def measure_scales(env: MarketVecEnv, gamma: float, seed: int) -> Scales:
    """From an episode of noise around the neutral action. Rewards are scaled to returns of unit size."""
    noise = np.random.default_rng(seed)
    env.seed(seed)
    observation, running = env.reset(), np.zeros(env.num_envs)
    moments, squared_return = np.zeros((2, observation.shape[1])), 0.0
    steps = env.market.horizon
    for _ in range(steps):
        moments += observation.mean(axis=0, dtype=float), np.square(observation, dtype=float).mean(axis=0)
        env.step_async(noise.normal(0.0, EXPLORATION, (env.num_envs, env.market.action_shape[2])))
        seen, reward, done, _ = env.step_wait()
        observation, running = np.asarray(seen), gamma * running + reward
        squared_return += float(np.mean(running**2))
        running[done] = 0.0
    centre, square = moments / steps
    return _from_moments(centre, square, squared_return / steps)


def _from_moments(centre: Floats, square: Floats, squared_return: float) -> Scales:
    spread = np.sqrt(np.maximum(square - centre**2, SMALLEST_SPREAD**2))
    size = np.sqrt(squared_return)
    return Scales(
        *(np.asarray(part, dtype=np.float32) for part in (centre, spread, size if size > 1e-9 else 1.0))
    )


class Scaled(VecEnvWrapper):
    """Also keeps the unscaled return of each finished episode, for the learning curve."""

    def __init__(self, env: MarketVecEnv, scales: Scales) -> None:
        super().__init__(env)
        self.scales = scales
        self.finished_returns: list[float] = []
        self._running = np.zeros(env.num_envs)

    def reset(self) -> Floats32:
        self._running[:] = 0.0
        return self._scaled(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, done, infos = self.venv.step_wait()
        self._running += reward
        if done.any():
            self.finished_returns += self._running[done].tolist()
            self._running[done] = 0.0
            for slot in np.flatnonzero(done).tolist():
                infos[slot]["terminal_observation"] = self._scaled(infos[slot]["terminal_observation"])
        return self._scaled(observation), reward / self.scales.reward, done, infos

    def _scaled(self, observation: object) -> Floats32:
        scaled: Floats32 = (np.asarray(observation) - self.scales.centre) / self.scales.spread
        return scaled
