"""The bundled grids. Loading one does not import pandapower."""

from functools import cache

from lem_gym.errors import unknown
from lem_gym.grid import Grid
from lem_gym.scenarios.data import bundled_arrays

FILES = {
    "case33bw": "case33bw.npz",
    "1-LV-rural2": "simbench_lv_rural2.npz",
    "1-LV-semiurb5": "simbench_lv_semiurb5.npz",
}


@cache
def bundled_grid(name: str) -> Grid:
    """The grid with its own loads as base load. In case33bw, "line 32" to "line 36" are the open ties."""
    if name not in FILES:
        raise unknown("grid", name, FILES)
    return Grid.from_arrays(bundled_arrays(FILES[name]))
