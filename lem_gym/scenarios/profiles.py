"""Measured load and PV, by day."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Floats, Ints
from lem_gym.scenarios.data import bundled_arrays
from lem_gym.scenarios.days import split_days


@dataclass(frozen=True, eq=False)
class Profiles:
    """Whole local days. A day shorter than the longest is padded with zeros."""

    load_kwh: Floats
    """`[day, period, load profile]`."""
    pv_kwh: Floats
    """`[day, period, PV profile]`."""
    clock_hour: Floats
    """`[day, period]`: the local time at which each period starts."""
    periods: Ints
    """`[day]`: clock changes make some days longer or shorter."""
    weekday: Ints
    """`[day]`: Monday is 0."""
    period_hours: float
    date: Ints | None = None
    """`[day]`: the local date, in days since 1 January 1970. Without it, days are split by position."""
    first_date: str | None = field(default=None, compare=False)
    """For days in a row that have no `date`: the first one's, as in "2016-08-01". It only names the days."""

    @property
    def num_days(self) -> int:
        return len(self.periods)

    @property
    def dates(self) -> NDArray[np.datetime64] | None:
        """`[day]`, if the days have dates."""
        if self.date is not None:
            return self.date.astype("datetime64[D]")
        return None if self.first_date is None else np.datetime64(self.first_date) + np.arange(self.num_days)

    def days(self, split: str) -> Ints:
        """The days of a split, which shares none with the other."""
        return split_days(self.num_days, split, self.date)


@cache
def citylearn_profiles() -> Profiles:
    """A year of hourly data from 13 homes, from Monday 1 August."""
    arrays = bundled_arrays("citylearn_homes.npz")
    days, periods, _ = arrays["load_wh"].shape
    return Profiles(
        load_kwh=arrays["load_wh"] / 1000.0,
        pv_kwh=arrays["pv_wh"] / 1000.0,
        clock_hour=np.tile(np.arange(float(periods)), (days, 1)),
        periods=np.full(days, periods),
        weekday=np.arange(days) % 7,
        period_hours=1.0,
        first_date="2016-08-01",
    )


@cache
def simbench_profiles() -> Profiles:
    """The year 2016 in quarter hours of German time: five households, and four PV systems of 5 kW."""
    arrays = bundled_arrays("simbench_homes.npz")
    return Profiles(
        load_kwh=arrays["load_deciwh"] / 1e4,
        pv_kwh=arrays["pv_deciwh"] / 1e4,
        clock_hour=arrays["clock_minute"] / 60.0,
        periods=arrays["periods"],
        weekday=arrays["weekday"],
        period_hours=0.25,
        first_date="2016-01-01",
    )


BUNDLED_PROFILES = {"citylearn": citylearn_profiles, "simbench": simbench_profiles}
