"""What ships is what the code gives today, and what the manual says."""

import runpy
from pathlib import Path

import pytest

from lem_gym.training import load_run, score, task, yardsticks
from lem_gym.training.benchmark import published
from lem_gym.training.benchmark.catalog import TASKS
from lem_gym.training.benchmark.conditions import breaches
from lem_gym.training.benchmark.playing import optima, play
from lem_gym.training.benchmark.scoring import entrants
from lem_gym.training.sweeps.file import read_sweep

ROOT = Path(__file__).parents[3]
TOOL = runpy.run_path(str(ROOT / "tools" / "benchmark_data.py"))
EPISODES = 2
every_task = pytest.mark.parametrize("chosen", TASKS, ids=lambda each: each.name)


@pytest.fixture(autouse=True)
def no_search(monkeypatch):
    monkeypatch.setattr("lem_gym.training.yardsticks.memory.search", None)


@every_task
def test_the_anchors_come_out_again(chosen):
    """If they don't, the game has changed, and the task needs a new version."""
    stored = published.read(chosen)
    yardsticks.load(published.folder_of(chosen) / published.YARDSTICKS)

    def again(name):
        (seeds,) = entrants(chosen, [name]).values()
        return play(chosen, seeds[-1], EPISODES)

    zero = again("best-constant")
    assert zero.value == pytest.approx(stored.rows["best-constant"].value[:, :EPISODES], rel=1e-6, abs=1e-6)
    assert zero.cost == pytest.approx(stored.rows["best-constant"].cost[:, :EPISODES], rel=1e-6, abs=1e-6)
    if chosen.top == "optimum":
        assert optima(chosen, 1) == pytest.approx(stored.top[:1], rel=1e-4)
    else:
        rows = stored.rows[chosen.top].value
        assert again(chosen.top).value[0] == pytest.approx(rows[-1, :EPISODES], rel=1e-3)
        assert stored.top == pytest.approx(rows.mean(axis=0))


@every_task
def test_the_rows_are_whole_and_stay_below_the_optimum(chosen):
    stored, runs = published.read(chosen), published.reference_runs(chosen)
    assert set(runs) <= set(stored.rows) <= set(TOOL["policies_of"](chosen))
    for name, row in stored.rows.items():
        assert row.value.shape == row.cost.shape == (len(runs.get(name, [name])), chosen.episodes)
        assert chosen.top != "optimum" or (row.value <= stored.top + 0.005 * abs(stored.top)).all()


@every_task
def test_the_reference_runs_are_what_train_makes_of_the_task(chosen):
    for name, folders in published.reference_runs(chosen).items():
        job = chosen.training(algo=name.removeprefix(published.REFERENCE))
        for folder in folders:
            record = load_run(folder).record
            assert (record.settings | {"steps": record.steps}).items() <= job.settings.items()
            assert (record.against, record.seats) == (job.against, job.seats and list(job.seats))
            assert record.steps_done >= chosen.steps
            assert folder.name.endswith(f"-{record.seed}")
        assert not breaches(chosen, entrants(chosen, [name])[name])


def test_the_sweep_file_has_every_row():
    cells = read_sweep(ROOT / "examples" / "benchmark.toml")
    found = [(cell.job.task, cell.job.policy or published.REFERENCE + cell.job.algo) for cell in cells]
    expected = [
        (each.id, name)
        for each in TASKS
        for name in TOOL["policies_of"](each)
        for _ in (published.SEEDS if name.startswith(published.REFERENCE) else [None])
    ]
    assert sorted(found) == sorted(expected)


def test_the_manuals_tables_are_the_stored_results():
    page = TOOL["PAGE"].read_text(encoding="utf-8")
    for table in TOOL["page_tables"]().values():
        assert table in page


def test_on_homes_nodal_random_is_below_the_anchor_and_the_shipped_learner_well_above():
    result = score(task("homes-nodal"), ["random", "best-constant", "ppo-self-play"])
    random, constant, learner = (entry.metrics["score"] for entry in result.entries.values())
    assert random.high < 0
    assert constant.mean == pytest.approx(0, abs=1e-6)
    assert learner.mean > 0.3
