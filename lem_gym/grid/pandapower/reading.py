"""Read a pandapower net as `pandapower.runpp` does with its default options. The net is not changed."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lem_gym.errors import InputError
from lem_gym.grid.checks import check_size
from lem_gym.grid.pandapower.branches import read_branches
from lem_gym.grid.pandapower.table import Table
from lem_gym.grid.pandapower.three_winding import with_star_points

MODELLED = (
    "bus",
    "line",
    "trafo",
    "trafo3w",
    "impedance",
    "switch",
    "ext_grid",
    "gen",
    "load",
    "sgen",
    "storage",
    "motor",
    "shunt",
    "ward",
    "asymmetric_load",
    "asymmetric_sgen",
)
BY_PHASE = (("asymmetric_load", 1.0), ("asymmetric_sgen", -1.0))
"""The elements that have a power for each phase, and the sign of their consumption."""
# `runpp` leaves controllers and protection devices idle too.
PASSIVE = ("controller", "protection")
# The options that change the physics, each with the value that is modelled.
OPTIONS = {
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "trafo_loading": "current",
    "calculate_voltage_angles": True,
    "switch_rx_ratio": 2,
    "neglect_open_switch_branches": False,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "tdpf": False,
}


def read_net(net: Any, sum_phases: bool = False) -> dict[str, NDArray[Any]]:
    """The fields of a `Grid`."""
    if not (isinstance(net, dict) and all(isinstance(net.get(name), pd.DataFrame) for name in MODELLED)):
        raise InputError(f"Expected a pandapower net, not {type(net).__name__}.")
    check_size(len(net["bus"]), len(net["line"]) + len(net["trafo"]))
    _refuse_the_rest(net)
    net = with_star_points(net)
    buses = Table(net, "bus")
    vn_kv = buses.numbers("vn_kv")
    buses.refuse(vn_kv <= 0, "needs a positive vn_kv")
    power_kva = _base_load_kva(net) + _summed_phases_kva(net, sum_phases)
    return {
        "bus": buses.index,
        "vn_kv": vn_kv,
        "bus_in_service": buses.flags("in_service"),
        "base_p_kw": power_kva.real,
        "base_q_kvar": power_kva.imag,
        "shunt_kva": _shunt_kva(net, vn_kv),
        **_sources(net),
        **read_branches(net, vn_kv),
    }


def _refuse_the_rest(net: Any) -> None:
    found = []
    for name, frame in net.items():
        is_element = isinstance(frame, pd.DataFrame) and "in_service" in frame
        if is_element and name not in MODELLED + PASSIVE and not name.startswith(("_", "res_")):
            active = frame.index[frame["in_service"].to_numpy(dtype=bool)]
            if len(active):
                found.append(
                    f"{name} {active[0]}" + (f" (and {len(active) - 1} more)" if len(active) > 1 else "")
                )
    if found:
        raise InputError(
            f"The grid cannot model {', '.join(found)}. Replace these elements, or take them out of service."
        )
    for option, value in net.get("user_pf_options", {}).items():
        if value != OPTIONS.get(option, value):
            raise InputError(
                f"The grid cannot model user_pf_options {option}={value!r}, only {OPTIONS[option]!r}."
            )


def _sources(net: Any) -> dict[str, NDArray[Any]]:
    external, generators = Table(net, "ext_grid").active(), Table(net, "gen").active()
    generators.refuse(
        ~generators.flags("slack"),
        "holds its bus's voltage, which the grid cannot model; replace it by an sgen with fixed power",
    )
    for table in (external, generators):
        table.refuse(table.numbers("vm_pu") <= 0, "needs a positive vm_pu")
    voltage = external.numbers("vm_pu") * np.exp(1j * np.radians(external.numbers("va_degree")))
    return {
        "source_position": np.concatenate([external.positions("bus"), generators.positions("bus")]),
        "source_voltage_pu": np.concatenate([voltage, generators.numbers("vm_pu")]),
    }


def _base_load_kva(net: Any) -> NDArray[Any]:
    total = np.zeros(len(net["bus"]), dtype=np.complex128)
    for name, sign in (("load", 1.0), ("storage", 1.0), ("sgen", -1.0)):
        table = Table(net, name).active()
        for column in table.frame:
            if str(column).startswith(("const_z", "const_i")):
                table.refuse(
                    table.numbers(column, 0.0) != 0,
                    f"depends on voltage ({column}), but the grid models constant power only",
                )
        np.add.at(
            total, table.positions("bus"), sign * table.kva("p_mw", "q_mvar") * table.numbers("scaling")
        )

    wards = Table(net, "ward").active()
    np.add.at(total, wards.positions("bus"), wards.kva("ps_mw", "qs_mvar"))

    motors = Table(net, "motor").active()
    efficiency, cos_phi = motors.numbers("efficiency_percent"), motors.numbers("cos_phi")
    motors.refuse((efficiency <= 0) | (cos_phi <= 0) | (cos_phi > 1), "has no valid efficiency or cos_phi")
    p_kw = 1000.0 * motors.numbers("pn_mech_mw") * motors.numbers("loading_percent") / efficiency
    p_kw *= motors.numbers("scaling")
    np.add.at(total, motors.positions("bus"), p_kw + 1j * np.abs(p_kw) * np.tan(np.arccos(cos_phi)))
    return total


def _summed_phases_kva(net: Any, is_asked_for: bool) -> NDArray[Any]:
    total, count = np.zeros(len(net["bus"]), dtype=np.complex128), 0
    for name, sign in BY_PHASE:
        table = Table(net, name).active()
        if len(table) and not is_asked_for:
            raise InputError(
                f"The grid is balanced, so it cannot model {name} {table.index[0]}, whose phases "
                "differ. To sum them, use Grid.from_pandapower(net, sum_phases=True), or in a "
                'scenario file grid = { net = "its name or file", sum_phases = true }.'
            )
        power = sum(table.kva(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc")
        np.add.at(total, table.positions("bus"), sign * power * table.numbers("scaling"))
        count += len(table)
    if count:
        warnings.warn(
            f"The phases of {count} asymmetric element(s) are summed into balanced power. The most loaded "
            "phase has a larger voltage drop and current than this grid shows.",
            stacklevel=4,
        )
    return total


def _shunt_kva(net: Any, vn_kv: NDArray[Any]) -> NDArray[Any]:
    total = np.zeros(len(vn_kv), dtype=np.complex128)
    shunts = Table(net, "shunt").active()
    shunts.refuse(shunts.flags("step_dependency_table"), "has a step table, which the grid cannot model")
    bus = shunts.positions("bus")
    rated_kv = shunts.numbers("vn_kv", vn_kv[bus])
    shunts.refuse(rated_kv <= 0, "needs a positive vn_kv")
    np.add.at(
        total, bus, shunts.kva("p_mw", "q_mvar") * shunts.numbers("step") * (vn_kv[bus] / rated_kv) ** 2
    )
    wards = Table(net, "ward").active()
    np.add.at(total, wards.positions("bus"), wards.kva("pz_mw", "qz_mvar"))
    return total
