"""Finding the table in a sheet: its header, among title rows and rows of units."""

import itertools
import re
import unicodedata
from collections import Counter

import numpy as np

from lem_gym.scenarios.readers.cells import Sheet, Table, words
from lem_gym.scenarios.readers.request import Request, quoted
from lem_gym.scenarios.readers.spelling.numerals import is_number, is_numeric
from lem_gym.scenarios.readers.spelling.stamps import looks_like_date
from lem_gym.scenarios.readers.spelling.units import is_only_unit
from lem_gym.scenarios.readers.spelling.vocabulary import TIME_WORDS, TOTAL_WORDS

MOST_NOTES = 4
"""Rows between the header and the data."""


def find_table(request: Request, sheet: Sheet) -> tuple[Table, int]:
    """The table, and one of its columns of times."""
    head = sheet.head
    first, time = first_dated_row(head) or _first_row_by_name(request, head)
    above = [place for place in range(first) if any(head[place])]
    if not above:
        raise request.error(
            "the data have no header. Add a row of names, such as 'time,load (kWh)'.", first + 1
        )
    notes = [
        above.pop() for _ in range(_notes_under_header([head[row] for row in above], head[first:], time))
    ]
    names, units = head[above.pop()], [""] * len(sheet.columns)
    if len(above) > 1 and any(map(is_only_unit, names)) and _is_total(head[above[-1]], time):
        notes.append(above.pop())
    if above and _is_unit_row(names, head[above[-1]], time):
        names, units = head[above.pop()], names
    if above and _repeats(names):
        names = _with_groups(names, head[above[-1]])
    names = [unicodedata.normalize("NFC", name) for name in names]
    if _repeats(names):
        names = [f"{n} ({u})" if u and names.count(n) > 1 else n for n, u in zip(names, units, strict=True)]
    title = "\n".join("\t".join(filter(None, head[place])) for place in above)
    table = cut_table(sheet, first, names)
    table.unit_cells, table.title = units, title
    table.notes = ["\t".join(filter(None, head[place])) for place in notes]
    if notes:
        request.assume(
            f"Row {notes[-1] + sheet.first_row}, under the header, is left out as a total or note."
        )
    if above:
        request.assume(f"The header is taken to begin after row {above[-1] + sheet.first_row}.")
    _check_overflow(request, table)
    _check_widths(request, sheet, table, time)
    return table, time


def cut_table(sheet: Sheet, first: int, names: list[str]) -> Table:
    """The rows from `first` on that are not blank. The sheet gives up its columns, to free their memory."""
    filled = np.zeros(len(sheet.columns[0].codes), dtype=bool)
    for column in sheet.columns:
        filled |= column.filled()
    filled[:first] = False
    columns = [sheet.columns.pop(0).take(filled) for _ in range(len(sheet.columns))]
    rows = (np.flatnonzero(filled) + sheet.first_row).astype(np.int32)
    return Table(names, columns, rows, [""] * len(names), point_is_usual=sheet.point_is_usual)


def first_dated_row(head: list[list[str]]) -> tuple[int, int] | None:
    """The first row of data, and a column of dates."""
    width = len(head[0]) if head else 0
    places = [place for place in range(width) if place < 12 or place >= width - 12]
    dated = {place: [looks_like_date(row[place]) for row in head] for place in places}
    time = max(dated, key=lambda place: sum(dated[place]), default=None)
    if time is None or not any(dated[time]):
        return None
    # A date in a title stands in a row with no number, or far from other dates.
    filled = [place for place, row in enumerate(head) if any(row)]
    if sum(dated[time]) < 3 and len(filled) - np.searchsorted(filled, dated[time].index(True)) > 6:
        return None
    valued = [
        place
        for place, row in enumerate(head)
        if dated[time][place]
        and any(cell[:1].isdigit() or is_number(cell) for cell in row[:time] + row[time + 1 :])
    ]
    numbered = [place for place in valued if any(map(is_number, head[place]))]
    below = dict(itertools.pairwise(filled))
    # A title may have a date and a number too, but then comes the header, which has neither.
    followed = [
        p for p in numbered if p not in below or dated[time][below[p]] or any(map(is_number, head[below[p]]))
    ]
    first = (followed or numbered or valued or [dated[time].index(True)])[0]
    for place in range(first - 1, -1, -1):
        row = head[place]
        damaged = any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in row) or re.match(r"\d\d", row[time])
        if any(row) and not dated[time][place] and not damaged:
            break
        first = place
    return first, time


def _first_row_by_name(request: Request, head: list[list[str]]) -> tuple[int, int]:
    """For times that are numbers: the row under a header that names a time."""
    filled = [place for place, row in enumerate(head) if any(row)]
    for above, place in itertools.pairwise(filled):
        for time, name in enumerate(head[above]):
            if (words(name) & TIME_WORDS or name == request.options.time_column) and is_number(
                head[place][time]
            ):
                return place, time
    raise request.error(
        "no rows with a date and a value were found. The file needs a header, and under it rows with a time "
        "such as 2024-03-01 00:15; separator= and time_column= help to find them."
    )


def _notes_under_header(above: list[list[str]], data: list[list[str]], time: int) -> int:
    """How many of the last rows above the data are notes or totals, with the true header over them."""
    numeric = [place for place in range(len(data[0])) if any(is_number(row[place]) for row in data[:5])]
    numeric = [place for place in numeric if place > time] or numeric
    for count, row in enumerate(above[: -MOST_NOTES - 2 : -1]):
        is_remark = (
            row[0].startswith(("#", "*", "("))
            and count + 1 < len(above)
            and not words(row[time]) & TIME_WORDS
        )
        names_values = any(row[place] for place in numeric) or not numeric
        if names_values and not _is_total(row, time) and not is_remark:
            names_time = not row[time] or words(row[time]) & TIME_WORDS
            return count if names_time or not any(map(is_number, row)) else 0
    return 0


def _is_total(row: list[str], time: int) -> bool:
    return any(words(cell) & TOTAL_WORDS for cell in row[: time + 1]) and any(map(is_number, row))


def _is_unit_row(row: list[str], above: list[str], time: int) -> bool:
    has_units = [is_only_unit(cell) or cell in ("-", "[-]") for cell in row]
    named = all(name for name, has_unit in zip(above, has_units, strict=True) if has_unit)
    if not any(has_units) or not named:
        return False
    return not row[time] or bool(words(above[time]) & TIME_WORDS) or not words(row[time]) & TIME_WORDS


def _repeats(names: list[str]) -> bool:
    return any(count > 1 for name, count in Counter(names).items() if name)


def _with_groups(names: list[str], groups: list[str]) -> list[str]:
    """Each name after that of its group, whose merged cell is written only once."""
    group, joined = "", []
    for name, cell in zip(names, groups, strict=True):
        group = cell or group
        joined.append(f"{group}:{name}" if group and name and not words(name) & TIME_WORDS else name or cell)
    return joined


def _check_overflow(request: Request, table: Table) -> None:
    """Numbers past the end of the header mean that cells have slipped, as 0,5 does between commas."""
    last = max(place for place, name in enumerate(table.names) if name)
    # Numbers further on, behind a label or a blank column, are a summary beside the table.
    if last + 1 < len(table.columns) and is_numeric(column := table.columns[last + 1]):
        row = int(column.filled().argmax())
        raise request.error(
            f"{quoted(column.cell(row))} stands beyond the last column of the header. Name that column, "
            "or put numbers with a decimal comma in quotes.",
            table.rows[row],
        )


def _check_widths(request: Request, sheet: Sheet, table: Table, time: int) -> None:
    """In a row with a cell too many or too few, values may stand under the wrong name."""
    odd = np.flatnonzero(np.isin(table.rows, list(sheet.odd_widths))).tolist()
    if not odd:
        return
    last = table.columns[sheet.usual_width - 1]
    last_is_filled = 2 * last.filled().sum() > len(table.rows)
    short = []
    for row in odd:
        width = sheet.odd_widths[int(table.rows[row])]
        if not looks_like_date(table.columns[time].cell(row)):
            continue
        if width > sheet.usual_width and not last_is_filled and is_number(last.cell(row)):
            problem = "the row has a cell too many. Put numbers with a decimal comma in quotes."
            raise request.error(problem, table.rows[row])
        if width < sheet.usual_width and last_is_filled:
            short.append(table.rows[row])
    if short:
        request.assume(f"{len(short)} row(s), from row {short[0]}, lack cells: taken to be their last.")
