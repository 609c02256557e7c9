"""SAC, and PPO without hints: Stable-Baselines3's own loops, which learn from every step of every seat."""

import math
import warnings
from typing import Any

from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.training.experience.game import Game
from lem_gym.training.policies import player
from lem_gym.training.runs.networks import Network
from lem_gym.training.sb3 import checkpoints
from lem_gym.training.sb3.keeper import Keeper
from lem_gym.training.sb3.pairing import PairedVecEnv
from lem_gym.training.sb3.scaling import Scaled, measure_scales
from lem_gym.training.settings import Settings

MAX_ROLLOUT = 10_000_000


class PlainLearner:
    """An algorithm of Stable-Baselines3 on a `MarketVecEnv`.

    Args:
        game: The market, the seats and the opponent.
        settings: The learner's settings.
        algo: `ppo` or `sac`.
        seed: Of the episodes, the first weights and the exploration.
        saved: A checkpoint to go on from, if there is one.
    """

    def __init__(
        self, game: Game, settings: Settings, *, algo: str, seed: int, saved: checkpoints.Arrays | None
    ) -> None:
        env = _vec_env(game, settings)
        scales = checkpoints.saved_scales(saved) if saved else measure_scales(env, settings.gamma, seed + 1)
        self._env, self._steps = Scaled(env, scales), settings.steps
        self.model = new_model(algo, self._env, settings, env.market.horizon, seed)
        if saved:
            checkpoints.restore(self.model, saved)

    def network(self) -> Network:
        """The policy's mean action, from unscaled features."""
        return checkpoints.actor_network(self.model, self._env.scales)

    def snapshot(self) -> checkpoints.Arrays:
        """All that is needed to go on later, but for SAC's replay buffer."""
        return checkpoints.snapshot(self.model, self._env.scales)

    def learn(self, keeper: Keeper) -> None:
        """Go on until the model has had `settings.steps` samples."""
        to_go, callback = max(0, self._steps - self.model.num_timesteps), _Callback(keeper, self._env)
        # The keeper writes the logs, at the pace of the learning curve.
        self.model.learn(to_go, callback, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]


def new_model(algo: str, env: VecEnv, settings: Settings, horizon: int, seed: int) -> checkpoints.Model:
    common: dict[str, Any] = {"gamma": settings.gamma, "seed": seed, "device": "cpu"}
    layers = {"net_arch": [settings.width] * 2}
    if algo == "sac":
        return SAC(
            "MlpPolicy",
            env,
            learning_rate=settings.learning_rate,
            buffer_size=max(settings.buffer_size, 2 * env.num_envs),
            learning_starts=min(settings.steps // 10, 5000),
            batch_size=settings.batch_size,
            gradient_steps=settings.updates,
            ent_coef="auto_0.05",
            policy_kwargs=layers,
            **common,
        )
    # A batch moves in step, so a rollout of part of an episode would see one time of day only.
    length = horizon * max(1, round(settings.rollout / (env.num_envs * horizon)))
    length = max(2, min(length, math.ceil(settings.steps / env.num_envs), MAX_ROLLOUT // env.num_envs))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        return PPO(
            "MlpPolicy",
            env,
            learning_rate=lambda left: settings.learning_rate * max(left, 0.02),
            n_steps=length,
            batch_size=math.ceil(
                length * env.num_envs / math.ceil(length * env.num_envs / settings.batch_size)
            ),
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            policy_kwargs={**layers, "log_std_init": math.log(settings.exploration)},
            **common,
        )


def _vec_env(game: Game, settings: Settings) -> MarketVecEnv:
    probe, rival = game.market(1), game.against
    num_markets = min(math.ceil(settings.slots / len(game.seats)), probe.max_seats // probe.num_agents)
    lineup: dict[str, Any] = {
        "seats": [probe.agents[place] for place in game.seats],
        "opponents": None if rival is None else lambda market: rival.bind(market, game.other_seats(probe)),
        "transform": game.transform,
    }
    if settings.paired:
        return PairedVecEnv(player(game.env_id, rival), game.env_id, num_markets, lineup, **game.options)
    return MarketVecEnv(game.env_id, num_markets, **lineup, **game.options)


class _Callback(BaseCallback):
    """Calls the keeper from inside Stable-Baselines3's loop."""

    def __init__(self, keeper: Keeper, env: Scaled) -> None:
        super().__init__()
        self._keeper, self._env = keeper, env

    def _on_step(self) -> bool:
        self._keeper.report()
        return True

    def _on_rollout_start(self) -> None:
        returns = self._env.finished_returns
        if isinstance(self._env.venv, PairedVecEnv):  # whose rewards are only the gains
            usual = self._env.venv.usual_returns
            returns = [gain + baseline for gain, baseline in zip(returns, usual, strict=True)]
            usual.clear()
        self._keeper.after_update(returns)
        self._env.finished_returns.clear()

    def _on_training_end(self) -> None:
        self._on_rollout_start()
