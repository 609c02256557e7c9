import copy

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

from lem_gym.grid import Grid

CABLE = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.12, "c_nf_per_km": 280.0, "max_i_ka": 0.3}
TRAFO = {"vk_percent": 6.0, "vkr_percent": 1.1, "pfe_kw": 2.0, "i0_percent": 0.9, "shift_degree": 150.0}


@pytest.fixture(scope="session")
def _small_net():
    net = pp.create_empty_network(sn_mva=7.0, f_hz=60.0)
    pp.create_buses(net, 5, [20.0, 20.0, 20.0, 0.4, 0.4], index=[40, 7, 12, 3, 25])
    pp.create_ext_grid(net, 40, vm_pu=1.02, va_degree=10.0)
    pp.create_line_from_parameters(net, 40, 7, 4.0, index=9, **CABLE)
    pp.create_line_from_parameters(net, 12, 7, 6.0, index=2, **CABLE)
    pp.create_line_from_parameters(net, 3, 25, 0.1, index=5, **CABLE)
    pp.create_transformer_from_parameters(net, 7, 3, 0.63, 20.5, 0.41, index=4, **TRAFO)
    pp.create_load(net, 25, 0.12, 0.04, index=6)
    pp.create_load(net, 12, 1.5, 0.5, index=1)
    return net


@pytest.fixture
def net(_small_net):
    """Unsorted indices with gaps: 40 -- 7 -- 12 at 20 kV, and a transformer from 7 to 3 -- 25 at 0.4 kV."""
    return copy.deepcopy(_small_net)


def _same_flow(flow, grid, net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=50)
    buses = net.res_bus.loc[grid.bus[: len(net.bus)]]  # star points come last, and the net has none
    voltage = buses.vm_pu * np.exp(1j * np.radians(buses.va_degree))
    assert_allclose(flow.voltage_pu[: len(buses)], voltage, atol=1e-8, rtol=0)
    assert_allclose(flow.vm_pu[: len(buses)], buses.vm_pu, atol=1e-8, rtol=0)
    names = grid.branch_name.tolist()
    for table, start, end in (("line", "from", "to"), ("trafo", "hv", "lv")):
        index = [index for index in net[table].index if f"{table} {index}" in names]
        at, result = [names.index(f"{table} {i}") for i in index], net[f"res_{table}"].loc[index].fillna(0.0)
        for ours, side in ((flow.from_kva, start), (flow.to_kva, end)):
            theirs = 1000 * (result[f"p_{side}_mw"] + 1j * result[f"q_{side}_mvar"])
            assert_allclose(ours[at], theirs, atol=1e-3)
        assert_allclose(flow.loading[at], result.loading_percent / 100, atol=1e-6)


@pytest.fixture
def agrees():
    """Check a net's grid against `runpp`, on the net itself and on the net that the grid writes."""

    def check(net):
        grid = Grid.from_pandapower(net)
        flow, written = grid.power_flow(), grid.to_pandapower()
        assert flow.converged
        _same_flow(flow, grid, net)
        _same_flow(flow, grid, written)
        imported = 1000 * (written.res_ext_grid.p_mw + 1j * written.res_ext_grid.q_mvar)
        assert_allclose(flow.import_kva, imported, atol=1e-3)
        assert_allclose(
            flow.import_kw, 1000 * (net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw.sum()), atol=1e-3
        )
        losses_kw = 1000 * sum(
            written[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "impedance")
        )
        assert_allclose(flow.losses_kw, losses_kw, atol=1e-3)
        return grid

    return check
