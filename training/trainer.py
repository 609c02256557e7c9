"""Start or resume a training run."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import seat_indices
from lem_gym.errors import InputError, require_extra, unknown, whole_number
from lem_gym.training.files import PathLike
from lem_gym.training.judging.episodes import Progress
from lem_gym.training.policies import Player, import_attribute, opponent, player
from lem_gym.training.rllib.cluster import check_address
from lem_gym.training.rllib.settings import OWN_SETTINGS, rllib_settings_for
from lem_gym.training.runs.run import WEIGHTS, Run, RunRecord, claim_folder, load_run
from lem_gym.training.runs.stored_options import store_options
from lem_gym.training.settings import Settings, settings_for

MAX_SEED = 2**32 - 1
BACKENDS = {
    "sb3": ("train", "stable_baselines3", "tensorboard"),
    "rllib": ("rllib", "ray", "tree", "stable_baselines3", "tensorboard"),
}
"""Each backend's extra, and the modules that show it to be installed."""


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
    backend: str = "sb3",
    address: str | None = None,
    imports: Sequence[str] = (),
    progress: Progress | None = None,
) -> Run:
    """Train a policy, and save it as a run.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`.
        out: A new or empty folder.
        algo: `ppo` or `sac`.
        against: Who plays the other seats. Without it, the learner plays every seat.
        seats: The learner's agents. By default, every tenth.
        steps: The samples to learn from, each one seat for one step. By default, the id's own number.
        seed: Of the episodes, the first weights and the exploration.
        options: The market's options.
        settings: The learner's settings, over those of the id.
        backend: `sb3`, or `rllib`, which starts a local Ray unless it has an `address`.
        address: That of a Ray cluster to join.
        imports: The modules that register your extensions, for workers to import.
        progress: Called with the work done and the work in all.

    Returns:
        The saved run.

    Raises:
        InputError: If an argument is unknown or impossible, or `out` is in use.
    """
    _prepare(backend, address, imports)
    given = {**(settings or {}), **({} if steps is None else {"steps": steps})}
    chosen = _settings(backend, env_id, algo, given)
    seed = whole_number("seed", seed, 0, MAX_SEED)
    probe = batch_env(env_id, 1, **(options or {}))
    rival = opponent(env_id, against, seats)
    names = None if rival is None else [probe.agents[place] for place in seat_indices(probe, seats)]
    require_extra(*BACKENDS[backend])

    folder = Path(out)
    was_there = folder.exists()
    claim_folder(folder)
    try:
        record = RunRecord(
            env_id=env_id,
            options=store_options(env_id, options or {}, folder),
            seed=seed,
            backend=backend,
            algo=algo,
            against=None if rival is None else rival.name,
            seats=names,
            settings=chosen.model_dump(exclude={"steps"}),
            steps=chosen.steps,
            observation_names=list(probe.observation_names),
            action_names=list(probe.action_names),
        )
        return _learn(Run(folder, record, {}), rival, progress, address, imports)
    except BaseException:
        if not (folder / WEIGHTS).exists():  # nothing was learnt: leave the folder as it was found
            shutil.rmtree(folder)
            if was_there:
                folder.mkdir()
        raise


def resume(
    out: PathLike,
    *,
    steps: int | None = None,
    against: Any = None,
    address: str | None = None,
    imports: Sequence[str] = (),
    progress: Progress | None = None,
) -> Run:
    """Go on from a run's last checkpoint.

    Args:
        out: The run's folder.
        steps: The samples that it should have in all. By default, as first asked.
        against: Needed only if the opponent was a Python object, which a run can't record.
        address: That of a Ray cluster to join.
        imports: The modules that register your extensions, for workers to import.
        progress: Called with the work done and the work in all.

    Returns:
        The saved run.

    Raises:
        InputError: If the folder holds no run, or a damaged one.
    """
    run = load_run(out)
    record = run.record
    _prepare(record.backend, address, imports)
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
    require_extra(*BACKENDS[record.backend])
    return _learn(Run(run.folder, record, run.networks), rival, progress, address, imports)


def _prepare(backend: str, address: str | None, imports: Sequence[str]) -> None:
    if backend not in BACKENDS:
        raise unknown("backend", backend, BACKENDS)
    if address is not None:
        if backend != "rllib":
            raise InputError(f"An address is for the rllib backend, and this run's backend is {backend}.")
        check_address(address)
    for module in imports:
        import_attribute(module)


def _settings(backend: str, env_id: str, algo: str, given: Mapping[str, Any]) -> Settings:
    if backend == "rllib":
        return rllib_settings_for(env_id, algo, given)
    for name in sorted(OWN_SETTINGS & given.keys()):
        raise InputError(f"The setting {name} is for the rllib backend.")
    return settings_for(env_id, algo, given)


def _learn(
    run: Run, rival: Player | None, progress: Progress | None, address: str | None, imports: Sequence[str]
) -> Run:
    # Imported here, as torch takes seconds to load.
    if run.record.backend == "rllib":
        from lem_gym.training.rllib import learner as rllib_learner

        return rllib_learner.learn(run, rival, progress, address, imports)
    from lem_gym.training.sb3 import learner as sb3_learner

    return sb3_learner.learn(run, rival, progress)
