"""Compare the power flow with pandapower's on its own networks: python tools/validate_grid.py"""

import copy
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as networks

import lem_gym
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.testing import play

PLAIN = (
    "case33bw",
    "create_cigre_network_lv",
    "four_loads_with_branches_out",
    "panda_four_load_branch",
    "simple_four_bus_system",
    "simple_mv_open_ring_net",
    "lv_schutterwald",
    "example_simple",
    "example_multivoltage",
    "ieee_european_lv_asymmetric",
)
DICKERT = (
    *(("short", "cable", customers) for customers in ("single", "multiple")),
    ("middle", "cable", "multiple"),
    ("middle", "C&OHL", "multiple"),
    ("long", "cable", "multiple"),
    ("long", "C&OHL", "multiple"),
)


def builders() -> Iterator[tuple[str, Callable[[], Any]]]:
    kerber = [name for name in dir(networks) if name.startswith(("create_kerber_", "kb_extrem_"))]
    for name in (*PLAIN, *kerber):
        yield name, getattr(networks, name)
    for der in (False, "pv_wind", "all"):
        yield f"cigre_mv {der}", partial(networks.create_cigre_network_mv, der)
    for scenario in ("load", "generation"):
        yield f"mv_oberrhein {scenario}", partial(networks.mv_oberrhein, scenario)
    yield "mv_oberrhein substations", partial(networks.mv_oberrhein, include_substations=True)
    for kind in ("rural_1", "rural_2", "village_1", "village_2", "suburb_1"):
        yield f"synthetic {kind}", partial(networks.create_synthetic_voltage_control_lv_network, kind)
    for kind in DICKERT:
        yield f"dickert {' '.join(kind)}", partial(networks.create_dickert_lv_network, *kind)


def errors(net: Any) -> tuple[Grid, list[float]]:
    """The largest differences in voltage (also after writing the grid back), loading and losses."""
    grid = Grid.from_pandapower(net)
    flow, written = grid.power_flow(), grid.to_pandapower()
    for each in (net, written):
        pp.runpp(each, numba=False, max_iteration=50)
    branches = net.res_line.loc[net.line.index], net.res_trafo.loc[net.trafo.index]
    loading = np.nan_to_num(np.concatenate([table.loading_percent for table in branches])) / 100
    live = grid.bus_in_service
    return grid, [
        *(
            np.abs(flow.vm_pu - each.res_bus.vm_pu[grid.bus].to_numpy())[live].max()
            for each in (net, written)
        ),
        np.abs(flow.loading[: len(loading)] - loading).max(),
        abs(flow.losses_kw - 1000 * sum(table.pl_mw.sum() for table in branches)),
    ]


def variants(name: str, net: Any) -> Iterator[tuple[str, Any]]:
    closed = copy.deepcopy(net)
    yield name, net
    if not (closed.switch.closed.all() and closed.line.in_service.all()):
        closed.switch["closed"] = closed.line["in_service"] = True
        yield f"{name}, all closed", closed


def compare_with_pandapower() -> None:
    rows, meshed = [], 0
    print(f"{'network':52}{'buses':>6}{'pu':>10}{'written':>10}{'loading':>10}{'loss kW':>10}")
    for base_name, build in builders():
        for name, net in variants(base_name, build()):
            try:
                grid, row = errors(net)
            except InputError as error:
                print(f"{name:52}refused: {error}")
                continue
            rows.append(row)
            meshed += not grid.is_radial
            print(f"{name:52}{grid.num_buses:6}" + "".join(f"{value:10.1e}" for value in row))
    worst = "".join(f"{value:10.1e}" for value in np.max(rows, axis=0))
    print(f"{f'worst of {len(rows)}, {meshed} of them meshed':58}{worst}")


def count_violations() -> None:
    print("\nShare of 256 days of lem/CallAuction-v0 with a violation, and the worst:")
    for name in ("1-LV-rural2", "1-LV-semiurb5"):
        for options in ({}, {"prosumers": 100}):
            market = lem_gym.batch_env("lem/CallAuction-v0", num_markets=256, grid=name, **options)
            play(market, "truthful", seed=0)
            kpis = {kpi: market.kpis()[kpi] for kpi in ("voltage_violation_pu", "overload")}
            print(name, options, *(f"{kpi} {np.mean(v > 0):.0%} {v.max():.3f}" for kpi, v in kpis.items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compare_with_pandapower()
    count_violations()
