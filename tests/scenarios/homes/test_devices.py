"""Devices against their physics, and the episodes in which they live."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from lem_gym._core.draws import Draws
from lem_gym.scenarios.homes.devices import Car, HeatPump, LeakyStore
from lem_gym.scenarios.homes.electrified import Shares, electrified_community
from lem_gym.scenarios.homes.episodes import EpisodeDrawer
from lem_gym.scenarios.homes.stores import Schedule, energy_range, next_level

JANUARY_18, CLOCKS_FORWARD, CLOCKS_BACK = 17, 86, 303
CAR, HEAT_PUMP = 1, 2


def drawer_of(*devices, minutes=60, split="all", days=2):
    community = electrified_community("small", 2, Shares(1, 1, 1, 1), minutes)
    community = replace(community, devices=(devices, ()))
    return EpisodeDrawer(community, split=split, days=days, forecast_error=0.2)


def run(drawer, day, share, markets=1):
    """Levels `[period + 1, market, device]` of the first home, its energies, and the episodes."""
    episodes = drawer.draw(np.full(markets, day), Draws.from_seed(0, np.arange(markets)))
    levels, energies = [np.tile(drawer.ratings.initial, (markets, 1, 1))], []
    for period in range(episodes.periods[0]):
        now = Schedule._make(array[:, period].copy() for array in episodes.schedule)
        least, most = energy_range(drawer.ratings, now, levels[-1])
        energies.append(least + (most - least) * share(least.shape))
        levels.append(next_level(drawer.ratings, now, levels[-1], energies[-1]))
    return np.array(levels)[..., 0], np.array(energies)[..., 0], episodes


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_homes_temperature_follows_its_differential_equation(minutes):
    pump = HeatPump(resistance_k_per_kw=5.0, capacity_kwh_per_k=6.0)
    levels, energy, episodes = run(
        drawer_of(pump, minutes=minutes, days=1), JANUARY_18, np.random.default_rng(0).random
    )
    indoor, hours = [20.0], minutes / 60
    for outdoor, kwh in zip(episodes.outdoor_celsius[0], energy[:, 0, HEAT_PUMP], strict=False):
        heat_kw = (7.045 + 0.154 * outdoor - 0.0876 * 45) * kwh / hours + 0.5

        def warming(_, celsius, heat_kw=heat_kw, outdoor=outdoor):
            return (heat_kw - (celsius - outdoor) / 5.0) / 6.0

        indoor.append(solve_ivp(warming, (0, hours), indoor[-1:], rtol=1e-10, atol=1e-10).y[0, -1])
    assert_allclose(20 + levels[:, 0, HEAT_PUMP] / 6.0, indoor, atol=1e-7)
    assert 20 - 1e-7 <= min(indoor) < 20.5 < max(indoor) <= 23 + 1e-7


@pytest.mark.parametrize("share", [np.zeros, np.ones, np.random.default_rng(1).random])
def test_a_car_always_leaves_with_what_its_owner_wants(share):
    levels, energy, episodes = run(drawer_of(Car(discharge_kw=11.0), days=3), JANUARY_18, share, markets=40)
    plugged, level = episodes.plugged[:, :72, CAR, 0].T, levels[1:, :, CAR]
    leaves = plugged[:-1] & ~plugged[1:]
    assert leaves.sum() > 50
    assert (level[:-1][leaves] >= 48 - 1e-9).all()
    assert ((level >= -1e-9) & (level <= 60 + 1e-9)).all()
    assert not energy[:, :, CAR][~plugged].any()
    assert not episodes.unmet_kwh.any()


@pytest.mark.parametrize("day", [JANUARY_18, CLOCKS_FORWARD, CLOCKS_BACK])
def test_trips_follow_the_local_clock(day):
    car = Car(departure_hour=8, arrival_hour=17, hour_spread=0, trip_spread=0, weekday_use=1, weekend_use=1)
    _, _, episodes = run(drawer_of(car), day, np.zeros)
    periods = episodes.periods[0]
    assert periods == {JANUARY_18: 48, CLOCKS_FORWARD: 47, CLOCKS_BACK: 49}[day]
    away = episodes.clock_hour[0, :periods][~episodes.plugged[0, :periods, CAR, 0]]
    assert away.tolist() == [*range(8, 17)] * 2
    assert episodes.draw[0, :, CAR, 0].sum() == 18


def test_a_need_that_cannot_be_met_is_met_as_far_as_possible_and_counted():
    slow = Car(power_kw=1.0, efficiency=1.0, departure_hour=8, arrival_hour=18, trip_kwh=40)
    slow = replace(slow, hour_spread=0, trip_spread=0, weekday_use=1, weekend_use=1)
    levels, energy, episodes = run(drawer_of(slow), JANUARY_18, np.zeros)
    # It fills from 48 to 56 beforehand, comes back with 16, and gains 14 overnight: 18 short of 48.
    assert levels[[8, 32, 33], 0, CAR].tolist() == [56, 30, 0]
    assert episodes.unmet_kwh.sum() == pytest.approx(18)

    levels, energy, episodes = run(drawer_of(HeatPump(power_kw=0.5)), JANUARY_18, np.zeros)
    assert_allclose(energy[:, 0, HEAT_PUMP], 0.5)
    assert episodes.unmet_kwh.sum() == pytest.approx(-np.diff(levels[:, 0, HEAT_PUMP]).clip(max=0).sum())


def test_a_tank_is_only_parameters():
    draw = [0.0] * 7 + [4.0] + [0.0] * 16
    tank = LeakyStore(
        "tank", 8.0, 2.0, loss_per_hour=0.02, draw_kw=draw, floor_kwh=3.0, unplugged_hours=[6, 7]
    )
    levels, energy, _ = run(drawer_of(tank), JANUARY_18, np.zeros)
    assert levels[:, 0, 3].min() == pytest.approx(3.0)
    assert not energy[[6, 7, 30, 31], 0, 3].any()
    assert levels[30, 0, 3] > 7  # filled ahead of the hours without power


@pytest.mark.parametrize("days", [1, 3, 7])
def test_training_and_testing_share_no_day_not_even_in_what_is_forecast(days):
    seen = {}
    for split in ("train", "test"):
        drawer = drawer_of(split=split, days=days)
        episodes = drawer.draw(drawer.first_days, Draws.from_seed(0, np.arange(len(drawer.first_days))))
        assert (episodes.day.max(axis=1) - episodes.day[:, 0] == days - 1).all()
        seen[split] = set(episodes.day.ravel())
        profiles = drawer.community.profiles
        own = np.unique(profiles.load_kwh[profiles.days(split), 12] * drawer.community.load_scale[0])
        assert np.isin(episodes.load[:, 12, 0][episodes.clock_hour[:, 12] == 12], own).all()
    assert not seen["train"] & seen["test"]
    assert len(seen["test"]) > 80
