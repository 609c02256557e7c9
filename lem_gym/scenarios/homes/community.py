"""A community of homes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.scenarios.homes.devices import HomeDevice
from lem_gym.scenarios.homes.tariffs import TIME_OF_USE, DynamicTariff, Tariff
from lem_gym.scenarios.homes.weather import Temperature
from lem_gym.scenarios.periods import has_period, profiles_at, table_at
from lem_gym.scenarios.profiles import Profiles

MAX_HOMES = 50_000
MAX_TARIFF_VALUES = 100_000_000
"""Tariffs times the periods of the data."""
DRAWN = -1
"""In place of a profile's number: draw one for each episode."""


@dataclass(frozen=True, eq=False)
class Community:
    """Arrays are `[home]`."""

    profiles: Profiles
    load_profile: Ints
    pv_profile: Ints
    load_scale: Floats
    pv_scale: Floats
    """Multiplies the PV profile; 0 for a home without PV."""
    shifts_weeks: Bools
    """Whether the load comes from the same weekday of a drawn week, and not from the episode's own day."""
    battery_kwh: Floats
    battery_kw: Floats
    round_trip_efficiency: Floats
    tariffs: tuple[Tariff | DynamicTariff, ...]
    tariff: Ints
    """Each home's place in `tariffs`."""
    period_minutes: int
    """Of trading. The profiles may have another step: see `at_period`."""
    names: tuple[str, ...] = ()
    """A user's own names for the homes."""
    grid: Grid | None = None
    bus: tuple[int, ...] | None = None
    keep_base_load: bool = False
    min_vm_pu: float = 0.95
    max_vm_pu: float = 1.05
    devices: tuple[tuple[HomeDevice, ...], ...] = ()
    """Each home's flexible devices other than its battery; empty if no home has one."""
    temperature: Temperature | None = None

    def __post_init__(self) -> None:
        if self.min_vm_pu >= self.max_vm_pu:
            raise InputError(f"min_vm_pu={self.min_vm_pu} must be below max_vm_pu={self.max_vm_pu}.")
        if len(self.tariffs) > (most := MAX_TARIFF_VALUES // self.profiles.clock_hour.size):
            raise InputError(
                f"{len(self.tariffs):,} tariffs are past the limit of {most:,} for data this long."
            )
        for tariff in self.tariffs:
            if isinstance(tariff, Tariff):
                tariff.require_period(self.period_minutes)

    def at_period(self, minutes: int | None = None) -> "Community":
        """With profiles and tariffs at a trading period; by default, its own. Batches share the result."""
        minutes, profiles = minutes or self.period_minutes, self.profiles
        if minutes == self.period_minutes and has_period(profiles, minutes):
            return self
        if minutes not in self._by_period:
            tariffs = tuple(
                DynamicTariff(*(table_at(side, profiles, minutes, "price") for side in (t.retail, t.feed_in)))
                if isinstance(t, DynamicTariff)
                else t
                for t in self.tariffs
            )
            outdoor = self.temperature
            self._by_period[minutes] = replace(
                self,
                profiles=profiles_at(profiles, minutes),
                tariffs=tariffs,
                temperature=outdoor and Temperature(table_at(outdoor.celsius, profiles, minutes, "price")),
                period_minutes=minutes,
            )
        return self._by_period[minutes]

    def require_fit_for_auctions(self) -> None:
        """Refuse what only the market of flexible homes can play."""
        for name, devices in zip(self.names or self.agents, self.devices, strict=False):
            if devices:
                raise InputError(
                    f"The home {name!r} has a {devices[0].action_name}, which the auctions would ignore. "
                    "Play it in lem/FlexibleHomes-v0, or leave the devices out."
                )
        for tariff in self.tariffs:
            negative = np.minimum(*tariff.at(self.profiles.clock_hour)) < 0
            if negative.any():
                raise InputError(
                    f"A price is negative at {first_time(self.profiles, negative)}, which the auctions' "
                    "battery plans cannot follow. Give the series an add or at_least = 0."
                )

    @cached_property
    def _by_period(self) -> dict[int, "Community"]:
        return {}

    @property
    def is_prosumer(self) -> Bools:
        return (self.pv_scale > 0) | (self.battery_kwh > 0)

    @property
    def agents(self) -> list[str]:
        kinds = self.is_prosumer
        number = np.where(kinds, np.cumsum(kinds), np.cumsum(~kinds)) - 1
        return [f"{'prosumer' if kind else 'consumer'}_{n}" for kind, n in zip(kinds, number, strict=True)]


def first_time(profiles: Profiles, found: Bools) -> str:
    """The first of the periods `[day, period]` that are `found`, for a message."""
    day, period = np.argwhere(found)[0]
    hour, minute = divmod(round(60 * profiles.clock_hour[day, period]), 60)
    return f"{f'day {day}' if profiles.dates is None else profiles.dates[day]} {hour:02}:{minute:02}"


def drawn_community(
    profiles: Profiles,
    *,
    homes: int,
    prosumers: int,
    pv_scale: float,
    battery_kwh: float,
    battery_kw: float,
    round_trip_efficiency: float,
) -> Community:
    """Homes that take a new measured profile in each episode. The prosumers come first."""
    equipped = (np.arange(homes) < prosumers).astype(np.float64)
    return Community(
        profiles=profiles,
        load_profile=np.full(homes, DRAWN),
        pv_profile=np.full(homes, DRAWN),
        load_scale=np.ones(homes),
        pv_scale=equipped * pv_scale,
        shifts_weeks=np.ones(homes, dtype=bool),
        battery_kwh=equipped * battery_kwh,
        battery_kw=equipped * battery_kw,
        round_trip_efficiency=np.full(homes, round_trip_efficiency),
        tariffs=(TIME_OF_USE,),
        tariff=np.zeros(homes, dtype=np.int64),
        period_minutes=round(profiles.period_hours * 60),
    )
