"""The measured days on which a market's episodes can start."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Ints

ANY_DAY = -1
"""In place of a day's number: draw one."""


class DayCalendar(NamedTuple):
    """Days are numbered from 0, in the order of the scenario's data."""

    train: Ints
    """The days on which a training episode can start."""
    test: Ints
    dates: NDArray[np.datetime64] | None
    """`[day]`, if the data have dates."""
