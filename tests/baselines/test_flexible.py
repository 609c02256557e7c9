"""The baselines of flexible homes: what they reach, and what they may not know."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, minimize

import lem_gym
from lem_gym import baselines
from lem_gym.baselines.flexible.storage import Terms, plan_devices
from lem_gym.testing import play

ID = "lem/FlexibleHomes-v0"


def test_cheapest_hours_overloads_the_feeder_and_nodal_prices_remove_most_of_it():
    overload = {}
    for rule in ("uniform", "nodal"):
        market = lem_gym.batch_env(ID, 8, rule=rule, split="test")
        play(market, "cheapest-hours")
        overload[rule] = market._extra_kpis()["overload_kwh"].mean()
    assert overload["uniform"] > 100
    assert overload["nodal"] < overload["uniform"] / 4


def test_the_coordinated_planners_come_near_the_optimum():
    market, efficiency = lem_gym.batch_env(ID, split="test"), {}
    for name in ("steady", "mpc", "dual-decomposition", "admm"):
        play(market, name)
        efficiency[name] = market.kpis()["efficiency"][0]
    assert efficiency["steady"] < efficiency["mpc"] < efficiency["admm"] < 1
    assert min(efficiency["admm"], efficiency["dual-decomposition"] + 0.03) > 0.9


@pytest.mark.parametrize("name", ["uncontrolled", "cheapest-hours", "mpc", "dual-decomposition", "admm"])
def test_no_baseline_sees_true_load_or_pv_ahead_nor_anything_past_the_coming_day(name):
    actions = []
    for factor in (1.0, 0.3):
        market = lem_gym.batch_env(ID, scenario="small")
        observation, episodes = market.reset(0, day="2016-04-05"), market.episodes
        for series in (episodes.load, episodes.pv, episodes.outdoor_celsius):
            series[:, 1:] *= factor
        for series in (episodes.retail, episodes.feed_in, episodes.draw, episodes.floor, episodes.gain):
            series[:, 24:] *= factor
        actions.append(baselines.make(name, market)(observation))
    assert_array_equal(*actions)


def test_a_planners_outlook_is_exact_now_and_a_forecast_later():
    market = lem_gym.batch_env(ID, scenario="small")
    market.reset(0, day="2016-04-05")
    ahead, true = market.outlook(), market.episodes
    heated = market.ratings.capacity[2] > 0
    for seen, real in (
        (ahead.load, true.load),
        (ahead.schedule.draw[:, :, 2, heated], true.draw[:, :, 2, heated]),
        (ahead.pv.sum(axis=2)[:, [0, 11, 12]], true.pv.sum(axis=2)[:, [0, 11, 12]]),
    ):
        assert_array_equal(seen[:, 0], real[:, 0])
        assert (seen[:, 1:] != real[:, 1:24]).all()


@pytest.mark.parametrize("device", range(3))
def test_a_devices_plan_is_that_of_a_general_solver(device):
    market = lem_gym.batch_env(
        ID, scenario="small", pv_share=1, battery_share=1, car_share=1, heat_pump_share=1
    )
    market.reset(0, day="2016-01-18")
    ahead, ratings, rng = market.outlook().of_market(0), market.ratings, np.random.default_rng(device)
    terms = Terms(rng.uniform(0, 0.4, (24, 8)), rng.uniform(0, 2, (24, 3, 8)), ratings.charge_kwh / 0.1)
    own, all_day = (device, 0), (slice(None), device, 0)
    gain, draw, floor, plugged = (array[all_day] for array in ahead.schedule)
    left = np.tril(ratings.keep[own] ** np.subtract.outer(np.arange(24), np.arange(24)))
    idle = ratings.keep[own] * left[:, 0] * ahead.level[own] - left @ draw
    # The variables are the charges, the discharges, and the last level's parts above and below the first.
    adds = np.hstack([left * gain, -left / ratings.discharge_efficiency[own], np.zeros((24, 2))])

    def cost(x):
        energy = x[:24] - x[24:48]
        straying = ((energy - terms.centre[all_day]) ** 2).sum() / (2 * terms.softness[own])
        return (
            terms.price[:, 0] @ energy
            + straying
            - ahead.leftover.above[own] * x[48]
            + ahead.leftover.below[own] * x[49]
        )

    most = [*(ratings.charge_kwh[own] * plugged), *(ratings.discharge_kwh[own] * plugged), 100, 100]
    to_start = ratings.initial[own] - idle[-1]
    rows = [
        LinearConstraint(adds, floor - idle, ratings.capacity[own] - idle),
        LinearConstraint(adds[-1] + np.r_[np.zeros(48), -1, 1], to_start, to_start),
    ]
    best = minimize(
        cost, np.zeros(50), bounds=[(0, x) for x in most], constraints=rows, method="SLSQP", tol=1e-10
    ).x
    assert_allclose(
        plan_devices(ratings, ahead, terms).energy_kwh[all_day], best[:24] - best[24:48], atol=0.05 * most[0]
    )
