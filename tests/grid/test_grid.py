import copy
import io
import pickle
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandapower.networks import case33bw

from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.scenarios.feeders import bundled_grid

FEEDER = bundled_grid("case33bw")


def assert_same(grid, other):
    for field in fields(Grid):
        assert_array_equal(getattr(grid, field.name), getattr(other, field.name), strict=True)


def test_bus_indices_map_to_positions():
    grid = Grid.from_lines([30, 10], [10, 20], 1.0, 1.0, vn_kv=20.0, bus=[30, 10, 20])
    assert grid.positions([[20, 30], [10, 10]]).tolist() == [[2, 0], [1, 1]]
    assert grid.positions(20) == 2
    with pytest.raises(InputError, match="names bus 31, which the grid does not have"):
        grid.positions([10, 31])
    with pytest.raises(InputError, match="whole numbers"):
        grid.positions([10.5])


def test_the_tree_leads_every_bus_to_its_source(net):
    pp.create_switch(net, pp.create_bus(net, 20.0), 12, "b")
    pp.create_bus(net, 20.0, in_service=False)
    tree = Grid.from_pandapower(net).tree()
    assert tree.parent.tolist() == [-1, 0, 1, 1, 3, 2, -1]
    assert tree.branch.tolist() == [-1, 0, 1, 3, 2, -1, -1]
    order = tree.order.tolist()
    assert sorted(order) == list(range(6))
    assert all(order.index(tree.parent[bus]) < order.index(bus) for bus in order[1:])


@pytest.mark.parametrize("ask", [Grid.tree, Grid.lindistflow])
def test_a_mesh_is_refused_where_a_tree_is_needed(ask):
    with pytest.raises(InputError, match=r"needs a radial grid, but line \d+ closes a loop"):
        ask(FEEDER.with_branches({"line 32": True}))


def test_the_bundled_33_bus_feeder_is_pandapowers_in_the_same_order():
    assert FEEDER.bus.tolist() == list(range(33))
    assert_same(FEEDER, Grid.from_pandapower(case33bw()).with_limits())


def test_switching_gives_the_known_best_configuration_of_the_33_bus_feeder():
    opened = (6, 8, 13, 31, 36)
    grid = FEEDER.with_branches({f"line {line}": line not in opened for line in range(37)})
    assert grid.is_radial
    assert grid.power_flow().losses_kw == pytest.approx(139.55, abs=0.01)
    with pytest.raises(InputError, match="island"):
        FEEDER.with_branches({"line 3": False})
    with pytest.raises(InputError, match="Unknown branch 'line 37'"):
        FEEDER.with_branches({"line 37": True})


def test_copies_follow_the_laws_of_scale():
    expected = FEEDER.power_flow().vm_pu
    doubled = FEEDER.with_base_load(2 * FEEDER.base_p_kw, 2 * FEEDER.base_q_kvar)
    assert_allclose(doubled.with_impedance_scaled(0.5).power_flow().vm_pu, expected)
    assert_allclose(doubled.with_nominal_voltage(12.66 * 2**0.5).power_flow().vm_pu, expected)
    assert FEEDER.with_limits(limit_mva=1.0).power_flow().overload == pytest.approx(3.6128, abs=1e-4)
    with pytest.raises(InputError, match="one voltage level"):
        bundled_grid("1-LV-rural2").with_nominal_voltage(0.4)
    with pytest.raises(InputError, match="factor must be positive"):
        FEEDER.with_impedance_scaled(0.0)


def test_a_grid_cannot_be_changed_under_its_solver():
    load = np.array([0.0, 5.0])
    grid = Grid.from_lines([0], [1], 1.0, 1.0, vn_kv=0.4, base_p_kw=load)
    load[1] = 9.0
    assert grid.base_p_kw[1] == 5.0
    for each in (grid, pickle.loads(pickle.dumps(grid)), copy.deepcopy(grid)):
        assert_same(each, grid)
        with pytest.raises(ValueError, match="read-only"):
            each.impedance_ohm[0] = 2.0


def test_the_stored_form_needs_no_pickle(net):
    grid, file = Grid.from_pandapower(net), io.BytesIO()
    np.savez(file, other=[1], **grid.to_arrays())
    file.seek(0)
    assert_same(Grid.from_arrays(np.load(file, allow_pickle=False)), grid)


def test_a_grid_stored_in_format_1_still_loads():
    with np.load(Path(__file__).parent / "format_1.npz") as arrays:
        flow = Grid.from_arrays(arrays).power_flow()
        assert_allclose(flow.vm_pu, arrays["pandapower_vm_pu"], atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid_format": None}, "not a stored grid"),
        ({"grid_format": np.array(2)}, "stored in format 2"),
        ({"ratio": None}, "lacks ratio"),
        ({"vn_kv": np.ones(3)}, r"vn_kv must have shape \(33,\)"),
        ({"to_position": np.full(37, 33)}, "positions from 0 to 32"),
        ({"to_position": np.full(37, 0.5)}, "must be of type int64"),
    ],
)
def test_damaged_arrays_are_refused(change, message):
    arrays = {name: array for name, array in (FEEDER.to_arrays() | change).items() if array is not None}
    with pytest.raises(InputError, match=message):
        Grid.from_arrays(arrays)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"to_bus": [1]}, "from_bus and to_bus must be lists of one length"),
        ({"to_bus": [1, 1]}, "line 1 starts and ends at the same bus"),
        ({"bus": [0, 1]}, "to_bus names bus 2"),
        ({"bus": [0, 1, 2, 1]}, "Bus 1 is listed twice"),
        ({"bus": [0, 1, 2, 9]}, "island.* bus 9"),
        ({"closed": [True, False]}, "island.* bus 2"),
        ({"source_bus": 5}, "source_bus names bus 5"),
        ({"source_bus": []}, "no external grid"),
        ({"r_ohm": [1, 2, 3]}, r"r_ohm must be one number or have shape \(2,\)"),
        ({"r_ohm": [1, np.nan]}, "line 1 has a value of impedance_ohm that is not finite"),
        ({"r_ohm": [1, -1]}, "line 1 has a negative resistance"),
        ({"r_ohm": [0, 1], "x_ohm": 0}, "line 0 has no impedance"),
        ({"r_ohm": [1, 1e-9], "x_ohm": 0}, "line 1 has no impedance, or too little"),
        ({"limit_mva": [1, 0]}, "line 1 needs a positive limit_mva"),
        ({"vn_kv": 0}, "Bus 0 needs a positive, finite vn_kv"),
        ({"base_p_kw": [0, 0, np.inf]}, "Bus 2 has a base_p_kw that is not finite"),
        ({"bus": np.arange(200_001)}, "may have 200,000 buses"),
    ],
)
def test_bad_lines_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Grid.from_lines(
            **{"from_bus": [0, 1], "to_bus": [1, 2], "r_ohm": 1, "x_ohm": 1, "vn_kv": 20} | change
        )


def test_a_resonant_grid_is_refused():
    grid = Grid.from_lines([0], [1], 0.0, 1.0, vn_kv=1.0)
    with pytest.raises(InputError, match="resonate"):
        replace(grid, shunt_kva=np.array([0, -1000j])).power_flow()


@pytest.mark.parametrize(
    ("name", "buses", "lowest_pu"), [("1-LV-rural2", 97, 0.987795), ("1-LV-semiurb5", 111, 0.985997)]
)
def test_the_bundled_feeders_give_what_pandapower_gives_on_the_originals(name, buses, lowest_pu):
    grid = bundled_grid(name)
    assert grid is bundled_grid(name)
    assert (grid.num_buses, grid.is_radial) == (buses, True)
    assert grid.power_flow().vm_pu.min() == pytest.approx(lowest_pu, abs=1e-6)


def test_a_bundled_grid_solves_without_pandapower():
    code = (
        "import sys; from lem_gym.scenarios.feeders import bundled_grid;"
        "assert bundled_grid('1-LV-rural2').power_flow().converged; assert 'pandapower' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
