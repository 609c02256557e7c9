"""How long each row lasts, where a range, a column of ends or a column of durations says so."""

import re

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.scenarios.readers.cells import Column, Table, folded
from lem_gym.scenarios.readers.spelling.stamps import DAY, HOUR, day_number, parse_stamp
from lem_gym.scenarios.readers.spelling.vocabulary import DURATION, MOST_DURATIONS

SECONDS_IN = {"s": 1, "m": 60, "h": HOUR, "d": DAY}
WRITTEN = re.compile(r"(?:pt?)?(\d+(?:[.,]\d+)?) ?(?:([smhd])[a-z]*)?")
"""Such as PT30M, 15 min or 900."""


def lengths_to_ends(starts: Ints, ends: list[Column], order: str) -> Floats:
    """`[row]`: seconds from each start to its end, which is a stamp, a time, or a date and a time.

    Both are times on the wall clock. The length is NaN where the end can't be read.
    """
    midnight, seconds = (starts - starts % DAY).astype(float), np.zeros(len(starts))
    for column in ends:
        stamps = [parse_stamp(text) for text in column.texts]
        seconds += np.array([np.nan if one is None else one.seconds or 0 for one in stamps])[column.codes]
        days = np.array(
            [day_number(one.date, order) if one and one.date else None for one in stamps], dtype=float
        )
        midnight = np.where(np.isnan(days[column.codes]), midnight, DAY * days[column.codes])
    lengths = midnight + seconds - starts
    lengths[lengths < -HOUR] += DAY  # past midnight; less is the clock going back
    if np.count_nonzero(lengths > 0) < len(lengths) / 2:
        return np.full(len(lengths), np.nan)
    return np.where((lengths == 0) & (starts % DAY == 0), DAY, lengths)


def lengths_written(table: Table, starts: Ints) -> Floats | None:
    """`[row]`: the seconds in a column of durations. Bare numbers take the unit that fits the stamps."""
    for name, column in zip(table.names, table.columns, strict=True):
        if not DURATION.search(folded(name)) or len(column.distinct) > MOST_DURATIONS:
            continue
        found = [WRITTEN.fullmatch(folded(text)) for text in column.texts]
        numbers = np.array([float(one[1].replace(",", ".")) if one else np.nan for one in found])[
            column.codes
        ]
        if any(one and one[2] for one in found):
            return np.asarray(
                numbers * np.array([SECONDS_IN[one[2] or "s"] if one else 1 for one in found])[column.codes]
            )
        for unit in SECONDS_IN.values():
            if 2 * np.isin(starts + unit * numbers, starts).sum() > len(starts) and (numbers > 0).any():
                return np.asarray(unit * numbers)
    return None


def tidy_lengths(lengths: Floats) -> Ints:
    """Whole seconds, and 0 where a length is unknown."""
    # Across a clock change, the wall clock shows an hour too little or too much.
    lengths = np.where(lengths <= 0, lengths + HOUR, lengths)
    lengths = np.where((lengths > HOUR) & (lengths < 2 * HOUR - 60), lengths - HOUR, lengths)
    seconds = np.nan_to_num(lengths).clip(0, DAY).astype(np.int64)
    # An end at 00:14 or 00:14:59 is one at 00:15.
    seconds += seconds % 60 == 59
    return np.asarray(seconds + 60 * (seconds % 300 == 240))
