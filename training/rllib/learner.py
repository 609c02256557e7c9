"""Multi-agent PPO from RLlib. Ray actors gather the samples, and this process learns from them."""

import contextlib
import math
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from lem_gym.envs.registry import batch_env
from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.errors import InputError
from lem_gym.training.judging.episodes import Progress
from lem_gym.training.policies import Player
from lem_gym.training.rllib import checkpoints
from lem_gym.training.rllib.cluster import WorkerSetup, hush_notices, ray_session
from lem_gym.training.rllib.settings import RllibSettings
from lem_gym.training.rllib.validation import ValidationCurve
from lem_gym.training.runs.run import Run, read_arrays, save_run, write_arrays
from lem_gym.training.sb3.checkpoints import Arrays, saved_scales
from lem_gym.training.sb3.learner import CHECKPOINT
from lem_gym.training.sb3.scaling import Scales, measure_scales


def learn(
    run: Run, rival: Player | None, progress: Progress | None, address: str | None, imports: Sequence[str]
) -> Run:
    """Train up to `run.record.steps`, from the checkpoint if the run has been saved before."""
    # A run that was started without validation goes on without.
    settings = RllibSettings.parse({"validations": 0, **run.record.settings, "steps": run.record.steps})
    saved = read_arrays(run.folder / CHECKPOINT) if run.networks else None
    with ray_session(address, settings.workers) as ray, _calm():
        cpus = ray.cluster_resources().get("CPU", 0)
        if cpus < settings.workers:
            raise InputError(f"{settings.workers} workers need as many CPUs, and the cluster has {cpus:g}.")
        try:
            trainer = Trainer(run, settings, rival, WorkerSetup(tuple(imports)), saved)
            with contextlib.closing(trainer):
                return trainer.train(progress)
        except ray.exceptions.RayError as error:
            cause = error.cause if isinstance(getattr(error, "cause", None), InputError) else error
            raise InputError(f"A Ray worker failed: {cause}") from error


class Trainer:
    """An RLlib algorithm, and the run that it is saved to after every update."""

    def __init__(
        self,
        run: Run,
        settings: RllibSettings,
        rival: Player | None,
        setup: WorkerSetup,
        saved: Arrays | None,
    ) -> None:
        self.run, self._settings = run, settings
        self._curve = ValidationCurve(run, settings, rival) if settings.validations else None
        with _fitting(run):
            self._steps_done = int(saved["steps_done"]) if saved else 0
            scales = saved_scales(saved) if saved else None
        config, self._scales = _configure(run, settings, rival, setup, scales)
        self.algorithm = config.build_algo()
        with contextlib.suppress(OSError):  # an empty folder that RLlib makes in the user's home
            Path(self.algorithm.logdir).rmdir()
        self.learner = self.algorithm.learner_group.foreach_learner(lambda own: own).result_or_errors[0].get()
        checkpoints.start_near_neutral(self.learner, settings.exploration)
        if saved:
            with _fitting(run):
                checkpoints.restore(self.learner, saved)
        self.algorithm.env_runner_group.sync_weights(
            from_worker_or_learner_group=self.algorithm.learner_group,
            inference_only=True,
            timeout_seconds=None,
        )
        self._saved_at = time.monotonic()

    def train(self, progress: Progress | None) -> Run:
        settings = self._settings
        self._save([])
        with SummaryWriter(str(self.run.folder / "tensorboard")) as board:
            while self._steps_done < settings.steps:
                if progress:
                    progress(self._steps_done, settings.steps)
                left = 1 - self._steps_done / settings.steps
                checkpoints.set_learning_rate(self.learner, settings.learning_rate * max(left, 0.02))
                self.algorithm.train()
                tallies = self.algorithm.env_runner_group.foreach_env_runner(_tally, local_env_runner=False)
                self._steps_done += sum(samples for samples, _ in tallies)
                reward = float(f"{np.concatenate([returns for _, returns in tallies]).mean():.6g}")
                board.add_scalar("rollout/episode_reward", reward, self._steps_done)
                self._save([(self._steps_done, reward)])
        if progress:
            progress(settings.steps, settings.steps)
        return self.run

    def close(self) -> None:
        self.algorithm.stop()

    def _save(self, points: list[tuple[int, float]]) -> None:
        folder, record, now = self.run.folder, self.run.record, time.monotonic()
        arrays = checkpoints.snapshot(self.learner, self._scales, self._steps_done)
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise InputError(f"Training diverged. Lower learning_rate; the last good update is in {folder}.")
        write_arrays(folder / CHECKPOINT, arrays)
        shared = self._settings.policies == "shared"
        networks = {
            name: checkpoints.actor_network(module, self._scales, None if shared else [name])
            for name, module in self.learner.module.items()
        }
        done = {
            "validation": self._curve and self._curve.extended(networks, self._steps_done),
            "steps_done": self._steps_done,
            "seconds": round(record.seconds + now - self._saved_at, 2),
            "curve": [*record.curve, *points],
        }
        self.run, self._saved_at = save_run(folder, record.model_copy(update=done), networks), now


def _configure(
    run: Run, settings: RllibSettings, rival: Player | None, setup: WorkerSetup, scales: Scales | None
) -> tuple[Any, Scales]:
    # Ray reads its variables on import, so it is imported only once the session has set them.
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig

    from lem_gym.training.rllib.env import Game, Runner, SeatsEnv

    record, options = run.record, run.options
    probe = batch_env(record.env_id, 1, **options)
    seats = record.seats or list(probe.agents)
    names = list(dict.fromkeys(map(settings.network_of, seats)))
    # A resumed run must not meet its first episodes again.
    seed = int(np.random.SeedSequence([record.seed, record.steps_done]).generate_state(1)[0] >> 2)

    # Workers play whole episodes, in as many markets at once as one rollout takes.
    rollout = min(settings.rollout, settings.steps)
    slots = min(settings.slots, rollout / (probe.max_cycles or probe.horizon))
    most = probe.max_seats // probe.num_agents
    num_markets = min(math.ceil(slots / (settings.workers * len(seats))), most)
    if scales is None:
        rest = np.flatnonzero(~np.isin(probe.agents, seats))
        sample = MarketVecEnv(
            record.env_id,
            min(math.ceil(settings.slots / len(seats)), most),
            seats=seats,
            opponents=None if rival is None else lambda market: rival.bind(market, rest),
            **options,
        )
        scales = measure_scales(sample, settings.gamma, seed + 1)
    scaling = scales.centre, scales.spread, float(scales.reward)
    game = Game(record.env_id, options, num_markets, seats, rival, seed, *scaling)

    config = (
        PPOConfig()
        .environment(SeatsEnv, env_config=game.env_config(setup), disable_env_checking=True)
        .env_runners(
            env_runner_cls=Runner,
            num_env_runners=settings.workers,
            batch_mode="complete_episodes",
            sample_timeout_s=None,
        )
        .multi_agent(
            policies=names,
            policy_mapping_fn=lambda agent, *_, **__: settings.network_of(seats[agent % len(seats)]),
            count_steps_by="agent_steps",
        )
        .rl_module(
            model_config=DefaultModelConfig(
                fcnet_hiddens=[settings.width] * 2,
                fcnet_activation="tanh",
                free_log_std=True,
                vf_share_layers=False,
            )
        )
        .training(
            gamma=settings.gamma,
            lambda_=settings.gae_lambda,
            lr=settings.learning_rate,
            train_batch_size_per_learner=rollout,
            minibatch_size=max(1, min(settings.batch_size, rollout // len(names))),
            num_epochs=settings.epochs,
            clip_param=0.2,
            use_kl_loss=False,
            vf_clip_param=math.inf,
            vf_loss_coeff=0.5,
            grad_clip=0.5,
        )
        # A restarted worker would play its episodes again, where a resumed run plays new ones.
        .fault_tolerance(restart_failed_env_runners=False)
        .debugging(seed=seed, log_level="ERROR", log_sys_usage=False)
    )
    return config, scales


def _tally(runner: Any) -> Any:
    return runner.env.envs[0].unwrapped.take_tally()


@contextlib.contextmanager
def _fitting(run: Run) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{run.folder / CHECKPOINT} doesn't fit its run: {error}") from None


@contextlib.contextmanager
def _calm() -> Iterator[None]:
    """One thread, so that a seed repeats, and none of RLlib's notices about its own internals."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    hush_notices()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(ray|gymnasium)\.")
            yield
    finally:
        torch.set_num_threads(threads)
