"""The homes that `--write-scenario` makes of one house's series, however they are named."""

import json

import numpy as np
import pandas as pd
import pytest

from lem_gym.scenarios.files.loader import load_scenario

INDEX = pd.date_range("2024-05-14", periods=72, freq="h", name="time")
IS_DAY = (INDEX.hour >= 7) & (INDEX.hour < 22)


def house(seed):
    rng = np.random.default_rng(seed)
    load = rng.uniform(0.2, 0.9, len(INDEX))
    pv = np.maximum(np.sin((INDEX.hour.to_numpy() - 6) / 12 * np.pi), 0) * rng.uniform(1.5, 3, len(INDEX))
    flows = {"load": load, "pv": pv, "net": load - pv, "self": np.minimum(load, pv)}
    flows |= {"in": np.maximum(load - pv, 0), "out": np.maximum(pv - load, 0), "count": 700 + load.cumsum()}
    for name in ("load", "in", "out"):
        flows |= {f"{name} day": flows[name] * IS_DAY, f"{name} night": flows[name] * ~IS_DAY}
        flows |= {f"{name} third": flows[name] / 3, f"{name} rest": flows[name] * 2 / 3}
    return flows | {"-net": pv - load, "-pv": -pv, "-out": -flows["out"]}


@pytest.fixture
def start(tmp_path, cli):
    def start(columns, *flags, status=0):
        flows = house(len(columns))
        frame = pd.DataFrame({name: flows[flow] for name, flow in columns.items()}, INDEX)
        frame.round(6).to_csv(tmp_path / "m.csv")
        out = tmp_path / "s.toml"
        options = ("--unit", "kWh", "--timezone", "Europe/Berlin", "--write-scenario", out, *flags)
        printed = cli("data", tmp_path / "m.csv", *options, status=status)
        return printed if status else (load_scenario(out).scenario, flows)

    return start


def net_kwh(community, home):
    profiles = community.profiles
    load = profiles.load_kwh[..., community.load_profile[home]] * community.load_scale[home]
    return (load - profiles.pv_kwh[..., community.pv_profile[home]] * community.pv_scale[home]).ravel()


@pytest.mark.parametrize(
    "columns",
    [
        {
            "Energy Produced": "pv",
            "Energy Consumed": "load",
            "Exported to Grid": "out",
            "Imported from Grid": "in",
        },
        {"PV-Erzeugung": "pv", "Gesamtverbrauch": "load", "Netzbezug": "in", "Eigenverbrauch": "self"},
        {"Verbrauch": "in", "Einspeisung": "out", "Erzeugung": "pv"},
        {"Énergie soutirée": "in", "Énergie injectée": "out", "Production": "pv"},
        {"Energia prelevata dalla rete": "in", "Energia immessa in rete": "-out"},
        {"Consumo": "load", "Generación": "-pv", "Autoconsumo": "self"},
        {"AE_kWh": "in", "AS_kWh": "out"},
        {"Förbrukning": "load", "Produktion": "pv"},
        {
            "Afname Dag": "in day",
            "Afname Nacht": "in night",
            "Injectie Dag": "out day",
            "Injectie Nacht": "out night",
        },
        {"Import T1": "in day", "Import T2": "in night", "Export T1": "out", "L1 max": "load"},
        {"1-0:1.8.1": "in day", "1-0:1.8.2": "in night", "1-0:1.8.0": "in", "1-0:2.8.0": "out"},
        {
            "Active energy kWh (A)": "in third",
            "Active energy kWh (B)": "in rest",
            "Returned energy kWh (A)": "out",
        },
        {"HT": "load day", "NT": "load night", "Solar": "pv"},
        {"Verbrauch": "load", "Zählerstand": "count", "PV": "pv", "Wärmepumpe": "load third"},
        {"House consumption": "load", "Inverter yield": "pv", "Battery charge": "self"},
        {"Consumption": "in", "Generation": "out", "Net": "net"},
        {"Consumption": "load", "Heat pump consumption": "load third", "Roof PV": "pv"},
        {"Delivered:Usage": "in", "Received:Usage": "out"},
        {"DE_B_4_grid_import": "in", "DE_B_4_grid_export": "out", "DE_B_4_oven": "load third"},
        {"7:AE_kWh": "in", "7:AS_kWh": "out"},
        {"Home": "load", "Solar": "pv", "Solar+": "pv", "Powerwall": "self", "Grid": "net"},
        {"net": "net"},
        {"value": "net"},
        {"Grid": "-net", "Solar": "pv"},
    ],
    ids=" ".join,
)
def test_one_house_is_one_home_with_its_true_net_load(start, columns):
    community, flows = start(columns)
    assert len(community.names) == 10
    assert net_kwh(community, 0) == pytest.approx(flows["net"], abs=1e-5)
    # The neighbours buy even while the home sells, and never use more than the house does at its most.
    assert 0.19 < net_kwh(community, 1).min() < net_kwh(community, 1).max() <= flows["load"].max() + 1e-5


@pytest.mark.parametrize(
    ("columns", "roles", "homes"),
    [
        ({"Fogyasztás": "load", "Termelés": "pv"}, ["Fogyasztás=load", "Termelés=pv"], 10),
        ({"Anna load": "load", "Bob pv": "pv"}, ["Anna load=Anna:load", "Bob pv=Bob:pv"], 2),
        ({"Consumption": "load", "Solar": "pv", "Annex": "load third"}, ["Annex=ignore"], 10),
        ({"Oven": "load third", "Fridge": "load rest", "PV": "pv"}, ["Oven=load", "Fridge=load"], 10),
    ],
)
def test_unclear_roles_are_asked_for_and_the_flag_settles_them(start, columns, roles, homes):
    assert "--role SERIES=ROLE" in start(columns, status=2)
    community, flows = start(columns, *(word for role in roles for word in ("--role", role)))
    assert len(community.names) == homes
    own = net_kwh(community, 0) + (net_kwh(community, 1) if homes == 2 else 0)
    assert own == pytest.approx(flows["net"], abs=1e-5)


@pytest.mark.parametrize(
    "columns",
    [
        {"P1 load": "load", "P2 load": "load third", "P1 pv": "pv"},
        {"Flat A": "load third", "Flat B": "load rest", "Total": "load"},
        {"Max": "load", "Anna": "load rest"},
        {"house_1_load": "load", "house_1_pv": "pv", "house_2_load": "load rest"},
    ],
)
def test_two_homes_stay_two(start, columns):
    assert len(start(columns)[0].names) == 2


def test_pv_alone_and_bad_roles_are_refused(start):
    assert "has no load" in start({"PV": "pv"}, status=2)
    assert "Did you mean 'export'" in start({"PV": "pv"}, "--role", "PV=exprot", status=2)


def test_the_awkward_samples_give_one_home_that_trades(real_data, tmp_path, cli):
    folder = real_data / "samples" / "misread"
    for name, expected in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items():
        if "homes" in expected or "SCENARIO" in expected["fault"]:
            out, zone = tmp_path / f"{name}.toml", expected["arguments"]["timezone"]
            home, neighbours = cli(
                "data", folder / name, "--timezone", zone, "--write-scenario", out, "--json"
            )["homes"]
            assert neighbours["name"] == "neighbour"
            assert all(home[key] == expected[key] for key in ("load", "pv") if key in expected)
            days = cli("data", out, "--json")["days"]["profiles"]
            assert sum(days.values()) == expected.get("whole_days", 3)
