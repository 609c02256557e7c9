"""Users' own homes, and trading periods."""

import numpy as np
import pandas as pd
import pytest

import lem_gym
from lem_gym import InputError
from lem_gym._core.draws import Draws
from lem_gym.scenarios.days import split_days
from lem_gym.scenarios.files.loader import load_scenario
from lem_gym.scenarios.homes.days import DayDrawer
from lem_gym.scenarios.profiles import simbench_profiles

CALL = "lem/CallAuction-v0"
TWO = [{"load": "a", "pv": "sun"}, {"load": "b"}]


def market_of(frame, homes=TWO, options=None, markets=1, **keys):
    scenario = {"data": {"meters": frame}, "homes": homes, **keys}
    return lem_gym.batch_env(CALL, markets, scenario=scenario, **(options or {}))


@pytest.mark.parametrize(("first", "hours"), [("2024-03-28", 23), ("2024-10-24", 25)])
@pytest.mark.parametrize("step", [5, 10, 30, 60])
@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_an_episode_bills_exactly_its_days_energy(meters, first, hours, step, minutes):
    frame = meters(first, minutes=step)
    tariffs = {"flat": {"retail": 1.0, "feed_in": 1.0}}
    market = market_of(frame, markets=40, period_minutes=minutes, tariffs=tariffs)
    market.reset(seed=0)
    while not market.done.all():
        market.step(np.full(market.action_shape, -1.0))  # nothing is traded
    by_day = (frame.a + frame.b - frame.sun).groupby(frame.index.date).sum().to_numpy()
    assert market.kpis()["retail_bill"] == pytest.approx(by_day[market.day])
    assert 3 in market.day
    assert list(market.steps) == [(hours if day == 3 else 24) * 60 // minutes for day in market.day]


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_the_option_and_the_key_give_the_same_periods(meters, minutes):
    frame = meters("2024-10-24")
    keys = {"tariffs": {"spot": {"retail": frame.b + 1, "feed_in": frame.a}}}
    by_key = market_of(frame, period_minutes=minutes, **keys).community
    by_option = market_of(frame, options={"period_minutes": minutes}, period_minutes=60, **keys).community
    expected = frame.resample(f"{minutes}min")
    for community in (by_key, by_option):
        profiles = community.profiles
        live = np.arange(profiles.clock_hour.shape[1]) < profiles.periods[:, None]
        index = expected.sum().index
        assert profiles.load_kwh[live] == pytest.approx(expected.sum()[["a", "b"]].to_numpy())
        assert profiles.clock_hour[live] == pytest.approx((index.hour + index.minute / 60).to_numpy())
        assert community.tariffs[0].feed_in[live] == pytest.approx(expected.mean().a.to_numpy())


@pytest.mark.parametrize(
    ("meter_step", "price_step", "late"), [(60, 15, 0), (60, 30, 0), (60, 20, 0), (10, 60, 0), (60, 60, 30)]
)
@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_the_option_keeps_the_detail_of_meters_and_prices(meters, meter_step, price_step, late, minutes):
    frame = meters("2024-05-01", 2, meter_step)
    price = meters("2024-05-01", 2, price_step).a
    if late:  # hours that start at half past
        price = pd.concat([price.iloc[:1].shift(-1, freq="h"), price]).shift(late, freq="min")
    tariffs = {"spot": {"retail": price, "feed_in": 0.0}}
    community = market_of(frame, options={"period_minutes": minutes}, tariffs=tariffs).community

    def by_period(series, step):
        each_minute = series.to_numpy().repeat(step)[late if series is price else 0 :]
        return each_minute[: 2 * 1440].reshape(2, -1, minutes).mean(axis=2)

    assert community.tariffs[0].retail == pytest.approx(by_period(price, price_step))
    load = by_period(frame.b, meter_step) * minutes / meter_step
    assert community.profiles.load_kwh[:, :, 1] == pytest.approx(load)


def test_finer_prices_leave_the_default_period_to_the_meters(meters):
    tariffs = {"spot": {"retail": meters().a, "feed_in": 0.0}}
    assert market_of(meters(minutes=60), tariffs=tariffs).community.period_minutes == 60


def test_simbench_has_a_leap_year_of_quarter_hours_with_both_clock_changes():
    profiles = simbench_profiles()
    assert profiles.periods.sum() == 366 * 96
    assert (profiles.periods[86], profiles.periods[303]) == (92, 100)  # 27 March and 30 October
    assert profiles.weekday[0] == 4
    assert profiles.load_kwh[:, :, 0].sum() == pytest.approx(3666.2, abs=0.1)
    assert [len(split_days(366, split)) for split in ("train", "test")] == [275, 91]


@pytest.mark.parametrize("scenario", ["citylearn", "simbench"])
def test_bundled_homes_use_the_same_energy_at_every_period(scenario):
    totals = []
    for minutes in (15, 30, 60):
        market = lem_gym.batch_env(CALL, 3, scenario=scenario, homes=6, period_minutes=minutes)
        market.reset(seed=1)
        assert list(market.schedule.periods) == [24 * 60 // minutes] * 3
        totals.append(market.schedule.net_load.sum(axis=1))
    assert totals[0] == pytest.approx(totals[1])
    assert totals[0] == pytest.approx(totals[2])


def test_training_and_testing_share_no_value_even_with_shifted_weeks(meters):
    homes = [TWO[0], {"load": "b", "count": 5, "shift_weeks": True}]
    community = market_of(meters(days=60), homes).community
    draws = Draws.from_seed(0, np.arange(300))
    train, test = (DayDrawer(community, split, 0.0).draw(draws) for split in ("train", "test"))
    for name in ("load", "pv"):
        assert set(np.intersect1d(getattr(train, name), getattr(test, name))) <= {0.0}
    assert (train.load[:, :, 0] == community.profiles.load_kwh[train.day, :, 0]).all()
    assert (train.load[:, :, 1] != train.load[:, :, 2]).any()


def test_the_sample_has_its_names_tariffs_battery_and_buses(folder):
    market = lem_gym.batch_env(CALL, scenario=folder / "homes.toml", split="test")
    market.reset(seed=0)
    assert market.home_names == {
        "prosumer_0": "Mühle",
        **{f"consumer_{n}": f"Flats ({n + 1})" for n in range(3)},
    }
    spot = pd.read_csv("prices.csv").iloc[-24:, 1].to_numpy().repeat(2) / 1000
    assert market.schedule.retail[0, :48, 0] == pytest.approx(spot + 0.15)
    assert market.schedule.feed_in[0, :48, 0] == pytest.approx(np.maximum(spot, 0))
    assert list(market.schedule.retail[0, :48, 1]) == [0.18] * 12 + [0.32] * 32 + [0.18] * 4
    assert list(market.batteries.max_flow) == [2, 0, 0, 0]
    assert list(market.feeder.position) == [3, 2, 2, 2]


def test_a_net_meter_keeps_its_net_load(meters):
    frame = meters().assign(net=lambda frame: frame.a - frame.sun, minus=lambda frame: -frame.sun)
    loads = []
    for first in (
        {"load": "net"},
        TWO[0],
        {"load": ["a", "minus"]},
        {**TWO[0], "pv": "minus", "pv_scale": -1},
    ):
        market = market_of(frame, [first, TWO[1]])
        market.reset(seed=0)
        assert market.agents == ("prosumer_0", "consumer_0")
        loads.append(market.schedule.net_load)
        assert loads[-1] == pytest.approx(loads[0])


def test_homes_may_be_a_frame(meters, play):
    homes = [{"name": "007", "load": "a", "pv": "sun", "count": 2}, {"name": "=1+1", "load": "b"}]
    listed, framed = ({"data": {"m": meters()}, "homes": given} for given in (homes, pd.DataFrame(homes)))
    assert (play(CALL, scenario=listed) == play(CALL, scenario=framed)).all()
    assert list(lem_gym.batch_env(CALL, scenario=framed).home_names.values()) == [
        "007 (1)",
        "007 (2)",
        "=1+1",
    ]


def test_gaps_are_refused_or_their_days_left_out_and_counted(meters):
    frame = meters().iloc[5:].copy()
    frame.loc["2024-03-30 10:00":"2024-03-30 10:15", "b"] = np.nan
    with pytest.raises(InputError, match=r"series 'b' has no value for 2 period.*2024-03-30 10:00"):
        market_of(frame)
    loaded = load_scenario({"data": {"m": frame}, "homes": TWO, "skip_days_with_gaps": True}, "homes")
    assert list(loaded.scenario.profiles.weekday) == [4, 6, 0, 1, 2, 3]
    assert "1 of 7 days have gaps and are left out." in loaded.notes


def test_series_are_matched_by_time_and_not_by_row(meters):
    frame = meters()
    homes = [{"load": frame.a, "pv": frame.sun.iloc[96:].tz_convert("Asia/Tokyo")}, {"load": frame.b}]
    with pytest.raises(InputError, match="Give the scenario's timezone"):
        load_scenario({"homes": homes}, "homes")
    with pytest.warns(UserWarning, match="Only the time that all series cover"):
        profiles = load_scenario({"homes": homes, "timezone": "Europe/Berlin"}, "homes").scenario.profiles
    assert (profiles.load_kwh[0, 0, 0], profiles.pv_kwh[0, 0, 0]) == (frame.a.iloc[96], frame.sun.iloc[96])


def test_homes_with_nothing_to_sell_are_warned_of(meters):
    with pytest.warns(UserWarning, match="nothing can be traded"):
        market_of(meters(), [{"load": "a"}, {"load": "b"}])


@pytest.mark.parametrize(
    ("change", "homes", "message"),
    [
        (lambda frame: frame.tz_convert("UTC"), TWO, "is in UTC"),
        (lambda frame: frame.iloc[:150], TWO, "share 1 whole day"),
        (lambda frame: frame.drop(frame.index[7]), TWO, "must rise by one step"),
        (lambda frame: frame.iloc[::8], TWO, "120 minutes must divide an hour"),
        (lambda frame: frame.reset_index(drop=True), TWO, "DatetimeIndex"),
        (lambda frame: frame.astype(str), TWO, "must hold numbers"),
        (lambda frame: frame.assign(b=np.inf), TWO, "has no value"),
        (lambda frame: frame.assign(sun=-frame.sun), TWO, "pv_scale = -1"),
        (lambda frame: frame.assign(b=-frame.b), TWO, "entry 2: .*load_scale = -1"),
        (lambda frame: frame.assign(a=frame.a - frame.sun), TWO, "net meter.*Leave out pv"),
        (lambda frame: frame, TWO[:1], "number of homes"),
        (lambda frame: frame, [TWO[0], {"load": ["b", "b"]}], "count twice"),
        (lambda frame: frame, [{"name": "x", **home} for home in TWO], "2 homes have the name 'x'"),
    ],
)
def test_bad_series(meters, change, homes, message):
    with pytest.raises(InputError, match=message):
        market_of(change(meters()), homes)


@pytest.mark.parametrize(
    "option",
    [
        {"homes": 100},
        {"prosumers": 1},
        {"pv_scale": 1.5},
        {"battery_kwh": 3},
        {"battery_kw": 3},
        {"battery_efficiency": 1},
        {"grid": "case33bw"},
        {"home_bus": [1, 1, 1, 1]},
    ],
)
def test_an_option_that_the_scenario_settles_is_refused(folder, option):
    with pytest.raises(InputError, match=f"Option {next(iter(option))} is"):
        lem_gym.batch_env(CALL, scenario="homes.toml", **option)


def test_options_that_still_mean_something_apply(folder, meters):
    market = lem_gym.batch_env(CALL, scenario="homes.toml", homes=None, max_vm_pu=1.01, tariff_spread=0.1)
    market.reset(seed=0)
    assert market.feeder.vm_limits_pu == (0.95, 1.01)
    assert len(set(market.schedule.retail[0, 0, 1:])) == 3
    assert market_of(meters(), options={"grid": "feeder.json"}).feeder.grid.num_buses == 4
    with pytest.raises(InputError, match="no home has a battery"):
        market_of(meters(), options={"battery": "agent"})
