"""The key `temperature` of a scenario file: the outdoor temperature, from a file or a series."""

import re
import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd

from lem_gym.errors import InputError
from lem_gym.scenarios.files.schema import Context, Table
from lem_gym.scenarios.files.series import Column, Sources, WholeDays
from lem_gym.scenarios.files.tables import is_table, read_table
from lem_gym.scenarios.homes.weather import Temperature, germany_temperature
from lem_gym.scenarios.profiles import Profiles, simbench_profiles
from lem_gym.scenarios.readers.reading import explain_series
from lem_gym.scenarios.resampling import Kind
from lem_gym.scenarios.user_files import at

TO_CELSIUS = {"C": (0.0, 1.0), "F": (-32.0, 5 / 9), "K": (-273.15, 1.0)}
"""What to add, and then what to multiply by."""
NAMED_UNITS = {
    "F": r"fahrenheit|(°|deg ?|[(\[_ ])f\b",
    "K": r"kelvin|[(\[_ ]k\b",
    "C": r"celsius|(°|deg ?)c\b",
}
COLDEST, HOTTEST = -60.0, 55.0
AVERAGED: Kind = "price"
"""The kind of series that is averaged over a longer period, and not summed."""


class TemperatureSpec(Table):
    path: str | None = None
    column: str | None = None
    series: Any = None
    unit: Literal["C", "F", "K"] = "C"
    read: dict[str, Any] | None = None


class TemperaturePlan:
    """A temperature whose series is found, and which waits for the days that the scenario will have."""

    def __init__(self, given: Any, sources: Sources, timezone: str | None, context: Context) -> None:
        self._stored = given if is_table(given, Temperature) else None
        self.columns: list[Column] = []
        if given is None or self._stored is not None:
            return
        with at("temperature"):
            spec = TemperatureSpec.parse(given if isinstance(given, dict) else {"series": given})
            self._unit = spec.unit
            self.columns = sources.find(_series(spec, timezone, context), AVERAGED)
            if len(self.columns) != 1:
                raise InputError("It must be one series.")
            name = self.columns[0].name if spec.column is None else spec.column
            for unit, pattern in NAMED_UNITS.items():
                if unit != spec.unit and re.search(pattern, name.lower()):
                    raise InputError(
                        f'The name {name!r} says {unit}, and not {spec.unit}. Set unit = "{unit}".'
                    )

    def temperature(self, profiles: Profiles, days: WholeDays | None, context: Context) -> Temperature | None:
        with at("temperature"):
            if self._stored is not None:
                stored = read_table(self._stored, Temperature, context.folder)
                if stored.celsius.shape != profiles.clock_hour.shape:
                    raise InputError("Its table is not for the same days and periods as the profiles.")
                return stored
            if days is None or not self.columns:
                return None
            given, (add, factor) = days.table(self.columns), TO_CELSIUS[self._unit]
            celsius = (given + add) * factor * days.live
            impossible = (celsius < COLDEST) | (celsius > HOTTEST)
            if impossible.any():
                raise InputError(
                    f"It is {given[impossible][0]:g} at {days.first_time(impossible)}, which is no outdoor "
                    f'temperature in {self._unit}. Set its unit to "C", "F" or "K".'
                )
            return Temperature(np.asarray(celsius))


def bundled_temperature(profiles: Profiles) -> Temperature | None:
    """That of the same days, for the bundled profiles that have one."""
    return germany_temperature() if profiles is simbench_profiles() else None


def _series(spec: TemperatureSpec, timezone: str | None, context: Context) -> Any:
    if spec.series is not None and not spec.given("path", "column", "read"):
        is_unnamed = isinstance(spec.series, pd.Series) and spec.series.name is None
        return spec.series.rename("temperature") if is_unnamed else spec.series
    if spec.path is None or spec.column is None or spec.series is not None:
        raise InputError("Give either its path and column, or a series.")
    # The reader knows energy and prices. As a price per kWh, the column's numbers stay as they are.
    options = {**(spec.read or {}), "columns": [spec.column], "unit": "EUR/kWh"}
    options.pop("timezone", None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*EUR/kWh")
        reading = explain_series(context.folder.file(spec.path), timezone, **options)
    context.notes += [f"{spec.path}: {note}" for note in reading.assumptions if "EUR/kWh" not in note]
    if reading.frame.shape[1] != 1:
        raise InputError(f"The column {spec.column!r} holds {reading.frame.shape[1]} series, and not one.")
    return reading.frame.iloc[:, 0].rename("temperature")
