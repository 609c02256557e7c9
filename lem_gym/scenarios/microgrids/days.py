"""One day of the microgrids: what happens, and the forecasts of it."""

from dataclasses import dataclass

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


@dataclass(frozen=True, eq=False)
class MicrogridDay:
    """Arrays are `[period]` or `[period, participant]` unless said, in kW and money per kWh."""

    number: int
    """In the `calendar` of `MicrogridDays`."""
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

    def power_forecast(self, periods: slice, lead_hours: Floats) -> Floats:
        """`[load or renewable, period, participant]`."""
        errors = self.errors[periods]
        miss = errors[:, 0] + np.minimum(lead_hours / FAR_HOURS, 1.0)[:, None, None] * errors[:, 1]
        truth = np.array([self.load[periods], self.renewable[periods]])
        forecast: Floats = truth * np.maximum(1.0 + miss.transpose(1, 0, 2), 0.0)
        return forecast

    def price_forecast(self, periods: slice, lead_hours: Floats) -> Floats:
        """`[period]`: of the real-time price. It fades into the published day-ahead price."""
        news = HOURLY_MEMORY**lead_hours * self.price_news[periods]
        forecast: Floats = self.day_ahead[periods] + news
        return forecast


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
        """The day of the first stream in `draws`."""
        case, profiles, who = self.case, self.case.shapes, len(self._base_kw)
        number, day, row, clock_hour, day_ahead, real_time = self._calendar(draws, requested)
        first = min(self._first, len(row) - 1)
        kept = slice(first, first + self.max_periods)

        def noise(name: str, *shape: int) -> Floats:
            drawn = draws.stream(name).normal(len(row), *shape)[0]
            return with_memory(drawn, HOURLY_MEMORY**case.period_hours).clip(-ERROR_CUT, ERROR_CUT)[kept]

        day_ahead = day_ahead[kept]
        if real_time is None:
            real_time = day_ahead + REAL_TIME_DEVIATION * case.reference_price * noise("real time")
        else:
            real_time = real_time[kept]
        surprise = real_time - day_ahead
        sizes = self.forecast_error * np.outer([1.0, FAR_ERROR], [1.0, RENEWABLE_ERROR])[:, :, None]
        plant = (
            profiles.pv_kwh[day, row[kept]][:, self._plant_profile] * self._rated_kw / profiles.period_hours
        )
        load = (
            profiles.load_kwh[day, row[kept]][:, self._load_profile] * self._base_kw / profiles.period_hours
        )
        price_error = self.price_error * case.reference_price
        return MicrogridDay(
            number=number,
            clock_hour=clock_hour[kept],
            load=load,
            plant=plant,
            renewable=plant @ self._owns,
            day_ahead=day_ahead,
            real_time=real_time,
            errors=sizes * noise("power", 2, 2, who),
            gate_prices=day_ahead[:, None, None] + price_error * noise("gate", 2, who),
            price_news=surprise + (price_error + self.price_error * np.abs(surprise)) * noise("news"),
        )

    def _calendar(
        self, draws: Draws, requested: Ints | None
    ) -> tuple[int, int, Ints, Floats, Floats, Floats | None]:
        """The profiles' day, and by period: the profiles' row, the clock hour and the two prices."""
        case, profiles, prices = self.case, self.case.shapes, self.case.prices
        day = int(
            days_in_a_row(self._days, draws.stream("day"), 1, requested if prices is None else None)[0, 0]
        )
        if prices is None:
            row, part = np.divmod(np.arange(profiles.periods[day] * self._parts), self._parts)
            clock_hour = profiles.clock_hour[day, row] + part * case.period_hours
            return (
                day,
                day,
                row,
                clock_hour,
                synthetic_prices(draws.stream("prices"), clock_hour[None])[0],
                None,
            )

        price_day = int(prices.draw(draws.stream("price day"), self.split, 1, requested)[0, 0])
        periods = prices.periods[price_day]
        clock_hour = prices.clock_hour[price_day, :periods]
        if self._same_days:
            day, row = price_day, np.arange(periods) // self._parts
        else:
            starts = np.maximum.accumulate(profiles.clock_hour[day, : profiles.periods[day]])
            row = np.maximum(np.searchsorted(starts, clock_hour + 1e-9) - 1, 0)
        given = case.real_time_prices
        real_time = None if given is None else given.price[price_day, :periods]
        return price_day, day, row, clock_hour, prices.price[price_day, :periods], real_time
