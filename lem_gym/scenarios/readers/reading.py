"""`read_series`, and `explain_series`, which also tells what was understood."""

import os
import warnings
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from lem_gym._core.arrays import Floats, Ints
from lem_gym.errors import InputError
from lem_gym.scenarios.readers.formats.detect import load_sheet
from lem_gym.scenarios.readers.request import Request, listed, read_options, time_zone
from lem_gym.scenarios.readers.series.axis import read_table
from lem_gym.scenarios.readers.series.joining import join
from lem_gym.scenarios.readers.series.source import Source
from lem_gym.scenarios.readers.tables.layouts import tables_in
from lem_gym.scenarios.resampling import Kind


@dataclass(frozen=True)
class SeriesInfo:
    kind: Kind
    """`energy` or `price`."""
    unit: str
    """Of the result: 'kWh', or money per kWh such as 'EUR/kWh'."""
    file_unit: str
    """As the file has it."""
    file_form: Literal["energy", "power", "counter", "per-unit", "price"]
    """What the file's values are."""
    gaps: tuple[tuple[pd.Timestamp, int], ...]
    """The start and the number of intervals of each run of NaN."""
    filled: int
    """Intervals that are estimates: filled on request, or spread across a counter's missing readings."""

    @property
    def missing(self) -> int:
        return sum(length for _, length in self.gaps)


@dataclass(frozen=True, eq=False)
class Reading:
    frame: pd.DataFrame
    """What `read_series` returns."""
    layout: str
    """`table`, or the name of a known layout."""
    step_minutes: float
    """The length of an interval."""
    series: dict[str, SeriesInfo]
    """What is known of each column of the frame."""
    assumptions: tuple[str, ...]
    """Sentences for people to read. Their wording may change."""

    @property
    def kinds(self) -> dict[str, Kind]:
        """As `resample` takes them."""
        return {name: info.kind for name, info in self.series.items()}


def read_series(
    path: str | os.PathLike[str], timezone: str | tzinfo | None = None, **options: Any
) -> pd.DataFrame:
    """Read a meter or price file.

    Args:
        path: The file.
        timezone: That of the result, and of stamps whose zone the file does not give.
        **options: They settle what a file leaves open: `file_timezone`, `unit`, `rating_kw`, `counter`,
            `counter_columns`, `stamps`, `day_first`, `decimal`, `separator`, `encoding`, `sheet`,
            `time_column`, `id_columns`, `columns` and `fill_gaps`. The manual's page on data
            files describes them.

    Returns:
        A frame with a column for each series, indexed by interval start. Energy is in kWh per interval,
        prices are in money per kWh, and gaps are NaN. `attrs["assumptions"]` lists what was assumed.

    Raises:
        InputError: If the file can't be read with certainty. The message says which option settles it.
    """
    reading = explain_series(path, timezone, **options)
    if not options.get("fill_gaps") and (spread := sum(info.filled for info in reading.series.values())):
        warnings.warn(f"{path}: {_spread_note(spread)}", stacklevel=2)
    return reading.frame


def explain_series(
    path: str | os.PathLike[str], timezone: str | tzinfo | None = None, **options: Any
) -> Reading:
    """Read a meter or price file, and say how it was read.

    Args:
        path: The file.
        timezone: That of the result, and of stamps whose zone the file does not give.
        **options: Those of `read_series`.

    Returns:
        The `frame` of `read_series`, with each series' kind, unit and gaps, the step, and every assumption.

    Raises:
        InputError: If the file can't be read with certainty. The message says which option settles it.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must name a file, not {path!r:.80}.")
    request = Request(Path(path), read_options({"timezone": timezone, **options}))
    for zone in (request.options.timezone, request.options.file_timezone):
        time_zone(zone)  # a misspelt zone is refused before a long read
    sheet = load_sheet(request)
    tables = tables_in(request, sheet)
    parts = {table: part for table in tables if (part := read_table(request, table, sheet.zone)).sources}
    if not parts:
        raise request.error("no series of energy, power or price has a value. Export the file again.")
    whole = next(iter(parts.values()))
    if len(parts) > 1:
        titles = [table.title for table in parts]
        whole = join(request, list(parts.values()), titles, are_one_table=tables[0].layout == "NEM12")
    frame, step, sources = whole
    if request.undecoded_row is not None:
        if any("\ufffd" in source.name + source.header for source in sources):
            raise request.error("the name of a series cannot be read.")
        request.assume(
            f"Text that is not UTF-8 (first in row {request.undecoded_row}) is in no series, and is ignored."
        )
    if spread := sum(source.estimated for source in sources):
        request.assume(_spread_note(spread))
    values, series, filled = frame.to_numpy(copy=False), {}, 0
    if request.options.fill_gaps and not values.flags.writeable:
        values = values.copy(order="F")
    for place, source in enumerate(sources):
        own = _fill(values[:, place], request.options.fill_gaps)
        series[source.name] = _describe(source, values[:, place], frame.index, own)
        filled += own
    if request.options.fill_gaps:
        request.assume(f"{filled} interval(s) in short gaps are filled by a straight line, as asked.")
    if gappy := [name for name, info in series.items() if info.gaps]:
        request.assume(
            f"{sum(series[name].missing for name in gappy)} interval(s) are gaps, in {listed(gappy)}."
        )
    frame = pd.DataFrame(values, index=frame.index, columns=frame.columns, copy=False)
    frame.attrs["assumptions"] = list(request.assumptions)
    return Reading(frame, tables[0].layout, step / 60, series, tuple(request.assumptions))


def _spread_note(count: int) -> str:
    return f"{count} interval(s) lie across missing or stray counter readings; their total is spread evenly."


def _gaps(values: Floats) -> tuple[Ints, Ints]:
    """Where each run of NaN starts, and its length."""
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def _fill(values: Floats, longest: int) -> int:
    """Fills in place the gaps of up to `longest` intervals that have data on both sides, and counts them."""
    filled = 0
    for start, length in zip(*_gaps(values), strict=True) if longest else ():
        if length <= longest and start > 0 and start + length < len(values):
            values[start : start + length] = np.linspace(
                values[start - 1], values[start + length], length + 2
            )[1:-1]
            filled += int(length)
    return filled


def _describe(source: Source, values: Floats, index: pd.DatetimeIndex, filled: int) -> SeriesInfo:
    starts, lengths = _gaps(values)
    measures = source.unit.measures
    assert measures != "other"
    return SeriesInfo(
        kind="price" if measures == "price" else "energy",
        unit=f"{source.unit.currency or 'money'}/kWh" if measures == "price" else "kWh",
        file_unit=source.unit.name,
        file_form="counter" if source.counter else measures,
        gaps=tuple(zip(index[starts], lengths.tolist(), strict=True)),
        filled=filled + source.estimated,
    )
