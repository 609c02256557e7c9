"""Which days are for training and which for testing."""

import numpy as np

from lem_gym.arrays import Ints
from lem_gym.errors import InputError


def split_days(num_days: int, split: str) -> Ints:
    """The days of a split. Every fourth week is for testing, so both splits see every season.

    With less than four weeks, the last quarter of the days is for testing.
    """
    if num_days < 2:
        raise InputError(f"The data cover {num_days} whole day(s); training and testing need one each.")
    day = np.arange(num_days)
    is_test = day // 7 % 4 == 3 if num_days >= 28 else day >= num_days - max(1, num_days // 4)
    return day[is_test if split == "test" else ~is_test]
