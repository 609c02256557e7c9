"""Rows with a time of day: which end of its interval a stamp marks, and which rows are a day's total."""

from typing import Literal

import numpy as np

from lem_gym._core.arrays import Bools, Ints
from lem_gym.scenarios.readers.cells import Table, words
from lem_gym.scenarios.readers.columns.dates import Parsed, parse_column
from lem_gym.scenarios.readers.columns.lengths import lengths_to_ends, lengths_written, tidy_lengths
from lem_gym.scenarios.readers.columns.row_times import Times
from lem_gym.scenarios.readers.request import Request, quoted
from lem_gym.scenarios.readers.spelling.stamps import DAY, HOUR
from lem_gym.scenarios.readers.spelling.vocabulary import TOTAL_WORDS, side_named

MOST_LABELS = 8


def tidy_days(request: Request, table: Table, date: int, time: int) -> None:
    """A date may stand only in the first row of its day, and a day's total in a row with no time."""
    dates, clock = table.columns[date], table.columns[time]
    if dates.cell(0) and 2 * dates.filled().sum() < len(table.rows):
        table.columns[date] = dates = dates.filled_down()
        request.assume(f"An empty {quoted(table.names[date])} is that of the row above.")
    is_total = np.array([bool(words(text) & TOTAL_WORDS) for text in clock.texts])[clock.codes]
    has_no_time = ~clock.filled() & dates.matching(r"\d")
    if has_no_time.sum() >= max(2, len(dates.distinct) / 2):
        is_total |= has_no_time
    if is_total.any():
        request.assume(_totals_note(table, is_total))
        table.keep(~is_total)


def _totals_note(table: Table, is_total: Bools) -> str:
    return f"{is_total.sum()} total(s) of a day or more, from row {table.rows[is_total][0]}, are left out."


def read_intervals(
    request: Request,
    table: Table,
    times: Times,
    parsed: Parsed,
    parts: list[int],
    ends: dict[str | None, int],
) -> None:
    """For rows with a time of day. `parts` are its columns, and `ends` the column of ends of each kind."""
    main, order = parts[0], parsed.order
    headers = [f"{table.names[place]} {table.unit_cells[place]}" for place in parts]
    side = side_named(headers[-1]) or side_named(headers[0])
    is_total = _bare_dates_beside_midnights(parsed)[times.codes] & (len(parts) == 1)
    is_total |= _labelled_as_totals(table)
    if len(parts) == 2:
        parsed = parse_column(request, table, parts[1], dated=False)
        times.add_time_of_day(table.columns[parts[1]].codes, parsed.wall, parsed.offset)
    starts, lengths = times.wall[times.codes], None
    kinds = ("stamp",) if "stamp" in ends else ("date", "time") if "time" in ends else ()
    end_columns = [table.columns[ends[kind]] for kind in kinds if ends.get(kind, main) not in parts]
    if parsed.lengths is not None:
        lengths, side = parsed.lengths[table.columns[parts[-1]].codes], "start"
        times.lasts = int(np.nanmedian(lengths))
    elif (
        side != "end"
        and end_columns
        and 2 * len(end_columns[-1].distinct) > len(table.columns[parts[-1]].distinct)
    ):
        lengths = lengths_to_ends(starts, end_columns, order)
    times.has_ends = lengths is not None and not np.isnan(lengths).all()
    lengths = lengths if times.has_ends else lengths_written(table, starts)
    if lengths is not None:
        times.lengths = tidy_lengths(lengths)
        is_total |= times.lengths >= DAY - HOUR
        side = side or _side_by_lengths(starts[~is_total], times.lengths[~is_total])
    if is_total.any() and not is_total.all():
        request.assume(_totals_note(table, is_total))
        table.keep(~is_total)
        times.keep(~is_total)
    _read_marks(request, times, side, parsed.has_24)


def _labelled_as_totals(table: Table) -> Bools:
    """`[row]`: those that a column of labels calls totals, if there is one in 24 rows at most."""
    is_total = np.zeros(len(table.rows), dtype=bool)
    for column in table.columns:
        if len(column.distinct) <= MOST_LABELS and column.filled().all():
            is_total |= np.array([bool(words(text) & {*TOTAL_WORDS, "daily"}) for text in column.texts])[
                column.codes
            ]
    return np.asarray(is_total & (is_total.sum() * 24 <= len(is_total)))


def _side_by_lengths(stamps: Ints, lengths: Ints) -> Literal["end"] | None:
    """Where the step changes, a row that ends at its stamp lasts as long as the distance before it."""
    if len(stamps) < 2:
        return None
    distances = np.diff(stamps)
    own, other = (lengths[1:], lengths[:-1]) if np.median(distances) > 0 else (lengths[:-1], lengths[1:])
    fits_end, fits_start = np.abs(distances) == own, np.abs(distances) == other
    return "end" if (fits_end & ~fits_start).any() and not (fits_start & ~fits_end).any() else None


def _bare_dates_beside_midnights(parsed: Parsed) -> Bools:
    """`[stamp]`: a date with no time is midnight, unless midnights have rows of their own."""
    if parsed.is_bare_date is None:
        return np.zeros(len(parsed.wall), dtype=bool)
    bare = parsed.is_bare_date
    doubled = np.isin(parsed.wall[bare], parsed.wall[~bare])
    return np.asarray(bare & (2 * doubled.sum() >= bare.sum()))


def _read_marks(request: Request, times: Times, side: Literal["start", "end"] | None, has_24: bool) -> None:
    times.marks = side
    closes_day = _midnight_closes_day(times)
    if closes_day.any():
        times.wall = times.wall + DAY * closes_day
        request.assume("00:00 follows the other times of its date, so it is read as 24:00.")
    if times.marks is None and (has_24 or closes_day.any()):
        times.marks = "end"


def _midnight_closes_day(times: Times) -> Bools:
    """`[stamp]`: some files write the end of a day as 00:00 of that same date."""
    midnight = times.wall % DAY == 0
    wall = times.wall[times.codes[:200_000]]
    wall = wall[np.diff(wall, prepend=-1) != 0]
    jumps = np.abs(np.diff(wall))[np.minimum(wall[1:], wall[:-1]) % DAY == 0]
    late, early = ((jumps >= DAY - 3600) & (jumps < DAY)).sum(), (jumps <= 3600).sum()
    return np.asarray(midnight & (late > early))
