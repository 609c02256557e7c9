"""Batteries, cars, heat pumps and a user's own devices, each declared as the leaky store of `stores.py`."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym._core.validation import Amount, Device, PositiveAmount
from lem_gym.errors import InputError

BATTERY, CAR, HEAT_PUMP = BUILT_IN = ("battery", "car", "heat_pump")
HOURS_A_DAY = 24
SATURDAY = 5

Efficiency = Annotated[float, Field(ge=0.01, le=1)]
Share = Annotated[float, Field(ge=0, le=1)]


class Conditions(NamedTuple):
    """The episodes for which devices are scheduled."""

    clock_hour: Floats
    """`[market, period]`."""
    outdoor_celsius: Floats
    """`[market, period]`."""
    weekday: Ints
    """`[market, day]`: Monday is 0."""
    day_end: Ints
    """`[market, day]`: the number of periods up to each midnight."""
    period_hours: float


class Rating(NamedTuple):
    """One device's entry in `Ratings`, which explains the fields. The defaults are those of no device."""

    capacity: float = 0.0
    keep: float = 1.0
    charge_kwh: float = 0.0
    discharge_kwh: float = 0.0
    discharge_efficiency: float = 1.0
    setpoint: float = 0.0
    initial: float = 0.0
    can_run_short: bool = False


class Usage(NamedTuple):
    """Like `Schedule`, for devices of one class. Each field broadcasts to `[market, period, device]`."""

    gain: ArrayLike
    draw: ArrayLike = 0.0
    need: ArrayLike = 0.0
    """The level that the owner wants at the period's end."""
    plugged: ArrayLike = True


class HomeDevice(Device, ABC):
    @property
    @abstractmethod
    def action_name(self) -> str:
        """Devices of different homes that share this name share a component of the action."""

    @abstractmethod
    def rating(self, period_hours: float) -> Rating: ...

    @classmethod
    @abstractmethod
    def usage(cls, devices: Sequence[Self], conditions: Conditions, draws: Draws) -> Usage: ...


@dataclass(frozen=True)
class Battery(HomeDevice):
    """It loses as much in charging as in discharging, and starts a quarter full."""

    capacity_kwh: PositiveAmount
    power_kw: PositiveAmount
    round_trip_efficiency: Efficiency

    @property
    def action_name(self) -> str:
        return BATTERY

    def rating(self, period_hours: float) -> Rating:
        return Rating(
            capacity=self.capacity_kwh,
            charge_kwh=self.power_kw * period_hours,
            discharge_kwh=self.power_kw * period_hours,
            discharge_efficiency=math.sqrt(self.round_trip_efficiency),
            initial=self.capacity_kwh / 4,
        )

    @classmethod
    def usage(cls, devices: Sequence[Self], conditions: Conditions, draws: Draws) -> Usage:
        return Usage(gain=np.sqrt(_each(devices, "round_trip_efficiency")))


@dataclass(frozen=True)
class Car(HomeDevice):
    """An electric car that makes at most one round trip a day, and charges only at home."""

    capacity_kwh: PositiveAmount = 60.0
    """Of its battery."""
    power_kw: PositiveAmount = 11.0
    """Of its charger."""
    discharge_kw: Amount = 0.0
    """What it may give back."""
    efficiency: Efficiency = 0.92
    """Of charging, and of discharging."""
    wanted_share: Share = 0.8
    """The share of the capacity that it must hold at each departure. A longer trip gets what it needs."""
    departure_hour: Annotated[float, Field(ge=0, lt=24)] = 7.5
    """When it leaves, on average."""
    arrival_hour: Annotated[float, Field(ge=0, le=100)] = 18.75
    """When it is back. Hours after the next midnight count on from 24."""
    hour_spread: Annotated[float, Field(ge=0, le=12)] = 1.5
    """The standard deviation of both times."""
    trip_kwh: Amount = 9.0
    """A trip's median energy. Drawn trips are cut to the capacity."""
    trip_spread: Annotated[float, Field(ge=0, le=3)] = 0.6
    """The standard deviation of the logarithm of a trip's energy."""
    weekday_use: Share = 0.65
    """The chance of a trip on a weekday. The default is that of emobpy's German tables."""
    weekend_use: Share = 0.49
    """The same on a Saturday or Sunday."""

    def _check_together(self) -> None:
        if self.trip_kwh > self.capacity_kwh:
            raise InputError(
                f"A trip of trip_kwh={self.trip_kwh:g} is longer than its battery of "
                f"capacity_kwh={self.capacity_kwh:g} allows."
            )
        hours = f"departure_hour={self.departure_hour:g} and arrival_hour={self.arrival_hour:g}"
        if self.arrival_hour <= self.departure_hour:
            raise InputError(
                f"With {hours}, its departure and its arrival back home are in the wrong order. For a trip "
                "over midnight, add 24 to arrival_hour."
            )
        if self.arrival_hour >= self.departure_hour + HOURS_A_DAY:
            raise InputError(f"With {hours}, the next day's departure comes before its arrival back home.")

    @property
    def action_name(self) -> str:
        return CAR

    def rating(self, period_hours: float) -> Rating:
        wanted = self.wanted_share * self.capacity_kwh
        return Rating(
            capacity=self.capacity_kwh,
            charge_kwh=self.power_kw * period_hours,
            discharge_kwh=self.discharge_kw * period_hours,
            discharge_efficiency=self.efficiency,
            setpoint=wanted,
            initial=wanted,
        )

    @classmethod
    def usage(cls, devices: Sequence[Self], conditions: Conditions, draws: Draws) -> Usage:
        (markets, periods), days = conditions.clock_hour.shape, conditions.weekday.shape[1]
        trips = days, len(devices)
        is_weekend = conditions.weekday[:, :, None] >= SATURDAY
        chance = np.where(is_weekend, _each(devices, "weekend_use"), _each(devices, "weekday_use"))
        drives = draws.stream("use").uniform(*trips) < chance
        capacity = _each(devices, "capacity_kwh")
        length = np.exp(_each(devices, "trip_spread") * draws.stream("length").normal(*trips))
        trip_kwh = np.minimum(_each(devices, "trip_kwh") * length, capacity)
        wanted = np.maximum(_each(devices, "wanted_share") * capacity, trip_kwh)

        def period_of(name: str) -> Ints:
            hour = _each(devices, name) + _each(devices, "hour_spread") * draws.stream(name).normal(*trips)
            # Counted back from the day's end, as the clocks change early in the morning.
            before_midnight = np.rint((HOURS_A_DAY - hour) / conditions.period_hours).astype(np.int64)
            return conditions.day_end[:, :, None] - before_midnight

        departure, arrival = period_of("departure_hour"), period_of("arrival_hour")
        draw, need = np.zeros((2, markets, periods, len(devices)))
        plugged = np.ones(draw.shape, dtype=bool)
        period, home_since = np.arange(periods)[:, None], np.zeros((markets, len(devices)), dtype=np.int64)
        for day in range(days):
            leaves = np.maximum(departure[:, day], home_since + 1)  # after a period at home, at least
            returns = np.maximum(arrival[:, day], leaves + 1)
            goes = drives[:, day] & (leaves < conditions.day_end[:, -1:])
            market, car = np.nonzero(goes)
            need[market, leaves[goes] - 1, car] = wanted[market, day, car]
            draw[market, leaves[goes], car] = trip_kwh[market, day, car]
            plugged &= ~(goes[:, None] & (leaves[:, None] <= period) & (period < returns[:, None]))
            home_since = np.where(goes, returns, home_since)
        return Usage(gain=_each(devices, "efficiency"), draw=draw, need=need, plugged=plugged)


# The regression of the coefficient of performance for hplib's generic air-to-water unit.
COP_AT_ZERO, COP_PER_OUTDOOR_KELVIN, COP_PER_FLOW_KELVIN = 7.045, 0.154, -0.0876
COP_RANGE = 1.0, 7.0


@dataclass(frozen=True)
class HeatPump(HomeDevice):
    """It heats one thermal mass. The level is the heat above the lowest comfortable temperature.

    In warm weather the windows open, so a home never drifts above its band. There is no cooling.
    """

    power_kw: PositiveAmount = 4.0
    """Its electric power."""
    resistance_k_per_kw: Annotated[float, Field(ge=0.1, le=1000)] = 6.5
    """The building's insulation."""
    capacity_kwh_per_k: Annotated[float, Field(ge=0.1, le=1e5)] = 8.5
    """The building's thermal mass."""
    lowest_celsius: Annotated[float, Field(ge=0, le=35)] = 20.0
    """The lowest comfortable temperature."""
    band_k: Annotated[float, Field(ge=0.01, le=20)] = 3.0
    """How much warmer the home may be."""
    flow_celsius: Annotated[float, Field(ge=20, le=80)] = 45.0
    """The heating water's temperature. A higher one lowers the coefficient of performance."""
    gains_kw: Amount = 0.5
    """Heat from people, appliances and the sun."""

    @property
    def action_name(self) -> str:
        return HEAT_PUMP

    @property
    def loss_per_hour(self) -> float:
        return 1.0 / (self.resistance_k_per_kw * self.capacity_kwh_per_k)

    def rating(self, period_hours: float) -> Rating:
        return Rating(
            capacity=self.capacity_kwh_per_k * self.band_k,
            keep=math.exp(-self.loss_per_hour * period_hours),
            charge_kwh=self.power_kw * period_hours,
            can_run_short=True,
        )

    @classmethod
    def usage(cls, devices: Sequence[Self], conditions: Conditions, draws: Draws) -> Usage:
        outdoor, hours = conditions.outdoor_celsius[:, :, None], conditions.period_hours
        cop = COP_AT_ZERO + COP_PER_OUTDOOR_KELVIN * outdoor
        cop = (cop + COP_PER_FLOW_KELVIN * _each(devices, "flow_celsius")).clip(*COP_RANGE)
        resistance = _each(devices, "resistance_k_per_kw")
        loss_kw = (_each(devices, "lowest_celsius") - outdoor) / resistance - _each(devices, "gains_kw")
        loss_kw = np.maximum(loss_kw, -_each(devices, "band_k") / resistance)
        left = _left_at_end(_each(devices, "loss_per_hour"), hours)
        return Usage(gain=cop * left, draw=loss_kw * hours * left)


@dataclass(frozen=True)
class LeakyStore(HomeDevice):
    """Any other device, by its parameters. A value by the hour is one number, or 24 from midnight on."""

    name: str
    """That of its action, in small letters, digits and `_`."""
    capacity_kwh: PositiveAmount
    """The most that it holds."""
    power_kw: PositiveAmount
    """The most that it takes."""
    gain: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    """The kWh stored for a kWh of electricity."""
    discharge_kw: Amount = 0.0
    """What it can give back."""
    discharge_efficiency: Efficiency = 1.0
    """The share of the energy taken out that is given back."""
    loss_per_hour: Share = 0.0
    """The level decays as exp(-loss_per_hour * hours)."""
    draw_kw: Amount | list[Amount] = 0.0
    """By the hour: what its owner uses."""
    floor_kwh: Amount | list[Amount] = 0.0
    """By the hour: the least that it must hold at the end of each period that starts in that hour."""
    unplugged_hours: list[Annotated[int, Field(ge=0, le=23)]] | None = None
    """The hours, 0 to 23, in which it has no power."""
    setpoint_kwh: Amount | None = None
    """Where it starts, and where it is kept when nobody manages it. By default, it is full."""

    def _check_together(self) -> None:
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", self.name) or self.name in BUILT_IN:
            raise InputError(
                f"The name {self.name!r} must be of small letters, digits and _, and none of "
                f"{', '.join(BUILT_IN)}."
            )
        for key in ("draw_kw", "floor_kwh"):
            if np.shape(getattr(self, key)) not in ((), (HOURS_A_DAY,)):
                raise InputError(f"{key} must be one number, or 24: one for each hour from midnight on.")
        for key, level in (("floor_kwh", np.max(self.floor_kwh)), ("setpoint_kwh", self.setpoint_kwh or 0)):
            if level > self.capacity_kwh:
                raise InputError(f"{key}={level:g} is above capacity_kwh={self.capacity_kwh:g}.")
        if self.discharge_kw and self.gain * self.discharge_efficiency > 1:
            raise InputError("gain times discharge_efficiency is above 1, so it would make energy.")

    @property
    def action_name(self) -> str:
        return self.name

    def rating(self, period_hours: float) -> Rating:
        setpoint = self.capacity_kwh if self.setpoint_kwh is None else self.setpoint_kwh
        return Rating(
            capacity=self.capacity_kwh,
            keep=math.exp(-self.loss_per_hour * period_hours),
            charge_kwh=self.power_kw * period_hours,
            discharge_kwh=self.discharge_kw * period_hours,
            discharge_efficiency=self.discharge_efficiency,
            setpoint=setpoint,
            initial=setpoint,
        )

    @classmethod
    def usage(cls, devices: Sequence[Self], conditions: Conditions, draws: Draws) -> Usage:
        def by_period(by_hour: list[Any]) -> Any:
            table = np.column_stack([np.broadcast_to(values, HOURS_A_DAY) for values in by_hour])
            return table[conditions.clock_hour.astype(np.int64)]

        hours = conditions.period_hours
        left = _left_at_end(_each(devices, "loss_per_hour"), hours)
        unplugged = [np.isin(range(HOURS_A_DAY), device.unplugged_hours or []) for device in devices]
        return Usage(
            gain=_each(devices, "gain") * left,
            draw=by_period([device.draw_kw for device in devices]) * hours * left,
            need=by_period([device.floor_kwh for device in devices]),
            plugged=~by_period(unplugged),
        )


def _each(devices: Sequence[HomeDevice], name: str) -> Floats:
    return np.array([getattr(device, name) for device in devices], dtype=np.float64)


def _left_at_end(loss_per_hour: Floats, hours: float) -> Floats:
    """Of what flows in evenly over a period, the share that has not leaked by its end.

    With it, a step of the store is the exact solution of the differential equation.
    """
    decay = np.maximum(loss_per_hour * hours, np.finfo(float).tiny)
    share: Floats = -np.expm1(-decay) / decay
    return share
