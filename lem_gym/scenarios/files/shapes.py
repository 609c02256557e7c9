"""Profiles and wholesale prices for the kinds `micro-market` and `microgrids`."""

from dataclasses import replace
from typing import Any

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.errors import InputError, whole_number
from lem_gym.scenarios.files.schema import Context, WithSeries
from lem_gym.scenarios.files.series import Column, Sources, WholeDays, natural_minutes
from lem_gym.scenarios.files.tables import is_table, read_table
from lem_gym.scenarios.periods import prices_at
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.user_files import at
from lem_gym.scenarios.wholesale import PriceSeries

SIDES = ("load_kwh", "pv_kwh")


class Shapes:
    """Gathers the profiles that participants ask for: series, or else columns of ready profiles."""

    def __init__(self, spec: WithSeries, context: Context, ready: Profiles) -> None:
        self._spec, self._context = spec, context
        self._sources = Sources(spec, context)
        with at("profiles"):
            self._ready = (
                ready if spec.profiles is None else read_table(spec.profiles, Profiles, context.folder)
            )
        self._series: dict[str, list[tuple[list[Column], float]]] = {side: [] for side in SIDES}
        self._flat: set[str] = set()
        self._numbered = spec.profiles is not None
        self.metered = False
        """Whether profiles come from series. Settled by `expect`."""

    def expect(self, asked: list[Any]) -> None:
        """Take all that `column` will be given."""
        self.metered = any(not isinstance(given, int | None) for given in asked)
        if self.metered and (self._numbered or any(isinstance(given, int) for given in asked)):
            raise InputError(
                "Some profiles are series and others are numbers of ready profiles, whose days are not the "
                "same. Use one kind for all; a series whose name is a number goes in quotes."
            )

    def column(self, side: str, given: Any, per_kw: float = 1.0) -> int:
        """A profile's place to be. None is a constant 1 kW, and a series is divided by `per_kw`."""
        if self.metered:
            self._series[side].append((self._sources.find(given, "energy"), per_kw))
            return len(self._series[side]) - 1
        ready: int = getattr(self._ready, side).shape[2]
        if given is None:
            self._flat.add(side)
            return ready
        return whole_number("The number of a ready profile", given, 0, ready - 1)

    def profiles(self) -> Profiles:
        """Those from series are at the scenario's period, and ready ones at their own."""
        if self.metered:
            columns = [column for side in SIDES for columns, _ in self._series[side] for column in columns]
            days = self._sources.whole_days(
                columns, self._spec.period_minutes or max(natural_minutes(columns))
            )
            return days.profiles(*(self._tables(side, days) for side in SIDES))
        ready = self._ready
        flat = (np.arange(ready.clock_hour.shape[1]) < ready.periods[:, None]) * ready.period_hours
        widened: dict[str, Any] = {side: np.dstack([getattr(ready, side), flat]) for side in self._flat}
        return replace(ready, **widened) if widened else ready

    def prices(self, given: dict[str, Any], minutes: float) -> dict[str, PriceSeries]:
        """By key. Series share their days with each other, but need not with the profiles."""
        found, columns = {}, {}
        for key, value in given.items():
            with at(key):
                if is_table(value, PriceSeries):
                    found[key] = prices_at(read_table(value, PriceSeries, self._context.folder), minutes)
                elif value is not None:
                    columns[key] = self._sources.find(value, "price")
        if columns:
            days = self._sources.whole_days([column for some in columns.values() for column in some], minutes)
            day_of_year = days.midnights.dayofyear.to_numpy(dtype=np.int64) - 1
            for key, some in columns.items():
                found[key] = PriceSeries(
                    days.table(some), days.clock_hour, days.periods, day_of_year, minutes / 60, days.date
                )
        self._sources.require_all_used()
        return found

    def _tables(self, side: str, days: WholeDays) -> Floats:
        tables = np.zeros((max(1, len(self._series[side])), *days.live.shape))
        for place, (columns, per_kw) in enumerate(self._series[side]):
            tables[place] = days.table(columns) / per_kw if columns else days.live * (days.minutes / 60)
            if (negative := tables[place] < 0).any():
                raise InputError(
                    f"{columns[0]} is negative at {days.first_time(negative)}. This market needs load and "
                    "generation as separate series, neither below zero."
                )
        return tables
