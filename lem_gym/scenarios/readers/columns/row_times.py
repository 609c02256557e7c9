"""The record of when each row of a table is."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.scenarios.readers.cells import Codes, joint_codes
from lem_gym.scenarios.readers.spelling.zones import Zone


@dataclass(eq=False)
class Times:
    """Each distinct stamp once; all arrays but `codes` are `[stamp]`, in seconds."""

    codes: Codes
    """`[row]`, or `[row, time of day]` where a row is a day."""
    wall: Ints
    offset: Floats
    """From UTC; NaN where the stamp has none."""
    name: str
    used: list[int]
    """The columns that hold times."""
    marks: Literal["start", "end"] | None = None
    zone: Zone | None = None
    lasts: int | None = None
    """The usual length of an interval, where stamps are ranges."""
    lengths: Ints | None = None
    """`[row]`, where the file says how long its rows last; 0 where it doesn't."""
    rows: Codes = field(default_factory=lambda: np.zeros(0, dtype=np.int32))
    """`[row]`: its number in the file."""
    has_ends: bool = False
    """Whether a row is an interval with both its ends, and not just a moment."""
    elapsed: Ints | None = None
    """Since the midnight in `wall`, for numbered periods."""
    slots: list[int] = field(default_factory=list)
    """The columns that are times of day."""

    def keep(self, rows: Bools) -> None:
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        self.codes, self.wall, self.offset = codes.astype(np.int32), self.wall[used], self.offset[used]
        self.lengths = None if self.lengths is None else self.lengths[rows]

    def add_time_of_day(self, codes: Codes, seconds: Ints, offset: Floats) -> Ints:
        """Turns dates into stamps, given a column of times. Returns the time of day of each new stamp."""
        dates = self.codes
        self.codes, first = joint_codes([dates, codes])
        self.wall, self.offset = self.wall[dates[first]] + seconds[codes[first]], offset[codes[first]]
        return seconds[codes[first]]
