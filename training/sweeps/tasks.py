"""The cells that name a task of the benchmark in place of an id. They are scored, and their seeds pooled."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lem_gym.errors import InputError
from lem_gym.training import files
from lem_gym.training.benchmark import published
from lem_gym.training.benchmark.catalog import task
from lem_gym.training.benchmark.definition import Task
from lem_gym.training.benchmark.playing import Played
from lem_gym.training.benchmark.results import Scores, entry
from lem_gym.training.policies import player
from lem_gym.training.sweeps.job import Job

SCORES = "scores"
"""The name of the pooled tables, before their endings."""
SETTLED_BY_A_TASK = ("env_id", "against", "seats", "episodes")
ONLY_FOR_TRAINING = ("seed", "options")


class _Seed(NamedTuple):
    """What one finished cell adds to its row."""

    policy: str
    played: Played
    warnings: list[str]


def with_market(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a cell, with its task's full name and the id of its market."""
    chosen = task(given["task"])
    for name in SETTLED_BY_A_TASK + ONLY_FOR_TRAINING * (given.get("job") == "evaluate"):
        if name in given:
            raise InputError(f"The task {chosen.id} settles {name}. Leave that key out.")
    return {**given, "task": chosen.id, "env_id": chosen.env_id}


def as_plain_job(job: Job) -> Job:
    """The job on the task's market that can be checked in its place."""
    if job.task is None:
        return job
    chosen = task(job.task)
    game: dict[str, Any] = {"seats": None if chosen.seats is None else list(chosen.seats)}
    if job.job == "evaluate":
        game |= {"against": next(iter(chosen.test_opponents), None), "options": dict(chosen.options)}
    else:
        training = chosen.training(algo=job.algo, options=job.options, settings=job.settings)
        if "steps" not in job.settings:
            del training.settings["steps"]
        against = None if training.against is None else player(job.env_id, training.against).name
        game |= {"against": against, "algo": training.algo}
        game |= {"options": training.options, "settings": training.settings}
    return job.model_copy(update=game)


def write_scores(folder: Path, finished: Iterable[tuple[Job, Path]]) -> None:
    """Write a table for each task, in which the cells that differ only in their seed are one row.

    Args:
        folder: The sweep's.
        finished: The job and the result file of each finished cell that has a task.
    """
    by_task: dict[str, dict[str, list[_Seed]]] = {}
    for job, path in finished:
        seed = _read_seed(path, task(str(job.task)))
        rows = by_task.setdefault(str(job.task), {})
        rows.setdefault(seed.policy if job.job == "evaluate" else _learner(job), []).append(seed)
    scores = [_pooled(name, rows) for name, rows in by_task.items()]
    files.write_text(folder / f"{SCORES}.json", files.json_text([each.to_json() for each in scores]))
    files.write_text(folder / f"{SCORES}.md", "\n".join(each.markdown(reference=False) for each in scores))
    files.write_text(folder / f"{SCORES}.tex", "\n".join(each.latex(reference=False) for each in scores))


def _read_seed(path: Path, chosen: Task) -> _Seed:
    try:
        stored = json.loads(path.read_bytes())["evaluation"]
        played = Played.from_json(stored["by_episode"])
        if all(values.shape == (1, chosen.episodes) and np.isfinite(values).all() for values in played):
            return _Seed(str(stored["policy"]), played, [*map(str, stored["warnings"])])
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is damaged. Delete it, and its cell will run again.")


def _learner(job: Job) -> str:
    changes = {**({} if job.steps is None else {"steps": job.steps}), **job.options, **job.settings}
    return " ".join([f"trained-{job.algo}", *(f"{name}={value}" for name, value in sorted(changes.items()))])


def _pooled(name: str, rows: Mapping[str, list[_Seed]]) -> Scores:
    chosen, entries = task(name), {}
    anchors = published.read(chosen)
    for label, seeds in rows.items():
        played = Played.joined([seed.played for seed in seeds])
        cautions = list(dict.fromkeys(text for seed in seeds for text in seed.warnings))
        entries[label] = entry(chosen, anchors, label, played, cautions)
    return Scores(chosen, entries, anchors)
