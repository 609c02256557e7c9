"""Three-winding transformers, impedances and summed phases, each against `runpp`."""

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from numpy.testing import assert_allclose

import lem_gym
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.scenarios.feeders import as_grid

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
SIDES = ("hv", "mv", "lv")


def add_trafo3w(net, rng, **more):
    """From bus 12, to new buses at 10 and 0.4 kV. The arms of the star are often negative."""
    mv, lv = pp.create_buses(net, 2, [10.0, 0.4])
    pp.create_loads(net, [mv, lv], rng.uniform(-0.2, 0.5, 2), 0.1)
    plate = {"vn_hv_kv": 20.5, "vn_mv_kv": 10.2, "vn_lv_kv": 0.41, "pfe_kw": 3.0, "i0_percent": 0.8}
    for side, rating in zip(SIDES, (2.0, 1.5, 0.8), strict=True):
        plate[f"sn_{side}_mva"] = rating
        plate[f"vk_{side}_percent"], plate[f"vkr_{side}_percent"] = rng.uniform((5, 0.1), (9, 1.2))
    pp.create_transformer3w_from_parameters(net, 12, mv, lv, index=3, shift_lv_degree=150.0, **plate, **more)
    return mv, lv


def same_windings(grid, net):
    flow, result = grid.power_flow(), net.res_trafo3w.loc[3].fillna(0.0)
    hv, mv, lv = (grid.branch_name.tolist().index(f"trafo3w 3 {side}") for side in SIDES)
    theirs = [1000 * (result[f"p_{side}_mw"] + 1j * result[f"q_{side}_mvar"]) for side in SIDES]
    assert_allclose([flow.from_kva[hv], flow.to_kva[mv], flow.to_kva[lv]], theirs, atol=1e-3)
    plate = net.trafo3w.loc[3]
    loading = [3**0.5 * result[f"i_{s}_ka"] * plate[f"vn_{s}_kv"] / plate[f"sn_{s}_mva"] for s in SIDES]
    assert_allclose(flow.loading[[hv, mv, lv]], loading, atol=1e-6)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(("at_star", "degree"), [(False, np.nan), (True, 0.0), (True, 30.0), (True, np.nan)])
def test_three_windings_with_a_tap(net, agrees, side, at_star, degree):
    rng = np.random.default_rng([SIDES.index(side), at_star])
    tap = {"tap_pos": 3, "tap_neutral": 1, "tap_step_percent": 1.5, "tap_step_degree": degree}
    add_trafo3w(net, rng, tap_side=side, tap_at_star_point=at_star, tap_changer_type="Ratio", **tap)
    net.trafo3w["loss_side"] = rng.choice(SIDES)
    grid = agrees(net)
    assert grid.is_radial
    assert grid.num_buses == len(net.bus) + 1
    same_windings(grid, net)


@pytest.mark.parametrize("change", ["loop", "open hv", "open lv", "dead mv", "out of service"])
def test_three_windings_that_are_switched(net, agrees, change):
    mv, lv = add_trafo3w(net, np.random.default_rng(7))
    net.load.loc[net.load.bus.isin([mv, lv]), ["p_mw", "q_mvar"]] = 0.02
    pp.create_line_from_parameters(net, 3, lv, 0.05, 0.2, 0.1, 0.0, 0.4)
    if change.startswith("open"):
        pp.create_switch(net, 12 if change == "open hv" else lv, 3, "t3", closed=False)
    net.bus.loc[mv, "in_service"] = change not in ("dead mv", "out of service")
    net.trafo3w["in_service"] = change != "out of service"
    grid = agrees(net)
    same_windings(grid, net)
    again = Grid.from_arrays(grid.to_arrays())
    assert_allclose(again.power_flow().vm_pu, grid.power_flow().vm_pu)


@pytest.mark.parametrize("seed", range(4))
def test_impedances_within_and_between_voltage_levels(net, agrees, seed):
    rng = np.random.default_rng(seed)
    bus = pp.create_bus(net, 10.0)
    pp.create_load(net, bus, 0.4, 0.1)
    shunts = dict(zip(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), seed * rng.uniform(-0.01, 0.01, 4), strict=True))
    pp.create_impedance(net, *rng.permutation([12, bus]), 0.02, 0.05, 2.0, **shunts)
    pp.create_impedance(net, 40, 12, 0.03, 0.04, 5.0, in_service=seed % 2 == 1)
    grid = agrees(net)
    ours = grid.power_flow().from_kva[-2:]
    theirs = net.res_impedance.fillna(0.0)
    assert_allclose(ours, 1000 * (theirs.p_from_mw + 1j * theirs.q_from_mvar), atol=1e-3)


def test_the_european_feeder_is_summed_only_on_request():
    net = networks.ieee_european_lv_asymmetric()
    pp.create_asymmetric_sgen(net, 34, p_b_mw=0.004, q_c_mvar=0.001, scaling=0.5)
    with pytest.raises(InputError, match="sum_phases=True"):
        Grid.from_pandapower(net)
    with pytest.warns(UserWarning, match="phases of 56 asymmetric"):
        grid = Grid.from_pandapower(net, sum_phases=True)
    pp.runpp(net, numba=False)
    assert_allclose(grid.power_flow().vm_pu, net.res_bus.vm_pu, atol=1e-7)


def test_a_file_and_an_environment_can_ask_for_summed_phases(net, tmp_path):
    pp.create_asymmetric_load(net, 3, 0.001, 0.002, 0.004)
    add_trafo3w(net, np.random.default_rng(0))
    pp.to_json(net, path := str(tmp_path / "feeder.json"))
    with pytest.warns(UserWarning, match="phases of 1 "):
        grid = as_grid({"net": path, "sum_phases": True})
    assert grid.base_p_kw[grid.positions(3)] == pytest.approx(7.0)
    market = lem_gym.batch_env("lem/CallAuction-v0", grid={"net": path, "sum_phases": True})
    assert market.community.grid.num_buses == grid.num_buses
    with pytest.raises(InputError, match="sum_phases = true"):
        as_grid(path)
    with pytest.raises(InputError, match="Did you mean 'sum_phases'"):
        as_grid({"net": path, "sum_phase": True})
