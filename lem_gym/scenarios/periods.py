"""Trading periods of 15, 30 and 60 minutes, for tables of whole days."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.errors import InputError
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.resampling import Kind, resample_values
from lem_gym.scenarios.wholesale import PriceSeries

PERIOD_MINUTES = (15, 30, 60)


class Calendar(Protocol):
    @property
    def clock_hour(self) -> Floats: ...
    @property
    def periods(self) -> Ints: ...
    @property
    def period_hours(self) -> float: ...


def trading_minutes(minutes: float) -> int:
    if minutes not in PERIOD_MINUTES:
        raise InputError(f"period_minutes must be 15, 30 or 60, not {minutes:g}.")
    return int(minutes)


def has_period(days: Calendar, minutes: float) -> bool:
    return math.isclose(days.period_hours * 60, minutes)


def table_at(table: Floats, days: Calendar, minutes: float, kind: Kind) -> Floats:
    """`[day, period, ...]` at another period. A day keeps its hours, and its energy or mean price."""
    old, new = trading_minutes(days.period_hours * 60), trading_minutes(minutes)
    if (days.periods * old % new).any():
        raise InputError(f"Some days don't fill whole periods of {new} minutes. Choose shorter ones.")
    by_period = resample_values(table[:, : days.periods.max()].swapaxes(0, 1), old, new, kind)
    return by_period.swapaxes(0, 1)


def profiles_at(profiles: Profiles, minutes: float) -> Profiles:
    if has_period(profiles, minutes):
        return profiles
    load, pv = (
        table_at(table, profiles, minutes, "energy") for table in (profiles.load_kwh, profiles.pv_kwh)
    )
    clock_hour, periods = _clock(profiles, minutes)
    return replace(
        profiles, load_kwh=load, pv_kwh=pv, clock_hour=clock_hour, periods=periods, period_hours=minutes / 60
    )


def prices_at(prices: PriceSeries, minutes: float) -> PriceSeries:
    if has_period(prices, minutes):
        return prices
    price = table_at(prices.price, prices, minutes, "price")
    clock_hour, periods = _clock(prices, minutes)
    return replace(prices, price=price, clock_hour=clock_hour, periods=periods, period_hours=minutes / 60)


def _clock(days: Calendar, minutes: float) -> tuple[Floats, Ints]:
    old, new = round(days.period_hours * 60), round(minutes)
    periods = days.periods * old // new
    within, later = np.divmod(np.arange(periods.max()) * new, old)
    return (days.clock_hour[:, within] + later / 60) * (np.arange(len(within)) < periods[:, None]), periods
