"""Which days are for training and which for testing."""

from typing import Any

import numpy as np

from lem_gym._core.arrays import Bools, Ints
from lem_gym.errors import InputError

FIRST_MONDAY = 19_723
"""1 January 2024, from which weeks are counted both ways. Moving it would change every user's test days."""
CYCLE_DAYS = 28
FEWEST_DAYS = 3
"""A split that gaps leave with fewer is as good as empty."""


def day_numbers(local_times: Any) -> Ints:
    """Days since 1 January 1970, of times without a zone."""
    return np.asarray(local_times).astype("datetime64[D]").astype(np.int64)


def split_days(num_days: int, split: str, date: Ints | None = None) -> Ints:
    """The days of a split. Every fourth week is for testing, so both splits see every season.

    With a `date` for each day the weeks are the calendar's, so that scenarios with other gaps or spans agree
    on every day. Where whole weeks cannot fill both splits, the last quarter of the days is for testing.
    """
    if num_days < 2:
        raise InputError(f"The data cover {num_days} whole day(s); training and testing need one each.")
    day = np.arange(num_days)
    if split == "all":
        return day
    date = FIRST_MONDAY + day if date is None else date
    is_test = _in_test_week(date) if splits_by_week(date) else day >= num_days - max(1, num_days // 4)
    return day[is_test if split == "test" else ~is_test]


def splits_by_week(date: Ints) -> bool:
    test_days = int(_in_test_week(date).sum())
    return spans_a_cycle(date) and min(test_days, len(date) - test_days) >= FEWEST_DAYS


def spans_a_cycle(date: Ints) -> bool:
    return bool(date[-1] - date[0] + 1 >= CYCLE_DAYS)


def _in_test_week(date: Ints) -> Bools:
    return (date - FIRST_MONDAY) % CYCLE_DAYS >= CYCLE_DAYS - 7
