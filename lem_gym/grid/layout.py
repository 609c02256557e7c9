"""The arrays that make a grid, and their stored form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.errors import InputError
from lem_gym.grid.units import Complexes

VERSION = 1
VERSION_KEY = "grid_format"


@dataclass(frozen=True, eq=False, repr=False)
class GridArrays:
    """The data of a `Grid`, which is all that the modules that compute on it need."""

    bus: Ints
    """`[bus]`: the index of each bus, in `net.bus` order."""
    vn_kv: Floats
    bus_in_service: Bools
    base_p_kw: Floats
    """`[bus]`: the grid's own loads less its own generation."""
    base_q_kvar: Floats
    shunt_kva: Complexes
    """`[bus]`: what constant admittances consume at 1 pu."""
    joined: Ints
    """`[switch, 2]`: buses tied by a closed switch without impedance."""

    source_position: Ints
    """`[source]`: the bus of each external grid."""
    source_voltage_pu: Complexes

    branch_name: NDArray[np.str_]
    """`[branch]`, such as "line 4": all lines, open or closed, then transformers, then other branches."""
    from_position: Ints
    to_position: Ints
    from_closed: Bools
    to_closed: Bools
    impedance_ohm: Complexes
    """`[branch]`: in series. A transformer's values are referred to its to (low-voltage) side."""
    shunt_siemens: Complexes
    """`[branch]`: a line's charging, half at each end, or a transformer's magnetising admittance."""
    is_transformer: Bools
    ratio: Complexes
    """`[branch]`: from-voltage over to-voltage in per unit, by taps and phase shift. A line has 1."""
    from_leakage_ohm: Complexes
    """`[branch]`: the part of a transformer's impedance on the from side of its magnetising admittance."""
    from_limit_ka: Floats
    """`[branch]`: infinite where there is no limit, as are the next two."""
    to_limit_ka: Floats
    limit_mva: Floats

    @property
    def num_buses(self) -> int:
        return len(self.bus)

    @property
    def num_branches(self) -> int:
        return len(self.branch_name)

    @property
    def closed(self) -> Bools:
        """`[branch]`: closed at both ends."""
        return self.from_closed & self.to_closed


# Each array's type, and the array whose length it shares.
ARRAYS: dict[str, tuple[type, str]] = {
    "bus": (np.int64, "bus"),
    "vn_kv": (np.float64, "bus"),
    "bus_in_service": (np.bool_, "bus"),
    "base_p_kw": (np.float64, "bus"),
    "base_q_kvar": (np.float64, "bus"),
    "shunt_kva": (np.complex128, "bus"),
    "joined": (np.int64, "joined"),
    "source_position": (np.int64, "source_position"),
    "source_voltage_pu": (np.complex128, "source_position"),
    "branch_name": (np.str_, "branch_name"),
    "from_position": (np.int64, "branch_name"),
    "to_position": (np.int64, "branch_name"),
    "from_closed": (np.bool_, "branch_name"),
    "to_closed": (np.bool_, "branch_name"),
    "impedance_ohm": (np.complex128, "branch_name"),
    "shunt_siemens": (np.complex128, "branch_name"),
    "is_transformer": (np.bool_, "branch_name"),
    "ratio": (np.complex128, "branch_name"),
    "from_leakage_ohm": (np.complex128, "branch_name"),
    "from_limit_ka": (np.float64, "branch_name"),
    "to_limit_ka": (np.float64, "branch_name"),
    "limit_mva": (np.float64, "branch_name"),
}


def pack(grid: GridArrays) -> dict[str, NDArray[Any]]:
    return {VERSION_KEY: np.array(VERSION), **{name: getattr(grid, name) for name in ARRAYS}}


def unpack(arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    if VERSION_KEY not in arrays:
        raise InputError(f"These arrays are not a stored grid: there is no {VERSION_KEY!r}.")
    version = np.asarray(arrays[VERSION_KEY]).tolist()
    if version != VERSION:
        raise InputError(f"The grid is stored in format {version!r}; this lem-gym reads format {VERSION}.")
    missing = [name for name in ARRAYS if name not in arrays]
    if missing:
        raise InputError(f"The stored grid lacks {', '.join(missing)}.")
    return {name: arrays[name] for name in ARRAYS}
