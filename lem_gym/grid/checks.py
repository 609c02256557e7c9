"""What a grid's arrays must satisfy. Each error names the bus or branch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lem_gym._core.arrays import Bools, Floats, Ints, numbers
from lem_gym.errors import InputError
from lem_gym.grid.layout import ARRAYS, GridArrays

MAX_BUSES = 200_000
MAX_BRANCHES = 400_000
MIN_IMPEDANCE_PU = 1e-10
"""At this, rounding puts about a watt of error into a branch's flow."""


def whole_numbers(name: str, values: ArrayLike) -> Ints:
    array = numbers(name, values)
    bad = array[(array != np.rint(array)) | ~(np.abs(array) < 2.0**53)]
    if bad.size:
        raise InputError(f"{name} must hold whole numbers below 2**53, not {bad[0]}.")
    return array.astype(np.int64)


def one_each(name: str, values: ArrayLike, length: int, positive: bool = False) -> Floats:
    """`[length]`, from as many values or from one for all."""
    array = numbers(name, values)
    if array.shape not in ((), (length,)):
        raise InputError(f"{name} must be one number or have shape ({length},), not shape {array.shape}.")
    if positive and not (np.isfinite(array) & (array > 0)).all():
        raise InputError(f"{name} must be positive and finite.")
    return np.full(length, array)


def positions_in(index: Ints, wanted: Ints, name: str) -> Ints:
    if index.ndim != 1 or not index.size:
        raise InputError("A grid needs a list of at least one bus.")
    order = np.argsort(index)
    position = np.asarray(order[np.searchsorted(index, wanted, sorter=order) % len(index)])
    missing = wanted[index[position] != wanted]
    if missing.size:
        raise InputError(
            f"{name} names bus {missing[0]}, which the grid does not have. "
            f"Its {len(index)} buses have indices from {index.min()} to {index.max()}."
        )
    return position


def check_size(buses: int, branches: int) -> None:
    if buses > MAX_BUSES or branches > MAX_BRANCHES:
        raise InputError(
            f"A grid may have {MAX_BUSES:,} buses and {MAX_BRANCHES:,} branches, "
            f"not {buses:,} and {branches:,}."
        )


def typed_arrays(given: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    """Read-only copies, each of its proper type and shape."""
    check_size(np.size(given["bus"]), np.size(given["branch_name"]))
    arrays: dict[str, NDArray[Any]] = {}
    for name, (dtype, like) in ARRAYS.items():
        array = np.asarray(given[name])
        if array.size and array.dtype.type is not dtype and not np.can_cast(array.dtype, dtype, "same_kind"):
            raise InputError(f"The grid's {name} must be of type {dtype.__name__}, not {array.dtype}.")
        arrays[name] = array = array.astype(dtype, order="C")
        shape = (array.size // 2, 2) if name == "joined" else (arrays[like].size,)
        if array.shape != shape:
            raise InputError(f"The grid's {name} must have shape {shape}, not {array.shape}.")
        array.flags.writeable = False
    return arrays


def check_values(grid: GridArrays) -> None:
    for name in ("joined", "source_position", "from_position", "to_position"):
        position = getattr(grid, name)
        if ((position < 0) | (position >= grid.num_buses)).any():
            raise InputError(f"The grid's {name} must hold positions from 0 to {grid.num_buses - 1}.")
    _check_buses(grid)
    _check_branches(grid)


def _check_buses(grid: GridArrays) -> None:
    def refuse(index: Ints, fault: str) -> None:
        if index.size:
            raise InputError(f"Bus {index.flat[0]} {fault}.")

    bus, live, ordered = grid.bus, grid.bus_in_service, np.sort(grid.bus)
    refuse(ordered[1:][ordered[1:] == ordered[:-1]], "is listed twice")
    refuse(bus[~(np.isfinite(grid.vn_kv) & (grid.vn_kv > 0))], "needs a positive, finite vn_kv")
    for name in ("base_p_kw", "base_q_kvar", "shunt_kva"):
        power = getattr(grid, name)
        refuse(bus[~np.isfinite(power)], f"has a {name} that is not finite")
        refuse(bus[~live & (power != 0)], f"is out of service, so its {name} must be zero")
    source, voltage = grid.source_position, grid.source_voltage_pu
    if not source.size:
        raise InputError("The grid has no external grid in service, so nothing sets its voltage.")
    refuse(bus[source[~live[source]]], "is out of service but has an external grid")
    refuse(bus[source[~np.isfinite(voltage) | (voltage == 0)]], "has an external grid without a voltage")
    refuse(bus[grid.joined[~live[grid.joined]]], "is out of service but joined to another")
    first, second = grid.joined.T
    refuse(bus[first[grid.vn_kv[first] != grid.vn_kv[second]]], "is switched onto a bus of another vn_kv")


def _check_branches(grid: GridArrays) -> None:
    def refuse(bad: Bools, fault: str) -> None:
        if bad.any():
            raise InputError(f"The grid's {grid.branch_name[bad.argmax()]} {fault}.")

    start, end, is_line = grid.from_position, grid.to_position, ~grid.is_transformer
    for name in ("impedance_ohm", "shunt_siemens", "ratio", "from_leakage_ohm"):
        refuse(~np.isfinite(getattr(grid, name)), f"has a value of {name} that is not finite")
    for name in ("from_limit_ka", "to_limit_ka", "limit_mva"):
        refuse(~(getattr(grid, name) > 0), f"needs a positive {name}; infinity means no limit")
    in_use = grid.from_closed | grid.to_closed
    is_short = np.abs(grid.impedance_ohm) < MIN_IMPEDANCE_PU * grid.vn_kv[end] ** 2
    refuse(in_use & is_short, "has no impedance, or too little; give it more, or make it a bus-bus switch")
    # An arm of an equivalent circuit is no conductor, and its resistance may be negative.
    is_arm = np.char.startswith(grid.branch_name, "trafo3w ") | np.char.startswith(
        grid.branch_name, "impedance "
    )
    refuse(~is_arm & (grid.impedance_ohm.real < 0), "has a negative resistance")
    refuse(start == end, "starts and ends at the same bus")
    refuse(grid.ratio == 0, "has a ratio of zero")
    refuse(is_line & (grid.ratio != 1), "has a ratio but is not a transformer")
    refuse(is_line & in_use & (grid.vn_kv[start] != grid.vn_kv[end]), "links buses of different vn_kv")
    dead = ~grid.bus_in_service
    refuse(
        (grid.from_closed & dead[start]) | (grid.to_closed & dead[end]), "is closed onto a bus out of service"
    )
