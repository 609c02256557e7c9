import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lem_gym._core.highs import Highs
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.mechanisms import clear_network
from lem_gym.mechanisms.network import Store, clear_day, simplex
from lem_gym.scenarios.feeders import bundled_grid
from lem_gym.scenarios.wholesale import PriceSeries
from lem_gym.training.bench import _network_peers as peers
from lem_gym.training.reproduce import reproduce

needs_ipopt = pytest.mark.skipif(not peers.HAVE_IPOPT, reason="casadi is not installed")
LINE = Grid.from_lines([0], [7], 1.0, 1.0, vn_kv=20.0, limit_mva=2.0)


def assert_within_limits(grid, result):
    flow = grid.power_flow(result.p_kw, result.q_kvar)
    assert np.max(flow.overload) <= 1.01e-4
    assert np.max(flow.voltage_violation_pu()) <= 2.2e-5
    assert_allclose(flow.import_kw, result.grid_import, rtol=1e-6, atol=1e-4)
    assert_allclose(flow.vm_pu, result.vm_pu, atol=1e-8)


@pytest.mark.parametrize(
    ("mode", "welfare"),
    [
        ("no-market", [1657.5, 1716.0, 1642.4, 1263.0, 717.5]),
        ("market", [1703.2, 1758.5, 1642.8, 1263.5, 717.7]),
        ("market-storage", [1695.2, 1750.5, 1642.8, 1316.8, 753.2]),
    ],
)
def test_reference_case(mode, welfare):
    assert_allclose(peers.scenario_day("reference").clear(case=mode).welfare, welfare, atol=0.07)


def test_reproduction_sets_our_totals_beside_the_papers():
    result = reproduce("micro-market")
    totals = [row for row in result.rows if "total" in row.name]
    assert [row.paper for row in totals] == [7406.5, 7676.9, 7820.9]
    assert_allclose([row.ours for row in totals], [6996.4, 7085.7, 7158.6], rtol=2e-5)
    assert "unpublished" in result.summary


@needs_ipopt
@pytest.mark.parametrize("kind", peers.RANDOM_GRIDS)
@pytest.mark.parametrize(("periods", "draws"), [(1, 8), (4, 2)])
def test_welfare_is_ipopts(kind, periods, draws):
    for seed in range(draws):
        bids = peers.random_bids(kind, seed, periods)
        day = bids.clear()
        theirs = peers.ipopt(bids, day.position if periods > 1 else None)()
        assert day.converged
        assert day.welfare.sum() >= theirs - 1e-3 * abs(theirs)
        if bids.grid_price.min() > 0:  # else losses pay, and IPOPT may stop at a poorer local optimum
            assert day.welfare.sum() == pytest.approx(theirs, rel=1e-3)
        assert_within_limits(bids.grid, day)


@pytest.mark.parametrize("kind", peers.RANDOM_GRIDS)
def test_pandapower_finds_the_dispatch_within_limits(kind):
    bids = peers.random_bids(kind, 0, 6)
    day = bids.clear()
    overload, violation = peers.pandapower_excess(bids.grid, day.p_kw, day.q_kvar)
    assert overload < 2e-4
    assert violation < 3e-5


def test_a_low_voltage_feeder_with_a_transformer_and_base_load():
    grid = bundled_grid("1-LV-rural2")
    bus = grid.bus[grid.vn_kv < 1][::4]
    result = clear_network(
        grid, bus, np.linspace(0, 0.02, len(bus)), np.full(len(bus), -60.0), 0.1, base_load=True
    )
    assert result.converged
    assert -60.0 * len(bus) < result.filled.sum() < -100
    assert result.p_kw.sum() == pytest.approx(result.filled.sum() + grid.base_p_kw.sum())
    assert grid.power_flow(result.p_kw, result.q_kvar).loading.max() > 0.999
    assert_within_limits(grid, result)


def test_switches_dead_buses_and_two_external_grids():
    grid = Grid.from_lines(
        [0, 2, 3], [1, 3, 4], 1.0, 1.0, vn_kv=20.0, bus=[0, 1, 2, 3, 4], source_bus=[0, 4], limit_mva=2.0
    )
    more = {
        "bus": 9,
        "vn_kv": 20.0,
        "bus_in_service": False,
        "base_p_kw": 0,
        "base_q_kvar": 0,
        "shunt_kva": 0,
    }
    grid = replace(
        grid, joined=[[1, 2]], **{name: np.append(getattr(grid, name), new) for name, new in more.items()}
    )
    result = clear_network(grid, [1, 2, 4], [0.2, 0.3, 0.2], [3000, 2000, 500], 0.05)
    assert 900 < result.filled[0] < 1000
    assert_allclose(result.filled[1:], [2000, 500])
    assert_allclose(result.bus_price[[0, 1, 2, 4, 5]], [0.05, 0.2, 0.2, 0.05, np.nan])
    assert_within_limits(grid, result)


@pytest.mark.parametrize("period", [0, 3])
def test_a_bus_price_is_the_cost_of_one_more_kwh(period):
    bids = peers.scenario_day("reference")

    def clear(extra_kw):
        grid, blocks = bids.grid.with_base_load(extra_kw), (bids.bus, bids.price, bids.quantity[period])
        reactive = {"reactive_ratio": bids.reactive_ratio, "reactive_kvar": bids.reactive_kvar}
        return clear_network(grid, *blocks, bids.grid_price[period], base_load=True, **reactive)

    slopes = [(clear(-extra).welfare - clear(extra).welfare) / 200 for extra in 100 * np.eye(4)]
    assert_allclose(clear(0.0).bus_price, slopes, atol=5e-4 if period == 0 else 2e-5)


def test_tied_offers_share_pro_rata():
    result = clear_network(LINE, [7, 7], [0.01, 0.01], [-1000, -3000], 0.05)
    assert_allclose(result.filled, [-500, -1500], rtol=2e-4)


def test_energy_follows_the_periods_length():
    hour = peers.scenario_day("reference")
    small = tuple(replace(store, capacity_kwh=750.0, initial_kwh=125.0) for store in hour.stores)
    quarter = replace(hour, quantity=hour.quantity / 4, stores=small).clear(period_hours=0.25)
    for name in ("welfare", "filled", "grid_import", "position", "charge_kwh"):
        assert_allclose(4 * getattr(quarter, name), getattr(hour.clear(), name), atol=1e-6, err_msg=name)


@pytest.mark.parametrize("quantity", [1e8, -1e8])
def test_blocks_far_beyond_the_grid_are_cut_to_fit(quantity):
    result = clear_network(LINE, [7], [0.05 + 0.04 * np.sign(quantity)], [quantity], 0.05)
    assert result.converged
    assert LINE.power_flow(result.p_kw).loading[0] == pytest.approx(1.0, abs=1e-4)


def test_an_empty_book_and_a_grid_without_limits_or_losses():
    assert clear_network(LINE, [], [], [], 0.05).welfare == pytest.approx(0.0, abs=1e-9)
    ideal = Grid.from_lines([0], [1], 0.0, 0.01, vn_kv=20.0)
    result = clear_network(ideal, [1, 1, 0], [0.1, 0.02, 0.0], [10, 5, -4], 0.05, reactive_kvar=1.0)
    assert result.welfare == pytest.approx(1.0 - 6 * 0.05)


@pytest.mark.parametrize("seed", range(6))
def test_a_store_never_burns_energy_at_negative_prices(seed):
    bids = peers.random_bids("4-bus", seed, 8)
    day = replace(bids, grid_price=bids.grid_price - 0.1).clear()
    (store,) = bids.stores
    # The charge is worked out from net power, so energy burnt in a round trip would show as a surplus.
    assert day.converged
    assert day.charge_kwh[-1, 0] == pytest.approx(store.initial_kwh, abs=1e-4)
    assert -1e-4 <= day.charge_kwh.min() < day.charge_kwh.max() <= store.capacity_kwh + 1e-4
    assert_within_limits(bids.grid, day)


def test_two_stores_reach_their_own_final_charges():
    stores = (Store(3, 500, 2000, initial_kwh=2000, final_kwh=0), Store(4, 400, 2000, final_kwh=2000))
    day = peers.scenario_day("reference").clear(stores=stores)
    assert_allclose(day.charge_kwh[-1], [0, 2000], atol=1e-4)


def test_a_result_does_not_depend_on_earlier_calls():
    bids = peers.scenario_day("33-bus")
    first = bids.clear()
    peers.random_bids("4-bus", 1, 6).clear()
    for name in ("filled", "bus_price", "store_kw", "q_kvar"):
        assert_array_equal(getattr(bids.clear(), name), getattr(first, name))


def test_the_position_is_the_step_of_a_falling_bid_curve():
    bids, steps = peers.scenario_day("reference"), np.array([-0.01, 0.022, 0.042, 0.062, 0.1, 0.3])
    day = bids.clear(price_scenarios=np.tile(steps, (5, 1)))
    assert (np.diff(day.bid_curve, axis=1) < 5.0).all()
    assert_array_equal(day.position, day.bid_curve[np.arange(5), [2, 2, 2, 3, 3]])
    off = np.abs(day.grid_import - day.position)
    assert_allclose(day.settlement.deviation_cost, 0.15 * bids.grid_price * off)


@pytest.mark.parametrize(
    ("mode", "pricing"),
    list(itertools.product(["no-market", "market", "market-storage"], ["nodal", "uniform"])),
)
def test_all_money_is_accounted_for_and_nobody_trades_at_a_loss(mode, pricing):
    for seed in range(4):
        bids = peers.random_bids("4-bus", seed, 6)
        day = bids.clear(case=mode, pricing=pricing)
        money, surplus = day.settlement, bids.price * day.filled - day.settlement.payment
        assert surplus.min() >= -1e-9
        assert_allclose(surplus.sum(axis=1) + money.rent + money.store_profit, day.welfare, atol=1e-9)
        assert_within_limits(bids.grid, day)


def test_nodal_and_uniform_prices_on_one_congested_line():
    book = (LINE, [0, 7], [0.3, 0.2], [[1000, 5000]], [0.05])
    nodal, uniform = clear_day(*book), clear_day(*book, pricing="uniform")
    energy = nodal.filled[0]
    assert_allclose(nodal.settlement.payment[0], energy * [0.05, 0.2])
    assert_allclose(uniform.settlement.payment[0], energy * (energy @ [0.05, 0.2]) / energy.sum())


def test_a_position_can_be_given():
    day = clear_day(LINE, [0], [0.2], [[1000]], [-0.05], position=[400])
    assert day.welfare[0] == pytest.approx(0.25 * 1000 - 0.15 * 0.05 * 600)


@pytest.mark.parametrize("name", ["four-bus", "33-bus"])
def test_a_day_that_keeps_its_position_settles_at_the_wholesale_price(name):
    for seed in range(5):
        bids = peers.scenario_day(name, seed)
        # Any price within 15% supports the dispatch.
        assert_allclose(bids.clear(case="market").bus_price[:, 0], bids.grid_price, rtol=1e-3, atol=1e-5)


def test_prices_with_a_store_do_not_turn_on_rounding():
    for seed in range(10):
        bids = peers.scenario_day("four-bus", seed)
        nudged = replace(bids, quantity=bids.quantity * (1 + 1e-12))
        assert_allclose(nudged.clear().bus_price, bids.clear().bus_price, atol=1e-8)


def test_without_a_market_load_is_shed_when_curtailing_cannot_help():
    day = clear_day(LINE, [7, 7], [0.2, 0.0], [[5000, -1000]], [0.05], case="no-market")
    assert_allclose(day.filled, [[2975, -1000]])


def test_a_solver_failure_gives_a_safe_dispatch_and_says_so(monkeypatch):
    monkeypatch.setattr(simplex, "MOST_CELLS", 0)
    monkeypatch.setattr(Highs, "optimum", lambda solver, program: None)
    bids = peers.scenario_day("reference")
    day = bids.clear()
    assert not day.converged
    assert not day.store_kw.any()
    assert_allclose(day.filled, bids.clear(case="no-market").filled)
    assert_within_limits(bids.grid, day)


def test_a_year_of_real_prices_clears(real_data):
    table = pd.read_csv(real_data / "prices" / "omie_2024_hourly.csv", index_col=0, parse_dates=True)
    prices = PriceSeries.from_series(table["es_eur_mwh"].tz_convert("Europe/Madrid") / 1e3)
    assert prices.num_days == 366
    for day, periods in enumerate(prices.periods):
        bids = peers.scenario_day("four-bus", day)
        quantity = bids.quantity[prices.clock_hour[day, :periods].astype(int)]
        result = replace(bids, quantity=quantity, grid_price=prices.price[day, :periods]).clear()
        assert result.converged, day
        assert result.charge_kwh[-1, 0] == pytest.approx(500.0, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"quantity": [[100], [3000]], "firm": True},
            "in period 1: at best, line 0, from bus 0 to bus 7, carries 15",
        ),
        (
            {"grid": LINE.with_limits(), "quantity": [[3e4], [0]], "firm": True},
            "period 0: at best, bus 7 is at 0.91",
        ),
        (
            {"quantity": [[1e6], [0]], "firm": True},
            "period 0: the voltage collapses, with 1e\\+06 kW at bus 7",
        ),
        (
            {"stores": [Store(7, 100, 900, final_kwh=900)]},
            "store at bus 7 cannot go from 0 kWh to .* 900 kWh",
        ),
        ({"stores": [Store(7, 5000, 9000, final_kwh=9000)]}, "final charge cannot be met .* line 0"),
        ({"stores": [Store(3, 1, 1)]}, "bus 3"),
        ({"bus": [3]}, "bus 3"),
        ({"bus": [7, 7]}, "bus must have shape"),
        ({"quantity": [[1], [np.nan]]}, r"quantity\[1, 0\] is nan"),
        ({"quantity": [1, 1]}, "a row for each of the 2 periods"),
        ({"price": [1, 2]}, "price must have shape"),
        ({"reactive_kvar": -1}, "reactive_kvar"),
        ({"case": "markt"}, "Did you mean 'market'"),
        ({"min_vm_pu": 1.1}, "Voltage limits"),
        ({"deviation_share": 1.5}, "deviation_share"),
        ({"period_hours": 0}, "period_hours"),
        ({"grid": "case33bw"}, "must be a Grid"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    good = {"grid": LINE, "bus": [7], "price": [0.2], "quantity": [[100], [100]], "grid_price": [0.05, 0.05]}
    with pytest.raises(InputError, match=message):
        clear_day(**good | change)


def test_a_store_is_checked_when_made():
    with pytest.raises(InputError, match="bus 7: initial_kwh=11 is above capacity_kwh=10"):
        Store(7, 1, 10, initial_kwh=11)
