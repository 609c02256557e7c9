import numpy as np
import pytest
from scipy.optimize import linprog

from lem_gym.scenarios.homes.hems import plan_batteries, plan_reserves


def least_bill(net_load, retail, feed_in, capacity, max_flow, efficiency):
    """The HEMS problem as an LP in import, export, charging and discharging."""
    count = len(net_load)
    one, zero, running = np.eye(count), np.zeros((count, count)), np.tri(count)
    stored = np.hstack([zero, zero, running * efficiency, -running / efficiency])
    return linprog(
        np.concatenate([retail, -feed_in, np.zeros(2 * count)]),
        A_ub=np.vstack([stored, -stored]),
        b_ub=np.repeat([capacity, 0], count),
        A_eq=np.hstack([one, -one, -one, one]),
        b_eq=net_load,
        bounds=[(0, None)] * 2 * count + [(0, max_flow)] * 2 * count,
    ).fun


def random_home(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 30)
    retail = rng.choice([0.15, 0.25, 0.5], count) if seed % 2 else rng.uniform(0, 1, count)
    feed_in = np.full(count, 0.08) if seed % 2 else retail * rng.choice([0, 0.3, 0.9, 1], count)
    net_load = rng.normal(0, 2, count) * rng.choice([0, 1, 1, 1], count)
    return net_load, retail, feed_in, rng.uniform(0.1, 10), rng.uniform(0.1, 6), rng.choice([1, 0.95, 0.7])


def one_home(planner, series, battery):
    arrays = [np.array(values, dtype=float)[None, :, None] for values in series]
    return planner(*arrays, np.array([len(series[0])]), *np.array(battery, dtype=float)[:, None])[0, :, 0]


def assert_within_limits(flow, capacity, max_flow, efficiency):
    charge = np.cumsum(np.where(flow > 0, flow * efficiency, flow / efficiency))
    assert np.abs(flow).max() <= max_flow + 1e-9
    assert -1e-9 <= charge.min() <= charge.max() <= capacity + 1e-9
    assert charge[-1] == pytest.approx(0, abs=1e-9)


def test_the_plan_is_feasible_and_as_cheap_as_an_lp():
    for seed in range(300):
        net_load, retail, feed_in, *battery = home = random_home(seed)
        flow = one_home(plan_batteries, home[:3], battery)
        assert_within_limits(flow, *battery)
        meter = net_load + flow
        assert meter @ np.where(meter > 0, retail, feed_in) == pytest.approx(least_bill(*home), abs=1e-8)


def test_among_equal_plans_it_charges_and_discharges_early():
    flow = one_home(plan_batteries, ([-1, -1, 1, 1], [0.3] * 4, [0.1] * 4), (1, 5, 0.9))
    assert flow == pytest.approx([1, 1 / 0.9 - 1, -0.9, 0])


def test_the_reserve_stores_only_surplus_and_sells_in_the_dearest_hours():
    for seed in range(1, 100, 2):
        net_load, retail, _, *battery = random_home(seed)
        flow = one_home(plan_reserves, (net_load, retail), battery)
        assert_within_limits(flow, *battery)
        assert (flow <= np.maximum(-net_load, 0) + 1e-12).all()
        assert (retail[flow < -1e-12] == retail.max()).all()


@pytest.mark.parametrize(
    ("retail", "selling"),
    [
        ([1, 1, 1, 1, 2, 2, 1, 1], [4, 5]),
        ([1, 2, 2, 2, 2, 2, 2, 1], [5, 6]),  # dear all day
        ([1, 2, 1, 1, 1, 1, 2, 1], [6]),  # two equal peaks
        ([1, 1, 1, 1, 1, 1, 1, 1], [6, 7]),
    ],
)
def test_the_reserve_carries_midday_surplus_to_the_evening_under_any_tariff(retail, selling):
    expected = np.array([0, 0, 0, 2.0, 0, 0, 0, 0])
    expected[selling] = -2 / len(selling)
    assert one_home(plan_reserves, ([0, 0, 0, -3, 0, 0, 0, 0], retail), (2, 5, 1)) == pytest.approx(expected)
