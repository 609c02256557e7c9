"""Who trades in a micro-market: participants' blocks on a grid, the community's stores, and their days."""

import math
from collections import Counter
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym._core.validation import Device, Number, PositiveAmount
from lem_gym.errors import InputError, whole_number
from lem_gym.grid import Grid
from lem_gym.grid.store import Store
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.wholesale import PriceSeries, days_in_a_row, synthetic_prices

MAX_BLOCKS_EACH = 32


@dataclass(frozen=True)
class Block(Device):
    """One step of a participant's bid or offer. A size or price out of range raises `InputError`."""

    kw: PositiveAmount
    """Its size where the owner's profile is 1 kW."""
    price: Number
    """What a kWh is truly worth to a buyer, or costs a seller."""
    firm: bool = False
    """Filled whatever the price: fixed demand, or generation that cannot be curtailed."""

    def __post_init__(self) -> None:
        if self.firm in (0, 1):  # as a column of a table may have it
            object.__setattr__(self, "firm", bool(self.firm))
        super().__post_init__()


@dataclass(frozen=True)
class Participant:
    """A producer has offers, a consumer bids, and a prosumer both.

    Attributes:
        bus: Its index.
        bids: Its blocks of demand.
        offers: Its blocks of generation.
        load_profile: The column of the profiles' `load_kwh` that scales its bids.
        pv_profile: The column of their `pv_kwh` that scales its offers.
    """

    bus: int
    bids: tuple[Block, ...] = ()
    offers: tuple[Block, ...] = ()
    load_profile: int = 0
    pv_profile: int = 0
    reactive_ratio: float = 0.0
    """kvar drawn per kW of load."""
    reactive_kvar: float = 0.0
    """What its generator lets the operator use, either way."""

    @property
    def kind(self) -> str:
        return "prosumer" if self.bids and self.offers else "consumer" if self.bids else "producer"


class Blocks(NamedTuple):
    """Every participant's bids and then its offers, as `[block]` arrays."""

    owner: Ints
    rank: Ints
    """Its place among its owner's blocks."""
    bus: Ints
    kw: Floats
    """Negative for an offer."""
    price: Floats
    firm: Floats
    profile: Ints
    reactive_ratio: Floats
    reactive_kvar: Floats


class MicroDays(NamedTuple):
    """Arrays are `[market, day, period]`, with zeros after a short day's end."""

    periods: Ints
    """`[market, day]`, as are the next two."""
    number: Ints
    """In the scenario's `calendar`."""
    profile_day: Ints
    profile_period: Ints
    clock_hour: Floats
    price: Floats


@dataclass(frozen=True, eq=False)
class MicroScenario:
    """A scenario for the micro-market and for community storage.

    Attributes:
        participants: Who bids and offers.
        stores: The community's batteries.
        min_vm_pu: The lower limit on every bus's voltage.
        max_vm_pu: The upper limit.

    Raises:
        InputError: If the parts don't fit together. The message names the participant or the store.
    """

    grid: Grid
    """Its own base load is left out: all demand belongs to a participant."""
    participants: tuple[Participant, ...]
    profiles: Profiles
    """They scale the blocks, and set the length of a period."""
    stores: tuple[Store, ...] = ()
    prices: PriceSeries | None = None
    """By default, the synthetic model."""
    min_vm_pu: float = 0.95
    max_vm_pu: float = 1.05

    def __post_init__(self) -> None:
        _require("grid", [self.grid], Grid)
        _require("profiles", [self.profiles], Profiles)
        _require("participants", self.participants, Participant)
        _require("stores", self.stores, Store)
        if not self.participants:
            raise InputError("A micro-market needs at least one participant.")
        for name in ("load_kwh", "pv_kwh"):
            values = getattr(self.profiles, name)
            for day, period, profile in np.argwhere(~(np.isfinite(values) & (values >= 0)))[:1]:
                value = values[day, period, profile]
                raise InputError(f"{name} of profile {profile} is {value} on day {day}, period {period}.")
        for name, participant in zip(self.agents, self.participants, strict=True):
            self._check_participant(name, participant)
        if self.prices is not None:
            _require("prices", [self.prices], PriceSeries)
            if not math.isclose(self.prices.period_hours, self.period_hours):
                raise InputError(
                    f"The prices have periods of {self.prices.period_hours:g} h, but the profiles have "
                    f"periods of {self.period_hours:g} h."
                )
        for place, store in enumerate(self.stores):
            self._check_bus(f"store_{place}", store.bus)
            store.check_day(int(self.calendar.periods.min()) * self.period_hours)

    @property
    def period_hours(self) -> float:
        return self.profiles.period_hours

    @property
    def max_periods(self) -> int:
        return int(self.calendar.periods.max())

    @property
    def agents(self) -> tuple[str, ...]:
        seen: Counter[str] = Counter()
        names = []
        for participant in self.participants:
            names.append(f"{participant.kind}_{seen[participant.kind]}")
            seen[participant.kind] += 1
        return tuple(names)

    def blocks(self) -> Blocks:
        rows = []
        for owner, who in enumerate(self.participants):
            for rank, block in enumerate((*who.bids, *who.offers)):
                buys, kvar = rank < len(who.bids), who.reactive_kvar if rank == 0 else 0.0
                kw, profile = (block.kw, who.load_profile) if buys else (-block.kw, who.pv_profile)
                ratio = who.reactive_ratio if buys else 0.0
                rows.append(
                    (
                        owner,
                        rank,
                        who.bus,
                        float(kw),
                        float(block.price),
                        float(block.firm),
                        profile,
                        float(ratio),
                        float(kvar),
                    )
                )
        return Blocks(*(np.array(column) for column in zip(*rows, strict=True)))

    def power(self, blocks: Blocks, day: Ints, period: Ints) -> Floats:
        """`[..., block]`: signed kW in these days and periods of the profiles."""
        level, buys = np.zeros((*np.broadcast(day, period).shape, len(blocks.kw))), blocks.kw > 0
        level[..., buys] = self.profiles.load_kwh[day, period][..., blocks.profile[buys]]
        level[..., ~buys] = self.profiles.pv_kwh[day, period][..., blocks.profile[~buys]]
        return level * (blocks.kw / self.period_hours)

    def check_split(self, split: str, days: int) -> None:
        """Refuse prices that are too few for an episode. A scenario of one day repeats it in both splits."""
        if self.prices is not None and not self._is_one_day:
            self.prices.days(split, days)

    def days(self, split: str) -> Ints:
        """The days of the `calendar` that are in a split."""
        return _days_of(self.calendar, split)

    def draw(self, draws: Draws, split: str, days: int, first_day: Ints | None = None) -> MicroDays:
        """Days that follow each other within the split. Prices and weather are drawn apart.

        `first_day` `[market]` is a day of the `calendar`, or negative for a random one.
        """
        profiles, prices = self.profiles, self.prices
        first_weather = first_day if prices is None else None
        day = days_in_a_row(_days_of(profiles, split), draws.stream("day"), days, first_weather)
        if prices is None:
            number = day
            periods, clock_hour = profiles.periods[day], profiles.clock_hour[day]
            price = synthetic_prices(draws.stream("prices"), clock_hour)
            period = np.zeros(clock_hour.shape, dtype=np.int64) + np.arange(clock_hour.shape[2])
        else:
            number = days_in_a_row(self.days(split), draws.stream("prices"), days, first_day)
            periods, clock_hour, price = (
                prices.periods[number],
                prices.clock_hour[number],
                prices.price[number],
            )
            # Match by the clock, so that a day of 23 or 25 hours skips or repeats an hour of the profile.
            own_hour = profiles.clock_hour[day]
            own_hour = np.where(
                np.arange(own_hour.shape[2]) < profiles.periods[day][..., None], own_hour, np.inf
            )
            period = np.abs(clock_hour[..., None] - own_hour[:, :, None]).argmin(axis=3)
        live = np.arange(self.max_periods) < periods[..., None]
        kept = slice(self.max_periods)
        return MicroDays(
            periods=periods,
            number=number,
            profile_day=day,
            profile_period=period[..., kept] * live,
            clock_hour=clock_hour[..., kept] * live,
            price=price[..., kept] * live,
        )

    @property
    def calendar(self) -> Profiles | PriceSeries:
        """What numbers the days and sets their length: the prices, or the profiles if those are synthetic."""
        return self.profiles if self.prices is None else self.prices

    @property
    def _is_one_day(self) -> bool:
        return self.profiles.num_days == self.calendar.num_days == 1

    def _check_bus(self, name: str, bus: int) -> None:
        try:
            self.grid.positions(whole_number("bus", bus, 0))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def _check_participant(self, name: str, who: Participant) -> None:
        self._check_bus(name, who.bus)
        _require(f"{name}'s bids", who.bids, Block)
        _require(f"{name}'s offers", who.offers, Block)
        whole_number(f"{name}'s number of blocks", len(who.bids) + len(who.offers), 1, MAX_BLOCKS_EACH)
        if who.bids:
            whole_number(f"{name}'s load_profile", who.load_profile, 0, self.profiles.load_kwh.shape[2] - 1)
        if who.offers:
            whole_number(f"{name}'s pv_profile", who.pv_profile, 0, self.profiles.pv_kwh.shape[2] - 1)
        _number(f"{name}'s reactive_ratio", who.reactive_ratio, -10.0, 10.0)
        _number(f"{name}'s reactive_kvar", who.reactive_kvar, 0.0, 1e9)


def _days_of(series: Profiles | PriceSeries, split: str) -> Ints:
    return series.days(split) if series.num_days > 1 else np.zeros(1, dtype=np.int64)


def _require(name: str, items: object, kind: type) -> None:
    if not isinstance(items, tuple | list):
        raise InputError(f"{name} must be a tuple of {kind.__name__}, not {type(items).__name__}.")
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"{name} needs {kind.__name__}, not {type(item).__name__}.")


def _number(name: str, value: object, least: float, most: float) -> None:
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}.")
