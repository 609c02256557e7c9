"""Start or resume a training run."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import seat_indices
from lem_gym.envs.transform import Transform
from lem_gym.errors import InputError, require_extra, unknown, whole_number
from lem_gym.scenarios.user_files import at
from lem_gym.training.benchmark.catalog import is_task, task
from lem_gym.training.experience.game import EARLIER_SELF, Game
from lem_gym.training.files import PathLike
from lem_gym.training.judging.episodes import Progress
from lem_gym.training.judging.warnings import warn_of_idle_seats
from lem_gym.training.locks import locked
from lem_gym.training.named_code import vet_imports
from lem_gym.training.policies import Player, import_attribute, opponent, player, transform_of
from lem_gym.training.rllib.cluster import check_address
from lem_gym.training.rllib.settings import OWN_SETTINGS, rllib_settings_for
from lem_gym.training.runs.folder import new_run_folder, run_to_resume
from lem_gym.training.runs.run import (
    FORMAT_VERSION,
    RECORD,
    TRANSFORM_FORMAT_VERSION,
    Run,
    RunRecord,
    write_record,
)
from lem_gym.training.runs.stored_options import store_options
from lem_gym.training.settings import ALGORITHMS, Settings, saved_settings, settings_for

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
    population: Sequence[str | PathLike | Run] = (),
    seats: str | Sequence[str] | None = None,
    steps: int | None = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    transform: Any = None,
    backend: str = "sb3",
    address: str | None = None,
    imports: Sequence[str] = (),
    progress: Progress | None = None,
) -> Run:
    """Train a policy, and save it as a run.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`. Or a task of the benchmark, such as `"homes-nodal"`,
            which settles the game and the seats, and gives the opponents, the steps and the settings.
        out: A new or empty folder.
        algo: `ppo` or `sac`; or one of a task's `learners`, such as `ppo-central`.
        against: Who plays the other seats. Without it, the learner plays every seat.
        population: More opponents, as names or saved runs, to take turns with `against`, an episode each.
            `"self"` is the learner as it was earlier in the run. In self-play, each takes half the seats.
        seats: The learner's agents. By default, the market's own choice.
        steps: The samples to learn from, each one seat for one step. By default, the id's own number.
        seed: Of the episodes, the first weights and the exploration.
        options: The market's options.
        settings: The learner's settings, over those of the id.
        transform: What the learner sees in place of the market's observations: a `Transform`, a function, or
            the `module:attribute` of either. The run is never played without it.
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
    if is_task(env_id):
        env_id, algo, against, seats, options, settings = task(env_id).training(
            algo=algo,
            against=against,
            population=population,
            seats=seats,
            options=options,
            settings=settings,
            backend=backend,
        )
    given = {**(settings or {}), **({} if steps is None else {"steps": steps})}
    if population:
        given["population"] = _names_of(population)
    seen = transform_of(transform)
    if seen is not None:
        if backend == "rllib":
            raise InputError("An observation transform is for the sb3 backend.")
        given.setdefault("ignore", [])  # the user has chosen the features
    chosen = _settings(backend, env_id, algo, given, self_play=against is None)
    seed = whole_number("seed", seed, 0, MAX_SEED)
    probe = batch_env(env_id, 1, **(options or {}))
    rival = opponent(env_id, against, seats)
    names = None if rival is None else [probe.agents[place] for place in seat_indices(probe, seats)]
    members = _members(env_id, chosen)
    features = probe.observation_names if seen is None else seen.bind(probe).names
    for name in given.get("ignore", ()):
        if name not in features:
            raise unknown("feature to ignore:", name, features)
    for name in given.get("zero_actions", ()):
        if name not in probe.action_names:
            raise unknown("action", name, probe.action_names)
    require_extra(*BACKENDS[backend])
    if rival is not None:
        warn_of_idle_seats(env_id, seats=names, against=rival, options=options)

    folder = Path(out)
    with new_run_folder(folder):
        record = RunRecord(
            format_version=FORMAT_VERSION if seen is None else TRANSFORM_FORMAT_VERSION,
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
            transform=None if seen is None else seen.record(probe),
        )
        write_record(folder, record)
        run = Run(folder, record, {})
        return _learn(run, _game(run, rival, members, seen), progress, address, imports)


def resume(
    out: PathLike,
    *,
    steps: int | None = None,
    against: Any = None,
    transform: Any = None,
    address: str | None = None,
    imports: Sequence[str] = (),
    progress: Progress | None = None,
) -> Run:
    """Go on from a run's last checkpoint.

    Args:
        out: The run's folder.
        steps: The samples that it should have in all. By default, as first asked.
        against: Needed only if the opponent was a Python object, which a run can't record, or is code in
            the run's own folder, which is never imported unasked.
        transform: The run's observation transform, if that has code of yours.
        address: That of a Ray cluster to join.
        imports: The modules that register your extensions, for workers to import.
        progress: Called with the work done and the work in all.

    Returns:
        The saved run.

    Raises:
        InputError: If the folder holds no run or a damaged one, or another process is training in it.
    """
    run = _with_total(run_to_resume(out), steps)
    record = run.record
    with at(run.folder / RECORD):
        if record.backend not in BACKENDS:
            raise unknown("backend", record.backend, BACKENDS)
        settings = _recorded_settings(record)
    _prepare(record.backend, address, imports)
    if record.steps_done >= record.steps:
        return run
    require_extra(*BACKENDS[record.backend])
    with locked(run.folder):
        run = _with_total(run_to_resume(out), steps)  # another process may have gone on with it meanwhile
        rival = _recorded_rival(run, against, imports)
        for member in settings.population:
            vet_imports(member, run.folder, asked_for=imports)
        game = _game(run, rival, _members(record.env_id, settings), transform_of(transform))
        return _learn(run, game, progress, address, imports)


def _names_of(population: Sequence[str | PathLike | Run]) -> list[str]:
    names = []
    for member in [population] if isinstance(population, str) else population:
        if not isinstance(member, str | os.PathLike | Run):
            raise InputError(
                f"A population holds names and saved runs, not a {type(member).__name__}. Name code of your "
                "own as module:attribute."
            )
        names.append(os.fspath(member.folder if isinstance(member, Run) else member))
    return names


def _recorded_settings(record: RunRecord) -> Settings:
    if record.backend == "rllib":
        return rllib_settings_for(record.env_id, record.algo, record.settings)
    if record.algo not in ALGORITHMS:
        raise unknown("algorithm", record.algo, ALGORITHMS)
    return saved_settings(record.settings, record.steps)


def _members(env_id: str, settings: Settings) -> list[Player | None]:
    return [None if name == EARLIER_SELF else player(env_id, name) for name in settings.population]


def _game(run: Run, rival: Player | None, members: Sequence[Player | None], seen: Transform | None) -> Game:
    record, options = run.record, run.options
    probe = batch_env(record.env_id, 1, **options)
    return Game(
        env_id=record.env_id,
        options=options,
        seats=seat_indices(probe, record.seats or "all"),
        against=rival,
        population=members,
        transform=run.transform(probe, seen),
    )


def _with_total(run: Run, steps: int | None) -> Run:
    if steps is None:
        return run
    return replace(run, record=run.record.model_copy(update={"steps": whole_number("steps", steps, 1)}))


def _recorded_rival(run: Run, against: Any, imports: Sequence[str]) -> Player | None:
    record = run.record
    if record.against is None:
        if against is not None:
            raise InputError(f"The run in {run.folder} is self-play, so it can't resume against an opponent.")
        return None
    if against is not None:
        return player(record.env_id, against)
    vet_imports(record.against, run.folder, asked_for=imports)
    return player(record.env_id, record.against)


def _prepare(backend: str, address: str | None, imports: Sequence[str]) -> None:
    if backend not in BACKENDS:
        raise unknown("backend", backend, BACKENDS)
    if address is not None:
        if backend != "rllib":
            raise InputError(f"An address is for the rllib backend, and this run's backend is {backend}.")
        check_address(address)
    for module in imports:
        import_attribute(module)


def _settings(backend: str, env_id: str, algo: str, given: Mapping[str, Any], *, self_play: bool) -> Settings:
    if backend == "rllib":
        return rllib_settings_for(env_id, algo, given)
    for name in sorted(OWN_SETTINGS & given.keys()):
        raise InputError(f"The setting {name} is for the rllib backend.")
    return settings_for(env_id, algo, given, self_play=self_play)


def _learn(
    run: Run, game: Game, progress: Progress | None, address: str | None, imports: Sequence[str]
) -> Run:
    # Imported here, as torch takes seconds to load.
    if run.record.backend == "rllib":
        from lem_gym.training.rllib import learner as rllib_learner

        return rllib_learner.learn(run, game.against, progress, address, imports)
    from lem_gym.training.sb3 import learner as sb3_learner

    return sb3_learner.learn(run, game, progress)
