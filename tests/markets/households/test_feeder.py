"""The auctions' `grid` option."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.markets.households import feeder as household_feeder
from lem_gym.scenarios.feeders import bundled_grid, spread_homes
from lem_gym.testing import play

CALL, CDA = "lem/CallAuction-v0", "lem/CDA-v0"
WEAK = Grid.from_lines([0, 1, 2], [1, 2, 3], 0.25, 0.1, vn_kv=0.4, limit_ka=0.02, base_p_kw=[0, 1, 2, 3])


@pytest.mark.parametrize("auction", [CALL, CDA])
def test_a_grid_only_adds_features_at_the_end(auction):
    plain, on_grid = (lem_gym.batch_env(auction, num_markets=2, homes=8, grid=grid) for grid in (None, WEAK))
    before, after = play(plain, "zip", seed=1), play(on_grid, "zip", seed=1)
    assert_array_equal(after.reward, before.reward)
    assert_array_equal(after.observation[..., :-3], before.observation)
    assert on_grid.observation_names[-3:] == ("has_last_voltage", "last_voltage", "last_grid_loading")
    assert on_grid.kpis().keys() - plain.kpis().keys() == {
        "voltage_violation_pu",
        "overload",
        "unsolved_periods",
    }
    assert len(on_grid.charts()) == len(plain.charts()) + 1


@pytest.mark.parametrize("keep_base_load", [False, True])
def test_voltages_costs_and_kpis_are_pandapowers_for_the_steered_meters(keep_base_load):
    home_bus, net = [3, 3, 1, 2, 3, 2], WEAK.to_pandapower()
    options = {"homes": 6, "prosumers": 4, "battery": "agent", "min_vm_pu": 0.97, "max_vm_pu": 1.01}
    market = lem_gym.batch_env(
        CALL, grid=net, home_bus=np.array(home_bus), keep_base_load=keep_base_load, **options
    )
    net.load["in_service"] = keep_base_load
    loads = pp.create_loads(net, home_bus, 0.0)
    market.reset(seed=3)
    rng, violation, overload = np.random.default_rng(0), 0.0, 0.0
    for period in range(14):
        charge = market.now.charge[0].copy()
        observation, _, _ = market.step(rng.uniform(-1, 1, market.action_shape))
        stored = market.now.charge[0] - charge
        battery_kw = np.where(stored > 0, stored / 0.9**0.5, stored * 0.9**0.5)
        net.load.loc[loads, "p_mw"] = (market.schedule.net_load[0, period] + battery_kw) / 1000
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        vm_pu, loading = net.res_bus.vm_pu.to_numpy(), net.res_line.loading_percent.max() / 100
        outside = np.abs(vm_pu - vm_pu.clip(0.97, 1.01))
        assert_allclose(0.99 + 0.02 * observation[0, :, -2], vm_pu[home_bus], atol=1e-6)
        assert_allclose(observation[0, :, -1], loading, atol=1e-6)
        assert_allclose(market.cost[0], outside[home_bus] + max(loading - 1, 0), atol=1e-6)
        violation, overload = max(violation, outside.max()), max(overload, loading - 1)
    assert min(violation, overload) > 0
    kpis = market.kpis()
    assert_allclose([kpis["voltage_violation_pu"][0], kpis["overload"][0]], [violation, overload], atol=1e-6)


def test_the_reading_and_the_cost_come_only_when_a_period_closes():
    market = lem_gym.batch_env(CDA, homes=6, rounds=3, grid=WEAK, min_vm_pu=0.9999)
    for _ in range(2):  # nothing survives a reset
        episode = play(market, "truthful", seed=0)
        reading = episode.observation[:-1, 0, :, -3:].reshape(24, 3, 6, 3)
        assert not reading[0].any()
        assert reading[1:, :, :, 0].all()
        assert (reading == reading[:, :1]).all()
        cost = episode.cost.reshape(24, 3, 6)
        assert cost[0, 2].all()
        assert not cost[:, :2].any()


def test_a_period_without_a_solution_is_reported_as_a_blackout():
    market = lem_gym.batch_env(CALL, homes=30, prosumers=0, grid=WEAK.with_impedance_scaled(1000.0))
    episode = play(market, "random", seed=0)
    assert np.isfinite(episode.observation).all()
    assert_array_equal(episode.cost, 0.95)
    assert (market.kpis()["unsolved_periods"], market.kpis()["voltage_violation_pu"]) == (24, 0.95)


def test_solving_in_chunks_changes_nothing(monkeypatch):
    market = lem_gym.batch_env(CALL, num_markets=5, homes=8, grid=WEAK)
    whole = play(market, "truthful", seed=0)
    monkeypatch.setattr(household_feeder, "CHUNK_BUSES", 8)
    in_chunks = play(market, "truthful", seed=0)
    assert_array_equal(in_chunks.observation, whole.observation)
    assert_array_equal(in_chunks.cost, whole.cost)


def test_homes_fill_the_loaded_buses_evenly_and_prosumers_are_spread():
    grid = bundled_grid("1-LV-rural2")
    sites, placed = grid.bus[grid.base_p_kw != 0].tolist(), spread_homes(grid, 100).tolist()
    assert len(sites) == 93
    assert sorted(placed[:93]) == sorted(sites)
    assert np.diff(sorted(sites.index(bus) for bus in placed[:37])).max() <= 5
    assert set(spread_homes(WEAK.with_base_load(0.0), 7)) == {1, 2, 3}


def test_a_bundled_name_stays_a_name_in_the_options():
    market = lem_gym.batch_env(CALL, grid="1-LV-semiurb5")
    assert market.options.model_dump(mode="json")["grid"] == "1-LV-semiurb5"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": "rural2"}, "Did you mean '1-LV-rural2'"),
        ({"grid": 3}, "must be a Grid, a pandapower net or one of"),
        ({"grid": WEAK, "home_bus": [1, 2]}, "one bus for each of 3 homes, not 2"),
        ({"grid": WEAK, "home_bus": [1, 2, 9]}, "bus 9, which the grid does not have"),
        ({"grid": WEAK, "min_vm_pu": 1.1}, "must be below max_vm_pu"),
        ({"home_bus": [1, 2, 3]}, "home_bus has no effect without the option grid"),
        ({"grid": Grid.from_lines([], [], [], [], vn_kv=0.4, bus=[0])}, "no bus for homes"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        lem_gym.batch_env(CALL, homes=3, **options)
