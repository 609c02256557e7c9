"""One device's best plan at given prices, by dynamic programming on the worth of stored energy.

Each device minimises, over the coming periods and within its floors and capacity,

    sum of price * energy + (energy - centre)**2 / (2 * softness),    less the worth of what is left.

If a kWh in the store is worth w, the best energy in a period follows at once: the device charges while
w * gain is above its marginal cost. A backward pass finds, for each w of a grid, the level at which a kWh is
worth just that. A forward pass from the present level then reads off the plan, between the grid's points.
"""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym._core.kernels import kernel
from lem_gym.markets.flexible.outlook import Outlook
from lem_gym.scenarios.homes.stores import Ratings

GRID_POINTS = 48


class Terms(NamedTuple):
    """What the devices of one market plan against."""

    price: Floats
    """`[period, home]`."""
    centre: Floats
    """`[period, device, home]`, in kWh."""
    softness: Floats
    """`[device, home]`: kWh more for each unit that the price falls."""


class DevicePlans(NamedTuple):
    energy_kwh: Floats
    """`[period, device, home]`."""
    worth: Floats
    """`[device, home]`: of a kWh of level at the end of the first period."""


def plan_devices(ratings: Ratings, ahead: Outlook, terms: Terms) -> DevicePlans:
    """`ahead` is one market's, from `Outlook.of_market`."""
    plans = DevicePlans(energy_kwh=np.zeros(terms.centre.shape), worth=np.zeros(terms.softness.shape))
    _plan_each(ratings, ahead, terms, plans)
    return plans


@kernel
def _plan_each(ratings: Ratings, ahead: Outlook, terms: Terms, plans: DevicePlans) -> None:
    schedule, (periods, devices, homes) = ahead.schedule, terms.centre.shape
    grid, target = np.empty(GRID_POINTS), np.empty(GRID_POINTS)
    energy, needed = np.empty((periods, GRID_POINTS)), np.empty((periods, GRID_POINTS))
    for device in range(devices):
        for home in range(homes):
            own = device, home
            keep, capacity, efficiency = (
                ratings.keep[own],
                ratings.capacity[own],
                ratings.discharge_efficiency[own],
            )
            if capacity == 0:
                continue
            lowest, highest = _worths_that_matter(ratings, ahead, terms, device, home)
            for point in range(GRID_POINTS):
                grid[point] = lowest + (highest - lowest) * point / (GRID_POINTS - 1)

            # The grid holds worths in the first period. What has survived the leak until later is worth more.
            growth = keep ** (1 - periods)
            for point in range(GRID_POINTS):
                target[point] = ratings.initial[own]
                if grid[point] * growth < ahead.leftover.above[own]:
                    target[point] = np.inf
                elif grid[point] * growth > ahead.leftover.below[own]:
                    target[point] = -np.inf

            for period in range(periods - 1, -1, -1):
                here = period, device, home
                gain, draw, floor = schedule.gain[here], schedule.draw[here], schedule.floor[here]
                most = ratings.charge_kwh[own] * schedule.plugged[here]
                least = -ratings.discharge_kwh[own] * schedule.plugged[here]
                if_worthless = terms.centre[here] - terms.softness[own] * terms.price[period, home]
                per_worth = terms.softness[own] * growth
                per_kwh_given, before_leak = 1.0 / efficiency, 1.0 / keep
                for point in range(GRID_POINTS):
                    charged = min(max(if_worthless + per_worth * grid[point] * gain, 0.0), most)
                    given = min(max(if_worthless + per_worth * grid[point] * per_kwh_given, least), 0.0)
                    after = min(max(target[point], floor), capacity)
                    target[point] = (after - gain * charged - per_kwh_given * given + draw) * before_leak
                    energy[period, point], needed[period, point] = charged + given, target[point]
                growth *= keep

            level = ahead.level[own]
            for period in range(periods):
                here, point = (period, device, home), 1
                while point < GRID_POINTS - 1 and needed[period, point] > level:
                    point += 1
                fuller, emptier = needed[period, point - 1], needed[period, point]
                along = min(max((fuller - level) / (fuller - emptier), 0.0), 1.0) if fuller > emptier else 0.0
                taken = (1 - along) * energy[period, point - 1] + along * energy[period, point]
                plans.energy_kwh[here] = taken
                if period == 0:
                    plans.worth[own] = (1 - along) * grid[point - 1] + along * grid[point]
                added = taken * schedule.gain[here] if taken > 0 else taken / efficiency
                level = keep * level + added - schedule.draw[here]


@kernel
def _worths_that_matter(
    ratings: Ratings, ahead: Outlook, terms: Terms, device: int, home: int
) -> tuple[float, float]:
    """Below the first the device does its least in every period, and above the second its most."""
    own, survives = (device, home), 1.0
    lowest, highest = np.inf, -np.inf
    for period in range(len(terms.price)):
        here = period, device, home
        survives *= ratings.keep[own] if period else 1.0
        if not ahead.schedule.plugged[here]:
            continue
        for energy in (-ratings.discharge_kwh[own], ratings.charge_kwh[own]):
            marginal_cost = terms.price[period, home] + (energy - terms.centre[here]) / terms.softness[own]
            electricity = ratings.discharge_efficiency[own] if energy < 0 else 1.0 / ahead.schedule.gain[here]
            worth = marginal_cost * electricity * survives
            lowest, highest = min(lowest, worth), max(highest, worth)
    lowest = min(lowest, ahead.leftover.above[own] * survives)
    highest = max(highest, ahead.leftover.below[own] * survives)
    margin = (highest - lowest) / GRID_POINTS
    return lowest - margin, highest + margin
