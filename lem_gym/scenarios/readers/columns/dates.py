"""A column of stamps as seconds, with the order of day and month settled for all of it."""

import re
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.scenarios.readers.cells import Table, folded, words
from lem_gym.scenarios.readers.request import Request, quoted
from lem_gym.scenarios.readers.spelling.numerals import is_number
from lem_gym.scenarios.readers.spelling.stamps import (
    DAY,
    Date,
    Stamp,
    day_number,
    parse_stamp,
    possible_orders,
)
from lem_gym.scenarios.readers.spelling.vocabulary import TOTAL_WORDS

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Parsed(NamedTuple):
    """For each distinct cell, its wall-clock seconds and its offset from UTC (NaN if it has none)."""

    wall: Ints
    offset: Floats
    lengths: Floats | None = None
    """Where the cells are ranges."""
    has_24: bool = False
    order: str = "ymd"
    is_bare_date: Bools | None = None


def parse_column(request: Request, table: Table, place: int, dated: bool = True) -> Parsed:
    """Dates with or without times, or else times alone. Rows of totals and notes leave the table."""
    known = {text: parse_stamp(text) for text in table.columns[place].texts}
    good = {text: stamp for text, stamp in known.items() if stamp and bool(stamp.date) == dated}
    numbers = {
        text: float(text.replace(",", "."))
        for text in known
        if re.fullmatch(r"\d{5,19}([.,]\d+)?(e\+?\d\d?)?", text)
    }
    numeric = dated and len(numbers) > len(good)
    bad = np.array([text not in (numbers if numeric else good) for text in known], dtype=bool)
    if bad.any():
        is_bad = dict(zip(known, bad, strict=True))
        column = table.columns[place]
        _drop_notes(
            request, table, place, np.array([is_bad[text] for text in column.texts])[column.codes], dated
        )
    texts = table.columns[place].texts
    if numeric:
        return _from_numbers(request, table, place, np.array([numbers[text] for text in texts]))
    stamps = [good[text] for text in texts]
    seconds = np.array([stamp.seconds or 0 for stamp in stamps], dtype=np.int64)
    offset = np.array([stamp.offset for stamp in stamps], dtype=float)
    if re.search(r"\b[ec]st\b", folded(texts[0])):
        request.assume("EST and CST are taken to be the North American zones.")
    days, order = _days(request, table, place, stamps) if dated else (0, "ymd")
    lengths = np.array([stamp.lasts for stamp in stamps], dtype=float)
    return Parsed(
        wall=days * DAY + seconds,
        offset=offset,
        lengths=lengths if 2 * np.isnan(lengths).sum() < len(lengths) else None,
        has_24=DAY in seconds and 0 not in seconds,
        order=order,
        is_bare_date=np.array([stamp.seconds is None for stamp in stamps]),
    )


def _drop_notes(request: Request, table: Table, place: int, bad: Bools, dated: bool) -> None:
    """Totals and repeated headers may stand anywhere, and other notes at the foot. The rest are errors."""
    last = np.flatnonzero(~bad)[-1] if not bad.all() else len(bad)
    for row in np.flatnonzero(bad).tolist():
        text = table.columns[place].cell(row)
        cells = [text, *(column.cell(row) for column in table.columns[:3])]
        is_header = text != "" and text in (table.names[place], table.unit_cells[place])
        if text == table.names[place]:
            _check_same_header(request, table, row)
        is_note = is_header or cells[1].startswith("#") or any(words(cell) & TOTAL_WORDS for cell in cells)
        has_values = any(is_number(column.cell(row)) for column in table.columns)
        at_foot = row > last and not text[:1].isdigit() and not (has_values and re.search(r"\d:\d", text))
        if not dated or not (is_note or at_foot):
            example = "a date such as 2024-03-01 00:15" if dated else "a time such as 00:15"
            problem = f"{quoted(text)} is not {example}. Correct it, or delete the row."
            raise request.error(problem, table.rows[row], table.names[place])
        if not has_values:
            table.notes.append("\t".join(filter(None, (column.cell(row) for column in table.columns[:20]))))
    if bad.all():
        raise request.error("no row has a date. Export the file again.", column=table.names[place])
    request.assume(
        f"{bad.sum()} row(s) with no time, from row {table.rows[bad][0]}, are left out as totals or notes."
    )
    table.keep(~bad)


def _check_same_header(request: Request, table: Table, row: int) -> None:
    for name, column in zip(table.names, table.columns, strict=True):
        if not folded(name).endswith(folded(column.cell(row))):
            problem = (
                f"a second table begins here, with {quoted(column.cell(row))}. Put it in a file of its own."
            )
            raise request.error(problem, table.rows[row], name)


def _from_numbers(request: Request, table: Table, place: int, numbers: Floats) -> Parsed:
    name, typical = table.names[place], np.median(numbers)
    if typical < 1e6:
        request.assume(f"{quoted(name)} counts days from 30 December 1899, as spreadsheets do.")
        seconds, offset = (numbers - 25_569) * DAY, np.nan
    else:
        request.assume(f"{quoted(name)} is Unix time, which is in UTC.")
        seconds, offset = numbers / 1000.0 ** max(0, (int(np.log10(typical)) - 8) // 3), 0.0
    wrong = (seconds < 0) | (seconds > 7e9)
    if wrong.any():
        row = table.columns[place].first_row(wrong)
        raise request.error(
            f"{quoted(table.columns[place].cell(row))} is no time. Correct it.", table.rows[row], name
        )
    return Parsed(np.rint(seconds).astype(np.int64), np.full(len(numbers), offset))


def _days(request: Request, table: Table, place: int, stamps: list[Stamp]) -> tuple[Ints, str]:
    """The day of each stamp, and the order in which dates are read."""
    column = table.columns[place]
    dates: list[Date] = [stamp.date for stamp in stamps if stamp.date]

    def refuse(cells: list[bool], problem: str) -> Exception:
        row = column.first_row(np.array(cells))
        return request.error(f"{quoted(column.cell(row))} {problem}", table.rows[row], table.names[place])

    distinct = list(dict.fromkeys(dates))
    unsettled = [date for date in distinct if date.order is None]
    order = "ymd"
    if unsettled and request.options.day_first is not None:
        order = "dmy" if request.options.day_first else "mdy"
    elif unsettled:
        if len(unsettled) < len(distinct):
            raise refuse(
                [date.order is None for date in dates],
                "is spelt unlike other dates, as when a spreadsheet has swapped day and month in some. "
                "Check them, and pass day_first=True or day_first=False.",
            )
        (order, *others), reason = possible_orders(unsettled)
        if others:
            problem = "may have the day or the month first. Pass day_first=True or day_first=False."
            raise refuse([True] * len(dates), problem)
        if reason:
            other = f"day_first={order != 'dmy'}"
            request.assume(f"Dates are read {ORDER_NAMES[order]}, as {reason}; {other} changes that.")
    days = {date: day_number(date, order) for date in distinct}
    if None in days.values():
        raise refuse(
            [days[date] is None for date in dates], f"is no date when read {ORDER_NAMES[order]}. Correct it."
        )
    return np.array([days[date] for date in dates], dtype=np.int64), order
