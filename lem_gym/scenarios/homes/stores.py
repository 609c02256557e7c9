"""The one model of every flexible device: a leaky store.

    level' = keep * level + gain * energy - draw,        floor <= level' <= capacity

A device that gives energy back loses `energy / discharge_efficiency` from its level instead. The simulation,
the planners and the optimum all read these two records, and know nothing else about a device.
"""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.kernels import inlined, kernel

NO_CHOICE_KWH = 1e-9
"""A narrower range is rounding error."""


class Ratings(NamedTuple):
    """What never changes, as `[device, home]`. A device that a home lacks has no capacity and no power."""

    capacity: Floats
    """The highest level, in kWh."""
    keep: Floats
    """The share of the level that is left after a period."""
    charge_kwh: Floats
    """The most electricity that it takes in a period."""
    discharge_kwh: Floats
    """The most that it gives back."""
    discharge_efficiency: Floats
    setpoint: Floats
    """The level that it heads for when nobody manages it."""
    initial: Floats
    """The level at the start of an episode."""
    can_run_short: Floats
    """1 if the level can fall below zero, as that of a cold home does, and otherwise 0."""


class Schedule(NamedTuple):
    """What changes, as `[market, period, device, home]`, or as `[market, device, home]` for one period."""

    gain: Floats
    """kWh of level for a kWh of electricity."""
    draw: Floats
    """kWh of level that the owner uses."""
    floor: Floats
    """The lowest level at the period's end."""
    plugged: Bools


class Range(NamedTuple):
    """`[market, device, home]`: the kWh that a device can take this period and keep its owner's needs."""

    least: Floats
    most: Floats


def energy_range(ratings: Ratings, now: Schedule, level: Floats) -> Range:
    allowed = Range(least=np.empty(level.shape), most=np.empty(level.shape))
    _fill_range(ratings, now, level, allowed)
    return allowed


@kernel
def next_level(ratings: Ratings, now: Schedule, level: Floats, energy: Floats) -> Floats:
    """`[market, device, home]`: the levels after a period in which the devices take `energy`."""
    markets, devices, homes = level.shape
    after = np.empty(level.shape)
    for market in range(markets):
        for device in range(devices):
            for home in range(homes):
                own, here = (device, home), (market, device, home)
                taken = energy[here]
                added = taken * now.gain[here] if taken > 0 else taken / ratings.discharge_efficiency[own]
                after[here] = ratings.keep[own] * level[here] + added - now.draw[here]
    return after


@inlined
def energy_to_add(kwh_of_level: float, gain: float, discharge_efficiency: float) -> float:
    """The electricity that raises a level by so much. Both are negative for a discharge."""
    return kwh_of_level / gain if kwh_of_level > 0 else kwh_of_level * discharge_efficiency


@kernel
def _fill_range(ratings: Ratings, now: Schedule, level: Floats, allowed: Range) -> None:
    markets, devices, homes = level.shape
    for market in range(markets):
        for device in range(devices):
            for home in range(homes):
                own, here = (device, home), (market, device, home)
                gain, efficiency = now.gain[here], ratings.discharge_efficiency[own]
                highest = ratings.charge_kwh[own] * now.plugged[here]
                lowest = -ratings.discharge_kwh[own] * now.plugged[here]
                if_idle = ratings.keep[own] * level[here] - now.draw[here]
                to_floor = energy_to_add(now.floor[here] - if_idle, gain, efficiency)
                to_capacity = energy_to_add(ratings.capacity[own] - if_idle, gain, efficiency)
                least, most = min(max(to_floor, lowest), highest), min(to_capacity, highest)
                allowed.least[here] = least
                allowed.most[here] = most if most > least + NO_CHOICE_KWH else least


@kernel
def secure_needs(ratings: Ratings, schedule: Schedule, level: Floats, periods: Ints) -> Floats:
    """Turn the owners' needs in `schedule.floor` into floors that can always be kept, from `level` on.

    Going backwards, a floor rises early enough for full power to reach the next one. Going forwards, it is
    lowered to what full power can reach at all, so a need that can't be met is met as far as possible.
    Returns the kWh of level by which needs newly fall short, `[market, period]`. No policy changes them.
    """
    markets, _, devices, homes = schedule.floor.shape
    unmet = np.zeros(schedule.floor.shape[:2])
    need = np.empty(schedule.floor.shape[1])
    for market in range(markets):
        for device in range(devices):
            for home in range(homes):
                own = device, home
                keep, capacity, power = ratings.keep[own], ratings.capacity[own], ratings.charge_kwh[own]
                if capacity == 0:
                    continue

                required = 0.0
                for period in range(periods[market] - 1, -1, -1):
                    here = market, period, device, home
                    need[period] = schedule.floor[here]
                    schedule.floor[here] = floor = min(max(need[period], required), capacity)
                    most_added = schedule.gain[here] * power * schedule.plugged[here]
                    required = (floor + schedule.draw[here] - most_added) / keep

                highest, was_short = level[market, device, home], 0.0
                for period in range(periods[market]):
                    here = market, period, device, home
                    most_added = schedule.gain[here] * power * schedule.plugged[here]
                    highest = min(keep * highest + most_added - schedule.draw[here], capacity)
                    short = max(need[period] - highest, 0.0)
                    unmet[market, period] += max(short - was_short, 0.0)
                    was_short = short
                    if highest < 0 and not ratings.can_run_short[own]:
                        schedule.draw[here] += highest  # the owner gets only what is there
                        was_short, highest = need[period], 0.0
                    schedule.floor[here] = min(schedule.floor[here], highest)
    return unmet
