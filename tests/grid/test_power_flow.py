from dataclasses import fields

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.scenarios.feeders import bundled_grid

FEEDER = bundled_grid("case33bw")
MESHED = FEEDER.with_branches({f"line {tie}": True for tie in range(32, 37)})
both_shapes = pytest.mark.parametrize("grid", [FEEDER, MESHED], ids=["radial", "meshed"])


def random_loads(grid, cases):
    share = np.random.default_rng(cases).uniform(-3, 4, (2, cases, grid.num_buses))
    return share[0] * grid.base_p_kw, share[1] * grid.base_q_kvar


def test_the_33_bus_feeder_has_its_published_voltage_and_losses():
    flow = FEEDER.power_flow()
    assert flow.vm_pu.min() == pytest.approx(0.91309, abs=5e-6)
    assert flow.losses_kw == pytest.approx(202.68, abs=5e-3)
    assert flow.import_kw == pytest.approx(3715.0 + flow.losses_kw)
    assert flow.voltage_violation_pu() == pytest.approx(0.95 - 0.91309, abs=5e-6)
    assert flow.voltage_violation_pu(0.9, 0.99) == pytest.approx(0.01)
    assert flow.overload == 0


@pytest.mark.parametrize("p_mw", [-150.0, 1.0, 60.0, 99.0, 99.9])
def test_one_resistive_line_follows_its_closed_form_up_to_collapse(p_mw):
    flow = Grid.from_lines([0], [1], 1.0, 0.0, vn_kv=20.0).power_flow([0.0, 1000 * p_mw])
    assert flow.vm_pu[1] == pytest.approx(0.5 + np.sqrt(0.25 - p_mw / 400.0), abs=1e-7)


@both_shapes
def test_solutions_satisfy_the_admittance_matrices(grid):
    p_kw, q_kvar = random_loads(grid, 50)
    flow, matrices = grid.power_flow(p_kw, q_kvar, tolerance_pu=1e-13), grid.admittance()
    voltage = flow.voltage_pu

    def power(matrix, at):
        return matrices.base_kva * voltage[:, at] * (matrix @ voltage.T).T.conj()

    injected = power(matrices.y_bus, slice(None))
    assert_allclose(injected[:, 1:], -(p_kw + 1j * q_kvar)[:, 1:], atol=1e-6)
    assert_allclose(injected[:, :1], flow.import_kva, atol=1e-6)
    assert_allclose(power(matrices.y_from, grid.from_position), flow.from_kva, atol=1e-6)
    assert_allclose(power(matrices.y_to, grid.to_position), flow.to_kva, atol=1e-6)
    assert_allclose(flow.va_degree, np.degrees(np.arctan2(voltage.imag, voltage.real)))


def test_joined_buses_share_a_row_of_the_admittance_matrix(net):
    pp.create_bus(net, 20.0, in_service=False)
    pp.create_switch(net, 7, pp.create_bus(net, 20.0), "b")
    matrices = Grid.from_pandapower(net).admittance()
    assert matrices.node.tolist() == [0, 1, 2, 3, 4, -1, 1]
    assert matrices.y_bus.shape == (5, 5)


@both_shapes
def test_a_case_is_the_same_to_the_bit_alone_and_in_any_batch(grid):
    p_kw, q_kvar = random_loads(grid, 71)
    p_kw[5] = 1e5  # no solution
    batch = grid.power_flow(p_kw, q_kvar)
    assert np.flatnonzero(~batch.converged).tolist() == [5]
    for case in (0, 4, 5, 31, 32, 70):
        alone = grid.power_flow(p_kw[case], q_kvar[case])
        for field in fields(alone):
            assert_array_equal(getattr(alone, field.name), getattr(batch, field.name)[case])


@both_shapes
@pytest.mark.parametrize("p_kw", [1e4, -1e7, 1e300])
def test_a_case_without_a_solution_gives_no_numbers(grid, p_kw):
    flow = grid.power_flow(np.full(33, p_kw))
    assert not flow.converged
    results = [getattr(flow, field.name) for field in fields(flow)[1:]]
    for result in (*results, flow.overload, flow.import_kw, flow.voltage_violation_pu()):
        assert np.isnan(result).all()


def test_loading_is_the_worse_of_the_current_and_power_limits_at_either_end():
    def flow(p_kw, **limits):
        return Grid.from_lines([0], [1], 4.0, 0.0, vn_kv=20.0, **limits).power_flow([0.0, p_kw])

    # 9 MW arrive at 0.9 pu, so 10 MW leave; the current is 10 MW / (sqrt(3) 20 kV).
    assert flow(9000.0, limit_mva=8.0).loading == pytest.approx([1.25])
    assert flow(9000.0, limit_mva=8.0).overload == pytest.approx(0.25)
    assert flow(9000.0, limit_mva=8.0, limit_ka=0.1).loading == pytest.approx([5 / 3**0.5])
    assert flow(-9000.0, limit_mva=8.0).loading == pytest.approx([9 / 8])
    assert flow(9000.0).loading == [0.0]


def test_very_short_lines_keep_the_voltage_within_a_millionth():
    chain = np.arange(200)
    r_ohm = np.random.default_rng(0).uniform(5e-8, 1e-6, 200)
    r_ohm[100] += 4.0 - r_ohm.sum()
    flow = Grid.from_lines(chain, chain + 1, r_ohm, 0.0, vn_kv=20.0).power_flow(
        np.append(np.zeros(200), 9000.0)
    )
    assert flow.vm_pu[-1] == pytest.approx(0.9, abs=1e-6)


def test_array_likes_of_every_kind_and_empty_batches():
    p_kw, q_kvar = np.tile(FEEDER.base_p_kw, (3, 1)), FEEDER.base_q_kvar
    expected = np.tile(FEEDER.power_flow().vm_pu, (3, 1))
    for given in (p_kw.tolist(), np.asfortranarray(p_kw), p_kw.round().astype(int), p_kw.astype(">f8")):
        assert_allclose(FEEDER.power_flow(given, q_kvar).vm_pu, expected, atol=1e-12)
    assert FEEDER.power_flow(np.zeros((0, 33))).loading.shape == (0, 37)
    assert_array_equal(FEEDER.power_flow(np.zeros(33)).vm_pu.round(12), 1.0)


def test_a_single_bus_imports_its_load():
    flow = Grid.from_lines([], [], [], [], vn_kv=0.4, bus=[3]).power_flow([5.0], [1.0])
    assert (flow.import_kva.tolist(), flow.overload, flow.losses_kw) == ([5 + 1j], 0, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros(32),), r"p_kw must have shape \(33,\) or \(cases, 33\)"),
        ((np.zeros((2, 33)), np.zeros((3, 33))), "p_kw has 2 cases, but q_kvar has 3"),
        ((np.zeros(33), np.where(np.arange(33) == 4, np.nan, 0)), "q_kvar is nan at bus 4"),
        ((np.where(np.eye(33)[[0, 1]] * [[0], [1]], np.inf, 0),), "p_kw is inf at bus 1 in case 1"),
        ((["a"] * 33,), "real numbers"),
        ((np.broadcast_to(0.0, (10**9, 33)),), "one call takes"),
    ],
)
def test_bad_powers_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        FEEDER.power_flow(*arguments)


def test_power_at_a_bus_out_of_service_is_not_dropped(net):
    net.bus.loc[12, "in_service"] = False
    grid = Grid.from_pandapower(net)
    with pytest.raises(InputError, match="at bus 12; that bus is out of service"):
        grid.power_flow([0, 0, 1, 0, 0])
    with pytest.raises(InputError, match="Bus 12 is out of service"):
        grid.positions([7, 12])
    assert grid.power_flow().voltage_violation_pu(0.5, 1.5) == 0


def test_lindistflow_of_a_fork_is_the_shared_impedance():
    model = Grid.from_lines([0, 1, 3], [1, 2, 1], [1, 2, 4], [8, 16, 32], vn_kv=10.0).lindistflow()
    shared_ohm = np.array([[0, 0, 0, 0], [0, 1, 1, 1], [0, 1, 3, 1], [0, 1, 1, 5]])
    assert_allclose(model.vm_per_kw, -shared_ohm / 1e5)
    assert_allclose(model.vm_per_kvar, -8 * shared_ohm / 1e5)


@pytest.mark.parametrize("source", [40, 25])
def test_lindistflow_is_the_slope_of_the_ac_flow_at_no_load(net, source):
    net.ext_grid["bus"] = source
    net.line["c_nf_per_km"] = net.trafo["pfe_kw"] = net.trafo["i0_percent"] = 0.0
    net.trafo["vn_hv_kv"] = 22.0
    pp.create_switch(net, 3, pp.create_bus(net, 0.4), "b")
    grid = Grid.from_pandapower(net)
    model, step, zero = grid.lindistflow(), 0.01 * np.eye(6), np.zeros((6, 6))
    for matrix, p_kw, q_kvar in ((model.vm_per_kw, step, zero), (model.vm_per_kvar, zero, step)):
        up, down = (grid.power_flow(s * p_kw, s * q_kvar, tolerance_pu=1e-13).vm_pu for s in (1, -1))
        assert_allclose(matrix, (up - down).T / 0.02, rtol=1e-5, atol=1e-12)
        assert_allclose(model.no_load_vm_pu, (up[0] + down[0]) / 2)
