"""Episodes for flexible homes: several days in a row, with prices, weather, trips and forecasts."""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.errors import InputError
from lem_gym.scenarios.homes.community import DRAWN, Community
from lem_gym.scenarios.homes.devices import (
    BUILT_IN,
    HOURS_A_DAY,
    Battery,
    Conditions,
    HomeDevice,
    Rating,
)
from lem_gym.scenarios.homes.electrified import PROFILE_PV_KW
from lem_gym.scenarios.homes.stores import Ratings, Schedule, secure_needs
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.wholesale import synthetic_prices

USUAL_DAYS = 3
RETAIL_MARKUP = 0.18
"""Per kWh, over a drawn wholesale price."""
SUNSHINE_DISCOUNT, USUAL_SUNSHINE = 0.05, 0.4
"""A drawn wholesale price falls by the first, per kWh, times PV's share of its rating less the second."""
TEMPERATURE_ERROR_K = 5.0
"""The standard deviation of a day's temperature forecast, for a relative error of 1 in the others."""


class Episodes(NamedTuple):
    """One for each market.

    Series run on for a day past an episode's end by repeating its last 24 hours. So there is always a coming
    day to look at, and it is never a day of the other split.
    """

    periods: Ints
    """`[market]`: clock changes make some episodes longer or shorter."""
    day: Ints
    """`[market, period]`, as are the next six."""
    clock_hour: Floats
    retail: Floats
    feed_in: Floats
    outdoor_celsius: Floats
    outdoor_forecast: Floats
    use_forecast: Floats
    """kWh of electricity that the owners' use of their devices takes in all."""
    load: Floats
    """`[market, period, home]` in kWh, as are the next three."""
    pv: Floats
    load_forecast: Floats
    pv_forecast: Floats
    gain: Floats
    """This and the next three are a `Schedule`. They end with the longest episode."""
    draw: Floats
    floor: Floats
    plugged: Bools
    unmet_kwh: Floats
    """`[market, period]`: needs that no policy could meet."""

    @property
    def schedule(self) -> Schedule:
        return Schedule(gain=self.gain, draw=self.draw, floor=self.floor, plugged=self.plugged)


def first_days(profiles: Profiles, split: str, days: int) -> Ints:
    """The days that begin a run of so many `days` inside the split, with no date missing."""
    own = profiles.days(split)
    date = own if profiles.date is None else profiles.date[own]
    starts = max(len(own) - days + 1, 0)
    first: Ints = own[:starts][date[days - 1 :] - date[:starts] == days - 1]
    return first


class EpisodeDrawer:
    """Draws from one split of a community, whose homes share one tariff.

    Args:
        community: At the trading period. Without tariffs, its prices are drawn.
        split: train, test or all.
        days: In an episode. By default three, or as many as both splits have in a row.
        forecast_error: The relative standard deviation of forecasts.
    """

    def __init__(self, community: Community, *, split: str, days: int | None, forecast_error: float) -> None:
        profiles = community.profiles
        self.community, self.forecast_error = community, forecast_error
        self.days = _days_in_both_splits(profiles) if days is None else days
        self.first_days = first_days(profiles, split, self.days)
        if not len(self.first_days):
            raise InputError(
                f"The scenario's {split} days include no {self.days} in a row. Lower the option days."
            )
        self.periods_a_day = round(HOURS_A_DAY / profiles.period_hours)
        every_run = first_days(profiles, "all", self.days)[:, None] + np.arange(self.days)
        self.horizon = int(profiles.periods[every_run].sum(axis=1).max())
        self._tariff = _one_tariff(community)

        # A load that shifts comes from a day of the split with the same weekday and length.
        self._kind = profiles.periods * 7 + profiles.weekday
        own = profiles.days(split)
        self._by_kind = own[np.argsort(self._kind[own], kind="stable")]

        self.homes = len(community.tariff)
        self._owned = _devices_by_name(community)
        self.device_names = tuple(self._owned)
        table = np.tile(Rating(), (len(self._owned), self.homes, 1))
        for place, owned in enumerate(self._owned.values()):
            for home, device in owned.items():
                table[place, home] = device.rating(profiles.period_hours)
        self.ratings = Ratings(**{name: table[..., at].copy() for at, name in enumerate(Rating._fields)})

    def draw_first_days(self, draws: Draws) -> Ints:
        return self.first_days[draws.stream("day").integers(below=len(self.first_days))]

    def draw(self, first_day: Ints, draws: Draws) -> Episodes:
        profiles, outdoor = self.community.profiles, self.community.temperature
        days = first_day[:, None] + np.arange(self.days)
        day_end = profiles.periods[days].cumsum(axis=1)
        periods, market = day_end[:, -1], np.arange(len(days))[:, None]

        period = np.arange(self.horizon + self.periods_a_day + 1)
        past_end = period - periods[:, None]
        repeated = np.maximum(periods[:, None] - self.periods_a_day + past_end % self.periods_a_day, 0)
        source = np.where(past_end < 0, period, repeated)
        nth_day = (source[:, :, None] >= day_end[:, None]).sum(axis=2)
        day = days[market, nth_day]
        in_day = source - (day_end - profiles.periods[days])[market, nth_day]

        load, pv = (table[market, nth_day, in_day] for table in self._load_and_pv(days, draws))
        retail, feed_in = (table[market, nth_day, in_day] for table in self._prices(days, draws))
        load_error = draws.stream("load forecast").normal(self.horizon, self.homes)[market, source]
        # All homes share a sky, and a day's forecast is as wrong as an hour's.
        sky_by_day = draws.stream("sky by day").normal(self.days)[market, nth_day]
        sky_by_period = draws.stream("sky by period").normal(self.horizon)[market, source]
        warmth_by_day = draws.stream("warmth by day").normal(self.days)[market, nth_day]
        pv_error = (sky_by_day + sky_by_period)[:, :, None] / np.sqrt(2.0)

        clock_hour = profiles.clock_hour[day, in_day]
        celsius = np.zeros(day.shape) if outdoor is None else outdoor.celsius[day, in_day]
        conditions = Conditions(
            clock_hour=clock_hour[:, : self.horizon],
            outdoor_celsius=celsius[:, : self.horizon],
            weekday=profiles.weekday[days],
            day_end=day_end,
            period_hours=profiles.period_hours,
        )
        schedule = self._needs(conditions, draws)
        initial = np.tile(self.ratings.initial, (len(days), 1, 1))
        unmet_kwh = secure_needs(self.ratings, schedule, initial, periods.copy())
        use = (np.maximum(schedule.draw, 0.0) / schedule.gain).sum(axis=(2, 3))[market, source]
        return Episodes(
            periods=periods,
            day=day,
            clock_hour=clock_hour,
            retail=retail,
            feed_in=feed_in,
            outdoor_celsius=celsius,
            outdoor_forecast=celsius + self.forecast_error * TEMPERATURE_ERROR_K * warmth_by_day,
            use_forecast=use * self.forecast_factor(-warmth_by_day),
            load=load,
            pv=pv,
            load_forecast=load * self.forecast_factor(load_error),
            pv_forecast=pv * self.forecast_factor(pv_error),
            unmet_kwh=unmet_kwh,
            **schedule._asdict(),
        )

    def forecast_factor(self, standard_normal: Floats) -> Floats:
        return np.maximum(1.0 + self.forecast_error * standard_normal, 0.0)

    def _load_and_pv(self, days: Ints, draws: Draws) -> tuple[Floats, Floats]:
        """`[market, day, period of the day, home]`."""
        community, profiles = self.community, self.community.profiles

        def profile(name: str, given: Ints, table: Floats) -> Ints:
            drawn = draws.stream(name).integers(1, self.homes, below=table.shape[2])
            return np.where(given == DRAWN, drawn, given)

        kinds, kind = self._kind[self._by_kind], self._kind[days][:, :, None]
        first_alike = np.searchsorted(kinds, kind)
        alike = np.searchsorted(kinds, kind, side="right") - first_alike
        shifted = self._by_kind[first_alike + draws.stream("week").integers(1, self.homes, below=alike)]
        load_day = np.where(community.shifts_weeks, shifted, days[:, :, None])
        load = profiles.load_kwh[load_day, :, profile("load", community.load_profile, profiles.load_kwh)]
        pv = profiles.pv_kwh[days[:, :, None], :, profile("pv", community.pv_profile, profiles.pv_kwh)]
        return load.swapaxes(2, 3) * community.load_scale, pv.swapaxes(2, 3) * community.pv_scale

    def _prices(self, days: Ints, draws: Draws) -> tuple[Floats, Floats]:
        """Retail and feed-in, `[market, day, period of the day]`."""
        if self._tariff is not None:
            return self._tariff[0][days], self._tariff[1][days]
        profiles = self.community.profiles
        sunshine = profiles.pv_kwh[days].mean(axis=3) / (PROFILE_PV_KW * profiles.period_hours)
        wholesale = synthetic_prices(draws.stream("prices"), profiles.clock_hour[days])
        wholesale -= SUNSHINE_DISCOUNT * (sunshine - USUAL_SUNSHINE)
        return wholesale + RETAIL_MARKUP, wholesale

    def _needs(self, conditions: Conditions, draws: Draws) -> Schedule:
        """The schedule, with the owners' bare needs as its floors."""
        shape = len(draws), self.horizon, len(self._owned), self.homes
        schedule = Schedule(
            gain=np.ones(shape), draw=np.zeros(shape), floor=np.zeros(shape), plugged=np.zeros(shape, bool)
        )
        for place, (name, owned) in enumerate(self._owned.items()):
            if not owned:
                continue
            homes, devices = list(owned), list(owned.values())
            usage = type(devices[0]).usage(devices, conditions, draws.stream(name))
            schedule.gain[:, :, place, homes] = usage.gain
            schedule.draw[:, :, place, homes] = usage.draw
            schedule.floor[:, :, place, homes] = usage.need
            schedule.plugged[:, :, place, homes] = usage.plugged
        return schedule


def _days_in_both_splits(profiles: Profiles) -> int:
    def fit(days: int) -> bool:
        return all(len(first_days(profiles, split, days)) for split in ("train", "test"))

    return next(filter(fit, range(USUAL_DAYS, 0, -1)))


def _one_tariff(community: Community) -> tuple[Floats, Floats] | None:
    """Retail and feed-in prices as `[day, period]`; None if they are to be drawn."""
    if not community.tariffs:
        return None
    prices = [tariff.at(community.profiles.clock_hour) for tariff in community.tariffs]
    first = prices[int(community.tariff[0])]
    differs = np.array([not np.array_equal(other, first) for other in prices])[community.tariff]
    if differs.any():
        names = community.names or community.agents
        raise InputError(
            f"Flexible homes share one tariff, but {names[0]!r} and {names[differs.argmax()]!r} have "
            "different ones. Choose one tariff in the scenario, and give it to every home."
        )
    return first


def _devices_by_name(community: Community) -> dict[str, dict[int, HomeDevice]]:
    """For each component of the action, the homes that have such a device."""
    owned: dict[str, dict[int, HomeDevice]] = {name: {} for name in BUILT_IN}
    for home in np.flatnonzero(community.battery_kwh > 0).tolist():
        battery = Battery(
            capacity_kwh=community.battery_kwh[home],
            power_kw=community.battery_kw[home],
            round_trip_efficiency=community.round_trip_efficiency[home],
        )
        owned[battery.action_name][home] = battery
    for home, devices in enumerate(community.devices):
        for device in devices:
            owned.setdefault(device.action_name, {})[home] = device
    return owned
