"""The series of a table on one regular time axis, in kWh per interval or money per kWh."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from lem_gym._core.arrays import Floats
from lem_gym.errors import InputError, unknown
from lem_gym.scenarios.readers import files
from lem_gym.scenarios.readers.cells import Table, folded
from lem_gym.scenarios.readers.columns.blocks import Block, read_blocks
from lem_gym.scenarios.readers.columns.row_times import Times
from lem_gym.scenarios.readers.columns.times import read_times
from lem_gym.scenarios.readers.request import Request, listed, quoted, time_zone
from lem_gym.scenarios.readers.series.clock import STARTS_ASSUMED, Clock, place_block, read_clock
from lem_gym.scenarios.readers.series.counters import differences, find_counters, read_at_row_end
from lem_gym.scenarios.readers.series.registers import fill_idle_registers
from lem_gym.scenarios.readers.series.sense import check_codes, check_sense
from lem_gym.scenarios.readers.series.source import Source
from lem_gym.scenarios.readers.series.steps import spans_of, spread
from lem_gym.scenarios.readers.spelling.stamps import DAY
from lem_gym.scenarios.readers.spelling.units import OTHER

READ_AT = r"start|begin|anfang|previous|opening|(?P<end>\bend|final|closing)"
"""In the header of a counter, where a row has a reading for each of its ends."""


class OnAxis(NamedTuple):
    frame: pd.DataFrame
    step: int
    """In seconds."""
    sources: list[Source]
    """Where each column came from."""


def read_table(request: Request, table: Table, own_zone: str | None) -> OnAxis:
    """`own_zone` is one that the file's format stores."""
    if not len(table.rows):
        raise request.error("there are no rows of data. Export the file again.")
    times = read_times(request, table)
    blocks = read_blocks(request, table, times)
    table.columns.clear()
    clock_zone, shown_zone = _zones(request, times, own_zone)
    told = table.counter if request.options.counter is None else request.options.counter
    all_counters = bool(told) and all(unit.measures == "energy" for block in blocks for unit in block.units)
    clock = read_clock(request, times, clock_zone, all_counters)
    sources, step = _sources(request, clock, blocks, table.folds_clock), clock.step
    if not sources:
        return OnAxis(pd.DataFrame(), step, [])
    for source in sources:
        check_codes(request, source)
    find_counters(request, sources, told)
    _to_true_instants(request, clock, sources)
    start = min(int(source.instants[0]) for source in sources)
    end = max(int(source.instants[-1]) + step * (not source.counter) for source in sources)
    length = (end - start) // step
    _check_span(request, clock, sources, length)
    values = np.empty((length, len(sources)), order="F")
    for place, source in enumerate(sources):
        values[:, place] = _on_axis(request, clock, source, start, length)
        check_sense(request, source, values[:, place], start, step)
        source.values, source.instants = np.empty(0), np.empty(0, dtype=np.int64)
    fill_idle_registers(request, sources, values)
    index = pd.date_range(
        pd.Timestamp(start, unit="s"), periods=length, freq=pd.Timedelta(seconds=step), unit="ns"
    )
    if shown_zone is not None:
        index = index.tz_localize(UTC).tz_convert(shown_zone)
    names = [source.name for source in sources]
    return OnAxis(pd.DataFrame(values, index=index.rename("start"), columns=names, copy=False), step, sources)


def _to_true_instants(request: Request, clock: Clock, sources: list[Source]) -> None:
    """From stamps to the start of each interval, and to the moment at which a counter was read."""
    times, step, at_end = clock.times, clock.step, clock.at_end
    shown_at_end = read_at_row_end(sources, step)
    fills_days = times.wall.min() % DAY == 0 and (times.wall.max() + step) % DAY == 0
    if shown_at_end and STARTS_ASSUMED in request.assumptions and not fills_days:
        request.assumptions.remove(STARTS_ASSUMED)
        request.assume(
            "Stamps are taken as interval ends, as each row's counter reading includes its energy; "
            "stamps='start' changes that."
        )
        at_end = True
    for source in sources:
        spans = spans_of(source, times, step, at_end)
        if not source.counter:
            source.instants = source.instants - step * spans if at_end else source.instants
            spread(request, source, spans, step)
            continue
        read_at_end = shown_at_end
        if times.has_ends and (side := re.search(READ_AT, folded(source.header))):
            read_at_end = side["end"] is not None
        elif read_at_end is None and times.has_ends and request.options.stamps is None:
            request.assume(
                "A counter is taken to be read at the end of its row; stamps='start' changes that."
            )
            read_at_end = True
        if read_at_end is not None and read_at_end != at_end:
            source.instants = source.instants + step * (spans if read_at_end else -spans)


def _zones(request: Request, times: Times, own_zone: str | None) -> tuple[tzinfo | None, tzinfo | None]:
    """The zone of stamps that have no offset, and that of the result."""
    asked, options = time_zone(request.options.timezone), request.options
    clock = time_zone(options.file_timezone)
    try:
        clock, stored = clock or _stated(times, asked), time_zone(own_zone)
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


def _stated(times: Times, asked: tzinfo | None) -> tzinfo | None:
    """A loose name, such as CET, counts only against a zone that was asked for and is elsewhere."""
    if times.zone is None or not times.zone.is_loose:
        return time_zone(times.zone and times.zone.name)
    stated, moment = time_zone(times.zone.name), datetime(1970, 1, 1) + timedelta(seconds=int(times.wall[0]))
    if asked is None or stated is None:
        return None
    winters = {
        (zone.utcoffset(moment) or timedelta()) - (zone.dst(moment) or timedelta())
        for zone in (asked, stated)
    }
    return stated if len(winters) > 1 else None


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
        request.assume(
            f"These series are in no unit of energy, power or price, and are left out: {listed(foreign)}."
        )
    return sources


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
    values = np.full(length + 1, np.nan)
    values[places] = source.values
    if source.counter:
        values, source.estimated, breaks = differences(values, source.unit.scale)
        if breaks:
            request.assume(
                f"The counter {quoted(source.name)} falls, leaps or starts from a filler {breaks} time(s); "
                "those intervals are gaps."
            )
    scale = source.scale(clock.step)
    if source.unit.measures in ("power", "per-unit"):
        request.assume("Power is taken as the mean over its interval.")
    if source.unit.measures == "per-unit":
        scale *= _rating(request, source)
    return values[:length] * scale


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
