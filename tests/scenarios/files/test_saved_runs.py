"""A run keeps its scenario."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

from lem_gym import InputError
from lem_gym.scenarios import read_series
from lem_gym.scenarios.areas import table_1
from lem_gym.scenarios.consensus import ieee33
from lem_gym.scenarios.files.loader import load_scenario, scenario_document
from lem_gym.scenarios.micro_market.cases import bundled_scenario
from lem_gym.scenarios.microgrids.cases import bundled_microgrids
from lem_gym.scenarios.user_files import fingerprint
from lem_gym.training import evaluate, load_run, resume, train
from lem_gym.training.runs.stored_options import changed_options, restore_options, store_options

CALL = "lem/CallAuction-v0"


def prices(column=0):
    return read_series("prices.csv", "Europe/Vienna").iloc[:, column]


CASES = {
    "homes": ("CallAuction", lambda: {"scenario": "homes.toml", "period_minutes": 60}),
    "bundled profiles": (
        "CallAuction",
        lambda: {"scenario": {"profiles": "simbench", "homes": [{"load": 4, "load_scale": 2}, {"pv": 1}]}},
    ),
    "shared series": (
        "CallAuction",
        lambda: {
            "scenario": {
                "data": {"m": read_series("meters.csv", "Europe/Vienna")},
                "homes": [{"pv": "mill pv (kWh)"}] * 2,
            }
        },
    ),
    "grid file": ("CallAuction", lambda: {"homes": 3, "grid": Path("feeder.json"), "home_bus": np.arange(3)}),
    "net": ("CallAuction", lambda: {"homes": 3, "grid": pp.from_json("feeder.json")}),
    "areas": ("TwoStep", lambda: {"scenario": "two-step.toml"}),
    "areas object": ("TwoStep", lambda: {"scenario": table_1()}),
    "consensus": ("Consensus", lambda: {"scenario": "consensus.toml"}),
    "consensus object": ("Consensus", lambda: {"scenario": ieee33()}),
    "micro": ("CommunityStorage", lambda: {"scenario": "micro-market.toml"}),
    "micro object": ("CommunityStorage", lambda: {"scenario": bundled_scenario("reference")}),
    "price array": ("CommunityStorage", lambda: {"prices": np.linspace(0, 0.1, 96)}),
    "microgrids": ("Transactive", lambda: {"scenario": "microgrids.toml"}),
    "microgrids object": (
        "Transactive",
        lambda: {
            "scenario": bundled_microgrids("case33bw"),
            "prices": prices(),
            "real_time_prices": prices(1),
        },
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_stored_options_play_the_same_game_without_their_files(folder, tmp_path, play, name):
    env_id, options = f"lem/{CASES[name][0]}-v0", {**CASES[name][1](), "max_cycles": 3}
    (tmp_path / "run").mkdir()
    stored = json.loads(json.dumps(store_options(env_id, options, tmp_path / "run")))
    assert changed_options(env_id, restore_options(stored, tmp_path / "run"), options) == []
    before = play(env_id, **options)
    for file in folder.glob("*.*"):
        file.unlink()
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    assert (play(env_id, **restore_options(stored, moved)) == before).all()


def test_a_run_evaluates_and_resumes_after_its_data_change(folder, edit, cli):
    run = train(
        CALL, "run", steps=1, options={"scenario": "homes.toml"}, settings={"slots": 4, "rollout": 64}
    )
    before = evaluate(CALL, "run", episodes=3).to_json()
    assert before["options"] == {"split": "test", "scenario": str(Path("run/scenario.toml"))}
    edit("meters.csv", "2024-10-28 12:00,0.", "2024-10-28 12:00,1.")
    assert "another scenario" in cli(
        "train", CALL, "--out", "run", "--resume", "--set", "scenario=homes.toml", status=2
    )
    assert evaluate(CALL, "run", episodes=3, options={"scenario": "homes.toml"}).to_json() != before
    for file in folder.glob("*.*"):
        file.unlink()
    assert evaluate(CALL, "run", episodes=3).to_json() == before
    assert resume("run", steps=run.record.steps_done + 1).record.steps_done > run.record.steps_done
    assert load_run("run").options["scenario"].scenario.names[0] == "Mühle"


@pytest.mark.parametrize("name", ["homes", "microgrids"])
def test_a_scenario_stored_in_version_1_is_still_its_source(folder, name):
    stored = restore_options(
        {"scenario": {"stored": "scenario", "file": "scenario.toml"}}, Path("stored", name)
    )
    documents = (
        scenario_document(one.scenario) for one in (stored["scenario"], load_scenario(f"{name}.toml"))
    )
    assert len(set(map(fingerprint, documents))) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"table_format": np.array(2)}, "table_format is 2"),
        ({"periods": np.full(4, 99)}, "disagree"),
        ({"weekday": np.zeros(3, dtype=np.int64)}, "disagree"),
        ({"date": np.arange(3)}, "disagree"),
        ({"date": np.array([4, 5, 5, 6])}, "dates must rise"),
        ({"pv_kwh": np.array([None])}, "cannot be read"),
        ({"clock_hour": np.full((4, 50), np.nan)}, "clock_hour is missing or damaged"),
    ],
)
def test_damaged_or_pickled_tables_are_refused(folder, change, message):
    path = "stored/homes/scenario-profiles.npz"
    with np.load(path) as arrays:
        changed = {**arrays, **change}
    np.savez(path, **changed)
    with pytest.raises(InputError, match=rf"scenario-profiles\.npz: .*{message}"):
        load_scenario("stored/homes/scenario.toml")
