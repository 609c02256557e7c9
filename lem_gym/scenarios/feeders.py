"""The bundled grids, which load without pandapower, and where homes sit on a grid."""

import os
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from lem_gym._core.arrays import Ints
from lem_gym._core.validation import Validated
from lem_gym.errors import InputError, unknown
from lem_gym.grid import Grid
from lem_gym.scenarios.data import bundled_arrays
from lem_gym.scenarios.user_files import Cache, Folder, at, read_npz, read_text

FILES = {
    "case33bw": "case33bw.npz",
    "ieee123": "ieee123.npz",
    "1-LV-rural2": "simbench_lv_rural2.npz",
    "1-LV-semiurb5": "simbench_lv_semiurb5.npz",
}
GOLDEN_RATIO = (1.0 + 5.0**0.5) / 2.0
MAX_JSON_BYTES = 512 * 2**20
_READ: Cache[Grid] = Cache()


@cache
def bundled_grid(name: str) -> Grid:
    """The grid with its own loads as base load. In case33bw, "line 32" to "line 36" are the open ties.

    Args:
        name: `case33bw`, `ieee123`, `1-LV-rural2` or `1-LV-semiurb5`.

    Raises:
        InputError: If the name is unknown.
    """
    if name not in FILES:
        raise unknown("grid", name, FILES)
    return Grid.from_arrays(bundled_arrays(FILES[name]))


class _GridTable(Validated):
    """A grid together with the way to read it."""

    kind = "key"

    net: Any
    sum_phases: Annotated[bool, Field(strict=True)] = False


def as_grid(given: object, folder: Folder | None = None) -> Grid:
    """A grid from a name, a file, a `Grid` or a pandapower net. A scenario file passes its own `folder`.

    `{"net": any of these, "sum_phases": True}` sums one-phase loads, as `Grid.from_pandapower` does.
    """
    sum_phases = False
    if isinstance(given, dict) and ("net" in given or "sum_phases" in given):
        table = _GridTable.parse(given)
        given, sum_phases = table.net, table.sum_phases
    if isinstance(given, Grid):
        return given
    if isinstance(given, str) and not Path(given).suffix:
        return bundled_grid(given) if given in FILES else _pandapower_grid(given, sum_phases)
    if isinstance(given, str | os.PathLike):
        read = partial(_read_grid, os.fspath(given), sum_phases)
        return read(folder) if folder else _READ.get((os.fspath(given), sum_phases), Path(), read)
    if isinstance(given, dict):  # as a pandapower net is
        return Grid.from_pandapower(given, sum_phases=sum_phases)
    raise InputError(
        f"A grid must be a Grid, a pandapower net or one of {', '.join(FILES)}, or else the name of a "
        f"pandapower network or the path of its JSON, not {type(given).__name__}."
    )


def _read_grid(name: str, sum_phases: bool, folder: Folder) -> Grid:
    with at(name):
        path = folder.file(name)
        if path.suffix == ".npz":
            return Grid.from_arrays(read_npz(path))
        if path.suffix.lower() != ".json":
            raise InputError("A grid's file must end in .json. Save the net with pandapower.to_json.")
        text = read_text(path, MAX_JSON_BYTES)
        from lem_gym.grid.pandapower.saved_nets import build_from_json

        return build_from_json(text, partial(Grid.from_pandapower, sum_phases=sum_phases))


@cache
def _pandapower_grid(name: str, sum_phases: bool) -> Grid:
    from lem_gym.grid.pandapower.saved_nets import named_net, network_builders

    if name not in network_builders():
        raise unknown("grid", name, [*FILES, *network_builders()])
    return Grid.from_pandapower(named_net(name), sum_phases=sum_phases)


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
