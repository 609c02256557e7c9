"""The arrays that make a grid, and their stored form."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lem_gym.errors import InputError

if TYPE_CHECKING:
    from lem_gym.grid.grid import Grid

VERSION = 1
VERSION_KEY = "grid_format"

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


def pack(grid: "Grid") -> dict[str, NDArray[Any]]:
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
