"""A community of homes, and the days that are drawn for it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.scenarios.homes.tariffs import TIME_OF_USE, DynamicTariff, Tariff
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
            resampled = profiles_at(profiles, minutes)
            self._by_period[minutes] = replace(
                self, profiles=resampled, tariffs=tariffs, period_minutes=minutes
            )
        return self._by_period[minutes]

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


@dataclass(frozen=True)
class HomeDays:
    """One day for each market. Series are `[market, period, home]` unless said."""

    day: Ints
    """`[market]`."""
    load: Floats
    pv: Floats
    retail: Floats
    feed_in: Floats
    price_floor: Floats
    """`[market, period]`: the lowest feed-in price that a home could have. Public."""
    price_cap: Floats
    """`[market, period]`: the highest retail price that a home could have. Public."""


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


class DayDrawer:
    """Draws days from one split. A load that shifts does so by whole weeks inside that split."""

    def __init__(self, community: Community, split: str, tariff_spread: float) -> None:
        profiles = community.profiles
        self.community, self.tariff_spread = community, tariff_spread
        self.days = profiles.days(split)
        # Days are alike if they share a weekday and a length. Sorted so, each day's likes are one run.
        kind = (profiles.periods * 7 + profiles.weekday)[self.days]
        self._by_kind = self.days[np.argsort(kind, kind="stable")]
        self._first_alike = np.searchsorted(np.sort(kind), kind)
        self._num_alike = np.searchsorted(np.sort(kind), kind, side="right") - self._first_alike
        prices = [tariff.at(profiles.clock_hour) for tariff in community.tariffs]
        self._retail, self._feed_in = np.stack(prices, axis=-1)  # [day, period, tariff]

    def draw(self, draws: Draws) -> HomeDays:
        community, profiles = self.community, self.community.profiles
        homes = len(community.tariff)
        place = draws.stream("day").integers(below=len(self.days))
        day = self.days[place]

        pick = draws.stream("profile").uniform(homes)
        load_profile = _given_or_drawn(community.load_profile, pick, profiles.load_kwh.shape[2])
        pv_profile = _given_or_drawn(community.pv_profile, pick, profiles.pv_kwh.shape[2])
        week = draws.stream("week").integers(homes, below=self._num_alike[place, None])
        shifted_day = self._by_kind[self._first_alike[place, None] + week]
        load_day = np.where(community.shifts_weeks, shifted_day, day[:, None])

        low, high = 1.0 - self.tariff_spread, 1.0 + self.tariff_spread
        factor = draws.stream("tariff").uniform(2, 1, homes, low=low, high=high)
        retail = self._retail[day].take(community.tariff, axis=2) * factor[:, 0]
        feed_in = self._feed_in[day].take(community.tariff, axis=2) * factor[:, 1]
        load = profiles.load_kwh[load_day, :, load_profile].transpose(0, 2, 1)
        return HomeDays(
            day=day,
            load=np.multiply(load, community.load_scale, order="C"),
            pv=profiles.pv_kwh[day[:, None], :, pv_profile].transpose(0, 2, 1) * community.pv_scale,
            retail=retail,
            feed_in=np.minimum(feed_in, retail),  # or a home would gain by exporting what it imports
            price_floor=self._feed_in[day].min(axis=2) * low,
            price_cap=self._retail[day].max(axis=2) * high,
        )


def _given_or_drawn(given: Ints, pick: Floats, choices: int) -> Ints:
    return np.where(given == DRAWN, (pick * choices).astype(np.int64), given)
