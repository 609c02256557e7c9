"""Start or resume a training run."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import seat_indices
from lem_gym.errors import InputError, require_extra, whole_number
from lem_gym.training.episodes import Progress
from lem_gym.training.files import PathLike
from lem_gym.training.policies import Player, player
from lem_gym.training.runs import WEIGHTS, Run, RunRecord, claim_folder, load_run
from lem_gym.training.settings import settings_for
from lem_gym.training.stored_options import store_options

MAX_SEED = 2**32 - 1


def train(
    env_id: str,
    out: PathLike,
    *,
    algo: str = "ppo",
    against: Any = None,
    seats: str | Sequence[str] | None = None,
    steps: int | None = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Run:
    """Train one network that all the learner's seats share, and save it in `out`, a new or empty folder.

    Without `against` it plays every seat. With it, it takes `seats` (default: every tenth agent).
    """
    chosen = settings_for(env_id, algo, {**(settings or {}), **({} if steps is None else {"steps": steps})})
    seed = whole_number("seed", seed, 0, MAX_SEED)
    probe = batch_env(env_id, 1, **(options or {}))
    rival = None if against is None else player(env_id, against)
    if rival is None and seats not in (None, "all"):
        raise InputError("Seats were chosen, but nobody plays the others. Say whom to play against.")
    names = None if rival is None else [probe.agents[place] for place in seat_indices(probe, seats)]
    require_extra("train", "stable_baselines3", "tensorboard")

    folder = Path(out)
    was_there = folder.exists()
    claim_folder(folder)
    try:
        record = RunRecord(
            env_id=env_id,
            options=store_options(env_id, options or {}, folder),
            seed=seed,
            algo=algo,
            against=None if rival is None else rival.name,
            seats=names,
            settings=chosen.model_dump(exclude={"steps"}),
            steps=chosen.steps,
            observation_names=list(probe.observation_names),
            action_names=list(probe.action_names),
        )
        return _learn(Run(folder, record, {}), rival, progress)
    except BaseException:
        if not (folder / WEIGHTS).exists():  # nothing was learnt: leave the folder as it was found
            shutil.rmtree(folder)
            if was_there:
                folder.mkdir()
        raise


def resume(
    out: PathLike, *, steps: int | None = None, against: Any = None, progress: Progress | None = None
) -> Run:
    """Go on from a run's last checkpoint, until it has `steps` samples in all (default: as first asked).

    `against` is needed only if the opponent was a Python object, which a run can't record.
    """
    run = load_run(out)
    record = run.record
    if steps is not None:
        record = record.model_copy(update={"steps": whole_number("steps", steps, 1)})
    if record.steps_done >= record.steps:
        return run
    if against is not None and record.against is None:
        raise InputError(f"The run in {run.folder} is self-play, so it can't resume against an opponent.")
    rival = (
        None
        if record.against is None
        else player(record.env_id, record.against if against is None else against)
    )
    require_extra("train", "stable_baselines3", "tensorboard")
    return _learn(Run(run.folder, record, run.networks), rival, progress)


def _learn(run: Run, rival: Player | None, progress: Progress | None) -> Run:
    from lem_gym.training.sb3_learner import learn  # torch takes seconds to load

    return learn(run, rival, progress)
