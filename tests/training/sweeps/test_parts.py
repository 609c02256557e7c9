"""Files of several parts, and cells that name a task."""

import json
import shutil
from pathlib import Path

import pytest

from lem_gym import InputError, training
from lem_gym.training.sweeps.file import read_sweep
from lem_gym.training.sweeps.workers import run_cell

SAMPLE = Path(__file__).parents[1] / "samples" / "sweep-v1-task"
HEAD = "format_version = 1\n"
EVALUATE = HEAD + 'job = "evaluate"\n'


@pytest.fixture
def file(tmp_path):
    def written(text):
        (tmp_path / "sweep.toml").write_text(text)
        return tmp_path / "sweep.toml"

    return written


def test_parts_share_what_stands_above_them(file):
    shared = EVALUATE + "options.homes = 6\nvary.seed = [0, 1]\n"
    call = 'env_id = "lem/CallAuction-v0"\nvary.options.pricing = ["vcg"]\n'
    cells = read_sweep(file(f'{shared}[[part]]\nenv_id = "lem/CDA-v0"\n[[part]]\n{call}'))
    assert [(cell.job.env_id, cell.job.seed, cell.job.options) for cell in cells] == [
        *(("lem/CDA-v0", seed, {"homes": 6}) for seed in (0, 1)),
        *(("lem/CallAuction-v0", seed, {"homes": 6, "pricing": "vcg"}) for seed in (0, 1)),
    ]
    assert [cell.key for cell in cells[2:]] == [cell.key for cell in read_sweep(file(shared + call))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EVALUATE + "part = 3", r"written \[\[part\]\]"),
        (EVALUATE + "part = []", r"written \[\[part\]\]"),
        (EVALUATE + '[[part]]\njob = "train"', "job is given twice"),
        (EVALUATE + '[[part]]\ntask = "storage"\n[[part]]\ntask = "storage-v0"', "is given twice"),
        (EVALUATE + '[[part]]\ntask = "storage"\npolicy = ["idle", "mpp"]', "takes one value"),
        (EVALUATE + 'task = "store"', "Did you mean 'storage'"),
        (EVALUATE + "task = 3", "Unknown task"),
        (EVALUATE + 'task = "storage"\nepisodes = 2', "settles episodes"),
        (EVALUATE + 'task = "storage"\nseed = 2', "settles seed"),
        (EVALUATE + 'task = "storage"\npolicy = "zip"', "Unknown policy"),
        (HEAD + 'job = "train"\ntask = "storage"\noptions.split = "test"', "training episodes only"),
        (HEAD + 'job = "train"\ntask = "storage"\nalgo = "ppo-central"', "Unknown learner"),
        (HEAD + 'job = "train"\ntask = "storage"\nsettings.steps = 5', "a key of its own"),
    ],
)
def test_faults_are_named(text, message, file):
    with pytest.raises(InputError, match=message):
        read_sweep(file(text))


def test_a_tasks_cells_are_scored_and_their_seeds_pooled(file, tmp_path, monkeypatch):
    def in_this_process(cells, setup, workers):
        return ((cell, run_cell(setup, cell)) for cell in cells)

    monkeypatch.setattr("lem_gym.training.sweeps.runner.in_processes", in_this_process)
    monkeypatch.chdir(tmp_path)
    parts = '[[part]]\njob = "evaluate"\npolicy = "steady"\n[[part]]\njob = "train"\nalgo = "ppo-central"\n'
    parts += "steps = 500\nsettings.slots = 48\nvary.seed = [0, 1]"
    done = training.sweep(file(f'{HEAD}task = "homes-pool"\n{parts}'), tmp_path / "out")
    assert not done.failed
    assert "ppo-central" in repr(done)

    (pooled,) = json.loads((tmp_path / "out" / "scores.json").read_text())
    steady, trained = pooled["entries"]
    runs = [tmp_path / "out" / "cells" / cell.key / "run" for cell in done.cells[1:]]
    direct = training.score("homes-pool", runs)
    assert trained["policy"] == "trained-ppo-central slots=48 steps=500"
    assert trained["metrics"] == direct.to_json()["metrics"]
    assert steady["metrics"]["score"]["mean"] == pytest.approx(
        direct.reference["steady"].metrics["score"].mean
    )
    assert "| steady | 1 |" in (tmp_path / "out" / "scores.md").read_text()


def test_a_stored_cell_of_a_task_is_reused_unless_it_is_damaged(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "sample")
    assert training.sweep(folder / "sweep.toml", folder / "out").reused == 1
    assert "| idle | 1 | -0.31 (-0.39 to -0.23) |" in (folder / "out" / "scores.md").read_text()

    (result,) = folder.glob("out/cells/*/result.json")
    stored = json.loads(result.read_text())
    stored["evaluation"]["by_episode"]["value"][0].pop()
    result.write_text(json.dumps(stored))
    with pytest.raises(InputError, match="is damaged"):
        training.sweep(folder / "sweep.toml", folder / "out")
