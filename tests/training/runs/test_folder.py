"""A run's folder is locked, survives a failed or killed start, and its code is not imported unasked."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from lem_gym import InputError
from lem_gym.training import load_run, resume, train

SAMPLE = Path(__file__).parents[1] / "samples" / "run-v1"
SCENARIO = Path(__file__).parents[2] / "scenarios" / "files" / "samples" / "two-step.toml"
CALL = "lem/CallAuction-v0"
TINY = {"steps": 100, "options": {"homes": 4}, "settings": {"slots": 4, "rollout": 64, "width": 8}}
RESUME = ("train", CALL, "--resume", "--steps", 1200, "--out")
TELLTALE = "open({mark!r}, 'w').close()\ndef bid(observation):\n    return [0.0, 0.0]\n"


def sample_run(folder, **changes):
    shutil.copytree(SAMPLE, folder)
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps({**record, **changes}))
    return folder


@pytest.fixture
def telltale(tmp_path):
    """Writes a module that leaves the file `imported` behind if it is run."""

    def write(path):
        path.write_text(TELLTALE.format(mark=str(tmp_path / "imported")))

    yield write
    for name in ("gift", "gift.rival", "rival"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("against", "file", "working_folder"),
    [
        ("gift.rival:bid", "rival.py", "."),
        ("gift:bid", "__init__.py", "."),
        ("gift.missing:bid", "__init__.py", "."),
        ("rival:bid", "rival.py", "gift"),
        ("zip=0.5,gift.rival:bid=0.5", "rival.py", "."),
        ("os:abort", "rival.py", "."),
    ],
)
def test_code_that_came_with_a_run_is_not_imported(
    against, file, working_folder, cli, telltale, tmp_path, monkeypatch
):
    folder = sample_run(tmp_path / "gift", against=against)
    telltale(folder / file)
    monkeypatch.chdir(working_folder)
    assert "was not imported" in cli(*RESUME, folder, status=2).err
    assert not (tmp_path / "imported").exists()


@pytest.mark.parametrize("naming", ["--against", "--import"])
def test_code_in_a_run_is_imported_if_the_command_names_it(naming, cli, telltale, tmp_path):
    telltale(sample_run(tmp_path / "gift", against="gift.rival:bid") / "rival.py")
    if naming == "--against":
        cli(*RESUME, "gift", "--against", "gift.rival:bid")
    else:
        cli("--import", "gift.rival", *RESUME, "gift")
    assert load_run("gift").record.steps_done >= 1200


def test_the_users_own_module_is_imported_and_named(cli, telltale, tmp_path):
    sample_run(tmp_path / "run", against="rival:bid")
    telltale(tmp_path / "rival.py")
    assert f"Importing rival from {str(tmp_path / 'rival.py')!r}" in cli(*RESUME, "run").err
    assert load_run("run").record.steps_done >= 1200


def test_a_folder_in_use_can_be_neither_resumed_nor_started(tmp_path):
    refusals = []

    def meanwhile(done, total):
        if not refusals:
            with pytest.raises(InputError, match="is in use") as refusal:
                resume(tmp_path, steps=10_000)
            refusals.append(refusal)

    def before_the_first_checkpoint(observation):
        if (tmp_path / "run.json").exists() and not (tmp_path / "weights.npz").exists():
            with pytest.raises(InputError, match="is in use"):
                train(CALL, tmp_path, **TINY)
        return [0.0, 0.0]

    train(CALL, tmp_path, against=before_the_first_checkpoint, progress=meanwhile, **TINY)
    assert refusals
    refusals.clear()
    assert resume(tmp_path, steps=300, against="zip", progress=meanwhile).record.steps_done >= 300
    assert refusals


@pytest.mark.parametrize("out", [".", "deep/run"])
def test_a_failed_start_removes_only_its_own_files(out, tmp_path, monkeypatch):
    def fail(observation):
        if not Path(out, "run.json").exists():  # the seats are tried out before the folder is made
            return [0.0, 0.0]
        Path(out, "notes.txt").write_text("mine")
        raise ValueError("the real cause")

    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="the real cause"):
        train("lem/TwoStep-v0", out, against=fail, options={"scenario": str(SCENARIO)}, steps=10)
    assert [path.name for path in Path(out).iterdir()] == ["notes.txt"]


@pytest.fixture
def killed(tmp_path):
    """What is on disk while a run gathers its first episode, which is what a kill would leave."""

    def copy_the_folder(observation):
        if not (tmp_path / "first").exists():
            return [0.0, 0.0]
        shutil.copytree(tmp_path / "first", tmp_path / "killed")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(CALL, tmp_path / "first", against=copy_the_folder, **TINY)
    return tmp_path / "killed"


def test_a_run_killed_before_its_first_checkpoint_resumes_as_if_it_never_was(killed, tmp_path):
    with pytest.raises(InputError, match="no checkpoint yet"):
        load_run(killed)
    unbroken = train(CALL, tmp_path / "unbroken", against="zip", **TINY)
    assert resume(killed, against="zip").record.curve == unbroken.record.curve


@pytest.mark.parametrize("record_is_empty", [False, True])
def test_a_run_killed_before_its_first_checkpoint_can_be_started_anew(record_is_empty, killed):
    if record_is_empty:
        (killed / "run.json").write_text("")
        with pytest.raises(InputError, match="Start it anew"):
            resume(killed)
    assert train(CALL, killed, seed=3, **TINY).record.seed == 3


def test_a_run_that_lost_its_record_is_not_replaced(tmp_path):
    (sample_run(tmp_path / "run") / "run.json").write_text("")
    with pytest.raises(InputError, match="already exists"):
        train(CALL, tmp_path / "run", **TINY)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": -1}, "seed=-1"),
        ({"steps_done": -1}, "steps_done=-1"),
        ({"algo": "dqn"}, "Unknown algorithm 'dqn'"),
        ({"backend": "jax"}, "Unknown backend 'jax'"),
        ({"backend": "rllib", "algo": "sac"}, "ppo only"),
        ({"settings": {"gamma": 2}}, "gamma=2"),
    ],
)
def test_a_bad_value_in_the_record_is_named(changes, message, cli, tmp_path):
    sample_run(tmp_path / "run", **changes)
    error = cli(*RESUME, "run", status=2).err
    assert message in error
    assert "run.json" in error
