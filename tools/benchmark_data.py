"""Make what ships with the benchmark's tasks, and rewrite the tables of docs/guide/benchmark.md.

    python tools/benchmark_data.py [TASK ...] [--only POLICY ...] [--replay] [--no-training]

It adds whatever a task's folder lacks: the yardsticks, the reference runs, the optima and each policy's
episodes. So it can be interrupted. Delete a run's folder to train it again.

Anchors must never move within a version. If `--replay` gives other figures, the game has changed, and the
task needs a new version.
"""

import argparse
import re
import shutil
import tempfile
import time
from pathlib import Path

from lem_gym.envs.registry import registration
from lem_gym.envs.seats import seat_indices
from lem_gym.training import score, train, yardsticks
from lem_gym.training.benchmark import published, tables
from lem_gym.training.benchmark.catalog import TASKS, task
from lem_gym.training.benchmark.definition import OPTIMUM, Task
from lem_gym.training.benchmark.playing import Played, optima, play, probe_of, rivals
from lem_gym.training.benchmark.scoring import entrants
from lem_gym.training.reports.scores import facts
from lem_gym.training.runs.run import RECORD, WEIGHTS

PAGE = Path(__file__).resolve().parent.parent / "docs" / "guide" / "benchmark.md"
VERDICTS = {True: "yes", False: "no: a mechanism study", None: "not measured"}


def policies_of(chosen: Task) -> list[str]:
    """The rows of a whole table. A baseline with two names counts once."""
    by_code = {code: name for name, code in reversed(registration(chosen.env_id).baselines.items())}
    baselines = [name for name in registration(chosen.env_id).baselines if name in by_code.values()]
    return [*yardsticks.NAMES, *baselines, *(published.REFERENCE + name for name in chosen.learners)]


def search_yardsticks(chosen: Task) -> None:
    path = published.folder_of(chosen) / published.YARDSTICKS
    if path.exists():
        yardsticks.load(path)
    probe = probe_of(chosen)
    seats = seat_indices(probe, chosen.seats or "all")
    questions = [(name, rival) for name in yardsticks.NAMES for rival in rivals(chosen)]
    yardsticks.save(path, [yardsticks.yardstick(name, probe, seats, rival) for name, rival in questions])


def train_missing(chosen: Task, learner: str) -> None:
    for seed in published.SEEDS:
        folder = published.run_folder(chosen, learner, seed)
        if not (folder / RECORD).exists():
            with tempfile.TemporaryDirectory() as scratch:
                train(chosen.id, scratch, algo=learner, seed=seed)
                folder.mkdir(parents=True, exist_ok=True)
                for name in (WEIGHTS, RECORD):
                    shutil.copy(Path(scratch) / name, folder)


def fill(chosen: Task, names: list[str], *, replay: bool, training: bool) -> None:
    """Play the named policies that have no row yet, and the learners, whose runs may be new."""
    search_yardsticks(chosen)
    is_begun = (published.folder_of(chosen) / published.EPISODES).exists()
    stored = published.read(chosen) if is_begun else None
    rows = {} if stored is None else stored.rows
    top = None if stored is None or replay else stored.top
    if top is None and chosen.top == OPTIMUM:
        top = optima(chosen)
    anchors = [yardsticks.NAMES[0], *([] if chosen.top == OPTIMUM else [chosen.top])]
    for name in dict.fromkeys([*anchors, *names]):
        began, is_learner = time.process_time(), name.startswith(published.REFERENCE)
        if is_learner and training:
            train_missing(chosen, name.removeprefix(published.REFERENCE))
        if is_learner and name not in published.reference_runs(chosen):
            continue
        (seeds,) = entrants(chosen, [name]).values()
        if replay or is_learner or name not in rows:
            rows[name] = Played.joined([play(chosen, seed) for seed in seeds])
            print(f"{chosen.id} {name}: {time.process_time() - began:.0f} s", flush=True)
        if name == chosen.top:
            top = rows[name].value.mean(axis=0)
        if top is not None and anchors[0] in rows:
            published.write(chosen, published.Published(top=top, rows=rows))


def page_tables() -> dict[str, str]:
    """The Markdown that stands between each `<!-- name -->` of the page and its `<!-- end -->`."""
    header = ["task", "what is learnt", "samples", "scored on", "1 is", "needs observations"]
    overview, results = [], []
    for chosen in TASKS:
        scores, about = score(chosen), facts(chosen)
        overview.append([*(about[name] for name in header[:-1]), VERDICTS[scores.needs_observations]])
        game = f"`{about['market']}`".replace(" with ", "` with `")
        if chosen.seats:
            seats = f"`{chosen.seats[0]}`" if len(chosen.seats) == 1 else f"{len(chosen.seats)} seats"
            game += f", in {seats}. It trains among {about['trains among']}, and is tested among "
            game += about["tested among"]
        missing = [name for name in policies_of(chosen) if name not in scores.reference]
        note = f"\nNot measured: {', '.join(missing)}.\n" if missing else ""
        results.append(f"### {chosen.name}\n\n{game}.\n\n{scores.markdown()}{note}")
    return {
        "tasks": tables.markdown(tables.Table("", header, overview)).lstrip(),
        "reference": "\n".join(results),
    }


def write_page() -> None:
    text = PAGE.read_text(encoding="utf-8")
    for name, table in page_tables().items():
        old = re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", text, flags=re.DOTALL)
        text = f"{text[: old.start(1)]}\n{table}\n{text[old.end(1) :]}"
    PAGE.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="By default, all.")
    parser.add_argument("--only", nargs="*", metavar="POLICY", help="These rows, and the anchors.")
    parser.add_argument("--replay", action="store_true", help="Play the stored rows again.")
    parser.add_argument("--no-training", action="store_true", help="Leave out the runs that are missing.")
    given = parser.parse_args()
    for chosen in map(task, given.tasks or TASKS):
        names = [name for name in policies_of(chosen) if given.only is None or name in given.only]
        fill(chosen, names, replay=given.replay, training=not given.no_training)
    if all((published.folder_of(each) / published.EPISODES).exists() for each in TASKS):
        write_page()


if __name__ == "__main__":
    main()
