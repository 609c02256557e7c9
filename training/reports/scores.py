"""Scores for people to read: the sections of a report, and the files that `lem-gym score` writes."""

from collections.abc import Sequence
from pathlib import Path

from lem_gym.charts import GREY, Chart, Series
from lem_gym.training import files
from lem_gym.training.benchmark.definition import Task
from lem_gym.training.benchmark.results import Scores
from lem_gym.training.benchmark.tables import bounded
from lem_gym.training.reports.page import write_report
from lem_gym.training.reports.sections import Section

ENDINGS = (".json", ".csv", ".md", ".tex", ".html")
LOWEST_PLOTTED = -1.0
"""Random play can lose so much that the other bars would vanish beside it."""
METHOD = "A score is an interquartile mean over runs, with a 95% bootstrap interval over runs and episodes."
VERDICTS = {
    True: "The task needs observations: its reference learner clearly beats best-constant and best-clock.",
    False: "The task is a mechanism study: its reference learner doesn't clearly beat both best-constant and "
    "best-clock.",
    None: "Whether the task needs observations has not been measured.",
}


def ranking(scores: Scores) -> Section:
    """The answer, and every policy's row and bar."""
    shown = scores.shown()
    bars = []
    for row in scores.ranked():
        found, is_own = row.metrics["score"], row.name in scores.entries
        if is_own or found.mean >= LOWEST_PLOTTED:
            whisker, colour = {"lower": [found.low], "upper": [found.high]}, 0 if is_own else GREY
            bars.append(Series("", [row.name], [found.mean], "ranking", colour=colour, **whisker))
    return Section(
        title="",
        text=f"{shown.title} {METHOD} {VERDICTS[scores.needs_observations]}",
        header=shown.header,
        rows=shown.rows,
        charts=[Chart("On the same episodes, with 95% intervals", "score", "", bars)],
        answer=_answer(scores),
        notes=shown.notes,
    )


def sections(scores: Scores) -> list[Section]:
    """The whole report."""
    runs = [
        [own.name, place + 1, run_score, float(own.played.cost[place].mean())]
        for own in scores.entries.values()
        for place, run_score in enumerate(own.run_scores)
    ]
    return [
        ranking(scores),
        Section("Each run", header=("policy", "run", "score", "cost"), rows=runs),
        Section("The task", header=("what", "value"), rows=list(facts(scores.task).items())),
    ]


def facts(task: Task) -> dict[str, str]:
    """What a task settles, in words."""
    options = ", ".join(f"{name}={value}" for name, value in task.options.items())
    return {
        "task": task.id,
        "what is learnt": task.summary,
        "market": f"{task.env_id} with {options}" if options else task.env_id,
        "seats": ", ".join(task.seats or ["all"]),
        "trains among": ", ".join(task.opponents or ["itself"]),
        "tested among": ", ".join(task.test_opponents or ["itself"]),
        "samples": f"{task.steps:,}",
        "test episodes": str(task.episodes),
        "scored on": task.measure
        + ("" if task.cost_limit is None else f", with cost up to {task.cost_limit}"),
        "1 is": task.top,
    }


def overview(tasks: Sequence[Task]) -> Section:
    """A line for each task."""
    header = ("task", "what is learnt", "market", "samples", "scored on", "1 is")
    return Section("Tasks", header=header, rows=[[facts(task)[name] for name in header] for task in tasks])


def write(scores: Scores, path: Path) -> None:
    """Write the scores in the format that the file's ending names, one of `ENDINGS`."""
    match files.destination(path, *ENDINGS).suffix.lower():
        case ".json":
            files.write_text(path, files.json_text(scores.to_json()))
        case ".csv":
            files.write_table(path, scores.table())
        case ".md":
            files.write_text(path, scores.markdown())
        case ".tex":
            files.write_text(path, scores.latex())
        case _:
            write_page(scores, path)


def write_page(scores: Scores, path: Path) -> None:
    """Write the report, as one HTML page."""
    write_report(path, f"Scores on {scores.task.id}", sections(scores))


def _answer(scores: Scores) -> str:
    sentences = []
    for own in scores.entries.values():
        breach = ", but its cost is over the limit" if own.within_limit is False else ""
        sentences.append(f"{own.name} scores {bounded(own.metrics['score'])}{breach}.")
    return " ".join(sentences) or f"These are the published results of {scores.task.id}."
