"""The main job: train bidders among ZIP traders, and judge them on days that they have not seen."""

import itertools
from dataclasses import replace
from pathlib import Path

from lem_gym.training import yardsticks
from lem_gym.training.judging.comparison import Comparison, compare
from lem_gym.training.judging.episodes import Progress
from lem_gym.training.judging.results import Evaluation
from lem_gym.training.policies import SHIPPED
from lem_gym.training.reports.headline import policy_headline
from lem_gym.training.reports.page import write_picture, write_report
from lem_gym.training.reports.sections import Section
from lem_gym.training.reports.summaries import evaluation_report, setting_text, with_interval
from lem_gym.training.reports.yardsticks import Yardsticks
from lem_gym.training.runs.run import Run

ENV_ID = "lem/CDA-v0"
LEARNER, OPPONENT = "ppo", "zip"
STEPS = 40_000_000
"""Two thirds of the default training, so that the whole demo takes under five minutes."""
BASELINES = ("zip", "zic", "truthful", "gdx", "aa", "patient")
YARDSTICKS = SHIPPED / "CDA-v0" / "yardsticks.json"
"""What the searches for this game find. Running them would add a minute to the demo."""
PICTURE, REPORT = "day.png", "report.html"
TITLE = "Bidders trained among ZIP traders"


def free_folder() -> Path:
    """`runs/demo`, or the first of `runs/demo-2`, `runs/demo-3`... that doesn't exist."""
    names = itertools.chain(["demo"], (f"demo-{count}" for count in itertools.count(2)))
    return next(folder for name in names if not (folder := Path("runs", name)).exists())


def judge(run: Run, episodes: int | None, seed: int, progress: Progress | None = None) -> Comparison:
    """Each policy in turn takes the learner's seats among ZIP traders, on the same test days."""
    yardsticks.load(YARDSTICKS)
    policies = {LEARNER: run, **{name: name for name in (*BASELINES, *yardsticks.NAMES)}}
    return compare(ENV_ID, policies, against=OPPONENT, episodes=episodes, seed=seed, progress=progress)


def table(result: Comparison) -> Section:
    """Every policy, the best first, under a sentence that says how the learner did."""
    metrics = {label: entry.metrics for label, entry in result.entries.items()}
    columns = ("seat_reward", "advantage", "efficiency")
    rows = [
        [label, *(with_interval(metrics[label][name], name) for name in columns)]
        for label in sorted(metrics, key=lambda label: -metrics[label]["seat_reward"].mean)
    ]
    header = ("policy", "surplus per seat and day", "advantage over ZIP", "market efficiency")
    learner = result.entries[LEARNER]
    answer = policy_headline(LEARNER, learner, _rivals(result), "").answer
    return Section("Results on test days", setting_text(learner), header, rows, answer=answer)


def save(run: Run, result: Comparison, also: Path | None = None) -> None:
    """Write the picture and the report in the run's folder, and the report at `also` too."""
    learner = result.entries[LEARNER]
    write_picture(run.folder / PICTURE, learner.charts[:2])
    headline, *details = evaluation_report(LEARNER, learner, Yardsticks(_rivals(result), []))
    page = [headline, replace(table(result), answer=""), *details]
    for path in (run.folder / REPORT, also):
        if path is not None:
            write_report(path, TITLE, page)


def _rivals(result: Comparison) -> dict[str, Evaluation]:
    return {label: entry for label, entry in result.entries.items() if label != LEARNER}
