"""From a data file to a trained policy, on the command line."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

GUIDE = Path(__file__).parents[3] / "docs" / "tutorials" / "own-data.md"


def test_the_guide_runs(folder, cli):
    printed = ""
    for language, block in re.findall(
        r"```(\w+)\n(.*?)```", GUIDE.read_text(encoding="utf-8"), flags=re.DOTALL
    ):
        if language == "toml":
            Path("street.toml").write_text(block, encoding="utf-8")
            continue
        words = shlex.split(re.sub(r"--steps \d+", "--steps 1 --tune slots=4 --tune rollout=96", block))
        printed = cli(*words[1:])
    assert "advantage" in printed
    assert Path("mill.html").exists()


@pytest.mark.parametrize(
    ("names", "homes"),
    [
        (
            ["1:GC", "1:CL", "1:GG", "2:GC"],
            [{"name": "1", "load": ["1:GC", "1:CL"], "pv": "1:GG"}, {"name": "2", "load": "2:GC"}],
        ),
        (
            ["7:use", "7:grid", "7:solar", "7:oven", "8:grid"],
            [{"name": "7", "load": "7:use", "pv": "7:solar"}, {"name": "8", "load": "8:grid"}],
        ),
        (
            ["a_grid_import", "a_grid_export", "a_pv", "a_ev", "b_pv_kwh"],
            [{"name": "a", "load": "a_grid_import", "pv": "a_grid_export"}, {"name": "b", "pv": "b_pv_kwh"}],
        ),
        (
            ["Genoa", "Bennet", "roof PV"],
            [
                {"name": "Genoa", "load": "Genoa"},
                {"name": "Bennet", "load": "Bennet"},
                {"name": "roof", "pv": "roof PV"},
            ],
        ),
        (
            ["Verbrauch", "Einspeisung"],
            [
                {"name": "home", "load": "Verbrauch", "pv": "Einspeisung"},
                {"name": "neighbour", "load": "Verbrauch", "count": 9, "shift_weeks": True},
            ],
        ),
    ],
)
def test_a_starter_gives_series_their_roles(tmp_path, cli, meters, names, homes):
    series, out = meters(days=2).a, tmp_path / "new" / "street.toml"
    series.to_frame().assign(**dict.fromkeys(names, series))[names].to_csv(
        tmp_path / "m.csv", index_label="time"
    )
    cli("data", tmp_path / "m.csv", "--unit", "kWh", "--timezone", "Europe/Berlin", "--write-scenario", out)
    written = tomllib.loads(out.read_text(encoding="utf-8"))
    assert written["homes"] == homes
    assert written["data"] == {"meters": {"path": "../m.csv", "unit": "kWh"}}
    assert cli("data", out, "--json")["days"] == {"profiles": {"train": 1, "test": 1}}


def test_a_starter_overwrites_nothing_and_guesses_no_time_zone(folder, cli):
    before = Path("homes.toml").read_bytes()
    assert "already exists" in cli("data", "meters.csv", "--write-scenario", "homes.toml", status=2)
    assert Path("homes.toml").read_bytes() == before
    assert "--timezone" in cli("data", "prices.csv", "--write-scenario", "new.toml", status=2)
    assert "only --json" in cli("data", "homes.toml", "--timezone", "UTC", status=2)


OMIE, ERCOT = "prices/omie_2024_hourly.csv", "prices/ercot_hubavg_2024_da_rt_hourly.csv"
SHORT_DAY = ("--set", "hours=2", "--set", "first_hour=17")


@pytest.mark.parametrize(
    ("file", "zone", "kind", "env", "options"),
    [
        ("samples/ausgrid_2012_customer1.csv", "Australia/Sydney", "homes", "CallAuction", ()),
        (
            "samples/ausgrid_rebuilt_clock_changes.csv",
            "Australia/Sydney",
            "homes",
            "CDA",
            ("--set", "rounds=2"),
        ),
        (OMIE, "Europe/Madrid", "micro-market", "MicroMarket", ("--set", "days=1")),
        (ERCOT, "America/Chicago", "micro-market", "CommunityStorage", ()),
        (OMIE, "Europe/Madrid", "microgrids", "Transactive", SHORT_DAY),
        (ERCOT, "America/Chicago", "microgrids", "Transactive", SHORT_DAY),
    ],
)
def test_real_files_train_and_evaluate(real_data, folder, cli, file, zone, kind, env, options):
    cli("data", real_data / file, "--timezone", zone, "--write-scenario", "own.toml", "--kind", kind)
    quick = ("--steps", 1, "--tune", "slots=2", "--tune", "rollout=24")
    cli("train", f"lem/{env}-v0", "--set", "scenario=own.toml", *options, *quick, "--out", "run")
    Path("own.toml").unlink()
    metrics = cli("evaluate", f"lem/{env}-v0", "--policy", "run", "--episodes", 4, "--json")["metrics"]
    assert metrics["optimal_welfare"]["mean"] > 0
    assert metrics["efficiency"]["mean"] <= 1 + 1e-6
