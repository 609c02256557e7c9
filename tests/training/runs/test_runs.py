import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lem_gym
from lem_gym import InputError
from lem_gym.training import evaluate, load_run, resume

SAMPLE = Path(__file__).parents[1] / "samples" / "run-v1"
CALL = "lem/CallAuction-v0"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "run")


def test_a_version_1_run_opens_plays_and_resumes(folder):
    run = load_run(folder)
    assert (run.record.env_id, run.options, run.record.against) == (CALL, {"homes": 4}, "zip")
    seen = np.linspace(-1, 1, 15, dtype=np.float32)
    assert run.networks["shared"](seen) == pytest.approx([0.0177326, -0.0079539], abs=1e-6)
    env = lem_gym.parallel_env(CALL, homes=7)
    assert run.policy(env)(env.reset(seed=0)[0]).keys() == set(env.agents)
    assert resume(folder, steps=run.record.steps_done + 1).record.steps_done > run.record.steps_done


def test_a_version_2_run_opens_plays_and_resumes_with_its_transform(tmp_path):
    folder = shutil.copytree(SAMPLE.with_name("run-v2"), tmp_path / "run")
    run = load_run(folder)
    assert run.record.feature_names == ["side[-1]", "position[-1]", "side", "position"]
    assert run.networks["shared"](np.linspace(-1, 1, 4, dtype=np.float32)) == pytest.approx(
        [0.1952342, 0.007562], abs=1e-6
    )
    env = lem_gym.parallel_env(CALL, homes=7)
    assert run.policy(env)(env.reset(seed=0)[0]).keys() == set(env.agents)
    assert resume(folder, steps=run.record.steps_done + 1).record.steps_done > run.record.steps_done


def test_evaluating_needs_no_torch_and_unpickles_no_run(folder):
    code = f"""
import sys
sys.modules["torch"] = sys.modules["stable_baselines3"] = None
from lem_gym.training import evaluate, load_run
unpickled = []
sys.addaudithook(lambda event, what: event == "pickle.find_class" and unpickled.append(what))
run = load_run({str(folder)!r})
assert not unpickled
print(evaluate({CALL!r}, run, episodes=2).metrics["welfare"].mean)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=folder)
    assert float(printed) == evaluate(CALL, folder, episodes=2).metrics["welfare"].mean


@pytest.mark.parametrize(("env_id_", "options"), [("lem/CDA-v0", {}), (CALL, {"battery": "agent"})])
def test_a_policy_saved_for_other_spaces_is_refused(env_id_, options):
    with pytest.raises(InputError, match="saved for other spaces"):
        evaluate(env_id_, SAMPLE, options=options)


def edit_record(**changes):
    def edit(folder):
        record = json.loads((folder / "run.json").read_text())
        (folder / "run.json").write_text(json.dumps({**record, **changes}))

    return edit


def test_runs_trained_on_different_markets_need_to_be_told_which_to_play(folder):
    edit_record(options={"homes": 4, "pricing": "vcg", "max_cycles": 3})(folder)
    with pytest.raises(InputError, match="trained with different pricing"):
        evaluate(CALL, SAMPLE, against=folder)
    played = evaluate(CALL, SAMPLE, against=folder, episodes=1, options={"pricing": "uniform"}).options
    assert played == {"split": "test", "homes": 4, "pricing": "uniform"}
    with pytest.raises(InputError, match="saved for other spaces"):
        evaluate("lem/CDA-v0", folder)


def test_results_never_replace_a_runs_own_files(folder, cli):
    for flag, name in (("--out", "run.json"), ("--report", "weights.npz")):
        assert "part of a saved run" in cli("evaluate", CALL, flag, folder / name, status=2).err
    assert load_run(folder).record == load_run(SAMPLE).record


def edit_weights(value):
    def edit(folder):
        arrays = dict(np.load(folder / "weights.npz"))
        np.savez(folder / "weights.npz", **{**arrays, "shared/1/bias": value})

    return edit


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (edit_record(format_version=2), "upgrade lem-gym"),
        (edit_record(seed="x"), "damaged: seed="),
        (edit_record(networks={}), "no networks"),
        (edit_weights(np.array([{}] * 8)), "weights.npz: The arrays cannot be read"),
        (edit_weights(np.zeros(3)), "wrong shape"),
        (edit_weights(np.full(8, np.nan)), "not finite"),
        (lambda folder: (folder / "run.json").write_text("{"), "as JSON"),
        (lambda folder: (folder / "run.json").unlink(), "not a saved run"),
        (
            lambda folder: (folder / "weights.npz").write_bytes(b"PK"),
            "weights.npz: The arrays cannot be read",
        ),
    ],
)
def test_a_damaged_run_gets_one_clear_error(folder, damage, message):
    damage(folder)
    with pytest.raises(InputError, match=message):
        load_run(folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_record_saved_again_by_a_windows_editor_opens(folder, encoding):
    (folder / "run.json").write_text((SAMPLE / "run.json").read_text(), encoding=encoding, newline="\r\n")
    assert load_run(folder).record == load_run(SAMPLE).record
