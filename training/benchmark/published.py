"""What ships with each task, in `data/<task>/`. `tools/benchmark_data.py` makes it.

`episodes.json` has the test episodes' optima, and what each reference policy got in each of them.
`yardsticks.json` has the rules `best-constant` and `best-clock`. The folders are the reference runs.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.training import files
from lem_gym.training.benchmark.definition import Task
from lem_gym.training.benchmark.playing import Played
from lem_gym.training.runs.run import RECORD

DATA = Path(__file__).parent / "data"
EPISODES, YARDSTICKS = "episodes.json", "yardsticks.json"
FORMAT_VERSION = 1
SEEDS = (0, 1, 2)
"""Those of each reference learner's runs."""
REFERENCE = "reference-"
"""Before a learner's name, it stands for that learner's reference runs, as in `reference-ppo`."""


@dataclass(frozen=True)
class Published:
    """A task's anchors and reference results."""

    top: Floats
    """`[episode]`: the values that score 1, which are the optima in a task that is scored on welfare."""
    rows: dict[str, Played]
    """By policy: the yardsticks, the baselines and the reference learners."""


def folder_of(task: Task) -> Path:
    return DATA / task.id


def run_folder(task: Task, learner: str, seed: int) -> Path:
    return folder_of(task) / f"{learner}-{seed}"


def reference_runs(task: Task) -> dict[str, list[Path]]:
    """The folders of the runs that ship, by their name as a policy."""
    found = {}
    for learner in task.learners:
        folders = [run_folder(task, learner, seed) for seed in SEEDS]
        if saved := [folder for folder in folders if (folder / RECORD).exists()]:
            found[REFERENCE + learner] = saved
    return found


def read(task: Task) -> Published:
    document = json.loads((folder_of(task) / EPISODES).read_bytes())
    rows = {name: Played.from_json(row) for name, row in document["rows"].items()}
    return Published(top=np.array(document["top"]), rows=rows)


def write(task: Task, published: Published) -> None:
    """A policy to a line, with every digit, so that an anchor that is played again scores exactly 0 or 1."""
    rows = [f"{json.dumps(name)}: {json.dumps(row.to_json())}" for name, row in published.rows.items()]
    head = f'"format_version": {FORMAT_VERSION},\n"top": {json.dumps(published.top.tolist())}'
    files.write_text(folder_of(task) / EPISODES, "{" + head + ',\n"rows": {\n' + ",\n".join(rows) + "\n}}\n")
