"""Grids from pandapower's JSON and names."""

import json
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import ConstControl

from lem_gym import InputError
from lem_gym.grid import Grid
from lem_gym.grid.pandapower.saved_nets import named_net
from lem_gym.scenarios.feeders import as_grid
from lem_gym.scenarios.user_files import fingerprint


def test_a_saved_net_has_pandapowers_own_flow(tmp_path):
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    net.trafo[["tap_side", "tap_changer_type"]] = "hv", "Ratio"
    net.trafo[["tap_pos", "tap_neutral", "tap_step_percent"]] = -2, 0, 1.5
    net.f_hz = np.float64(60)
    ConstControl(net, "load", "p_mw", [0])
    pp.runpp(net, numba=False)
    pp.to_json(net, tmp_path / "net.json")
    assert as_grid(tmp_path / "net.json").power_flow().vm_pu == pytest.approx(
        net.res_bus.vm_pu.to_numpy(), abs=1e-7
    )

    # As pandapower 2 saved it, taps still count.
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    net.version = net.format_version = "2.14.0"
    pp.to_json(net, tmp_path / "old.json")
    assert as_grid(tmp_path / "old.json").power_flow().vm_pu == pytest.approx(
        net.res_bus.vm_pu.to_numpy(), abs=1e-7
    )


def test_an_element_that_cannot_be_modelled_is_still_refused(tmp_path):
    net = pn.simple_four_bus_system()
    pp.create_xward(net, 3, 1, 1, 1, 1, 1, 1, 1.0)
    pp.to_json(net, tmp_path / "net.json")
    with pytest.raises(InputError, match=r"net\.json: The grid cannot model xward 0"):
        as_grid(tmp_path / "net.json")


def test_a_name_always_gives_one_network():
    first, second = (Grid.from_pandapower(named_net("create_kerber_landnetz_kabel_1")) for _ in range(2))
    assert fingerprint(first) == fingerprint(second) == fingerprint(as_grid("create_kerber_landnetz_kabel_1"))
    for name in ("from_json", "runpp", "os", "sorted_from_json"):
        with pytest.raises(InputError, match="Unknown grid"):
            as_grid(name)


def change_net(change):
    saved = json.loads(Path("feeder.json").read_text())
    change(saved["_object"])
    Path("feeder.json").write_text(json.dumps(saved))


@pytest.mark.parametrize("in_a_cell", [False, True])
def test_a_module_that_the_file_names_is_never_imported(folder, monkeypatch, in_a_cell):
    Path("my_controller.py").write_text("class Mine: ...")
    monkeypatch.syspath_prepend(folder)
    item = {"_module": "my_controller", "_class": "Mine", "_object": "{}"}
    cells = json.dumps({"columns": ["object"], "index": [0], "data": [[item]]})
    change_net(lambda net: net.update(controller={**net["bus"], "_object": cells} if in_a_cell else item))
    with pytest.raises(InputError, match=r"asks for 'my_controller\.Mine' to be built"):
        as_grid("feeder.json")
    assert "my_controller" not in sys.modules


def test_not_even_an_allowed_library_is_called(folder, monkeypatch):
    calls = []
    monkeypatch.setattr(np, "load", calls.append)
    change_net(lambda net: net.update(extra={"_module": "numpy", "_class": "load", "_object": "x.npy"}))
    assert as_grid("feeder.json").num_buses == 4
    assert not calls


def test_a_table_is_not_fetched_from_another_file(folder):
    change_net(lambda net: Path("bus.json").write_text(net["bus"]["_object"]))
    change_net(lambda net: net["bus"].update(_object=str(folder / "bus.json")))
    with pytest.raises(InputError, match="table bus is not in the file itself"):
        as_grid("feeder.json")


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"_class": "pandapowerNet"}', "[" * 100_000], ids=len)
def test_other_json_is_refused(folder, text):
    Path("feeder.json").write_text(text)
    with pytest.raises(InputError, match=r"not a net as pandapower\.to_json writes it"):
        as_grid("feeder.json")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [("f_hz", "50", "its f_hz is '50'"), ("load", {}, "its load is not a table"), ("user_pf_options", 1, "")],
)
def test_a_damaged_net_is_refused(folder, key, value, message):
    change_net(lambda net: net.update({key: value}))
    with pytest.raises(InputError, match=f"not a net .*{message}"):
        as_grid("feeder.json")


def test_a_pickled_net_is_refused(folder):
    Path("feeder.p").touch()
    with pytest.raises(InputError, match=r"must end in \.json"):
        as_grid("feeder.p")
