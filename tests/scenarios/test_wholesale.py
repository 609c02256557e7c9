import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from lem_gym._core.draws import Draws
from lem_gym.errors import InputError
from lem_gym.scenarios.wholesale import PriceSeries, synthetic_prices


def hourly(start="2024-03-01", end="2024-11-01", tz="Europe/Madrid", freq="h"):
    index = pd.date_range(start, end, freq=freq, tz=tz, inclusive="left")
    return pd.Series(np.arange(len(index), dtype=float), index)


def years(markets, first=0):
    draws = Draws.from_seed(0, first + np.arange(markets))
    return 1e3 * synthetic_prices(draws, np.zeros((markets, 365, 1)) + np.arange(24.0))


def test_synthetic_prices_are_like_spains_in_2024():
    prices = years(20)
    assert prices.mean() == pytest.approx(63.0, rel=0.1)
    assert prices.std() == pytest.approx(45.9, rel=0.1)
    assert np.ptp(prices, axis=2).mean() == pytest.approx(71.3, rel=0.15)
    assert (prices < 0).mean() == pytest.approx(247 / 8784, rel=0.25)
    by_hour = prices.mean(axis=(0, 1))
    assert by_hour.argmin() in (14, 15)
    assert by_hour.argmax() == 21


def test_synthetic_prices_follow_the_seed_and_the_clock():
    assert_array_equal(years(3)[2], years(1, first=2)[0])
    draws = Draws.from_seed(1, np.arange(1))
    quarters = synthetic_prices(draws, np.arange(96.0)[None] / 4)
    assert_array_equal(quarters[:, ::4], synthetic_prices(draws, np.arange(24.0)[None]))


@pytest.mark.parametrize(("freq", "per_hour"), [("h", 1), ("15min", 4)])
def test_days_with_a_clock_change_stay_whole(freq, per_hour):
    given = hourly(freq=freq)
    series = PriceSeries.from_series(given)
    assert series.period_hours == 1 / per_hour
    assert sorted(series.periods[series.periods != 24 * per_hour]) == [23 * per_hour, 25 * per_hour]
    assert series.clock_hour[series.periods.argmax(), ::per_hour][:5].tolist() == [0, 1, 2, 2, 3]
    assert_array_equal(series.price[np.arange(25 * per_hour) < series.periods[:, None]], given)


def test_parts_of_days_at_the_ends_are_left_out():
    series = PriceSeries.from_series(hourly("2024-01-01 22:00", "2024-01-04 03:00", tz=None))
    assert series.price[:, 0].tolist() == [2, 26]
    assert series.day_of_year.tolist() == [1, 2]


def test_the_splits_share_no_day():
    series, draws = PriceSeries.from_series(np.zeros(24 * 60)), Draws.from_seed(0, np.arange(500))
    train, test = (set(series.draw(draws, split, 3).ravel()) for split in ("train", "test"))
    assert not train & test
    assert len(train | test) == 60


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (hourly().drop(hourly().index[30]), "gap between 2024-03-02 05:00"),
        (hourly().replace(30.0, np.nan), "value at 2024-03-02 06:00"),
        (hourly().tz_localize(None), "time zone"),
        (hourly()[::-1], "back in time"),
        (hourly()[:30], "cover 1 whole day"),
        (hourly()[3:9], "cover 0 whole day"),
        (hourly(freq="7h"), "7 h don't divide"),
        (pd.DataFrame({"a": hourly(), "b": hourly()}), "one series"),
        (np.zeros(50), "50 values"),
        ([0.1] * 47 + [np.inf], r"prices\[47\]"),
        ("prices.csv", "real numbers"),
    ],
)
def test_bad_prices_are_refused_by_name(prices, message):
    with pytest.raises(InputError, match=message):
        PriceSeries.from_series(prices)
