"""Beside the learning: progress, the learning curves, the best policy so far, and checkpoints."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from lem_gym.errors import InputError
from lem_gym.training.experience.game import Game
from lem_gym.training.experience.validation import Validation, best_point, episodes_for
from lem_gym.training.judging.episodes import Progress
from lem_gym.training.runs.networks import Network
from lem_gym.training.runs.run import CHECKPOINT, Run, save_run, write_arrays
from lem_gym.training.runs.validation_record import ValidationRecord
from lem_gym.training.sb3 import checkpoints
from lem_gym.training.settings import Settings

CHECKPOINT_SECONDS = 10.0
CURVE_POINTS = 60
NETWORK = "shared"
"""The name under which a run saves the one network of all its seats."""


class Learner(Protocol):
    @property
    def model(self) -> checkpoints.Model: ...
    def network(self) -> Network: ...
    def snapshot(self) -> checkpoints.Arrays: ...


class Keeper:
    """Keeps a run's folder up to date. `run` is what was last saved.

    The checkpoint always holds the latest state, to resume from. The saved policy is the best one validated,
    where validation can rank policies, and otherwise the latest.
    """

    def __init__(self, run: Run, learner: Learner, settings: Settings, progress: Progress | None) -> None:
        self.run, self._learner, self._settings, self._progress = run, learner, settings, progress
        record = run.record
        self._curve, self._decisions = list(record.curve), record.decisions
        self._returns: list[float] = []
        self._validation: Validation | None = None
        self._validated = record.validation and record.validation.model_copy(deep=True)
        has_best = self._validated is not None and self._validated.kept_steps is not None
        self._best = run.networks[NETWORK] if has_best else None
        self._saved_at, self._logged_at = time.monotonic(), self._steps

    @property
    def _steps(self) -> int:
        return self._learner.model.num_timesteps

    def start_validating(self, game: Game) -> None:
        """Play the baseline on the validation episodes, and the plain action too if this is a new run."""
        episodes = self._validated.episodes if self._validated else episodes_for(game, self._settings)
        self._validation = validation = Validation(game, episodes)
        if self._validated is None:
            self._validated = ValidationRecord(
                episodes=episodes,
                baseline=validation.baseline,
                baseline_reward=validation.usual.reward.mean(),
                points=[validation.point({NETWORK: _plain_action(self._learner.network())}, self._steps)],
            )

    def report(self) -> None:
        """Tell the user how far the run is."""
        if self._progress:
            self._progress(min(self._steps, self._settings.steps), self._settings.steps)

    def after_update(self, returns: Sequence[float], decisions: int | None = None) -> None:
        """Do what is due. `returns` are those of the episodes that have finished since the last call."""
        settings, finished = self._settings, self._steps >= self._settings.steps
        self._returns += returns
        if decisions is not None:
            self._decisions = (self._decisions or 0) + decisions
        if self._validation and self._validated:
            last, interval = self._validated.points[-1].steps, settings.steps / settings.validations
            if self._steps > last and (finished or self._steps // interval > last // interval):
                self._validate(self._validation, self._validated)
        if finished or (self._returns and self._steps - self._logged_at >= settings.steps / CURVE_POINTS):
            self._log()
        if time.monotonic() - self._saved_at >= CHECKPOINT_SECONDS:
            self.save()

    def save(self) -> None:
        """Write the checkpoint, the policy and the record."""
        arrays, record, now = self._finite_snapshot(), self.run.record, time.monotonic()
        write_arrays(self.run.folder / CHECKPOINT, arrays)
        done = {
            "steps_done": self._steps,
            "decisions": self._decisions,
            "seconds": round(record.seconds + now - self._saved_at, 2),
            "curve": list(self._curve),
            "validation": self._validated and self._validated.model_copy(deep=True),
        }
        networks = {NETWORK: self._best or self._learner.network()}
        self.run, self._saved_at = save_run(self.run.folder, record.model_copy(update=done), networks), now

    def _finite_snapshot(self) -> checkpoints.Arrays:
        arrays = self._learner.snapshot()
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise InputError(
                f"Training diverged; {self.run.folder} keeps its last good checkpoint. Lower learning_rate."
            )
        return arrays

    def _validate(self, validation: Validation, record: ValidationRecord) -> None:
        self._finite_snapshot()
        network = self._learner.network()
        point = validation.point({NETWORK: network}, self._steps)
        record.points.append(point)
        self._learner.model.logger.record("validation/gain", point.gain)
        if not validation.ranks_policies and self._settings.team < 1:
            return
        start, *trained = record.points
        best = best_point(trained, self._settings.cost_limit)
        if best.high < start.gain and self._settings.cost_limit is None:  # learning has only done harm
            self._best, record.kept_steps = _plain_action(network), start.steps
        elif best is point:
            self._best, record.kept_steps = network, point.steps

    def _log(self) -> None:
        logger = self._learner.model.logger
        if self._returns:
            self._curve.append((self._steps, float(f"{np.mean(self._returns):.6g}")))
            logger.record("rollout/episode_reward", self._curve[-1][1])
            self._returns.clear()
        logger.dump(self._steps)
        self._logged_at = self._steps


def _plain_action(network: Network) -> Network:
    """A network of the same shape whose action is always zero, which is about where learning starts."""
    *hidden, (weight, bias) = network.layers
    return replace(network, layers=[*hidden, (np.zeros_like(weight), np.zeros_like(bias))])
