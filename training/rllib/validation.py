"""The learning curve on fixed episodes. An RLlib run always saves its latest policy, and not its best."""

from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import seat_indices
from lem_gym.training.experience.game import Game
from lem_gym.training.experience.validation import Networks, Validation, episodes_for
from lem_gym.training.policies import Player
from lem_gym.training.runs.run import Run
from lem_gym.training.runs.validation_record import ValidationRecord
from lem_gym.training.settings import Settings


class ValidationCurve:
    """Begins a run's curve, or goes on with the one that it has."""

    def __init__(self, run: Run, settings: Settings, rival: Player | None) -> None:
        record, options, saved = run.record, run.options, run.record.validation
        seats = seat_indices(batch_env(record.env_id, 1, **options), record.seats or "all")
        game = Game(env_id=record.env_id, options=options, seats=seats, against=rival)
        episodes = saved.episodes if saved else episodes_for(game, settings)
        self._settings, self._validation = settings, Validation(game, episodes)
        self._record = saved or ValidationRecord(
            episodes=episodes,
            baseline=self._validation.baseline,
            baseline_reward=self._validation.usual.reward.mean(),
        )

    def extended(self, networks: Networks, steps: int) -> ValidationRecord:
        """The curve so far, with a point for these `networks` if one is due after `steps` samples."""
        if self._is_due(steps):
            points = [*self._record.points, self._validation.point(networks, steps)]
            self._record = self._record.model_copy(update={"points": points})
        return self._record

    def _is_due(self, steps: int) -> bool:
        if not self._record.points:
            return True
        last, total = self._record.points[-1].steps, self._settings.steps
        interval = total / self._settings.validations
        return steps > last and (steps >= total or steps // interval > last // interval)
