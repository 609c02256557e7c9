"""The tariffs of a scenario file: prices by the clock, or from series."""

from typing import Any

import numpy as np
from pydantic import Field

from lem_gym._core.arrays import Floats
from lem_gym._core.validation import Amount, Number
from lem_gym.errors import InputError
from lem_gym.scenarios.files.schema import Context, Table, values_of
from lem_gym.scenarios.files.series import Column, Sources, WholeDays
from lem_gym.scenarios.files.tables import read_table
from lem_gym.scenarios.homes.community import first_time
from lem_gym.scenarios.homes.tariffs import DynamicTariff, Tariff
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.user_files import at

SIDES = ("retail", "feed_in")


class TariffSpec(Table):
    start_hour: list[Amount] = Field([0.0])
    retail: Any = None
    feed_in: Any = None
    table: Any = None


class _Bands(Table):
    prices: list[Amount]


class SeriesPrice(Table):
    series: Any
    add: Number = 0.0
    at_least: Number | None = None


class TariffPlan:
    """A tariff whose series are found, and which waits for the days that the scenario will have."""

    def __init__(self, name: str, spec: TariffSpec, sources: Sources) -> None:
        self.name, self._spec = name, spec
        self._bands: dict[str, tuple[float, ...]] = dict.fromkeys(SIDES, (0.0,) * len(spec.start_hour))
        self._series: dict[str, tuple[SeriesPrice, list[Column]]] = {}
        with at(f"tariffs.{name}"):
            hours = spec.start_hour
            if hours[:1] != [0] or (np.diff([*hours, 24]) <= 0).any():
                raise InputError(f"start_hour must begin with 0, rise, and stay below 24; it is {hours}.")
            if spec.table is not None and spec.given("start_hour", *SIDES):
                raise InputError("A tariff with a table takes no other key.")
            for side in SIDES if spec.table is None else ():
                with at(side):
                    self._take(side, getattr(spec, side), sources)

    @property
    def columns(self) -> list[Column]:
        return [column for _, columns in self._series.values() for column in columns]

    def tariff(self, profiles: Profiles, days: WholeDays | None, context: Context) -> Tariff | DynamicTariff:
        with at(f"tariffs.{self.name}"):
            tariff = self._unchecked(profiles, days, context)
            inverted = np.array(tariff.feed_in) > np.array(tariff.retail)
            if inverted.any():
                if isinstance(tariff, Tariff):
                    when = f"from hour {tariff.start_hour[inverted.argmax()]:g}"
                else:
                    when = f"at {days.first_time(inverted) if days else first_time(profiles, inverted)}"
                raise InputError(
                    f"feed_in is above retail {when}, so a home would gain by exporting what it imports."
                )
        return tariff

    def _take(self, side: str, given: Any, sources: Sources) -> None:
        if given is None:
            raise InputError("This key is required: a price per kWh, a list of them, or a series.")
        if isinstance(given, str | dict) or hasattr(given, "iloc"):
            price = SeriesPrice.parse(given if isinstance(given, dict) else {"series": given})
            self._series[side] = price, sources.find(price.series, "price")
            return
        bands = len(self._spec.start_hour)
        prices = _Bands.parse({"prices": given if isinstance(given, list) else [given] * bands}).prices
        if len(prices) != bands:
            raise InputError(f"It has {len(prices)} price(s), and start_hour has {bands} hour(s).")
        self._bands[side] = tuple(prices)

    def _unchecked(
        self, profiles: Profiles, days: WholeDays | None, context: Context
    ) -> Tariff | DynamicTariff:
        if self._spec.table is not None:
            stored = read_table(self._spec.table, DynamicTariff, context.folder)
            if stored.retail.shape != profiles.clock_hour.shape:
                raise InputError("Its table is not for the same days and periods as the profiles.")
            return stored
        by_clock = Tariff(tuple(self._spec.start_hour), self._bands["retail"], self._bands["feed_in"])
        if days is None or not self._series:
            return by_clock
        by_clock.require_period(days.minutes)
        tables: dict[str, Floats] = dict(zip(SIDES, by_clock.at(profiles.clock_hour), strict=True))
        for side, (price, columns) in self._series.items():
            least = -np.inf if price.at_least is None else price.at_least
            tables[side] = np.maximum(days.table(columns) + price.add, least)
        return DynamicTariff(*(tables[side] * days.live for side in SIDES))


def tariff_document(tariff: Tariff | DynamicTariff) -> dict[str, Any]:
    return values_of(tariff, ("start_hour", *SIDES)) if isinstance(tariff, Tariff) else {"table": tariff}
