"""The default training, timed with the market's hints and without. It needs the `train` extra."""

from functools import partial
from typing import cast

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from lem_gym.envs.registry import batch_env
from lem_gym.training.bench import times_per_call
from lem_gym.training.experience.game import Game
from lem_gym.training.policies import player
from lem_gym.training.sb3.learner import one_thread
from lem_gym.training.sb3.plain import PlainLearner
from lem_gym.training.sb3.ppo import HintedPPO
from lem_gym.training.settings import settings_for


def decisions_a_second(env_id: str, seconds: float) -> tuple[float, float]:
    """With hints and without, over a rollout among the default baseline and its update.

    Without hints, steps with no decision are learnt from too, but they are not counted.
    """
    probe = batch_env(env_id)
    game = Game(env_id, {}, probe.default_seats(), player(env_id, None))
    settings, without_hints = (settings_for(env_id, "ppo", {"hints": hints}) for hints in (True, False))
    decides = []
    with one_thread():
        hinted = HintedPPO(game, settings, feature_names=list(probe.observation_names), seed=0, saved=None)
        hinted.model.set_logger(Logger(None, []))
        plain = cast(PPO, PlainLearner(game, without_hints, algo="ppo", seed=0, saved=None).model)

        def hinted_update() -> None:
            rollout = hinted.play(episodes=1)
            hinted.update(rollout, settings.learning_rate)
            decides.append(rollout.decides)

        plain_update = partial(plain.learn, 1, reset_num_timesteps=False)
        hinted_time, plain_time = times_per_call([hinted_update, plain_update], seconds)
    share = float(np.mean(np.concatenate(decides)))
    return share * decides[0].size / hinted_time, share * plain.n_steps * plain.n_envs / plain_time
