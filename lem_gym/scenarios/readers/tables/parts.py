"""Several tables in one sheet: side by side, each with its own times, or in blocks under one another."""

import itertools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lem_gym.scenarios.readers.cells import Column, Sheet, Table, folded, words
from lem_gym.scenarios.readers.request import Request
from lem_gym.scenarios.readers.spelling.numerals import is_number, is_numeric
from lem_gym.scenarios.readers.spelling.stamps import looks_like_date, parse_stamp
from lem_gym.scenarios.readers.spelling.vocabulary import LOCAL_WORDS, TIME_WORDS, is_clerical, side_named
from lem_gym.scenarios.readers.spelling.zones import zone_named
from lem_gym.scenarios.readers.tables.header import first_dated_row

MOST_TITLE_ROWS = 30
"""Between one block's data and the next one's header."""
LEAST_SLOTS = 12
"""A table with this many numbers in a row may have a day in each row."""


class Section(NamedTuple):
    """A block of a table: its title, its header, and the places of its rows."""

    title: list[str]
    names: tuple[str, ...]
    units: tuple[str, ...]
    rows: range


def side_by_side(request: Request, sheet: Sheet) -> list[Sheet]:
    """The sheet cut before each column that begins another table. Daily tables beside others are left out."""
    found = first_dated_row(sheet.head)
    if found is None or not any(map(any, sheet.head[: found[0]])):
        return [sheet]
    names = next(row for row in reversed(sheet.head[: found[0]]) if any(row))
    data = [row for row in sheet.head[found[0] :] if any(row)]
    times = _time_columns(sheet, names, data)
    if len(times) < 2:
        return [sheet]
    # Columns before the first table's times, such as an id, come again before the next one's.
    lead = times[0]
    starts = [0, *(time - lead if names[time - lead : time] == names[:lead] else time for time in times[1:])]
    spans = dict(zip(times, itertools.pairwise([*starts, len(names)]), strict=True))
    asked = [request.options.time_column] if request.options.time_column else request.options.columns or []
    asked_for = [t for t, (a, b) in spans.items() if set(map(folded, asked)) & set(map(folded, names[a:b]))]
    kept = asked_for or times
    kept = [time for time in kept if not _is_daily([row[time : spans[time][1]] for row in data])] or kept
    if len(kept) < len(asked_for or times):
        request.assume("A table of days or months stands beside the intervals, and is left out.")
    return [replace(sheet, columns=sheet.columns[slice(*spans[time])], odd_widths={}) for time in kept]


def _time_columns(sheet: Sheet, names: list[str], data: list[list[str]]) -> list[int]:
    """The first column of dates, and each later one that has numbers of its own on both sides."""
    dated = [p for p, cell in enumerate(data[0]) if looks_like_date(cell) and not is_clerical(names[p])]
    dated = [place for place in dated if not data[0][place].isdigit() or words(names[place]) & TIME_WORDS]
    times = dated[:1]
    for before, place in itertools.pairwise(dated):
        has_values = (
            any(map(is_numeric, part))
            for part in (sheet.columns[before + 1 : place], sheet.columns[place + 1 :])
        )
        if all(has_values) and _has_own_times(names, data, times[0], place):
            times.append(place)
    return times


def _has_own_times(names: list[str], data: list[list[str]], first: int, place: int) -> bool:
    if all(row[first] == row[place] for row in data):
        return False
    if names[first] == names[place]:
        return True
    cells = [row[place] for row in data if row[place]]
    if 2 * len(set(cells)) <= len(cells):  # the date of each interval, or of the export
        return False
    both = f"{names[first]} {names[place]}"
    is_same_time = side_named(both) or zone_named(both) or words(both) & LOCAL_WORDS
    return len(cells) != sum(bool(row[first]) for row in data) or not is_same_time


def _is_daily(rows: list[list[str]]) -> bool:
    """Whether each row, which begins with its date, is of another day."""
    dates = [stamp.date for row in rows if (stamp := parse_stamp(row[0])) and stamp.date]
    return len(set(dates)) == len(dates) and sum(map(is_number, rows[0])) < LEAST_SLOTS


def stacked(request: Request, table: Table, time: int) -> list[Table]:
    """A table for each header that the blocks have. Where blocks are of different series, an id says so."""
    sections = _sections(table, time)
    if len(sections) == 1:
        return [table]
    request.assume(f"The table comes in {len(sections)} blocks, each with its own header.")
    headers = list(dict.fromkeys((section.names, section.units) for section in sections))
    # 'Energy Delivered time period' and 'Energy Received time period' name their blocks.
    label_of = dict(zip(headers, own_words([names[time] for names, _ in headers]), strict=True))
    tables = []
    for header in headers:
        own = [section for section in sections if (section.names, section.units) == header]
        rows = np.concatenate([np.arange(section.rows.start, section.rows.stop) for section in own])
        part = replace(
            table,
            names=list(own[0].names),
            columns=[c.take(rows) for c in table.columns],
            rows=table.rows[rows],
        )
        part.unit_cells = list(own[0].units)
        labels = [
            " ".join(filter(None, (title, label_of[header])))
            for title in _titles_that_differ(table, own, time)
        ]
        if all(labels):
            codes = np.repeat(np.arange(len(own)), [len(section.rows) for section in own])
            ids = Column.of(labels).take(codes)
            part.names, part.columns, part.unit_cells = (
                [*part.names, "block name"],
                [*part.columns, ids],
                [*part.unit_cells, ""],
            )
        tables.append(part)
    return tables


def _sections(table: Table, time: int) -> list[Section]:
    stamps, count = table.columns[time], len(table.rows)
    values = [column for column in table.columns[: time + LEAST_SLOTS] if is_numeric(column)]
    if not values or not looks_like_date(stamps.cell(0)):
        return [Section([], tuple(table.names), tuple(table.unit_cells), range(count))]

    def cells(row: int) -> list[str]:
        return [column.cell(row) for column in table.columns]

    def is_data(row: int) -> bool:
        has_time = looks_like_date(stamps.cell(row)) or re.search(r"\d:\d", stamps.cell(row))
        return bool(has_time or not stamps.cell(row)) and any(is_number(one.cell(row)) for one in values)

    sections, start = [], 0
    title, names, units = table.title.splitlines(), tuple(table.names), tuple(table.unit_cells)
    for row in np.flatnonzero(values[0].matching(r"\pL") & ~stamps.matching(r"\d\d")).tolist():
        has_units = any(units) and row + 1 < count and not looks_like_date(stamps.cell(row + 1))
        first = row + 1 + has_units
        is_named_alike = words(stamps.cell(row)) & words(names[time]) or stamps.cell(row) == names[time]
        if row < start or first >= count or not is_named_alike or not looks_like_date(stamps.cell(first)):
            continue
        end = row
        while end > max(start + 1, row - MOST_TITLE_ROWS) and not is_data(end - 1):
            end -= 1
        sections.append(Section(title, names, units, range(start, end)))
        title, start = [" ".join(filter(None, cells(above))) for above in range(end, row)], first
        # A header that has a group's name above it is repeated without that name.
        is_first_header = all(
            folded(name).endswith(folded(cell)) for name, cell in zip(table.names, cells(row), strict=True)
        )
        names = tuple(table.names if is_first_header else cells(row))
        units = tuple(cells(row + 1)) if has_units else units
    return [*sections, Section(title, names, units, range(start, count))]


def _titles_that_differ(table: Table, sections: list[Section], time: int) -> list[str]:
    """Blocks that begin at the same time under different titles are different series, such as two meters."""
    starts = {table.columns[time].cell(section.rows.start) for section in sections}
    lines = min(len(section.title) for section in sections)
    if len(starts) == len(sections) or not lines:
        return [""] * len(sections)
    undated = r"\d+[-./]\d+[-./]\d+|\d+:\d+(:\d+)?|\d+ hours"
    return own_words([re.sub(undated, "", " ".join(section.title[-lines:])) for section in sections])


def own_words(texts: list[str]) -> list[str]:
    """Each text without the words that all of them have."""
    shared = set.intersection(*(set(text.split()) for text in texts))
    return [" ".join(word for word in text.split() if word not in shared) for text in texts]
