"""A dated day's split follows from its date alone."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from lem_gym._core.draws import Draws
from lem_gym.scenarios.days import split_days
from lem_gym.scenarios.files.loader import load_scenario, save_document, scenario_document
from lem_gym.scenarios.homes.days import DayDrawer
from lem_gym.scenarios.microgrids.days import MicrogridDays
from lem_gym.scenarios.periods import prices_at
from lem_gym.scenarios.wholesale import PriceSeries

TEST_DAYS = {date(2024, 1, 22) + timedelta(28 * cycle + day) for cycle in range(-20, 20) for day in range(7)}
SPLITS = ("train", "test")


def stamped(first="2024-05-01", days=112, zone="Europe/Vienna"):
    """Hourly values that tell their own local date."""
    end = pd.Timestamp(first) + pd.Timedelta(days=days)
    index = pd.date_range(first, end, freq="h", tz=zone, inclusive="left")
    return pd.Series([day.toordinal() / 1e6 for day in index.date], index)


def dates(values):
    return {date.fromordinal(round(1e6 * value)) for value in np.ravel(values)}


def expected(series, split):
    return {day for day in dates(series.dropna()) if (day in TEST_DAYS) == (split == "test")}


def homes(load, retail=0.3):
    tariffs = {"only": {"retail": retail, "feed_in": 0.0}}
    listed = [{"load": load, "pv": load}, {"load": load, "shift_weeks": True}]
    return {"kind": "homes", "homes": listed, "tariffs": tariffs, "skip_days_with_gaps": True}


def drawn(community, split):
    days = DayDrawer(community, split, 0.0).draw(Draws.from_seed(0, np.arange(1500)))
    return dates(days.load[:, 0] / community.profiles.period_hours)


def saved(scenario, folder):
    save_document(scenario_document(scenario), folder / "saved.toml")
    return load_scenario(folder / "saved.toml").scenario


@pytest.mark.filterwarnings("ignore:.*Only the time that all series cover")
@pytest.mark.parametrize("missing", [(0, 0), (2, 9), (0, 10), (28, 112), (3, 90)])
def test_gaps_and_spans_of_a_tariff_move_no_day_to_the_other_split(tmp_path, missing):
    load, retail = stamped(), stamped()
    retail.iloc[24 * missing[0] : 24 * missing[1]] = np.nan
    community = load_scenario(homes(load, retail)).scenario
    for version in (community, community.at_period(15), saved(community, tmp_path).at_period(30)):
        for split in SPLITS:
            assert drawn(version, split) == expected(retail, split)


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Los_Angeles", None])
@pytest.mark.parametrize("first", ["2023-12-13", "2024-03-01"])
def test_prices_and_profiles_split_by_the_local_date(tmp_path, zone, first):
    series = stamped(first, 45, zone)
    who = {"bus": 2, "load": series, "bids": [{"size": 1, "price": 0.1}]}
    given = {"kind": "micro-market", "base": "four-bus", "prices": series, "participants": [who]}
    scenario = saved(load_scenario(given).scenario, tmp_path)
    from_option = prices_at(PriceSeries.from_series(series.iloc[5:-5]), 15)
    for split in SPLITS:
        days = scenario.draw(Draws.from_seed(0, np.arange(500)), split, 1)
        assert dates(days.price[..., 0]) == expected(series, split)
        assert dates(scenario.profiles.load_kwh[days.profile_day, 0]) == expected(series, split)
        assert dates(from_option.price[from_option.days(split), 0]) == expected(series.iloc[24:-24], split)


@pytest.mark.parametrize("prices", [stamped(days=35), stamped("2023-05-10", 35), np.full(35 * 24, 0.1)])
def test_microgrids_pair_prices_with_profiles_of_the_same_dates_only(prices):
    load = stamped(days=35)
    profiles = load_scenario(homes(load)).scenario.profiles
    case = load_scenario({"kind": "microgrids", "base": "case33bw"}).scenario
    wide = {side: getattr(profiles, side)[:, :, [0] * 6] for side in ("load_kwh", "pv_kwh")}
    case = replace(case, profiles=replace(profiles, **wide), prices=PriceSeries.from_series(prices))
    drawer = MicrogridDays(case, "test", first_hour=0, hours=1, forecast_error=0.0, price_error=0.0)
    rated_kw = next(plant.rated_kw for who in case.participants for plant in who.renewables)
    days = [drawer.draw(Draws.from_seed(seed, np.arange(1))).of(0) for seed in range(60)]
    weather = [day.plant[0, 0] / rated_kw for day in days]
    assert dates(weather) == expected(load, "test")
    assert np.allclose(weather, [day.day_ahead[0] for day in days], 0, 1e-9) == load.equals(prices)


def test_less_than_four_weeks_test_on_their_last_quarter():
    series = stamped(days=27)
    loaded = load_scenario(homes(series))
    assert drawn(loaded.scenario, "test") == dates(series.iloc[-6 * 24 :])
    assert any("less than four weeks" in note for note in loaded.notes)


def test_gaps_that_empty_the_test_weeks_are_warned_of():
    series = stamped(days=35)
    series.loc["2024-05-13":"2024-05-18"] = np.nan
    with pytest.warns(UserWarning, match="Gaps leave too little"):
        community = load_scenario(homes(series)).scenario
    assert drawn(community, "test") == dates(series.iloc[-7 * 24 :])


def test_undated_days_count_weeks_from_their_first():
    assert split_days(60, "test").tolist() == [*range(21, 28), *range(49, 56)]
    assert split_days(27, "test").tolist() == [*range(21, 27)]


def test_the_data_command_counts_the_calendars_days(tmp_path, cli):
    saved(load_scenario(homes(stamped("2024-05-13", 35))).scenario, tmp_path)
    assert cli("data", tmp_path / "saved.toml", "--json")["days"] == {"profiles": {"train": 21, "test": 14}}


def test_bundled_profiles_keep_their_dates_when_stored(tmp_path):
    given = {"kind": "homes", "profiles": "citylearn", "homes": [{"load": 0, "pv": 0}, {"load": 1}]}
    save_document(scenario_document(load_scenario(given).scenario), tmp_path / "stored.toml")
    assert load_scenario(tmp_path / "stored.toml").scenario.profiles.dates[1] == np.datetime64("2016-08-02")
