"""A `homes` file with cars, heat pumps, a temperature and dynamic prices."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym import InputError
from lem_gym.scenarios.files.loader import load_scenario, save_document, scenario_document
from lem_gym.testing import play

ID = "lem/FlexibleHomes-v0"
SAMPLES = Path(__file__).parent / "samples"
STREET = """
format_version = 1
kind = "homes"
timezone = "Europe/Berlin"
temperature = { path = "weather.csv", column = "air (°C)" }

[data.meters]
path = "meters.csv"

[tariffs.dynamic]
retail = { series = "spot (EUR/MWh)", add = 0.1 }
feed_in = "spot (EUR/MWh)"

[[homes]]
name = "Mill"
load = "load (kWh)"
pv = "pv (kWh)"
battery_kwh = 8
battery_kw = 4
car = { trip_kwh = 12, departure_hour = 8, arrival_hour = 17 }
heat_pump = {}

[[homes]]
name = "Barn"
load = "load (kWh)"
devices = [{ name = "tank", capacity_kwh = 8, power_kw = 2, draw_kw = 0.3, floor_kwh = 2 }]

[[homes]]
name = "Flat"
load = "load (kWh)"
"""


@pytest.fixture
def street(tmp_path, monkeypatch):
    """Writes twelve days over the autumn's clock change, with one edit to the scenario or the weather."""
    monkeypatch.chdir(tmp_path)
    time = pd.date_range(
        "2024-10-24", "2024-11-05", freq="h", tz="Europe/Berlin", inclusive="left", name="time"
    )
    sun = np.sin((time.hour.to_numpy() - 6) * np.pi / 12).clip(0)
    meters = {"load (kWh)": 0.3 + time.hour % 5 / 10, "pv (kWh)": 6 * sun, "spot (EUR/MWh)": 80 - 200 * sun}
    pd.DataFrame(meters, time).round(3).to_csv("meters.csv")

    def write(old="", new="", weather=lambda air: air):
        weather(pd.Series((10 * sun - 2).round(1), time, name="air (°C)")).to_csv("weather.csv")
        assert old in STREET
        Path("street.toml").write_text(STREET.replace(old, new), encoding="utf-8")
        return "street.toml"

    return write


@pytest.mark.parametrize("rule", ["retail", "supply-demand", "order-book", "two-step", "nodal"])
def test_a_street_with_negative_prices_and_a_long_day_plays(street, rule):
    market = lem_gym.batch_env(ID, scenario=street(), rule=rule, days=2)
    assert market.action_names == ("battery", "car", "heat_pump", "tank")
    play(market, "admm", day="2024-10-26")
    assert market.steps[0] == 49
    assert market.episodes.retail.min() < 0
    assert_allclose(market.episodes.outdoor_celsius[0, [0, 12]], [-2, 8])
    assert 0.3 < market.kpis()["efficiency"][0] < 1.005
    assert market.kpis()["curtailed_kwh"][0] > 0
    assert market.learning_hints().uses_action.tolist() == [[1, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]


def test_uncontrolled_is_the_twin_at_negative_retail_prices_too(street):
    assert_allclose(
        play(lem_gym.batch_env(ID, scenario=street(), rule="retail"), "uncontrolled").reward, 0, atol=1e-5
    )


def test_a_saved_street_is_the_same_street(street, tmp_path):
    original = load_scenario(street()).scenario
    save_document(scenario_document(original), tmp_path / "saved.toml")
    first, again = (
        play(lem_gym.batch_env(ID, scenario=given, period_minutes=30, days=1))
        for given in (original, "saved.toml")
    )
    assert_array_equal(first.observation, again.observation)


def test_other_units_are_converted_when_they_are_named(street):
    celsius = load_scenario(street()).scenario.temperature.celsius
    for unit, convert in (("K", lambda air: air + 273.15), ("F", lambda air: air * 1.8 + 32)):
        path = street('"air (°C)"', f'"air", unit = "{unit}"', lambda air, to=convert: to(air).rename("air"))
        assert_allclose(load_scenario(path).scenario.temperature.celsius, celsius, atol=1e-9)


def test_a_file_of_the_released_format_runs_if_its_homes_share_a_tariff():
    stored = SAMPLES / "stored" / "homes" / "scenario.toml"
    with pytest.raises(InputError, match=r"'Mühle' and .* Choose one tariff"):
        lem_gym.batch_env(ID, scenario=stored)
    homes = [{"load": 0, "pv": 0, "battery_kwh": 5, "battery_kw": 3}, {"load": 1, "count": 2}]
    released = {"profiles": "citylearn", "homes": homes}
    assert_allclose(
        play(lem_gym.batch_env(ID, scenario=released, rule="retail"), "uncontrolled").reward, 0, atol=1e-5
    )
    lem_gym.batch_env("lem/CDA-v0", scenario=released)


def test_the_auctions_refuse_what_they_would_get_wrong(street):
    with pytest.raises(InputError, match=r"street\.toml: The home 'Mill' has a car"):
        lem_gym.batch_env("lem/CDA-v0", scenario=street())
    plain = [line for line in STREET.splitlines() if not line.startswith(("temp", "car", "heat", "devices"))]
    Path("plain.toml").write_text("\n".join(plain), encoding="utf-8")
    with pytest.raises(InputError, match=r"plain\.toml: .*negative at 2024-10-24 08:00.*at_least = 0"):
        lem_gym.batch_env("lem/CallAuction-v0", scenario="plain.toml")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("trip_kwh = 12", "trip_kwh = 70"), r"'Mill'.*trip_kwh=70 is longer than its battery"),
        (("arrival_hour = 17", "arrival_hour = 6"), r"'Mill'.*wrong order.*add 24"),
        (("arrival_hour = 17", "arrival_hour = 33"), r"'Mill'.*departure comes before its arrival"),
        (("trip_kwh", "trip_km"), r"'Mill'.*Did you mean 'trip_kwh'"),
        (("floor_kwh = 2", "floor_kwh = [1, 2]"), r"'Barn'.*one number, or 24"),
        (("floor_kwh = 2", "gain = 3, discharge_kw = 1"), r"'Barn'.*would make energy"),
        (('name = "tank"', 'name = "car"'), r"'Barn'.*none of battery"),
        (("add = 0.1", "add = -0.01"), r"feed_in is above retail at 2024-10-24 00:00"),
        (("temperature =", "# "), r"'Mill'.*needs the scenario's key temperature"),
        (("heat_pump = {}", ""), r"temperature has no effect"),
        (("", "", lambda air: air + 273.15), r"temperature: It is 271.15 at 2024-10-24 00:00.*unit"),
        (("°C", "°F", lambda air: (air * 1.8 + 32).rename("air (°F)")), r'temperature: .*Set unit = "F"'),
        (
            ("", "", lambda air: air.drop(air.index[30:33])),
            r"temperature.* no value for 3 .*2024-10-25 06:00",
        ),
    ],
)
def test_bad_input_names_the_home_or_the_period(street, edit, message):
    with pytest.raises(InputError, match=message):
        lem_gym.batch_env(ID, scenario=street(*edit))


def test_options_that_do_not_fit_the_street(street):
    with pytest.raises(InputError, match="test days include no 5 in a row"):
        lem_gym.batch_env(ID, scenario=street(), days=5, split="test")
    with pytest.raises(InputError, match="car_share is for the bundled"):
        lem_gym.batch_env(ID, scenario=street(), car_share=0.5)
