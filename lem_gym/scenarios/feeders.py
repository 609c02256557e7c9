"""The bundled grids, which load without pandapower, and where homes sit on a grid."""

from functools import cache

import numpy as np

from lem_gym.arrays import Ints
from lem_gym.errors import InputError, unknown
from lem_gym.grid import Grid
from lem_gym.scenarios.data import bundled_arrays

FILES = {
    "case33bw": "case33bw.npz",
    "1-LV-rural2": "simbench_lv_rural2.npz",
    "1-LV-semiurb5": "simbench_lv_semiurb5.npz",
}
GOLDEN_RATIO = (1.0 + 5.0**0.5) / 2.0


@cache
def bundled_grid(name: str) -> Grid:
    """The grid with its own loads as base load. In case33bw, "line 32" to "line 36" are the open ties."""
    if name not in FILES:
        raise unknown("grid", name, FILES)
    return Grid.from_arrays(bundled_arrays(FILES[name]))


def as_grid(given: object) -> Grid:
    """A grid from a bundled name, a `Grid` or a pandapower net."""
    if isinstance(given, Grid):
        return given
    if isinstance(given, str):
        return bundled_grid(given)
    if isinstance(given, dict):  # as a pandapower net is
        return Grid.from_pandapower(given)
    raise InputError(
        f"A grid must be a Grid, a pandapower net or one of {', '.join(FILES)}, not {type(given).__name__}."
    )


def spread_homes(grid: Grid, homes: int) -> Ints:
    """`[home]`: a bus index for each home, among the buses with a base load.

    A grid without one offers every bus of its lowest voltage level that has no external grid. No bus gets a
    second home before all have one. Steps of the golden ratio along the list of buses spread any run of
    homes, such as the prosumers, over the whole feeder.
    """
    offered = (grid.base_p_kw != 0) | (grid.base_q_kvar != 0)
    if not offered.any():
        offered = grid.bus_in_service & (grid.vn_kv == grid.vn_kv[grid.bus_in_service].min())
        offered[grid.source_position] = False
    sites = grid.bus[offered]
    if not sites.size:
        raise InputError("The grid has no bus for homes: give it loads, or give each home its bus.")
    place = np.argsort(np.argsort(np.arange(len(sites)) * GOLDEN_RATIO % 1.0))
    return np.resize(sites[place], homes)
