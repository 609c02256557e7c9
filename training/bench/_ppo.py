"""The trainer's PPO without hints, timed on a market and on nothing. It needs the `train` extra."""

import math
from functools import partial
from typing import cast

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from lem_gym._core.arrays import Floats32
from lem_gym.envs.registry import batch_env
from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.training.bench import times_per_call
from lem_gym.training.sb3.learner import one_thread
from lem_gym.training.sb3.plain import new_model
from lem_gym.training.sb3.scaling import Scaled, measure_scales
from lem_gym.training.settings import settings_for

REPEATS = 9
"""An update takes seconds, in which the machine's pace can change."""


class IdleVecEnv(MarketVecEnv):
    """A market's spaces and slots, with one answer to every step, made in advance."""

    def reset(self) -> Floats32:
        observation = super().reset()
        reward = np.random.default_rng(0).standard_normal(self.num_envs, dtype=np.float32)
        infos: list[dict[str, object]] = [{} for _ in reward]
        self._answer = observation, reward, np.zeros(self.num_envs, dtype=bool), infos
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        pass

    def step_wait(self) -> VecEnvStepReturn:
        return self._answer


def samples_a_second(env_id: str, seconds: float) -> list[float]:
    """In the market and idle, over a rollout and its update, with the id's default settings."""
    settings = settings_for(env_id, "ppo", {"hints": False})
    markets = math.ceil(settings.slots / batch_env(env_id).num_agents)
    env = MarketVecEnv(env_id, markets)
    with one_thread():
        envs = Scaled(env, measure_scales(env, settings.gamma, seed=0)), IdleVecEnv(env_id, markets)
        models = [new_model("ppo", one, settings, env.market.horizon, seed=0) for one in envs]
        updates = [partial(model.learn, 1, reset_num_timesteps=False) for model in models]
        times = times_per_call(updates, seconds, REPEATS)
    samples = cast(PPO, models[0]).n_steps * env.num_envs
    return [samples / duration for duration in times]
