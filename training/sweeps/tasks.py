"""The cells that name a task of the benchmark in place of an id. They are scored, and their seeds pooled."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lem_gym.errors import InputError
from lem_gym.training import files
from lem_gym.training.benchmark import published
from lem_gym.training.benchmark.catalog import task
from lem_gym.training.benchmark.playing import Played
from lem_gym.training.benchmark.results import Scores, entry
from lem_gym.training.policies import player
from lem_gym.training.sweeps.job import Job

SCORES = "scores"
"""The name of the pooled tables, before their endings."""
SETTLED_BY_A_TASK = ("env_id", "against", "seats", "episodes")
ONLY_FOR_TRAINING = ("seed", "options")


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
    by_task: dict[str, dict[str, list[dict[str, Any]]]] = {}
    for job, path in finished:
        evaluation = json.loads(path.read_bytes())["evaluation"]
        rows = by_task.setdefault(str(job.task), {})
        rows.setdefault(_label(job, evaluation), []).append(evaluation)
    scores = [_pooled(name, rows) for name, rows in by_task.items()]
    files.write_text(folder / f"{SCORES}.json", files.json_text([each.to_json() for each in scores]))
    files.write_text(folder / f"{SCORES}.md", "\n".join(each.markdown(reference=False) for each in scores))
    files.write_text(folder / f"{SCORES}.tex", "\n".join(each.latex(reference=False) for each in scores))


def _label(job: Job, evaluation: Mapping[str, Any]) -> str:
    if job.job == "evaluate":
        return str(evaluation["policy"])
    changes = {**({} if job.steps is None else {"steps": job.steps}), **job.options, **job.settings}
    return " ".join([f"trained-{job.algo}", *(f"{name}={value}" for name, value in sorted(changes.items()))])


def _pooled(name: str, rows: Mapping[str, list[dict[str, Any]]]) -> Scores:
    chosen, entries = task(name), {}
    anchors = published.read(chosen)
    for label, seeds in rows.items():
        played = Played.joined([Played.from_json(seed["by_episode"]) for seed in seeds])
        cautions = list(dict.fromkeys(text for seed in seeds for text in seed["warnings"]))
        entries[label] = entry(chosen, anchors, label, played, cautions)
    return Scores(chosen, entries, anchors)
