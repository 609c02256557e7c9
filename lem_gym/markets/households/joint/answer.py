"""One home's cheapest use of its battery at given prices, exact by dynamic programming.

The price of selling may be above that of buying, so the bill need not be convex as it is for the home energy
manager. It is still piecewise linear in the charge, and so is the least bill from any period on. Working back
from the day's end, each such function is kept as the list of its corners.
"""

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import routine
from lem_gym._core.records import Records, record_type

MOST_CORNERS = 400
SAME_KWH, SAME_SLOPE, SAME_COST = 1e-9, 1e-9, 1e-12

CORNER = record_type(kwh=float, cost=float)
OPTION = record_type(change=float, cost=float, slope=float)
"""A change of charge, its cost from now on, and how that cost moves with the charge that it starts from."""
BILL_CORNERS = 4


def best_positions(
    net_load: Floats,
    buy_price: Floats,
    sell_price: Floats,
    capacity: Floats,
    max_flow: Floats,
    efficiency: Floats,
) -> Floats | None:
    """`[period, home]`: kWh at the meter, for series of that shape and batteries `[home]` that start empty.

    Prices must not be negative. None if a function has more than `MOST_CORNERS`.
    """
    # A period's bill has corners at the largest flows, at no flow, and where the meter stands still.
    most_in, most_out = (
        np.minimum(max_flow, capacity / efficiency),
        np.minimum(max_flow, capacity * efficiency),
    )
    flows = np.broadcast_arrays(-most_out, 0.0, most_in, np.clip(-net_load, -most_out, most_in))
    flow, bills = np.sort(flows, axis=0), np.empty((*net_load.shape[::-1], BILL_CORNERS), CORNER)
    position = net_load + flow
    bills["kwh"] = np.where(flow > 0, flow * efficiency, flow / efficiency).T
    bills["cost"] = (position * np.where(position > 0, buy_price, sell_price)).T

    periods, change = len(net_load), np.empty(net_load.shape[::-1])
    to_go, corners = np.empty((periods + 1, MOST_CORNERS), CORNER), np.empty(periods + 1, dtype=np.int64)
    options = np.empty(MOST_CORNERS + BILL_CORNERS, OPTION)
    if not _plan_each(bills, capacity, to_go, corners, options, change):
        return None
    return net_load + np.where(change.T > 0, change.T / efficiency, change.T * efficiency)


@routine
def _plan_each(
    bills: Records, capacity: Floats, to_go: Records, corners: Ints, options: Records, change: Floats
) -> bool:
    periods = bills.shape[1]
    for home in range(len(bills)):
        empty, full, corners[periods] = to_go[periods, 0], to_go[periods, 1], 2
        empty.kwh, empty.cost, full.kwh, full.cost = 0.0, 0.0, capacity[home], 0.0
        for period in range(periods - 1, 0, -1):
            later = to_go[period + 1, : corners[period + 1]]
            corners[period] = _step_back(bills[home, period], later, options, to_go[period])
            if corners[period] < 0:
                return False
        charge = 0.0
        for period in range(periods):
            count = _list_options(
                bills[home, period], to_go[period + 1, : corners[period + 1]], charge, options
            )
            change[home, period] = options[_cheapest(options[:count], 0.0)].change
            charge += change[home, period]
    return True


@routine
def _step_back(bill: Records, later: Records, options: Records, earlier: Records) -> int:
    """Write the corners of the least cost a period earlier. Returns how many they are, or -1 if too many."""
    capacity, start, slope, count = later[-1].kwh, 0.0, np.inf, 0
    while True:
        # Until a corner of the bill leads to a later corner, the options stay, and their costs are linear.
        end = capacity
        for own in bill:
            for corner in later:
                if start + SAME_KWH < corner.kwh - own.kwh < end - SAME_KWH:
                    end = corner.kwh - own.kwh
        middle = (start + end) / 2
        listed = options[: _list_options(bill, later, middle, options)]
        best = _cheapest(listed, start - middle)
        while best >= 0:  # follow the lowest of those lines
            lowest = listed[best]
            if abs(lowest.slope - slope) > SAME_SLOPE:
                if count + 2 > len(earlier):
                    return -1
                earlier[count].kwh, earlier[count].cost = start, lowest.cost + lowest.slope * (start - middle)
                count, slope = count + 1, lowest.slope
            best, crossing = -1, end
            for index, other in enumerate(listed):
                if other.slope < lowest.slope - SAME_SLOPE:
                    meeting = middle + (other.cost - lowest.cost) / (lowest.slope - other.slope)
                    if meeting < crossing - SAME_KWH:
                        best, crossing = index, max(meeting, start)
            start = crossing
        if end == capacity:
            earlier[count].kwh, earlier[count].cost = end, lowest.cost + lowest.slope * (end - middle)
            return count + 1


@routine
def _list_options(bill: Records, later: Records, charge: float, options: Records) -> int:
    """The changes that can be best: a corner of the bill, or one that leads to a corner of the later cost."""
    count = 0
    for own in bill:
        if 0.0 <= charge + own.kwh <= later[-1].kwh:
            cost, slope = _read(later, charge + own.kwh)
            options[count].change, options[count].cost, options[count].slope = own.kwh, own.cost + cost, slope
            count += 1
    for corner in later:
        change = corner.kwh - charge
        if bill[0].kwh <= change <= bill[-1].kwh:
            cost, slope = _read(bill, change)
            options[count].change, options[count].cost, options[count].slope = (
                change,
                corner.cost + cost,
                -slope,
            )
            count += 1
    return count


@routine
def _read(function: Records, kwh: float) -> tuple[float, float]:
    """A piecewise linear function's value and slope."""
    value, slope = function[0].cost, 0.0
    for index in range(len(function) - 1):
        left, right = function[index], function[index + 1]
        if left.kwh > kwh:
            break
        if right.kwh > left.kwh:
            slope = (right.cost - left.cost) / (right.kwh - left.kwh)
            value = left.cost + slope * (kwh - left.kwh)
    return value, slope


@routine
def _cheapest(options: Records, more_kwh: float) -> int:
    """From a charge that is this much higher than the one for which they were listed."""
    best, least = 0, np.inf
    for index, option in enumerate(options):
        cost = option.cost + option.slope * more_kwh
        if cost < least - SAME_COST:
            best, least = index, cost
    return best
