"""The decomposition of the joint battery schedule, against MILPs."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import lem_gym
from lem_gym.markets.households.homes import Batteries
from lem_gym.markets.households.joint import search
from lem_gym.markets.households.joint.answer import best_positions
from lem_gym.markets.households.joint.milp import GAP, JointDay, solve_milp
from lem_gym.testing import play

MOST_KWH = 20.0


def least_bill(net_load, buy, sell, capacity, max_flow, efficiency):
    """The variables are what is bought, sold, charged and discharged, and whether the home buys."""
    one, none, so_far = np.eye(len(buy)), np.zeros((len(buy), len(buy))), np.tri(len(buy))
    rules = [
        LinearConstraint(np.hstack([one, -one, -one, one, none]), net_load, net_load),
        LinearConstraint(
            np.hstack([none, none, so_far * efficiency, -so_far / efficiency, none]), 0, capacity
        ),
        LinearConstraint(np.hstack([one, none, none, none, -MOST_KWH * one]), ub=0),
        LinearConstraint(np.hstack([none, one, none, none, MOST_KWH * one]), ub=MOST_KWH),
    ]
    upper, whole = np.repeat([[MOST_KWH, MOST_KWH, max_flow, max_flow, 1], [0, 0, 0, 0, 1]], len(buy), axis=1)
    cost = np.r_[buy, -sell, np.zeros(3 * len(buy))]
    return milp(
        cost, constraints=rules, bounds=Bounds(0, upper), integrality=whole, options={"mip_rel_gap": 0}
    ).fun


@pytest.mark.parametrize("decimals", [0, 6])
def test_a_homes_answer_is_exact_where_selling_pays_more_than_buying_costs(decimals):
    """Round numbers make corners coincide."""
    rng, shape = np.random.default_rng(decimals), (7, 12)
    net_load, (buy, sell) = (
        rng.normal(0, 2, shape).round(decimals),
        rng.uniform(0, 4, (2, *shape)).round(decimals),
    )
    capacity, max_flow = rng.uniform(1, 6, (2, shape[1])).round(decimals)
    efficiency = rng.choice([0.8, 1.0], shape[1])
    position = best_positions(net_load, buy, sell, capacity, max_flow, efficiency)
    flow = position - net_load
    charge = np.where(flow > 0, flow * efficiency, flow / efficiency).cumsum(axis=0)
    assert ((charge > -1e-9) & (charge < capacity + 1e-9) & (np.abs(flow) < max_flow + 1e-9)).all()
    homes = zip(net_load.T, buy.T, sell.T, capacity, max_flow, efficiency, strict=True)
    bills = (position * np.where(position > 0, buy, sell)).sum(axis=0)
    assert bills == pytest.approx([least_bill(*home) for home in homes], abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_decomposition_and_the_milp_bound_each_other(seed):
    rng, shape = np.random.default_rng(seed), (5, 24)
    net_load = rng.normal(0, 1, shape) + rng.normal(0, 1, (shape[0], 1))
    retail, feed_in = rng.uniform(0.2, 0.6, shape), rng.uniform(0.0, 0.15, shape)
    size = 3.0 * (np.arange(shape[1]) < search.FEWEST_TO_DECOMPOSE + 4 * seed + 4)
    bill = (net_load * np.where(net_load > 0, retail, feed_in)).sum()
    day = JointDay(bill, net_load, retail, feed_in, Batteries(size, size / 2, np.full(shape[1], 0.9)))
    whole, ours = solve_milp(day), search.joint_saving(day)
    assert whole.found - 1e-6 <= search.decompose(day).bound <= 1.01 * whole.bound
    assert (1 - 2 * GAP) * whole.found <= ours.found <= whole.bound + 1e-6
    assert whole.found - 1e-6 <= ours.bound <= (1 + GAP) * ours.found + 1e-6


def test_a_second_policy_on_the_same_days_solves_nothing(monkeypatch):
    def kpis(policy, seed):
        market = lem_gym.batch_env("lem/CallAuction-v0", homes=60, battery="agent")
        play(market, policy, seed)
        return market.kpis()

    first = kpis("truthful", 0)
    assert 0 <= first["optimum_gap"] <= GAP * first["optimal_welfare"]
    monkeypatch.setattr(search, "_search", lambda day: pytest.fail("searched"))
    assert kpis("random", 0)["optimal_welfare"] == first["optimal_welfare"]
    with pytest.raises(pytest.fail.Exception, match="searched"):
        kpis("truthful", 1234)
