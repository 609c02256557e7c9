"""The scenario format: its samples of version 1, its errors, and when a file is read again."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lem_gym
from lem_gym import InputError
from lem_gym.scenarios import user_files as file_access
from lem_gym.scenarios.files import toml as file_toml
from lem_gym.scenarios.files.loader import load_scenario
from lem_gym.scenarios.user_files import fingerprint

MANUAL = Path(__file__).parents[3] / "docs" / "reference" / "scenarios.md"
CALL = "lem/CallAuction-v0"


@pytest.mark.parametrize(
    ("name", "env", "agents", "options"),
    [
        ("homes", "CDA", 4, {"rounds": 2}),
        ("homes", "CallAuction", 4, {"battery": "agent"}),
        ("two-step", "TwoStep", 4, {}),
        ("two-step", "TwoStepNegotiation", 4, {"periods": 1}),
        ("consensus", "Consensus", 3, {"periods": 2}),
        ("consensus", "ConsensusNegotiation", 3, {"periods": 1}),
        ("base", "MicroMarket", 5, {"days": 1}),
        ("micro-market", "MicroMarket", 2, {"days": 1}),
        ("micro-market", "CommunityStorage", 1, {}),
        ("microgrids", "Transactive", 2, {}),
    ],
)
def test_every_market_plays_its_sample(folder, cli, name, env, agents, options):
    settings = [part for key, value in options.items() for part in ("--set", f"{key}={value}")]
    arguments = ("--set", f"scenario={name}.toml", *settings, "--episodes", 2, "--json")
    result = cli("evaluate", f"lem/{env}-v0", *arguments)
    assert len(result["seats"]) == agents
    assert result["metrics"]["optimal_welfare"]["mean"] > 0
    assert result["metrics"]["efficiency"]["mean"] <= 1 + 1e-6


def test_the_curves_sample_clears_where_marginal_values_meet(folder):
    market = lem_gym.batch_env("lem/TwoStep-v0", scenario="two-step.toml", periods=1, variation=0)
    market.reset(seed=0)
    market.step(np.zeros(market.action_shape))
    # The southern buyer stays at its cap of 60 kW, and the other three answer one price.
    price = 155 / 1000
    first, second, buyer = (price - 0.04) / 0.002, (price - 0.10) / 0.004, (0.20 - price) / 0.004
    assert first + second == pytest.approx(buyer + 60)
    value = 0.2 * buyer - 0.002 * buyer**2 + 0.3 * 60 - 0.001 * 60**2
    cost = 0.04 * first + 0.001 * first**2 + 0.1 * second + 0.002 * second**2
    assert market.kpis()["optimal_welfare"] == pytest.approx((value - cost) / 4)


def test_series_reach_the_grid_markets_in_their_own_units(folder):
    meters, prices = pd.read_csv("meters.csv").iloc[-48:, 1:], pd.read_csv("prices.csv").iloc[-24:, 1:] / 1000
    mill_kw, pv_kw, flat_kw = meters.to_numpy().reshape(24, 2, 3).sum(axis=1).T
    micro = load_scenario("micro-market.toml").scenario
    power = micro.power(micro.blocks(), np.full(24, 3), np.arange(24))
    assert pytest.approx(np.array([-pv_kw, 0.8 * flat_kw, 0.2 * flat_kw])) == power.T
    assert list(micro.prices.periods) == [24, 24, 25, 24]

    market = lem_gym.batch_env("lem/Transactive-v0", scenario="microgrids.toml", split="test")
    market.reset(seed=0)
    day = market.schedules[0].day
    assert pytest.approx(np.array([flat_kw, mill_kw])) == day.load.T
    assert day.renewable[:, 1] == pytest.approx(pv_kw)
    assert pytest.approx(prices.to_numpy()) == np.array([day.day_ahead, day.real_time]).T


@pytest.mark.parametrize(("env", "base"), [("CommunityStorage", "reference"), ("Transactive", "case33bw")])
def test_a_base_alone_is_the_bundled_scenario_and_takes_shorter_periods(play, env, base):
    env_id, options = f"lem/{env}-v0", {"max_cycles": 2}
    assert (play(env_id, scenario={"base": base}, **options) == play(env_id, scenario=base, **options)).all()
    hourly, halved = (
        lem_gym.batch_env(env_id, scenario={"base": base, "period_minutes": minutes}) for minutes in (60, 30)
    )
    assert halved.horizon == 2 * hourly.horizon


def test_blocks_without_a_profile_are_constant(folder, edit):
    edit("micro-market.toml", 'pv = "mill pv (kWh)"\noffers = [{ size = 1,', "offers = [{ size = 7,")
    edit("micro-market.toml", "period_minutes = 60", "period_minutes = 15")
    metered = load_scenario("micro-market.toml").scenario
    plant = {"bus": 3, "offers": [{"size": 7, "price": 0}]}
    ready = load_scenario({"base": "four-bus", "participants": [plant], "period_minutes": 15}, "micro-market")
    for micro in (metered, ready.scenario):
        assert (micro.power(micro.blocks(), np.zeros(96, int), np.arange(96))[:, 0] == -7).all()


def test_the_manuals_examples_load(folder):
    text = MANUAL.read_text(encoding="utf-8")
    for number, block in enumerate(re.findall(r"```toml\n(.*?)```", text, flags=re.DOTALL)):
        Path(f"{number}.toml").write_text(block, encoding="utf-8")
        assert len(load_scenario(f"{number}.toml").scenario.agents) >= 2
    exec(re.search(r"```python\n(.*?)```", text, flags=re.DOTALL)[1], {})


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("homes", "format_version = 1", "format_version = 2", "upgrade lem-gym"),
        ("homes", "format_version = 1", "", "format_version is required"),
        ("homes", '"homes"', '"home"', "Did you mean 'homes'"),
        (
            "homes",
            "battery_kwh",
            "batery_kwh",
            r"homes, entry 1 \('Mühle'\): Unknown key.*mean 'battery_kwh'",
        ),
        ("homes", "battery_kw = 4", 'battery_kw = "4 kW"', "battery_kw='4 kW'.*without quotes or a unit"),
        ("homes", "battery_kw = 4", "battery_kw = nan", "battery_kw=nan"),
        ("homes", "battery_kw = 4", "battery_kw = true", "battery_kw=True"),
        ("homes", "battery_kw = 4", "", "needs both"),
        ("homes", "feed_in = 0.07", "feed_in = 0,07", "line 16.*decimals with a point"),
        ("homes", "feed_in = 0.07", "feed_in = 0.2", "tariffs.day-night: feed_in is above retail"),
        ("homes", "0.32,", "0,32,", "4 price.*3 hour"),
        ("homes", "[0, 6, 22]", "[0, 6.25, 22]", "inside a trading period"),
        ("homes", "at_least", "at_lest", "tariffs.dynamic: feed_in: Unknown key"),
        ("homes", 'tariff = "dynamic"', 'tariff = "dinamic"', "Did you mean 'dynamic'"),
        ("homes", 'tariff = "dynamic"', 'tariff = "day-night"', "No home has the tariff 'dynamic'"),
        ("homes", "mill pv (kWh)", "mill PV", r"Did you mean 'mill pv \(kWh\)'"),
        ("homes", "mill pv (kWh)", "real time (EUR/MWh)", "is of price"),
        ("homes", "bus = 3", "bus = 30", r"entry 1 \('Mühle'\).*bus 30"),
        ("homes", "bus = 3", "", "every home its bus"),
        ("homes", "bus = 2", "bus = 2\nperiod_minutes = 15", "above the first heading"),
        ("homes", "count = 3", "count = 50000", "from 2 to 50,000"),
        ("homes", "period_minutes = 30", "period_minutes = 20", "15, 30 or 60"),
        ("homes", '"meters.csv"', '"meter.csv"', r"data.meters: meter.csv: the file cannot be read"),
        ("homes", '"meters.csv"', r'"C:\Users\me.csv"', "Write a path with /"),
        ("homes", '"meters.csv"', '"meters.csv"\nunits = "kW"', "Did you mean 'unit'"),
        ("homes", '"feeder.json"', '"feder.json"', "grid: feder.json: There is no such file"),
        ("homes", "Europe/Vienna", "Europe/Viena", "Did you mean 'Europe/Vienna'"),
        ("two-step", '"seller"', '"sell"', "players, entry 1: side=.*'buyer' or 'seller'"),
        ("two-step", ", max_kw = 40", "", "players, entry 2: The key max_kw is required"),
        ("two-step", "min_kw = 5", "min_kw = 500", "entry 4: min_kw, 500, is above"),
        ("consensus", "max_vm_pu = 1.03", "max_vm_pu = 0.9", "must be below max_vm_pu"),
        ("base", 'prices = "day ahead (EUR/MWh)"', "", "data.spot: None of its series is used"),
        ("base", 'base = "four-bus"', "", "grid is required, unless base"),
        ("base", 'timezone = "Europe/Vienna"', "", "is in UTC"),
        ("micro-market", '"mill pv (kWh)"', "0", "Use one kind for all"),
        ("micro-market", "price = 0.09", "prize = 0.09", "participants, entry 2: bids, entry 2: Unknown key"),
        ("microgrids", "fuel_cost = 0.2", "fuel_cost = -1", "turbines, entry 1: fuel_cost=-1"),
    ],
)
def test_errors_name_the_file_the_key_and_the_fix(edit, name, old, new, message):
    edit(f"{name}.toml", old, new)
    with pytest.raises(InputError, match=rf"^{name}\.toml: .*{message}"):
        load_scenario(f"{name}.toml")


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("two-step.toml", "for lem/TwoStep-v0 .* needs 'homes'"),
        ("simbnech", "Did you mean 'simbench'"),
        ("meters.csv", "--write-scenario"),
        ("nowhere.toml", "no such file"),
        (Path(), "no such file"),
        ("a\0.toml", "cannot name a file"),
        (3, "not int"),
    ],
)
def test_what_is_no_scenario_for_this_market(folder, scenario, message):
    with pytest.raises(InputError, match=message):
        lem_gym.batch_env(CALL, scenario=scenario)


def test_a_file_past_the_limit_is_not_read(folder):
    os.truncate("homes.toml", file_toml.MAX_BYTES + 1)
    with pytest.raises(InputError, match="past the limit"):
        load_scenario("homes.toml")


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-32", "\r")])
def test_a_file_from_another_editor_and_folder_is_the_same(folder, encoding, end):
    text = Path("homes.toml").read_text(encoding="utf-8")
    text = re.sub(r'"(\w+\.(csv|json))"', r"'..\\\1'", text).replace("\n", end)
    (folder / "inner").mkdir()
    (folder / "inner" / "homes.toml").write_bytes(text.encode(encoding))
    here, there = (load_scenario(path).scenario for path in ("homes.toml", "inner/homes.toml"))
    assert fingerprint(here) == fingerprint(there)
    Path("old.toml").write_bytes(text.replace(end, "\n").encode("cp1252"))
    with pytest.raises(InputError, match="Line 23 is not UTF-8"):
        load_scenario("old.toml")


@given(st.text(), st.floats(allow_nan=False, allow_infinity=False))
def test_written_text_and_numbers_come_back(text, number):
    document = {"a": text, "data": {text: {"x": [number, True]}}, "homes": [{"b": {text: number}}]}
    assert tomllib.loads(file_toml.comment(text) + file_toml.toml_text(document)) == document


@pytest.mark.parametrize("clock_stands_still", [False, True])
@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("homes.toml", "0.32", "0.33"), ("meters.csv", "00:30,0.", "00:30,1."), ("feeder.json", "0.15", "0.25")],
)
def test_a_scenario_is_loaded_once_but_never_stale(edit, monkeypatch, clock_stands_still, name, old, new):
    if clock_stands_still:
        monkeypatch.setattr(file_access, "_status", lambda path: 0)
    else:
        monkeypatch.setattr(file_access, "COARSEST_CLOCK_NS", -(10**12))
    first = load_scenario("homes.toml")
    assert load_scenario("homes.toml") is first
    edit(name, old, new)
    os.utime(name, (1, 1))
    assert fingerprint(load_scenario("homes.toml").scenario) != fingerprint(first.scenario)
    Path(name).unlink()
    with pytest.raises(InputError, match=name):
        load_scenario("homes.toml")


def test_a_frame_is_loaded_once_but_never_stale(meters):
    frame = meters()
    scenario = {"data": {"m": frame}, "homes": [{"load": "a"}, {"pv": "sun"}], "period_minutes": 60}
    first, again = (lem_gym.batch_env(CALL, size, scenario=scenario).community.profiles for size in (1, 2))
    assert first is again
    frame.iloc[0, 0] += 1
    changed = lem_gym.batch_env(CALL, scenario=scenario).community.profiles
    assert changed.load_kwh.sum() == pytest.approx(first.load_kwh.sum() + 1)


def test_bundled_scenarios_load_neither_pandas_nor_pandapower():
    code = """
import sys, lem_gym
for env_id in lem_gym.env_ids():
    lem_gym.batch_env(env_id)
lem_gym.batch_env("lem/CDA-v0", scenario="simbench", period_minutes=30, grid="1-LV-rural2")
assert not {"pandas", "pandapower"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
