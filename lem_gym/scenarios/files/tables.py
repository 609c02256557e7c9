"""The `.npz` files that a saved scenario keeps beside it: tables over `[day, period]`, and its grid."""

from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.scenarios.homes.tariffs import DynamicTariff
from lem_gym.scenarios.homes.weather import Temperature
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.user_files import Folder, at, read_npz
from lem_gym.scenarios.wholesale import PriceSeries

VERSION_KEY, VERSION = "table_format", 1
_CALENDAR = {
    "clock_hour": (float, 2),
    "periods": (np.int64, 1),
    "period_hours": (float, 0),
    "date": (np.int64, 1),
}
ARRAYS: dict[type, dict[str, tuple[type, int]]] = {
    Profiles: {"load_kwh": (float, 3), "pv_kwh": (float, 3), "weekday": (np.int64, 1), **_CALENDAR},
    PriceSeries: {"price": (float, 2), "day_of_year": (np.int64, 1), **_CALENDAR},
    DynamicTariff: {"retail": (float, 2), "feed_in": (float, 2)},
    Temperature: {"celsius": (float, 2)},
}
"""Each array's type and number of axes, of which day and period come first. Undated tables lack `date`."""
STORED = (Grid, *ARRAYS)
Stored = TypeVar("Stored")


def write_table(path: Path, table: Any) -> None:
    if isinstance(table, Grid):
        arrays = table.to_arrays()
    else:
        arrays = {
            name: np.asarray(values, kind)
            for name, (kind, _) in ARRAYS[type(table)].items()
            if (values := getattr(table, name)) is not None
        }
        if getattr(table, "first_date", None) is not None:
            arrays["first_date"] = np.array(table.first_date, dtype="datetime64[D]")
        arrays[VERSION_KEY] = np.array(VERSION)
    np.savez_compressed(path, allow_pickle=False, **arrays)


def is_table(given: object, kind: type) -> bool:
    return isinstance(given, kind) or (isinstance(given, str) and given.endswith(".npz"))


def read_table(given: Any, kind: type[Stored], folder: Folder) -> Stored:
    """From a file's name, or the table itself."""
    if isinstance(given, kind):
        return given
    if not is_table(given, kind):
        raise InputError(f"This must name an .npz file of a saved scenario, not {given!r:.60}.")
    with at(given):
        found = read_npz(folder.file(given))
        if (version := np.asarray(found.get(VERSION_KEY)).tolist()) != VERSION:
            raise InputError(f"Its {VERSION_KEY} is {version!r:.20}, and this lem-gym reads {VERSION}.")
        arrays: dict[str, Any] = {}
        for name, (dtype, axes) in ARRAYS[kind].items():
            if name == "date" and name not in found:
                continue
            array = found.get(name, np.array(""))
            if array.dtype != dtype or array.ndim != axes or not np.isfinite(array).all():
                raise InputError(f"The array {name} is missing or damaged.")
            arrays[name] = array if axes else float(array)
        days, longest = next(iter(arrays.values())).shape[:2]
        periods = arrays.get("periods", np.array([longest]))
        fits = all(np.shape(array)[:2] == (days, longest)[: np.ndim(array)] for array in arrays.values())
        if not (fits and days and 1 <= periods.min() <= periods.max() <= longest):
            raise InputError("Its arrays disagree on the number of days or periods.")
        if (np.diff(arrays.get("date", [0])) <= 0).any():
            raise InputError("Its dates must rise from day to day.")
        if not 0 < arrays.get("period_hours", 1) <= 24:
            raise InputError("Its period_hours must be above 0 and at most 24.")
        if kind is Profiles and (first := found.get("first_date")) is not None:
            if first.dtype != "datetime64[D]" or first.ndim:
                raise InputError("The array first_date is damaged.")
            arrays["first_date"] = str(first)
    return kind(**arrays)
