"""Day-ahead wholesale prices, in money per kWh: a seeded synthetic model, or a user's own series."""

from collections.abc import Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Floats, Ints, finite_vector, numbers
from lem_gym._core.draws import Draws
from lem_gym.errors import InputError
from lem_gym.scenarios.days import day_numbers, split_days

MAX_PERIODS = 5_000_000
"""The longest series: over a century of quarter hours."""

# The model's figures are per MWh. They follow the summary statistics of Spain's day-ahead market in 2024.
MEAN_LEVEL, LEVEL_DEVIATION, LEVEL_MEMORY = 71.0, 41.0, 0.85
NOISE_DEVIATION, NOISE_KNOT_HOURS = 6.0, 3
NEGATIVE_FROM, NEGATIVE_SLOPE = -32.0, 0.02
SHAPE = (
    # centre (hour), width (hours), mean height, deviation of the height's logarithm
    (3.8, 2.3, -11.0, 0.5),  # the night's trough
    (7.6, 1.2, 14.0, 0.6),  # the morning's peak
    (13.8, 3.1, -42.0, 0.6),  # the solar dip
    (20.5, 1.9, 29.0, 0.45),  # the evening's peak
)


def synthetic_prices(draws: Draws, clock_hour: Floats) -> Floats:
    """Prices for periods that start at `clock_hour`: `[market, period]`, or `[market, day, period]`.

    A day is a level, which carries over to the next day, plus four humps of random height and smooth noise.
    Below zero the price sticks, as it does where renewables set it, and only a deep glut makes it negative.
    """
    hour = clock_hour[:, None] if clock_hour.ndim == 2 else clock_hour
    days = hour.shape[1]
    level = draws.stream("level").normal(days)
    for day in range(1, days):
        level[:, day] = LEVEL_MEMORY * level[:, day - 1] + np.sqrt(1 - LEVEL_MEMORY**2) * level[:, day]
    price = np.zeros(hour.shape) + (MEAN_LEVEL + LEVEL_DEVIATION * level)[:, :, None]

    heights = draws.stream("shape").normal(days, len(SHAPE))
    for hump, (centre, width, mean, deviation) in enumerate(SHAPE):
        away = (hour - centre + 12.0) % 24.0 - 12.0
        height = mean * np.exp(deviation * heights[:, :, hump, None] - deviation**2 / 2)
        price += height * np.exp(-0.5 * (away / width) ** 2)

    knots = NOISE_DEVIATION * draws.stream("noise").normal(days, 24 // NOISE_KNOT_HOURS + 1)
    along, before = np.modf(hour % 24.0 / NOISE_KNOT_HOURS)
    left, right = (np.take_along_axis(knots, before.astype(np.int64) + side, axis=2) for side in (0, 1))
    price += left + along * (right - left)

    per_mwh = np.maximum(price, 0.0) + NEGATIVE_SLOPE * np.minimum(price - NEGATIVE_FROM, 0.0)
    per_kwh: Floats = per_mwh.reshape(clock_hour.shape) / 1000.0
    return per_kwh


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """A user's prices as whole local days; see `from_series`. A short day is padded with zeros."""

    price: Floats
    """`[day, period]`, money per kWh."""
    clock_hour: Floats
    """`[day, period]`: the local time at which each period starts."""
    periods: Ints
    """`[day]`: clock changes make some days longer or shorter."""
    day_of_year: Ints
    """`[day]`: 1 January is 0. An array without dates starts there."""
    period_hours: float
    date: Ints | None = None
    """`[day]`: the local date, in days since 1 January 1970. Without it, days are split by position."""

    @property
    def num_days(self) -> int:
        return len(self.periods)

    @property
    def dates(self) -> NDArray[np.datetime64] | None:
        """`[day]`, if the days have dates."""
        return None if self.date is None else self.date.astype("datetime64[D]")

    @classmethod
    def from_series(cls, prices: Any, period_hours: float | None = None) -> "PriceSeries":
        """Cut prices per kWh into days.

        A pandas Series indexed by interval start is cut at its own local midnights, and a part of a day at
        either end is left out. A plain array starts at midnight and has periods of `period_hours` (1).
        """
        if isinstance(prices, cls):
            series = prices
        elif hasattr(getattr(prices, "index", None), "normalize"):
            series = cls(*_dated_days(prices))
        else:
            series = cls(*_plain_days(prices, 1.0 if period_hours is None else period_hours))
        if period_hours is not None and not np.isclose(series.period_hours, period_hours):
            raise InputError(
                f"The prices have periods of {series.period_hours:g} h, but {period_hours:g} h are needed."
            )
        series.days("train")
        return series

    def days(self, split: str, at_least: int = 1) -> Ints:
        """The days of a split, which shares none with the other."""
        days = split_days(self.num_days, split, self.date) if self.num_days >= 2 else np.zeros(0, np.int64)
        if len(days) < at_least:
            raise InputError(
                f"The prices cover {self.num_days} whole day(s), which leaves {len(days)} for "
                f"split={split!r}; it needs {at_least}. About a quarter of the days are kept for testing."
            )
        return days

    def draw(self, draws: Draws, split: str, count: int = 1, first_day: Ints | None = None) -> Ints:
        """`[market, count]`: days that follow each other within the split, as `days_in_a_row` gives them."""
        return days_in_a_row(self.days(split, count), draws, count, first_day)


def days_in_a_row(days: Ints, draws: Draws, count: int, first_day: Ints | None = None) -> Ints:
    """`[market, count]`: neighbours among `days`, which are ascending. The first follows the last.

    Each market starts on its `first_day`, or on a random one where that is negative or None.

    Raises:
        InputError: If a first day is not among the `days`.
    """
    place = draws.integers(1, below=len(days))[:, 0]
    if first_day is not None and (chosen := first_day >= 0).any():
        for day in np.setdiff1d(first_day[chosen], days)[:1]:
            raise InputError(f"Day {day} is not in this split. With split='all', every day is.")
        place[chosen] = np.searchsorted(days, first_day[chosen])
    picked: Ints = days[(place[:, None] + np.arange(count)) % len(days)]
    return picked


_Fields = tuple[Floats, Floats, Ints, Ints, float, Ints | None]


def _periods_a_day(period_hours: float) -> int:
    count = 24.0 / period_hours if period_hours > 0 else 0.0
    if not 1 <= count <= 1440 or abs(count - round(count)) > 1e-9:
        raise InputError(f"Periods of {period_hours:g} h don't divide a day.")
    return round(count)


def _check_length(prices: Any) -> None:
    if isinstance(prices, Sized) and getattr(prices, "ndim", None) != 0 and len(prices) > MAX_PERIODS:
        raise InputError(f"The prices have {len(prices):,} periods; the limit is {MAX_PERIODS:,}.")


def _plain_days(prices: Any, period_hours: float) -> _Fields:
    _check_length(prices)
    periods, values = _periods_a_day(period_hours), finite_vector("prices", prices)
    days, left_over = divmod(len(values), periods)
    if left_over:
        raise InputError(f"The prices have {len(values)} values, which is not whole days of {periods}.")
    clock_hour = np.tile(np.arange(periods) * float(period_hours), (days, 1))
    day_of_year = np.arange(days) % 365
    price = values.reshape(days, periods)
    return price, clock_hour, np.full(days, periods), day_of_year, float(period_hours), None


def _dated_days(prices: Any) -> _Fields:
    _check_length(prices)
    values, start = numbers("prices", prices.to_numpy(na_value=np.nan)), prices.index
    if values.shape[1:] not in ((), (1,)):
        raise InputError(f"The prices must be one series, not the columns {list(prices.columns)}.")
    if len(values) < 2 or start.hasnans:
        raise InputError("The prices need a time for every value, and at least two whole days.")
    values = values.ravel()
    if not np.isfinite(values).all():
        first = int(np.argmin(np.isfinite(values)))
        raise InputError(f"The prices have a gap: the value at {start[first]} is {values[first]}.")
    steps = (start[1:] - start[:-1]).total_seconds().to_numpy()
    hint = "" if start.tz else " If the clocks changed then, give the index its time zone."
    if steps.min() <= 0:
        raise InputError(f"The prices repeat or go back in time at {start[1 + steps.argmin()]}.{hint}")
    if (steps > steps.min()).any():
        last = int(np.argmax(steps > steps.min()))
        raise InputError(f"The prices have a gap between {start[last]} and {start[last + 1]}.{hint}")
    period_hours, step = float(steps.min()) / 3600.0, start[1] - start[0]
    _periods_a_day(period_hours)

    local = start.tz_localize(None)
    dates, day = np.unique(local.normalize().to_numpy(), return_inverse=True)
    first_whole = int((start[0] - step).date() == start[0].date())
    after_whole = len(dates) - int((start[-1] + step).date() == start[-1].date())
    kept = (day >= first_whole) & (day < after_whole)
    day = day[kept] - first_whole
    periods = np.bincount(day)
    opening = np.cumsum(periods) - periods
    place = np.arange(len(day)) - opening[day]
    price, clock_hour = np.zeros((2, len(periods), periods.max(initial=0)))
    price[day, place] = values[kept]
    clock_hour[day, place] = (local.hour + local.minute / 60.0).to_numpy()[kept]
    day_of_year = local.dayofyear.to_numpy()[kept][opening].astype(np.int64) - 1
    return price, clock_hour, periods, day_of_year, period_hours, day_numbers(dates[first_whole:after_whole])
