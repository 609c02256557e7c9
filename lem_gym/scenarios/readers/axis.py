"""The series of a table on one regular time axis, in kWh per interval or money per kWh."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from lem_gym._core.arrays import Floats, Ints
from lem_gym.errors import InputError, unknown
from lem_gym.scenarios.readers import counters, files
from lem_gym.scenarios.readers.blocks import Block, read_blocks
from lem_gym.scenarios.readers.cells import Codes, Table
from lem_gym.scenarios.readers.clock import HOUR, Clock, place_block, read_clock
from lem_gym.scenarios.readers.request import Request, listed, quoted, time_zone
from lem_gym.scenarios.readers.times import Times, read_times
from lem_gym.scenarios.readers.units import OTHER, Unit

ERROR_CODES = (-999.0, -999.9, -9999.0, -99999.0)


@dataclass(eq=False)
class Source:
    """One series as the file has it."""

    name: str
    header: str
    unit: Unit
    instants: Ints
    values: Floats
    rows: Codes
    counter: bool = False
    estimated: int = 0


def read_table(
    request: Request, table: Table, own_zone: str | None
) -> tuple[pd.DataFrame, int, list[Source]]:
    """The frame, its step in seconds, and where each column came from. `own_zone` is one the file stores."""
    if not len(table.rows):
        raise request.error("there are no rows of data. Export the file again.")
    times = read_times(request, table)
    blocks = read_blocks(request, table, times)
    table.columns.clear()
    clock_zone, shown_zone = _zones(request, times, own_zone)
    all_counters = (table.counter if request.options.counter is None else request.options.counter) is True
    all_counters &= all(unit.measures == "energy" for block in blocks for unit in block.units)
    clock = read_clock(request, times, clock_zone, all_counters)
    sources = _sources(request, clock, blocks, table.folds_clock)
    if not sources:
        return pd.DataFrame(), clock.step, []
    _find_counters(request, table, sources)
    step = clock.step
    shifts = [step * (clock.at_end and not source.counter) for source in sources]
    start = min(int(source.instants[0]) - shift for source, shift in zip(sources, shifts, strict=True))
    end = max(
        int(s.instants[-1]) - shift + step * (not s.counter) for s, shift in zip(sources, shifts, strict=True)
    )
    length = (end - start) // step
    _check_span(request, clock, sources, length)
    values = np.empty((length, len(sources)), order="F")
    for place, (source, shift) in enumerate(zip(sources, shifts, strict=True)):
        values[:, place] = _on_axis(request, clock, source, start + shift, length)
        source.values, source.instants = np.empty(0), np.empty(0, dtype=np.int64)
    index = pd.date_range(
        pd.Timestamp(start, unit="s"), periods=length, freq=pd.Timedelta(seconds=step), unit="ns"
    )
    if shown_zone is not None:
        index = index.tz_localize(UTC).tz_convert(shown_zone)
    names = [source.name for source in sources]
    return pd.DataFrame(values, index=index.rename("start"), columns=names, copy=False), step, sources


def _zones(request: Request, times: Times, own_zone: str | None) -> tuple[tzinfo | None, tzinfo | None]:
    """The zone of stamps that have no offset, and that of the result."""
    asked, options = time_zone(request.options.timezone), request.options
    clock = time_zone(options.file_timezone)
    try:
        clock, stored = clock or time_zone(times.zone), time_zone(own_zone)
    except InputError as error:
        raise request.error(f"{error} Name the file's zone with file_timezone=.") from None
    offsets = np.unique(times.offset)
    if np.isnan(offsets).any():
        if clock is not None and options.file_timezone is None:
            request.assume(f"The file's clock is that of {clock}; file_timezone= changes that.")
        elif clock is None and asked is None:
            request.assume(
                "No time zone is known, so the clock is taken never to change; timezone= gives one."
            )
        return clock or asked, asked or clock
    if asked or stored or clock:
        return clock, asked or stored or clock
    if len(offsets) > 1:
        request.assume("The offset from UTC changes, so times are shown in UTC; timezone= gives local days.")
    return None, timezone(timedelta(seconds=offsets[0])) if len(offsets) == 1 else UTC


def _sources(request: Request, clock: Clock, blocks: list[Block], folds: bool) -> list[Source]:
    sources, empty, foreign, duplicates = [], [], [], 0
    while blocks:
        block = blocks.pop(0)
        instants, values, rows, dropped = place_block(request, clock, block, folds)
        duplicates += dropped
        for name, header, unit, own in zip(block.names, block.headers, block.units, values.T, strict=True):
            if unit == OTHER:
                foreign.append(name)
            elif np.isnan(own).all():
                empty.append(name)
            else:
                sources.append(Source(name, header, unit, instants, own, rows))
    if duplicates:
        request.assume(f"{duplicates} duplicate row(s) count once.")
    if empty:
        request.assume(f"These series have no values and are left out: {listed(empty)}.")
    if foreign:
        request.assume(f"These series are not energy, power or price and are left out: {listed(foreign)}.")
    return sources


def _find_counters(request: Request, table: Table, sources: list[Source]) -> None:
    energy = [source for source in sources if source.unit.measures == "energy"]
    told = table.counter if request.options.counter is None else request.options.counter
    if told and not energy:
        raise request.error("a counter must be in a unit of energy, such as kWh. Check unit= and counter=.")
    verdicts = [
        counters.is_counter(source.header, source.values) if told is None else told for source in energy
    ]
    among_counters = any(verdicts)
    all_rise = among_counters and all(
        v or counters.never_falls(s.values) for s, v in zip(energy, verdicts, strict=True)
    )
    for source, verdict in zip(energy, verdicts, strict=True):
        # An idle meter among counters is a counter too.
        if all_rise and not counters.says_interval(source.header):
            verdict = True
        if verdict is None:
            raise request.error(
                f"{quoted(source.name)} may be a running meter counter, or energy per interval. "
                "Pass counter=True or counter=False.",
                column=source.header or None,
            )
        source.counter = verdict
    if among_counters and request.options.counter is None:
        names = [source.name for source in energy if source.counter]
        request.assume(f"These are read as running counters: {listed(names)}; counter=False changes that.")


def _check_span(request: Request, clock: Clock, sources: list[Source], length: int) -> None:
    if length < 1:
        raise request.error("a counter needs two readings. Export a longer span.")
    longest = max(sources, key=lambda source: source.instants[-1] - source.instants[0])
    if length * len(sources) > files.MAX_CELLS or length > max(50 * len(clock.first_pass), 500_000):
        leaps = np.diff(longest.instants, prepend=longest.instants[0])
        raise request.error(
            f"the stamps span {length:,} intervals for {len(sources):,} series, which is past the limit or "
            "nearly all gaps. Check the date here, or split the file.",
            longest.rows[leaps.argmax()],
            clock.times.name,
        )


def _on_axis(request: Request, clock: Clock, source: Source, start: int, length: int) -> Floats:
    places, off_step = np.divmod(source.instants - start, clock.step)
    if off_step.any():
        problem = "this stamp's offset from UTC puts it off the step of the others. Correct it."
        raise request.error(problem, source.rows[off_step.argmax()], clock.times.name)
    _check_series(request, clock, source, places)
    values = np.full(length + 1, np.nan)
    values[places] = source.values
    if source.counter:
        values, source.estimated, resets = counters.differences(values)
        if resets:
            request.assume(
                f"The counter {quoted(source.name)} falls {resets} time(s); those intervals are gaps."
            )
    scale = source.unit.scale
    if source.unit.measures in ("power", "per-unit"):
        scale *= clock.step / HOUR
        request.assume("Power is taken as the mean over its interval.")
    if source.unit.measures == "per-unit":
        scale *= _rating(request, source)
    return values[:length] * scale


def _check_series(request: Request, clock: Clock, source: Source, places: Ints) -> None:
    """Faults that would otherwise pass for gaps or for data."""
    values, column = source.values, source.header or source.name
    if np.nanmin(values) in ERROR_CODES and source.unit.measures != "price":
        coded = values == np.nanmin(values)
        if not (values[~coded] < -500).any():
            problem = f"{values[coded][0]:g} looks like a code for a missing value. Empty such cells."
            raise request.error(problem, source.rows[coded][0], column)
    strides = np.diff(places)
    if len(strides) >= 6 and strides.max() > 1 and not source.counter:
        windows = np.lib.stride_tricks.sliding_window_view(strides, 6)
        slower = (
            (windows == windows[:, :1]).all(axis=1)
            & (windows[:, 0] > 1)
            & (windows[:, 0] * clock.step <= HOUR)
        )
        if slower.any():
            minutes = strides[slower.argmax()] * clock.step / 60
            raise request.error(
                f"from here the step of {quoted(source.name)} is {minutes:g} minutes, and elsewhere "
                f"it is {clock.step / 60:g}. Split the file, and resample the parts.",
                source.rows[slower.argmax()],
                clock.times.name,
            )


def _rating(request: Request, source: Source) -> float:
    rating = request.options.rating_kw
    if rating is None:
        problem = (
            "the values are per unit of rated power. Pass rating_kw=, one for all series or one by name."
        )
        raise request.error(problem, column=source.header or None)
    if not isinstance(rating, Mapping):
        return rating
    if source.name not in rating:
        raise request.error(
            f"rating_kw lacks a series; columns= reads fewer. {unknown('series', source.name, rating)}"
        )
    return rating[source.name]
