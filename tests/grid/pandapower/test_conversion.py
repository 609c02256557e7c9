"""Each of pandapower's elements is modelled as `runpp` models it, or refused by name."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pandapower.toolbox import nets_equal

from lem_gym.errors import InputError
from lem_gym.grid import Grid

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def add_line(net, start, end, **more):
    return pp.create_line_from_parameters(net, start, end, 5.0, 0.3, 0.12, 280.0, 0.3, **more)


def add_trafo(net, hv_bus, lv_bus, **more):
    return pp.create_transformer_from_parameters(
        net, hv_bus, lv_bus, 0.4, 20.0, 0.4, 1.2, 4.0, 1.5, 0.8, shift_degree=150.0, **more
    )


def set_cells(net, table, index, **cells):
    for column, value in cells.items():
        net[table].loc[index, column] = value


@pytest.mark.parametrize(
    "build",
    [
        networks.case33bw,
        networks.create_cigre_network_lv,
        lambda: networks.create_cigre_network_mv("all"),
        networks.create_kerber_landnetz_kabel_1,
        networks.simple_mv_open_ring_net,
    ],
)
def test_pandapowers_own_networks_as_given_and_with_every_switch_closed(build, agrees):
    net = build()
    assert agrees(net).is_radial
    if not (net.switch.closed.all() and net.line.in_service.all()):
        net.switch["closed"] = net.line["in_service"] = True
        assert not agrees(net).is_radial


def test_buses_keep_the_order_of_the_net_which_is_not_changed(net, agrees):
    pp.create_shunt(net, 7, 0.1)
    net.shunt["vn_kv"] = np.nan
    before = copy.deepcopy(net)
    Grid.from_pandapower(net)
    assert nets_equal(net, before)
    grid = agrees(net)
    assert grid.bus.tolist() == [40, 7, 12, 3, 25]
    assert grid.branch_name.tolist() == ["line 9", "line 2", "line 5", "trafo 4"]
    assert grid.base_p_kw.tolist() == [0, 0, 1500, 0, 120]


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize(
    ("kind", "percent", "degree"),
    [
        ("Ratio", 2.5, np.nan),
        ("Ratio", 2.5, 40.0),
        ("Symmetrical", 2.0, 90.0),
        ("Ideal", np.nan, 1.5),
        ("Ideal", 2.0, np.nan),
        (None, 2.5, np.nan),
    ],
)
def test_tap_changers(net, agrees, kind, percent, degree, side):
    taps = {"tap_step_percent": percent, "tap_step_degree": degree, "tap_pos": -1, "tap_neutral": 1}
    set_cells(net, "trafo", 4, tap_changer_type=kind, tap_side=side, **taps)
    agrees(net)


def test_a_second_tap_changer_and_uneven_leakage_in_a_loop(net, agrees):
    first = {"tap_side": "lv", "tap_changer_type": "Ratio", "tap_pos": 1, "tap_step_percent": 1.5}
    second = {"tap2_side": "hv", "tap2_changer_type": "Ideal", "tap2_pos": 2, "tap2_step_degree": 0.5}
    add_trafo(net, 12, 25, tap_neutral=0, tap2_neutral=0, **first, **second)
    net.trafo["leakage_resistance_ratio_hv"], net.trafo["leakage_reactance_ratio_hv"] = 0.2, 0.9
    assert not agrees(net).is_radial


def test_a_transformer_fed_from_its_low_side(net, agrees):
    set_cells(net, "trafo", 4, tap_changer_type="Ratio", tap_side="hv", tap_pos=2, tap_neutral=0)
    set_cells(net, "trafo", 4, tap_step_percent=2.5)
    net.ext_grid["bus"], net.load["scaling"] = 3, 0.2
    assert agrees(net).is_radial


def test_parallel_derating_and_conductance(net, agrees):
    set_cells(net, "line", 9, parallel=3, df=0.7, g_us_per_km=4.0)
    set_cells(net, "trafo", 4, parallel=2, df=0.8, i0_percent=0.1)  # less current than the iron losses need
    agrees(net)


def test_everything_that_draws_or_gives_power(net, agrees):
    pp.create_load(net, 40, 0.3, 0.1, scaling=0.5)
    pp.create_load(net, 7, 9.0, in_service=False, const_z_p_percent=50.0)
    pp.create_sgen(net, 12, 0.8, -0.2, scaling=1.5)
    pp.create_storage(net, 25, -0.03, 1.0, q_mvar=0.01, scaling=2.0)
    pp.create_motor(net, 3, 0.05, 0.85, efficiency_percent=92.0, loading_percent=70.0, scaling=0.9)
    pp.create_ward(net, 7, 0.1, 0.2, 0.3, -0.1)
    pp.create_shunt(net, 12, -0.2, 0.01, vn_kv=22.0, step=3, max_step=4)
    pp.create_shunt(net, 40, 0.4, 0.02)
    pp.create_shunt(net, 3, 0.4, in_service=False)
    agrees(net)


@pytest.mark.parametrize("open_at", [(40,), (12,), (40, 12)])
def test_a_line_with_an_open_end_is_still_charged(net, agrees, open_at):
    line = add_line(net, 40, 12)
    for bus in open_at:
        pp.create_switch(net, bus, line, "l", closed=False)
    grid = agrees(net)
    assert grid.is_radial
    assert (grid.power_flow().loading[3] > 0) == (len(open_at) == 1)


@pytest.mark.parametrize("open_at", [(12,), (25,), (12, 25)])
def test_a_transformer_with_an_open_end_is_still_magnetised(net, agrees, open_at):
    trafo = add_trafo(net, 12, 25, tap_changer_type="Ratio", tap_side="hv", tap_pos=2, tap_neutral=0)
    set_cells(net, "trafo", trafo, tap_step_percent=2.5)
    for bus in open_at:
        pp.create_switch(net, bus, trafo, "t", closed=False)
    assert agrees(net).is_radial


def test_bus_switches_join_buses_even_in_a_ring(net, agrees):
    first, second, third = pp.create_buses(net, 3, 20.0)
    for start, end in ((12, first), (first, second), (second, 12), (third, 40)):
        pp.create_switch(net, start, end, "b")
    pp.create_switch(net, second, 40, "b", closed=False)
    pp.create_loads(net, [first, second, third], 0.2, 0.1)
    assert agrees(net).is_radial
    add_line(net, first, second)  # both its ends are one node
    agrees(net)


def test_a_bus_switch_with_impedance_is_a_branch(net, agrees):
    bus = pp.create_bus(net, 20.0)
    pp.create_load(net, bus, 1.0)
    switch = pp.create_switch(net, 12, bus, "b", z_ohm=2.0, in_ka=0.1)
    pp.create_switch(net, 40, bus, "b", z_ohm=2.0, closed=False)
    pp.create_switch(net, 7, 9, "l", z_ohm=5.0)  # pandapower gives only bus switches an impedance
    grid = agrees(net)
    loading = grid.power_flow().loading[grid.branch_name == f"switch {switch}"]
    assert loading == pytest.approx(net.res_switch.loading_percent[switch] / 100)


def test_buses_out_of_service_take_their_elements_with_them(net, agrees):
    dead, also_dead = pp.create_buses(net, 2, 20.0, in_service=False)
    dead_low = pp.create_bus(net, 0.4, in_service=False)
    add_line(net, 7, dead), add_line(net, dead, 12), add_line(net, dead, also_dead)
    add_trafo(net, 12, dead_low), add_trafo(net, dead, 25), add_trafo(net, 12, 25, in_service=False)
    pp.create_switch(net, dead_low, add_trafo(net, 7, dead_low), "t", closed=False)
    pp.create_switch(net, 12, dead, "b")
    pp.create_load(net, dead, 5.0), pp.create_shunt(net, dead, 1.0), pp.create_ext_grid(net, dead)
    grid = agrees(net)
    assert np.isnan(grid.power_flow().vm_pu).tolist() == [False] * 5 + [True] * 3
    add_line(net, 40, 12)
    assert not agrees(net).is_radial


def test_several_external_grids_apart_and_linked(net, agrees):
    head, tail = pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, head, vm_pu=1.01, va_degree=9.0)
    pp.create_ext_grid(net, tail, in_service=False)
    pp.create_load(net, tail, 2.0)
    add_line(net, head, tail)
    assert agrees(net).is_radial
    add_line(net, tail, 12), add_line(net, head, 40)
    assert not agrees(net).is_radial


def test_a_slack_generator_is_an_external_grid(net, agrees):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 40, 0.0, vm_pu=1.03, slack=True)
    assert agrees(net).source_voltage_pu.tolist() == [1.03]


@pytest.mark.parametrize("seed", range(6))
def test_random_meshes_with_random_switches(net, agrees, seed):
    rng = np.random.default_rng(seed)
    buses = [40, 7, 12]
    for index in rng.permutation(np.arange(50, 90))[:8]:
        bus, other = pp.create_bus(net, 20.0, index=index), rng.choice(buses)
        if rng.random() < 0.3:
            pp.create_switch(net, bus, other, "b")
        else:
            add_line(net, *rng.permutation([bus, other]))
        pp.create_load(net, bus, *rng.uniform(-0.5, 1.0, 2))
        buses.append(bus)
    for _ in range(seed):
        start, end = rng.choice(buses, 2, replace=False)
        pp.create_switch(net, start, add_line(net, start, end), "l", closed=rng.random() < 0.6)
    agrees(net)


REFUSED = {
    "gen 8 holds its bus's voltage": lambda net: pp.create_gen(net, 12, 0.1, index=8),
    "impedance 0 differs between": lambda net: pp.create_impedance(net, 40, 12, 0.1, 0.1, 1.0, rtf_pu=0.2),
    "cannot model xward 0": lambda net: pp.create_xward(net, 7, 1, 1, 1, 1, 1, 1, 1.0),
    "cannot model dcline 0": lambda net: pp.create_dcline(net, 40, 12, 0.1, 1, 0, 1.0, 1.0),
    "cannot model svc 0": lambda net: pp.create_svc(net, 7, 1, -10, 1.0, 140),
    "cannot model asymmetric_load 0": lambda net: pp.create_asymmetric_load(net, 25, 0.01),
    "load 6 depends on voltage": lambda net: set_cells(net, "load", 6, const_i_q_percent=30.0),
    "load 6 needs a finite p_mw": lambda net: set_cells(net, "load", 6, p_mw=np.nan),
    "load 6 has a bus that is not in net.bus": lambda net: set_cells(net, "load", 6, bus=99),
    "shunt 0 has a step table": lambda net: pp.create_shunt(net, 7, 1.0, step_dependency_table=True),
    "trafo 4 has tap_dependency_table": lambda net: set_cells(net, "trafo", 4, tap_dependency_table=True),
    "trafo 4 has an unknown tap_changer_type": lambda net: set_cells(
        net, "trafo", 4, tap_changer_type="ratio"
    ),
    "trafo 4 has a vkr_percent above": lambda net: set_cells(net, "trafo", 4, vkr_percent=7.0),
    "line 2 has no impedance": lambda net: set_cells(net, "line", 2, length_km=0.0),
    "line 2 needs a positive max_i_ka": lambda net: set_cells(net, "line", 2, max_i_ka=0.0),
    "line 10 links buses of different vn_kv": lambda net: add_line(net, 12, 25),
    "Bus 12 is switched onto a bus of another vn_kv": lambda net: pp.create_switch(net, 12, 25, "b"),
    "Bus 40 has two external grids": lambda net: pp.create_ext_grid(net, 40),
    "no external grid": lambda net: set_cells(net, "ext_grid", 0, in_service=False),
    "island: no path leads to an external grid from bus 3, 25": lambda net: pp.create_switch(
        net, 7, 4, "t", closed=False
    ),
    "trafo_model='pi'": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_modelled_is_refused_by_name(net, message):
    REFUSED[message](net)
    with pytest.raises(InputError, match=message):
        Grid.from_pandapower(net)


def test_elements_out_of_service_need_no_model(net, agrees):
    pp.create_gen(net, 12, 0.1, in_service=False)
    pp.create_impedance(net, 40, 12, 0.1, 0.1, 1.0, in_service=False)
    agrees(net)


@pytest.mark.parametrize("given", ["case33bw", {}, None])
def test_other_things_are_not_nets(given):
    with pytest.raises(InputError, match="Expected a pandapower net"):
        Grid.from_pandapower(given)


def test_written_limits_survive_being_read_again():
    grid = Grid.from_lines([0, 1], [1, 2], 1.0, 1.0, vn_kv=20.0, limit_mva=[2.0, np.inf])
    again = Grid.from_pandapower(grid.to_pandapower())
    assert again.from_limit_ka == pytest.approx([2.0 / (3**0.5 * 20.0), np.inf])
