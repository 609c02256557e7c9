"""The time of each row: from one column, from a date and a time, or from a date and a period."""

import re
from functools import partial

import numpy as np
import pandas as pd

from lem_gym._core.arrays import Floats, Ints
from lem_gym.errors import unknown
from lem_gym.scenarios.readers.cells import Table, folded, words
from lem_gym.scenarios.readers.columns.clock_zone import stated_zone, zone_of_column
from lem_gym.scenarios.readers.columns.dates import parse_column
from lem_gym.scenarios.readers.columns.intervals import read_intervals, tidy_days
from lem_gym.scenarios.readers.columns.row_times import Times
from lem_gym.scenarios.readers.request import Request, quoted
from lem_gym.scenarios.readers.spelling.numerals import is_numeric, whole_text
from lem_gym.scenarios.readers.spelling.stamps import DAY, ZONE_HOURS, parse_stamp
from lem_gym.scenarios.readers.spelling.units import unit_named
from lem_gym.scenarios.readers.spelling.vocabulary import (
    LOCAL_WORDS,
    TIME_WORDS,
    is_clerical,
    side_named,
)

PERIOD_WORDS = {"hour", "hr", "he", "period", "interval", "stunde", "hora", "heure", "periodo"}
OFFSET = r"(utc|gmt)?[-+]\d\d?(:?\d\d)?|" + "|".join(ZONE_HOURS)
DATE_PARTS = {"year", "month", "day", "minute", "weekday"}


def column_named(request: Request, table: Table, name: str) -> int:
    if (place := table.find(name)) is None:
        raise request.error(str(unknown("column", name, filter(None, table.names))))
    return place


def read_times(request: Request, table: Table) -> Times:
    """Rows that hold no data, such as totals, leave the table."""
    slots = _times_in_header(table.names)
    _join_date_parts(table)
    kinds = {place: _kind(table, place) for place in range(len(table.names)) if place not in slots}
    found = {
        kind: [place for place in kinds if kinds[place] == kind]
        for kind in ("stamp", "date", "time", "period")
    }
    if not (slots or found["stamp"] or found["time"] or found["period"]):
        slots = _periods_in_header(table.names)
    used = [place for place, kind in kinds.items() if kind]
    if request.options.time_column is not None:
        place = column_named(request, table, request.options.time_column)
        found["stamp"], found[kinds.get(place) or "stamp"] = [], [place]
        used.append(place)
    if not found["stamp"] and not found["date"]:
        raise request.error(
            "no column holds dates. Name it with time_column=, or write them as 2024-03-01 00:15."
        )
    main = _best(table, (found["date"] or found["stamp"]) if slots else (found["stamp"] or found["date"]))
    parts = [main]
    if not slots and main in found["date"] and (found["time"] or found["period"]):
        parts.append(_best(table, found["time"] or found["period"]))
        tidy_days(request, table, date=main, time=parts[1])
    if kinds.get(parts[-1]) in ("stamp", "time") or parts[-1] in found["stamp"]:
        used += _join_suffixes(table, parts[-1])
    parsed = parse_column(request, table, main)
    times = Times(table.columns[main].codes, parsed.wall, parsed.offset, table.names[main], used)
    if slots:
        _add_slots(times, list(slots), np.array(list(slots.values())))
    elif parts[-1] in found["period"]:
        _add_period(request, table, parts[1], times)
    else:
        ends = [place for place in kinds if kinds[place] and side_named(table.names[place]) == "end"]
        read_intervals(request, table, times, parsed, parts, {kinds[place]: place for place in ends[::-1]})
    needs_zone = bool(np.isnan(times.offset).any()) and request.options.file_timezone is None
    times.rows, times.zone = table.rows, stated_zone(request, table, parts, needs_zone)
    return times


def _times_in_header(names: list[str]) -> dict[int, int]:
    """Where a row is a day: each column that is named by a time of day, and that time."""
    stamps = {place: parse_stamp(name) for place, name in enumerate(names)}
    slots = {place: stamp.seconds or 0 for place, stamp in stamps.items() if stamp and not stamp.date}
    return slots if len(slots) >= 12 else {}


def _periods_in_header(names: list[str]) -> dict[int, int]:
    """The same for columns such as 'Hour 1' to 'Hour 24', with the time at which each ends."""
    found = {
        place: re.fullmatch(r"(?:h|he|hr|hour|period|hh)?[ _]?(\d\d?)", folded(name))
        for place, name in enumerate(names)
    }
    numbers = {place: int(match[1]) for place, match in found.items() if match}
    if len(numbers) not in (24, 48, 96) or sorted(numbers.values()) != list(range(1, len(numbers) + 1)):
        return {}
    return {place: number * DAY // len(numbers) for place, number in numbers.items()}


def _kind(table: Table, place: int) -> str | None:
    """What a column holds: a 'stamp', 'date', 'time' or 'period', a 'part' of a date, or none of these."""
    column, name = table.columns[place], table.names[place]
    sample, named = column.sample(), words(name)
    if not sample or is_clerical(name):
        return None
    numeric = is_numeric(column)
    if numeric and (unit_named(name) or unit_named(table.unit_cells[place])):
        return None
    # Digits alone, as in 20240301, are a date only under a header that says so.
    candidates = [text for text in sample if not text.isdigit() or named & TIME_WORDS]
    stamps = [stamp for text in candidates if (stamp := parse_stamp(text))]
    if 3 * len(stamps) > len(sample):
        if not any(stamp.date for stamp in stamps):
            return (
                "time" if len(stamps) > 6 or any(":" in text for text in sample) else None
            )  # '1-2' is a flat
        return "stamp" if any(stamp and stamp.seconds for stamp in map(parse_stamp, column.texts)) else "date"
    if not numeric or not named & (TIME_WORDS | PERIOD_WORDS | DATE_PARTS):
        return None
    numbers = _plain_numbers(sample)
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers):
        return None
    whole = not (numbers % 1).any()
    if named & TIME_WORDS and (numbers.min() > 1e8 or 20_000 < numbers.min() <= numbers.max() < 80_000):
        return "date" if whole and numbers.min() < 1e8 else "stamp"
    if named & PERIOD_WORDS and whole and numbers.max() <= 300:
        return "period"
    return "part" if named <= DATE_PARTS else None


def _plain_numbers(texts: list[str]) -> Floats:
    return np.asarray(pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce"), dtype=float)


def _join_date_parts(table: Table) -> None:
    """Columns of year, month and day become one of dates; those of hour and minute, one of times."""
    names = [folded(name) for name in table.names]
    for parts, mark, name in ((("year", "month", "day"), "-", "date"), (("hour", "minute"), ":", "time")):
        if set(parts) <= set(names):
            places = [names.index(part) for part in parts]
            table.join(places, partial(_spell_parts, mark))
            table.names[places[0]] = name


def _spell_parts(mark: str, cells: list[str]) -> str:
    numbers = [whole_text(cell) for cell in cells]
    return mark.join(number.zfill(2) for number in numbers) if numbers[0].isdigit() else cells[0]


def _join_suffixes(table: Table, time: int) -> list[int]:
    """Adds to a column of times the AM or PM, and the offset, that stand in columns of their own."""
    joined = []
    for pattern, header in ((r"[ap]\.?m\.?", ""), (OFFSET, "offset|zone|tz|utc")):
        for place, column in enumerate(table.columns):
            cells = column.sample() if len(column.distinct) <= 4 else []
            fits = cells and all(re.fullmatch(pattern, folded(cell)) for cell in cells)
            first = parse_stamp(table.columns[time].cell(0))
            if fits and re.search(header, folded(table.names[place])) and first and first.offset is None:
                table.join([time, place], lambda cells: " ".join(cells).strip())
                joined.append(place)
    return joined


def _best(table: Table, places: list[int]) -> int:
    """Of several columns of times: one that varies, marks starts, and says its zone or is local."""
    most = max(len(table.columns[place].distinct) for place in places)

    def merit(place: int) -> tuple[bool, ...]:
        name, stamp = table.names[place], parse_stamp((table.columns[place].sample() or [""])[0])
        zoned = bool(zone_of_column(table, place)) or (stamp is not None and stamp.offset is not None)
        return (
            2 * len(table.columns[place].distinct) >= most,
            side_named(name) != "end",
            zoned,
            side_named(name) == "start",
            bool(words(name) & LOCAL_WORDS),
        )

    return max(places, key=merit)


def _add_slots(times: Times, slots: list[int], seconds: Ints) -> None:
    for place in np.flatnonzero(seconds == 0):
        beside = seconds[max(place - 1, 0) : place + 2]
        if seconds.max() in beside and seconds[seconds > 0].min() not in beside:
            seconds[place] = DAY
    times.marks = "end" if DAY in seconds else "start" if 0 in seconds else None
    times.slots = slots
    codes = times.codes[:, None] * len(slots) + np.arange(len(slots), dtype=np.int32)
    times.codes = codes.astype(np.int32, copy=False)
    times.wall, times.offset = (times.wall[:, None] + seconds).ravel(), np.repeat(times.offset, len(slots))


def _add_period(request: Request, table: Table, place: int, times: Times) -> None:
    column, name = table.columns[place], table.names[place]
    numbers = _plain_numbers(column.texts)
    bad = ~((numbers >= 0) & (numbers <= 300) & (np.floor(numbers) == numbers))
    if bad.any():
        row = column.first_row(bad)
        raise request.error(
            f"{quoted(column.cell(row))} is no period of a day. Correct it.", table.rows[row], name
        )
    periods, base = numbers.astype(np.int64), int(numbers.min() > 0)
    counts = pd.Series(periods[column.codes] + 1 - base).groupby(times.codes).max().to_numpy()
    steps = {
        step for step in (3600, 1800, 900, 300) if np.isin(counts * step, [DAY - 3600, DAY, DAY + 3600]).any()
    }
    if len(steps) != 1:
        problem = (
            "the numbers of periods in a day don't show one step. Keep whole days with one step in a file."
        )
        raise request.error(problem, column=name)
    step = steps.pop()
    since_midnight = times.add_time_of_day(
        column.codes, (periods - base) * step, np.full(len(periods), np.nan)
    )
    if base or step < 3600 or periods.max() > 23:
        times.wall, times.elapsed = times.wall - since_midnight, since_midnight
    times.marks, times.has_ends = "start", bool(base)
    request.assume(
        f"{quoted(name)} counts periods of {step // 60} minutes; number {base} begins at midnight."
    )
