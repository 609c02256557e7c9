"""What a home sees before it bids. docs/envs/flexible-homes.md explains each feature."""

from collections.abc import Sequence

import numpy as np

from lem_gym._core.arrays import Floats, Floats32, Ints, by_feature
from lem_gym._core.kernels import routine
from lem_gym.markets.flexible.bidding import Period
from lem_gym.markets.flexible.record import Record
from lem_gym.scenarios.homes.devices import BUILT_IN, CAR, HOURS_A_DAY, SATURDAY
from lem_gym.scenarios.homes.episodes import EpisodeDrawer, Episodes

AHEAD = {"3h": (0, 3), "6h": (3, 6), "12h": (6, 12), "24h": (12, 24)}
"""The stretches of the coming day, in hours from the end of this period."""
POWER_KW, ENERGY_KWH, MILD_CELSIUS = 5.0, 10.0, 10.0
PRICE_SHARE = 0.2
"""Of the bid range: the unit of differences between the tariff's prices."""
MOST_COVER = 1.5
CAR_PLACE = BUILT_IN.index(CAR)

SHARED_FEATURES = (
    "time_sin",
    "time_cos",
    "weekend",
    "time_left",
    "usual_price",
    "retail",
    "feed_in",
    *(f"price_{stretch}" for stretch in AHEAD),
    "price_rank",
    "outdoor",
    "outdoor_24h",
    "community_net",
    *(f"community_net_{stretch}" for stretch in AHEAD),
    "pv_cover",
    "last_loading",
)
OWN_FEATURES = (
    "load",
    "pv",
    *(f"net_{stretch}" for stretch in AHEAD),
    "last_price",
    "last_voltage",
    "car_missing",
    "car_time_left",
)
DEVICE_FEATURES = ("has_{}", "{}_level", "{}_least", "{}_most")


def feature_names(device_names: Sequence[str]) -> tuple[str, ...]:
    of_devices = (feature.format(name) for name in device_names for feature in DEVICE_FEATURES)
    return (*SHARED_FEATURES, *OWN_FEATURES, *of_devices)


class Observer:
    """Keeps running sums of each episode's forecasts, so that a step costs the same at any period length."""

    def __init__(self, drawer: EpisodeDrawer, episodes: Episodes, bid_range: float) -> None:
        self.names = feature_names(drawer.device_names)
        self._drawer, self._bid_range = drawer, bid_range
        self._hours = drawer.community.profiles.period_hours
        self._net_so_far = np.zeros(episodes.load.shape, dtype=np.float32)
        """`[market, period, home]`: forecast load less PV, up to and including each period."""
        self._pv_forecast, self._use_forecast = np.zeros((2, *episodes.retail.shape))
        """`[market, period]`: of the whole community. Its use includes load and devices."""
        self._plugged_for = np.zeros(episodes.plugged[:, :, CAR_PLACE].shape, dtype=np.int16)
        """`[market, period, home]`: the periods from each one on until the car leaves, up to a day's."""
        markets, _, homes = episodes.load.shape
        self._own = np.empty((markets, len(self.names) - len(SHARED_FEATURES), homes), dtype=np.float32)
        """`[market, feature, home]`. It and the next are kept: fresh memory costs more than filling it."""
        self._shown = np.empty((markets, homes, len(self.names)), dtype=np.float32)

    def begin(self, markets: Ints, drawn: Episodes) -> None:
        self._net_so_far[markets] = (drawn.load_forecast - drawn.pv_forecast).cumsum(axis=1)
        self._pv_forecast[markets] = drawn.pv_forecast.sum(axis=2)
        self._use_forecast[markets] = drawn.load_forecast.sum(axis=2) + drawn.use_forecast
        plugged, a_day = drawn.plugged[:, :, CAR_PLACE], self._drawer.periods_a_day
        period = np.arange(plugged.shape[1], dtype=np.int16)[:, None]
        away_at = np.where(plugged, period + a_day, period)
        self._plugged_for[markets] = np.minimum.accumulate(away_at[:, ::-1], axis=1)[:, ::-1] - period

    def observe(
        self, episodes: Episodes, period: Ints, now: Period, level: Floats, record: Record
    ) -> Floats32:
        """`[market, home, feature]`, in an array that the next call overwrites."""
        market, ratings = np.arange(len(period)), self._drawer.ratings
        per_kwh = 1.0 / (POWER_KW * self._hours)

        own: dict[str, Floats | Floats32] = {"load": now.load * per_kwh, "pv": now.pv * per_kwh}
        for stretch, (start, end) in AHEAD.items():
            first, last = (self._net_so_far[market, period + self._periods(hour)] for hour in (start, end))
            own[f"net_{stretch}"] = (last - first) / (POWER_KW * (end - start))
        own["last_price"] = record.last_premium / self._bid_range
        own["last_voltage"] = record.last_voltage
        own["car_missing"] = (ratings.setpoint[CAR_PLACE] - level[:, CAR_PLACE]) / ENERGY_KWH
        own["car_time_left"] = self._plugged_for[market, period] / self._drawer.periods_a_day
        for place, name in enumerate(self._drawer.device_names):
            has_one = ratings.capacity[place] > 0
            own[f"has_{name}"] = 1.0 * has_one
            own[f"{name}_level"] = level[:, place] / np.where(has_one, ratings.capacity[place], 1.0)
            own[f"{name}_least"] = now.allowed.least[:, place] * per_kwh
            own[f"{name}_most"] = now.allowed.most[:, place] * per_kwh

        shared = self._of_the_day(episodes, period, now)
        shared["community_net"] = (now.load - now.pv).mean(axis=1) * per_kwh
        for stretch in AHEAD:
            shared[f"community_net_{stretch}"] = own[f"net_{stretch}"].mean(axis=1, dtype=np.float64)
        shared["last_loading"] = record.last_loading

        for column, name in enumerate(self.names[len(SHARED_FEATURES) :]):
            self._own[:, column] = own[name]
        _join(by_feature(shared, SHARED_FEATURES, market.shape), self._own, self._shown)
        return self._shown

    def _of_the_day(self, episodes: Episodes, period: Ints, now: Period) -> dict[str, Floats]:
        """`[market]` each: the clock, the tariff, the weather and the sun."""
        market, a_day = np.arange(len(period)), self._drawer.periods_a_day
        coming = market[:, None], period[:, None] + np.arange(a_day + 1)
        angle = 2 * np.pi * episodes.clock_hour[market, period] / HOURS_A_DAY
        weekday = self._drawer.community.profiles.weekday[episodes.day[market, period]]
        price = (episodes.retail[coming] + episodes.feed_in[coming]) / 2
        price_unit = PRICE_SHARE * self._bid_range
        pv, use = (series[coming][:, 1:].sum(axis=1) for series in (self._pv_forecast, self._use_forecast))
        seen = {
            "pv_cover": np.minimum(pv / np.where(use > 0, use, np.inf), MOST_COVER),
            "time_sin": np.sin(angle),
            "time_cos": np.cos(angle),
            "weekend": 1.0 * (weekday >= SATURDAY),
            "time_left": np.minimum((episodes.periods - period) / a_day, 1.0),
            "usual_price": now.usual_price / self._bid_range,
            "retail": (now.retail - now.usual_price) / self._bid_range,
            "feed_in": (now.feed_in - now.usual_price) / self._bid_range,
            "price_rank": 2 * (price[:, 1:] < price[:, :1]).mean(axis=1) - 1,
            "outdoor": episodes.outdoor_celsius[market, period] / MILD_CELSIUS - 1,
            "outdoor_24h": episodes.outdoor_forecast[coming][:, 1:].mean(axis=1) / MILD_CELSIUS - 1,
        }
        for stretch, (start, end) in AHEAD.items():
            later = price[:, 1 + self._periods(start) : 1 + self._periods(end)].mean(axis=1)
            seen[f"price_{stretch}"] = (later - price[:, 0]) / price_unit
        return seen

    def _periods(self, hours: int) -> int:
        return round(hours / self._hours)


@routine
def _join(shared: Floats32, own: Floats32, shown: Floats32) -> None:
    """Give each home a row: its market's `shared` features, and then its `own`."""
    markets, features, homes = own.shape
    first_own = shared.shape[1]
    for market in range(markets):
        for home in range(homes):
            for feature in range(first_own):
                shown[market, home, feature] = shared[market, feature]
            for feature in range(features):
                shown[market, home, first_own + feature] = own[market, feature, home]
