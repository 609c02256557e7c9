"""A block for each day, whose rows have only a time of day, under a row that gives the date."""

import numpy as np

from lem_gym.scenarios.readers.cells import Column, Sheet, joint_codes
from lem_gym.scenarios.readers.request import Request
from lem_gym.scenarios.readers.spelling.stamps import looks_like_date, parse_stamp
from lem_gym.scenarios.readers.spelling.vocabulary import is_clerical

FIRST_COLUMNS = 3
"""The times and the dates stand within these."""


def date_the_times(request: Request, sheet: Sheet) -> None:
    """If the sheet has such blocks, puts the date before each time, and empties the rows of dates."""
    time = _column_of_bare_times(sheet.head)
    if time is None:
        return
    times = sheet.columns[time]
    has_time = np.array([_is_bare_time(text) for text in times.texts])[times.codes]
    dates = [""] * len(has_time)
    for row in np.flatnonzero(~has_time).tolist():
        dates[row] = _date_in(" ".join(column.cell(row) for column in sheet.columns[:FIRST_COLUMNS]))
    is_date = np.array(dates) != ""
    if is_date.sum() < 2:  # one date in a title may be that of the export
        return
    request.assume("Each time of day is of the date that stands above its block.")
    days = Column.of(dates).filled_down()
    codes, first = joint_codes([days.codes * has_time, times.codes])
    stamps = [f"{days.cell(row)} {times.cell(row)}" if has_time[row] else times.cell(row) for row in first]
    sheet.columns[time] = Column.of(stamps).take(codes)
    blank = Column.of([""] * int(is_date.sum()))
    sheet.columns = [column.take(~is_date).interleave(blank, is_date) for column in sheet.columns]
    del sheet.head


def _column_of_bare_times(head: list[list[str]]) -> int | None:
    """One in which most rows have a time, with no date beside it or, as merged cells leave it, above it."""
    for place in range(min(FIRST_COLUMNS, len(head[0]) if head else 0)):
        timed = [row for row in head if _is_bare_time(row[place])]
        if 2 * len(timed) > len(head) and not any(looks_like_date(cell) for row in timed for cell in row):
            return place
    return None


def _is_bare_time(text: str) -> bool:
    stamp = parse_stamp(text)
    return stamp is not None and stamp.date is None


def _date_in(line: str) -> str:
    """The only date in a line such as 'Readings for 14 May 2024', or nothing."""
    parts = [] if is_clerical(line) else line.split()[:20]
    for length in (1, 3):
        texts = (" ".join(parts[start : start + length]).strip(":,;()") for start in range(len(parts)))
        if found := {text for text in texts if looks_like_date(text) and not text.isdigit()}:
            return found.pop() if len(found) == 1 else ""
    return ""
