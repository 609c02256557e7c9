"""The measured days on which a market's episodes can start."""

import datetime
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Ints
from lem_gym.errors import InputError

ANY_DAY = -1
"""In place of a day's number: draw one."""


class DayCalendar(NamedTuple):
    """Days are numbered from 0, in the order of the scenario's data."""

    train: Ints
    """The days on which a training episode can start."""
    test: Ints
    dates: NDArray[np.datetime64] | None
    """`[day]`, if the data have dates."""

    def days(self, split: str) -> Ints:
        """The days of `split`: train, test or all."""
        return {"train": self.train, "test": self.test, "all": np.union1d(self.train, self.test)}[split]

    def date(self, day: int) -> str | None:
        """The date of this `day`, as in "2016-07-14"; None if the data have no dates."""
        return None if self.dates is None else str(self.dates[day].astype("datetime64[D]"))

    def number(self, day: Any, split: str) -> int:
        """The number of a `day` that is given by its number or its date.

        Raises:
            InputError: If the data have no such day, or it is not in `split`.
        """
        number = int(day) if isinstance(day, Integral) and not isinstance(day, bool) else self._dated(day)
        if number in self.days(split):
            return number
        every = self.days("all")
        if number not in every:
            span = "" if self.dates is None else f" ({self.date(every[0])} to {self.date(every[-1])})"
            raise InputError(
                f"No episode can start on day {day}. This scenario has {len(every)} such days, with numbers "
                f"from {every[0]} to {every[-1]}{span}."
            )
        other = "test" if split == "train" else "train"
        raise InputError(
            f"Day {day} belongs to the {other} split, and this environment has split={split!r}. "
            f"Make it with split={other!r} or split='all'."
        )

    def _dated(self, day: Any) -> int:
        """The number of the day with this date, or `ANY_DAY` if the data lack it."""
        try:
            text = str(day.astype("datetime64[D]")) if isinstance(day, np.datetime64) else day
            date = text if isinstance(text, datetime.date) else datetime.date.fromisoformat(text)
        except (TypeError, ValueError):
            raise InputError(
                f"A day is a whole number or a date such as '2016-07-14', not {day!r}."
            ) from None
        if self.dates is None:
            raise InputError(f"This scenario's days have no dates, so give a number in place of {day}.")
        (found,) = np.nonzero(self.dates.astype("datetime64[D]") == np.datetime64(date.isoformat()[:10]))
        return int(found[0]) if len(found) else ANY_DAY


def day_numbers(calendar: DayCalendar | None, days: Any, split: str) -> Ints:
    """The numbers of one day or of a list of them, each given by its number or its date.

    Raises:
        InputError: If the market has no `calendar`, or a day is unknown or not in `split`.
    """
    if calendar is None:
        raise InputError(
            f"Day {days} can't be chosen: this market has no days. Choose an episode by its seed."
        )
    is_list = isinstance(days, list | tuple | range) or np.ndim(days) > 0
    return np.array([calendar.number(day, split) for day in (days if is_list else [days])], dtype=np.int64)
