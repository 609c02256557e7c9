"""Days of the microgrids: what happens, and the forecasts of it."""

from typing import Any, NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.scenarios.microgrids.profiles import with_memory
from lem_gym.scenarios.microgrids.scenario import Microgrids
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.wholesale import PriceSeries, days_in_a_row, synthetic_prices

REAL_TIME_DEVIATION = 0.15
"""Of synthetic real-time prices from day-ahead ones, in reference prices."""
HOURLY_MEMORY = 0.7
FAR_ERROR, FAR_HOURS = 2.0, 6.0
"""A second error, this many times the first, grows in over this many hours of lead."""
RENEWABLE_ERROR = 2.0
"""Times the load's error."""
ERROR_CUT = 3.0
"""No error is more than this many standard deviations."""
SAME_HOUR = 1e-9


class MicrogridDay(NamedTuple):
    """A day for each market, in kW and money per kWh.

    After a leading `[market]`, arrays are `[period]` or `[period, participant]` unless said. A short day is
    padded with its last period.
    """

    number: Ints
    """The day's, in the `calendar` of `MicrogridDays`."""
    periods: Ints
    """How many the day has."""
    clock_hour: Floats
    load: Floats
    plant: Floats
    """`[period, renewable]`: what each could give, participant after participant."""
    renewable: Floats
    day_ahead: Floats
    real_time: Floats
    errors: Floats
    """`[period, near or far, load or renewable, participant]`, as shares of the true value."""
    gate_prices: Floats
    """`[period, day ahead or real time, participant]`: each one's forecasts before the gate closes."""
    price_news: Floats
    """The public forecast, just before a period, of the real-time price less the day-ahead one."""

    def of(self, market: int) -> "MicrogridDay":
        """One market's day, with no leading `[market]` and no padding."""
        own: list[Any] = [field[market] for field in self]
        return MicrogridDay._make(field[: self.periods[market]] if field.ndim else field for field in own)

    def power_forecast(self, when: tuple[Ints, Ints], lead_hours: Floats) -> tuple[Floats, Floats]:
        """Of load and of renewables, `[market, period, participant]`. `when` indexes markets and periods."""
        errors = self.errors[when]
        miss = errors[:, :, 0] + np.minimum(lead_hours / FAR_HOURS, 1.0)[:, None, None] * errors[:, :, 1]
        factor = np.maximum(1.0 + miss, 0.0)
        return self.load[when] * factor[:, :, 0], self.renewable[when] * factor[:, :, 1]

    def price_forecast(self, when: tuple[Ints, Ints], lead_hours: Floats) -> Floats:
        """`[market, period]`: of the real-time price. It fades into the published day-ahead price."""
        forecast: Floats = self.day_ahead[when] + HOURLY_MEMORY**lead_hours * self.price_news[when]
        return forecast


class _WholeDays(NamedTuple):
    """From midnight on. `[market]`, and from `row` on `[market, period]`."""

    number: Ints
    periods: Ints
    profile_day: Ints
    row: Ints
    """Of the profiles."""
    clock_hour: Floats
    day_ahead: Floats


class MicrogridDays:
    """Draws days, or the `hours` from `first_hour` of them, from one split."""

    def __init__(
        self,
        case: Microgrids,
        split: str,
        *,
        first_hour: int,
        hours: int | None,
        forecast_error: float,
        price_error: float,
    ) -> None:
        self.case, self.split = case, split
        self.forecast_error, self.price_error = forecast_error, price_error
        profiles, prices, owner = case.shapes, case.prices, case.owner
        self.calendar: Profiles | PriceSeries = profiles if prices is None else prices
        """What numbers the days and sets their length."""
        self._days = profiles.days(split)
        self._parts = round(profiles.period_hours / case.period_hours)
        # Days that only match in number may be split otherwise, and pairing them would mix the splits.
        self._same_days = (
            case.profiles is not None
            and prices is not None
            and np.array_equal(prices.periods, profiles.periods * self._parts)
            and np.array_equal(np.asarray(prices.date), np.asarray(profiles.date))
        )
        self._first = round(first_hour / case.period_hours)
        longest = int((profiles.periods * self._parts if prices is None else prices.periods).max())
        self.max_periods = max(1, longest - self._first)
        if hours is not None:
            self.max_periods = min(self.max_periods, max(1, round(hours / case.period_hours)))

        places = np.arange(len(case.participants))
        self._base_kw = (owner == places[:, None]) @ case.grid.base_p_kw
        self._load_profile = [own.load_profile for own in case.participants]
        plants = [(place, plant) for place, own in enumerate(case.participants) for plant in own.renewables]
        self._plant_profile = np.array([plant.profile for _, plant in plants], dtype=np.int64)
        self._rated_kw = np.array([plant.rated_kw for _, plant in plants], dtype=float)
        self._owns = (np.array([place for place, _ in plants])[:, None] == places).astype(float)

    def draw(self, draws: Draws, requested: Ints | None = None) -> MicrogridDay:
        """A day for each stream: the `requested` day of the `calendar`, or a random one for a negative."""
        case, profiles, who = self.case, self.case.shapes, len(self._base_kw)
        whole = (
            self._synthetic_days(draws, requested)
            if case.prices is None
            else self._priced_days(draws, requested)
        )
        first = np.minimum(self._first, whole.periods - 1)
        period = np.minimum(first[:, None] + np.arange(self.max_periods), whole.periods[:, None] - 1)
        kept = np.arange(len(draws))[:, None], period

        def noise(name: str, *shape: int) -> Floats:
            drawn = draws.stream(name).normal(whole.periods.max(), *shape).swapaxes(0, 1)
            series = with_memory(drawn, HOURLY_MEMORY**case.period_hours).swapaxes(0, 1)
            return series[kept].clip(-ERROR_CUT, ERROR_CUT)

        day_ahead = whole.day_ahead[kept]
        if case.real_time_prices is None:
            real_time = day_ahead + REAL_TIME_DEVIATION * case.reference_price * noise("real time")
        else:
            real_time = case.real_time_prices.price[whole.number[:, None], period]
        surprise, price_error = real_time - day_ahead, self.price_error * case.reference_price
        sizes = self.forecast_error * np.outer([1.0, FAR_ERROR], [1.0, RENEWABLE_ERROR])[:, :, None]
        rows = whole.profile_day[:, None], whole.row[kept]
        plant = (
            profiles.pv_kwh[rows].take(self._plant_profile, axis=2) * self._rated_kw / profiles.period_hours
        )
        load = (
            profiles.load_kwh[rows].take(self._load_profile, axis=2) * self._base_kw / profiles.period_hours
        )
        return MicrogridDay(
            number=whole.number,
            periods=np.minimum(whole.periods - first, self.max_periods),
            clock_hour=whole.clock_hour[kept],
            load=load,
            plant=plant,
            renewable=plant @ self._owns,
            day_ahead=day_ahead,
            real_time=real_time,
            errors=sizes * noise("power", 2, 2, who),
            gate_prices=day_ahead[:, :, None, None] + price_error * noise("gate", 2, who),
            price_news=surprise + (price_error + self.price_error * np.abs(surprise)) * noise("news"),
        )

    def _synthetic_days(self, draws: Draws, requested: Ints | None) -> _WholeDays:
        profiles = self.case.shapes
        day = days_in_a_row(self._days, draws.stream("day"), 1, requested)[:, 0]
        row, part = np.divmod(np.arange(profiles.periods.max() * self._parts), self._parts)
        clock_hour = profiles.clock_hour[day[:, None], row] + part * self.case.period_hours
        return _WholeDays(
            number=day,
            periods=profiles.periods[day] * self._parts,
            profile_day=day,
            row=np.broadcast_to(row, clock_hour.shape),
            clock_hour=clock_hour,
            day_ahead=synthetic_prices(draws.stream("prices"), clock_hour),
        )

    def _priced_days(self, draws: Draws, requested: Ints | None) -> _WholeDays:
        profiles, prices = self.case.shapes, self.case.prices
        number = prices.draw(draws.stream("price day"), self.split, 1, requested)[:, 0]
        clock_hour = prices.clock_hour[number]
        if self._same_days:
            day, row = (
                number,
                np.broadcast_to(np.arange(clock_hour.shape[1]) // self._parts, clock_hour.shape),
            )
        else:  # match by the clock
            day, row = (
                days_in_a_row(self._days, draws.stream("day"), 1)[:, 0],
                np.empty(clock_hour.shape, np.int64),
            )
            for market, own in enumerate(day):
                starts = np.maximum.accumulate(profiles.clock_hour[own, : profiles.periods[own]])
                row[market] = np.maximum(np.searchsorted(starts, clock_hour[market] + SAME_HOUR) - 1, 0)
        return _WholeDays(
            number=number,
            periods=prices.periods[number],
            profile_day=day,
            row=row,
            clock_hour=clock_hour,
            day_ahead=prices.price[number],
        )
