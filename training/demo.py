"""The main job: train bidders among ZIP traders, and judge them on days that they have not seen."""

import itertools
from pathlib import Path

from lem_gym.training.judging.comparison import Comparison, compare
from lem_gym.training.judging.episodes import Progress
from lem_gym.training.reports.page import write_picture, write_report
from lem_gym.training.reports.sections import Section
from lem_gym.training.reports.summaries import (
    episode_section,
    learning_sections,
    setting_text,
    with_interval,
)
from lem_gym.training.runs.run import Run

ENV_ID = "lem/CDA-v0"
OPPONENT = "zip"
BASELINES = ("zip", "zic", "truthful")
PICTURE, REPORT = "day.png", "report.html"
TITLE = "Bidders trained among ZIP traders"


def free_folder() -> Path:
    """`runs/demo`, or the first of `runs/demo-2`, `runs/demo-3`... that doesn't exist."""
    names = itertools.chain(["demo"], (f"demo-{count}" for count in itertools.count(2)))
    return next(folder for name in names if not (folder := Path("runs", name)).exists())


def judge(run: Run, episodes: int | None, seed: int, progress: Progress | None = None) -> Comparison:
    """Each policy in turn takes the learner's seats among ZIP traders, on the same test days."""
    policies = {"ppo": run, **{name: name for name in BASELINES}}
    return compare(ENV_ID, policies, against=OPPONENT, episodes=episodes, seed=seed, progress=progress)


def sections(run: Run, result: Comparison) -> list[Section]:
    metrics = {label: entry.metrics for label, entry in result.entries.items()}
    columns = ("seat_reward", "advantage", "efficiency")
    rows = [
        [label, *(with_interval(found[name], name) for name in columns)] for label, found in metrics.items()
    ]
    header = ("policy", "surplus per seat and day", "advantage over ZIP", "market efficiency")
    learner = result.entries["ppo"]
    return [
        Section("Results on test days", setting_text(learner), header, rows),
        episode_section("ppo among ZIP traders", learner),
        *learning_sections([("ppo", run)]),
    ]


def save(run: Run, result: Comparison) -> None:
    write_picture(run.folder / PICTURE, result.entries["ppo"].charts[:2])
    write_report(run.folder / REPORT, TITLE, sections(run, result))
