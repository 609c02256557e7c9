"""Train a run with Stable-Baselines3: choose its learner, and keep its folder up to date meanwhile."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from lem_gym.errors import InputError
from lem_gym.training.experience.game import Game
from lem_gym.training.judging.episodes import Progress
from lem_gym.training.runs.run import CHECKPOINT, Run, read_arrays
from lem_gym.training.sb3.keeper import Keeper
from lem_gym.training.sb3.plain import PlainLearner
from lem_gym.training.sb3.ppo import HintedPPO
from lem_gym.training.settings import Settings, saved_settings

__all__ = ["CHECKPOINT", "learn", "one_thread"]


def learn(run: Run, game: Game, progress: Progress | None) -> Run:
    """Train up to `run.record.steps`, from the checkpoint if the run has been saved before."""
    settings = saved_settings(run.record.settings, run.record.steps)
    with one_thread():
        learner = _learner(run, game, settings)
        keeper = Keeper(run, learner, settings, progress)
        if settings.validations:
            keeper.start_validating(game)
        keeper.save()
        learner.model.set_logger(Logger(None, [TensorBoardOutputFormat(str(run.folder / "tensorboard"))]))
        try:
            learner.learn(keeper)
        finally:
            learner.model.logger.close()
            keeper.save()
    return keeper.run


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain nothing from threads, and one thread makes a seed repeat exactly."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _learner(run: Run, game: Game, settings: Settings) -> HintedPPO | PlainLearner:
    record = run.record
    saved = read_arrays(run.folder / CHECKPOINT) if run.networks else None
    # A resumed run must not meet its first episodes again.
    seed = int(np.random.SeedSequence([record.seed, record.steps_done]).generate_state(1)[0])
    try:
        if settings.hints:
            return HintedPPO(game, settings, feature_names=record.feature_names, seed=seed, saved=saved)
        return PlainLearner(game, settings, algo=record.algo, seed=seed, saved=saved)
    except (KeyError, TypeError, RuntimeError) as error:
        if not saved:
            raise
        raise InputError(f"{run.folder / CHECKPOINT} doesn't fit its run: {error}") from None
