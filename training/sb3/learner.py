"""PPO and SAC from Stable-Baselines3, on a batch of markets."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.vec_env import VecEnv

from lem_gym.envs.registry import batch_env
from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.envs.seats import seat_indices
from lem_gym.errors import InputError
from lem_gym.training.judging.episodes import Progress
from lem_gym.training.policies import Player, player
from lem_gym.training.runs.run import Run, read_arrays, save_run, write_arrays
from lem_gym.training.sb3 import checkpoints
from lem_gym.training.sb3.pairing import PairedVecEnv
from lem_gym.training.sb3.scaling import Scaled, measure_scales
from lem_gym.training.settings import Settings

CHECKPOINT = "checkpoint.npz"
CHECKPOINT_SECONDS = 10.0
CURVE_POINTS = 60
MAX_ROLLOUT = 10_000_000


def learn(run: Run, rival: Player | None, progress: Progress | None) -> Run:
    """Train up to `run.record.steps`, from the checkpoint if the run has been saved before."""
    record = run.record
    settings = Settings.parse({**record.settings, "steps": record.steps})
    saved = read_arrays(run.folder / CHECKPOINT) if run.networks else None
    env = _vec_env(run, rival, settings)
    # A resumed run must not meet its first episodes again.
    seed = int(np.random.SeedSequence([record.seed, record.steps_done]).generate_state(1)[0])
    with _one_thread():
        try:
            scales = (
                checkpoints.saved_scales(saved) if saved else measure_scales(env, settings.gamma, seed + 1)
            )
            scaled = Scaled(env, scales)
            model = new_model(record.algo, scaled, settings, env.market.horizon, seed)
            if saved:
                checkpoints.restore(model, saved)
        except (KeyError, TypeError, RuntimeError) as error:
            if not saved:
                raise
            raise InputError(f"{run.folder / CHECKPOINT} doesn't fit its run: {error}") from None
        keeper = _Keeper(run, model, scaled, progress)
        keeper.save()
        model.set_logger(Logger(None, [TensorBoardOutputFormat(str(run.folder / "tensorboard"))]))
        try:
            # The keeper writes the logs, at the pace of the learning curve.
            to_go = max(0, record.steps - model.num_timesteps)
            model.learn(to_go, keeper, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
            keeper.log()
        finally:
            model.logger.close()
            keeper.save()
    return keeper.run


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


def _vec_env(run: Run, rival: Player | None, settings: Settings) -> MarketVecEnv:
    record, options = run.record, run.options
    probe = batch_env(record.env_id, 1, **options)
    places = seat_indices(probe, record.seats or "all")
    num_markets = min(math.ceil(settings.slots / len(places)), probe.max_seats // probe.num_agents)
    rest = np.setdiff1d(np.arange(probe.num_agents), places)
    opponents = None if rival is None else lambda market: rival.bind(market, rest)
    lineup: dict[str, Any] = {"seats": record.seats, "opponents": opponents}
    if settings.paired:
        return PairedVecEnv(player(record.env_id, rival), record.env_id, num_markets, lineup, **options)
    return MarketVecEnv(record.env_id, num_markets, **lineup, **options)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Networks this small gain nothing from threads, and one thread makes a seed repeat exactly."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class _Keeper(BaseCallback):
    """Reports progress, logs the learning curve and saves checkpoints."""

    def __init__(self, run: Run, model: checkpoints.Model, env: Scaled, progress: Progress | None) -> None:
        super().__init__()
        self.run, self._learner, self._env, self._progress = run, model, env, progress
        self._curve = list(run.record.curve)
        self._saved_at, self._logged_at = time.monotonic(), model.num_timesteps

    def _on_step(self) -> bool:
        if self._progress:
            self._progress(min(self.num_timesteps, self.run.record.steps), self.run.record.steps)
        return True

    def _on_rollout_start(self) -> None:
        if (
            self._env.finished_returns
            and self.num_timesteps - self._logged_at >= self.run.record.steps / CURVE_POINTS
        ):
            self.log()
        if time.monotonic() - self._saved_at >= CHECKPOINT_SECONDS:
            self.save()

    def log(self) -> None:
        model, returns = self._learner, self._env.finished_returns
        if returns:
            usual = self._env.venv.usual_returns if isinstance(self._env.venv, PairedVecEnv) else []
            mean = (sum(returns) + sum(usual)) / len(returns)
            self._curve.append((model.num_timesteps, float(f"{mean:.6g}")))
            model.logger.record("rollout/episode_reward", self._curve[-1][1])
            returns.clear()
            usual.clear()
        model.logger.dump(model.num_timesteps)
        self._logged_at = model.num_timesteps

    def save(self) -> None:
        model, record, now = self._learner, self.run.record, time.monotonic()
        arrays = checkpoints.snapshot(model, self._env.scales)
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise InputError(
                f"Training diverged; {self.run.folder} keeps its last good checkpoint. Lower learning_rate."
            )
        write_arrays(self.run.folder / CHECKPOINT, arrays)
        seconds = round(record.seconds + now - self._saved_at, 2)
        done = {"steps_done": model.num_timesteps, "seconds": seconds, "curve": list(self._curve)}
        networks = {"shared": checkpoints.actor_network(model, self._env.scales)}
        self.run, self._saved_at = save_run(self.run.folder, record.model_copy(update=done), networks), now
