import json
import multiprocessing
import shutil
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lem_gym import InputError, training

CALL = "lem/CallAuction-v0"
SAMPLE = Path(__file__).parents[1] / "samples" / "sweep-v1"
HEAD = f'format_version = 1\njob = "evaluate"\nenv_id = "{CALL}"\nepisodes = 3\noptions.homes = 8\n'

EXTENSION = """
import os
from pathlib import Path

import lem_gym

lem_gym.register("mine/Swept-v0", "lem_gym.markets.households.call_auction:CallAuction")

def talks(observation):
    print("noise")
    return [0.1, 0.0]

def raises(observation):
    return [0.1, 0.0] if Path("mended").exists() else 1 / 0

def dies(observation):
    return [0.1, 0.0] if Path("mended").exists() else os._exit(9)
"""

STUCK = """
import hashlib, socket

def bid(observation):
    line = socket.create_connection({address})
    hashlib.pbkdf2_hmac("sha512", b"", b"", 200_000_000)  # minutes in one call, which heeds no signal
"""


def test_an_interrupted_sweep_resumes_with_the_numbers_of_evaluate(tmp_path):
    file, out = tmp_path / "sweep.toml", tmp_path / "out"
    file.write_text(HEAD + "[vary]\npolicy = ['zic', 'zip']\nseed = [0, 1]")

    def interrupt(done, total):
        raise KeyboardInterrupt

    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt):
        training.sweep(file, out, workers=1, progress=interrupt)
    assert set(multiprocessing.active_children()) <= before
    (finished,) = out.glob("cells/*/result.json")
    written = finished.stat().st_mtime_ns

    result = training.sweep(file, out, workers=2)
    assert (result.reused, len(result.cells), finished.stat().st_mtime_ns) == (1, 4, written)
    for cell in result.cells:
        assert (
            cell.metrics == training.evaluate(CALL, episodes=3, options={"homes": 8}, **cell.varied).metrics
        )
    table = pd.read_csv(out / "results.csv", float_precision="round_trip")
    assert table["welfare_high"].tolist() == [cell.metrics["welfare"].high for cell in result.cells]


def test_failing_cells_stop_no_others_and_are_tried_again(tmp_path):
    """In a process of its own, as the extension registers an id."""
    (tmp_path / "mine.py").write_text(EXTENSION)
    policies = ["mine:dies", "mine:raises", "mine:talks"]
    (tmp_path / "sweep.toml").write_text(HEAD.replace(CALL, "mine/Swept-v0") + f"vary.policy = {policies}")
    command = [sys.executable, "-m", "lem_gym.training.cli", "--import", "mine", "sweep", "sweep.toml"]
    command += ["--out", "out", "--workers", "1", "--json"]

    first = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    died, raised, talked = json.loads(first.stdout)["cells"]
    assert first.returncode == 1
    assert "status 9" in died["error"]
    assert "ZeroDivisionError" in raised["error"]
    assert "1 / 0" in (tmp_path / "out" / "cells" / raised["key"] / "failure.txt").read_text()
    assert talked["error"] is None

    (tmp_path / "mended").touch()
    second = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert second["reused"] == 1
    assert [cell["metrics"] for cell in second["cells"]] == [talked["metrics"]] * 3
    assert not list(tmp_path.rglob("failure.txt"))


def test_a_training_cell_keeps_the_run_that_train_makes_and_judges_it_on_test_days(tmp_path):
    text = HEAD.replace("evaluate", "train") + "against = 'zip'\nsteps = 200\noptions.split = 'train'\n"
    (tmp_path / "sweep.toml").write_text(text + "seed = 5\nvary.settings.slots = [4]")
    (cell,) = training.sweep(tmp_path / "sweep.toml", tmp_path / "out").cells
    swept = training.load_run(tmp_path / "out" / "cells" / cell.key / "run")
    lineup = {"against": "zip", "seed": 5, "options": {"homes": 8}}
    direct = training.train(CALL, tmp_path / "direct", steps=200, settings={"slots": 4}, **lineup)
    np.testing.assert_allclose(*(run.networks["shared"].layers[0][0] for run in (swept, direct)), atol=1e-5)
    assert cell.metrics == training.evaluate(CALL, swept, episodes=3, **lineup).metrics


def test_the_stored_sample_is_taken_as_finished(cli, tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    stored = pd.read_csv("results/results.csv")
    result = cli("sweep", "sweep.toml", "--out", "results", "--json").json
    assert result["reused"] == len(result["cells"]) == 2
    pd.testing.assert_frame_equal(pd.read_csv("results/results.csv"), stored)
    assert "options.pricing=vcg" in cli("sweep", "sweep.toml", "--check").out
    assert "advantage" in cli("sweep", "sweep.toml", "--out", "results").out

    path = next(tmp_path.rglob("result.json"))
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 2'))
    assert "upgrade lem-gym" in cli("sweep", "sweep.toml", "--out", "results", status=2).err
    path.write_text("{")
    assert "is damaged" in cli("sweep", "sweep.toml", "--out", "results", status=2).err


def test_checking_imports_nothing_that_only_the_file_names(cli, tmp_path):
    (tmp_path / "gift").mkdir()
    (tmp_path / "gift" / "__init__.py").write_text("open('imported', 'w').close()")
    (tmp_path / "gift" / "rival.py").write_text("def bid(observation): return [0.0, 0.0]")
    Path("sweep.toml").write_text(
        HEAD + "against = 'gift.rival:bid'\nvary.policy = ['gift.rival:bid', 'zip']"
    )
    unasked = cli("sweep", "sweep.toml", "--check")
    assert "not imported or checked: gift.rival" in unasked.err
    Path("missing.toml").write_text(HEAD + "policy = 'gift.missing:bid'")
    assert "Cannot import gift.missing" in cli("sweep", "missing.toml", "--check", status=2).err
    assert not Path("imported").exists()
    try:
        assert cli("--import", "gift.rival", "sweep", "sweep.toml", "--check").out == unasked.out
    finally:
        del sys.modules["gift"], sys.modules["gift.rival"]


def test_a_sweep_holds_its_folder_and_when_killed_takes_its_workers_with_it(tmp_path):
    """The worker keeps a connection open while it is stuck, which ends when the worker does."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(200)
        (tmp_path / "stuck.py").write_text(STUCK.format(address=server.getsockname()))
        (tmp_path / "sweep.toml").write_text(HEAD + "policy = 'stuck:bid'")
        (tmp_path / "other.toml").write_text(HEAD)
        command = [sys.executable, "-m", "lem_gym.training.cli", "sweep", "sweep.toml", "--out", "out"]
        with subprocess.Popen(command, cwd=tmp_path) as sweep:
            try:
                worker, _ = server.accept()
                with pytest.raises(InputError, match="is in use"):
                    training.sweep(tmp_path / "other.toml", tmp_path / "out")
            finally:
                sweep.kill()
    with worker:
        worker.settimeout(30)
        assert worker.recv(1) == b""


def test_a_sweep_shows_as_a_short_table(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    stored = training.sweep(tmp_path / "sweep.toml", tmp_path / "results")
    cell = replace(stored.cells[0], varied={"policy": "<b>"})
    many = replace(stored, cells=[cell] * 500)
    assert len(repr(many).splitlines()) < 20
    assert "the first 12 of 500 cells" in repr(many)
    assert f"{cell.metrics['efficiency'].mean:.1%}" in repr(many)
    assert many._repr_html_().count("&lt;b&gt;") == 12


def test_nothing_runs_if_the_last_cell_is_wrong(tmp_path):
    (tmp_path / "sweep.toml").write_text(HEAD + "vary.options.pricing = ['uniform', 'fair']")
    with pytest.raises(InputError, match="fair"):
        training.sweep(tmp_path / "sweep.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Give --out"),
        (("--out", "."), "neither an empty folder nor a sweep's"),
        (("--out", "out", "--workers", 0), "workers must be"),
        (("--out", "out", "--address", "no port"), "HOST:PORT"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    Path("sweep.toml").write_text(HEAD)
    assert message in cli("sweep", "sweep.toml", *arguments, status=2).err
