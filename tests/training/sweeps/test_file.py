import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest

from lem_gym import InputError
from lem_gym.training import evaluate, load_run
from lem_gym.training.rllib.cluster import WorkerSetup
from lem_gym.training.runs.run import read_arrays, write_arrays
from lem_gym.training.sweeps.file import read_sweep
from lem_gym.training.sweeps.workers import run_cell

SAMPLES = Path(__file__).parents[1] / "samples"
HEAD = 'format_version = 1\njob = "evaluate"\nenv_id = "lem/CallAuction-v0"\n'
TRAIN = HEAD.replace("evaluate", "train")


@pytest.fixture
def read(tmp_path):
    def cells_of(text, encoding="utf-8"):
        (tmp_path / "sweep.toml").write_bytes(text.encode(encoding))
        return read_sweep(tmp_path / "sweep.toml")

    return cells_of


def test_cells_are_the_combinations_in_order(read):
    cells = read(HEAD + 'options.homes = 6\n[vary]\nseed = [4, 2]\noptions.max_cycles = ["None", 3]')
    assert [(cell.job.seed, cell.job.options) for cell in cells] == [
        (seed, {"homes": 6, "max_cycles": cycles}) for seed in (4, 2) for cycles in (None, 3)
    ]
    assert cells[1].varied == {"seed": 4, "options.max_cycles": 3}
    assert len({cell.key for cell in cells}) == 4


def test_a_key_rests_on_the_job_and_not_on_how_it_is_written(read):
    (fixed,) = read(HEAD + "seed = 3\n[options]\nhomes = 6\npricing = 'vcg'")
    _, varied = read(HEAD + "[vary]\nseed = [1, 3]\n[vary.options]\npricing = ['vcg']\nhomes = [6]")
    assert varied.key == fixed.key


def test_a_retrained_policy_makes_a_new_cell_and_is_found_beside_the_file(read, tmp_path):
    folder = shutil.copytree(SAMPLES / "run-v1", tmp_path / "mine")
    text = HEAD.replace("lem/CallAuction-v0", load_run(folder).record.env_id) + 'policy = "mine"'
    (before,) = read(text)
    assert read(text)[0].key == before.key
    weights = read_arrays(folder / "weights.npz")
    write_arrays(folder / "weights.npz", {name: 2 * array for name, array in weights.items()})
    assert read(text)[0].key != before.key


@pytest.mark.parametrize("group", ["mine=0.5,zic=0.5", "consumer=(mine=0.5,zic=0.5),others=zip"])
def test_a_cell_holds_the_runs_in_a_group_and_changes_with_them(group, read, tmp_path, monkeypatch):
    folder = shutil.copytree(SAMPLES / "run-v1", tmp_path / "mine")
    text = HEAD + f'episodes = 3\nagainst = "{group}"'
    (cell,) = read(text)
    monkeypatch.chdir(tmp_path)
    expected = evaluate("lem/CallAuction-v0", against=group, episodes=3).to_json()
    weights = read_arrays(folder / "weights.npz")
    write_arrays(folder / "weights.npz", {name: 2 * array for name, array in weights.items()})
    assert read(text)[0].key != cell.key
    shutil.rmtree(folder)
    assert run_cell(WorkerSetup(), pickle.loads(pickle.dumps(cell))).result["evaluation"] == expected


def test_checking_searches_for_no_yardstick(read, monkeypatch):
    monkeypatch.setattr("lem_gym.training.policies.searched.yardstick", None)
    assert len(read(HEAD + "against = 'zip'\nvary.policy = ['best-clock', 'best-constant=0.5,zic=0.5']")) == 2


def test_a_cell_holds_its_scenario_and_changes_with_the_files_behind_it(read, tmp_path):
    homes = 'homes = [{ load = "load (kWh)" }, { pv = "pv (kWh)" }]\ndata.meters.path = "meters.csv"'
    (tmp_path / "own.toml").write_text(f'format_version = 1\nkind = "homes"\ntimezone = "UTC"\n{homes}')
    hours = pd.date_range("2024-01-01", periods=24 * 40, freq="h", name="time")

    def cell_with(load):
        pd.DataFrame({"load (kWh)": load, "pv (kWh)": 3.0}, hours).to_csv(tmp_path / "meters.csv")
        return read(HEAD + 'episodes = 2\noptions.scenario = "own.toml"')[0]

    first, corrected, first_again = map(cell_with, (1.0, 2.0, 1.0))
    assert first.key == first_again.key != corrected.key
    (tmp_path / "meters.csv").unlink()
    outcome = run_cell(WorkerSetup(), pickle.loads(pickle.dumps(corrected)))
    assert outcome.result["evaluation"]["metrics"]["traded_kwh"]["mean"] == pytest.approx(48)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_editors_save_them(read, encoding, newline):
    text = (SAMPLES / "sweep-v1" / "sweep.toml").read_text(encoding="utf-8")
    assert read(text.replace("\n", newline), encoding) == read(text)


def test_a_legacy_code_page_is_refused(read):
    with pytest.raises(InputError, match="Line 4 is not UTF-8"):
        read(HEAD + "# Règles", "cp1252")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "format_version = 1"),
        (HEAD.replace("= 1", "= 2"), "the file has 2"),
        (HEAD + "seed = ", "not valid TOML"),
        ("format_version = 1", "key job is required"),
        (HEAD.replace("Call", "Cal"), "Did you mean 'lem/CallAuction-v0'"),
        (HEAD + "episode = 3", "Did you mean 'episodes'"),
        (HEAD + "seed = [1, 2]", r"put it under \[vary\]"),
        (HEAD + "seed = true", "valid integer"),
        (HEAD + "steps = 5", "for a job of 'train'"),
        (HEAD + "seats = 'consumer_0'", "nobody plays the others"),
        (HEAD + "against = 'zip'\nseats = ['nobody_0']", "Unknown agent"),
        (HEAD + "options = 3", "must be a table"),
        (HEAD + "options.tariff_spread = nan", "finite"),
        (HEAD + "options.homes = " + "[" * 400 + "]" * 400, "nested too deeply"),
        (HEAD + "options" + ".a" * 2000 + " = 1", "nested too deeply|not valid TOML"),
        (HEAD + "options.homes = " + "[" * 5000 + "]" * 5000, "not valid TOML"),
        (HEAD + "vary.seed = 3", "must be a list"),
        (HEAD + "vary.seed = []", "one or more"),
        (HEAD + "vary.seed = [1, 1]", "a value twice"),
        (HEAD + "vary.options = [1]", "one by one"),
        (HEAD + "options.homes = 4\nvary.options.homes = [6]", "options.homes is given twice"),
        (HEAD + "vary.homes = [4, 6]", "as options.homes"),
        (HEAD + f"vary.seed = {[*range(400)]}\nvary.episodes = {[*range(1, 401)]}", "160,000 cells"),
        (HEAD + "vary.policy = ['zip', 'zap']", "Unknown policy.*policy=zap"),
        (HEAD + "vary.policy = ['zip', 'runs/none']", "not a saved run"),
        (HEAD + "vary.options.homes = [4, -1, -2]", "(?s)homes=-1.*homes=-2"),
        (TRAIN + "policy = 'zip'", "for a job of 'evaluate'"),
        (TRAIN + "vary.settings.gamma = [0.5, 2]", "gamma=2"),
        (TRAIN + "settings.steps = 5", "a key of its own"),
        (TRAIN + "algo = 'dqn'", "Unknown algorithm"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_is_named(read, text, message):
    with pytest.raises(InputError, match=message) as error:
        read(text)
    assert "sweep.toml: " in str(error.value)
