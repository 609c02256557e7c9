"""The home energy manager (HEMS): the battery schedule that minimises a home's own bill for a day.

A battery starts the day empty. Flows are kWh at the meter, positive when charging, and `efficiency` is one
way: a charge stores `flow * efficiency`, and a discharge takes out `flow / efficiency`.
"""

import numpy as np

from lem_gym.arrays import Floats, Ints
from lem_gym.kernels import kernel


@kernel
def plan_batteries(
    net_load: Floats,
    retail: Floats,
    feed_in: Floats,
    periods: Ints,
    capacity: Floats,
    max_flow: Floats,
    efficiency: Floats,
) -> Floats:
    """Flows `[market, period, home]`, for series of that shape and batteries `[home]`.

    Exact where 0 <= feed-in <= retail: the bill is then convex in the energy stored.
    """
    flow = np.zeros(net_load.shape)
    for market in range(len(net_load)):
        end = periods[market]
        for home in range(len(capacity)):
            if capacity[home] > 0 and max_flow[home] > 0:
                _plan(
                    net_load[market, :end, home],
                    retail[market, :end, home],
                    feed_in[market, :end, home],
                    capacity[home],
                    max_flow[home],
                    efficiency[home],
                    flow[market, :end, home],
                )
    return flow


@kernel
def _plan(
    net_load: Floats,
    retail: Floats,
    feed_in: Floats,
    capacity: float,
    max_flow: float,
    efficiency: float,
    flow: Floats,
) -> None:
    """Fill in `flow`, by dynamic programming on a convex, piecewise-linear cost of the energy stored.

    Each period starts at full discharge and offers up to three slices by which to store more, each at a
    price per kWh stored. Slices wait in a queue by price. The cheapest are bought to keep the charge from
    going negative, and the dearest are thrown away once they would overfill the battery.
    """
    periods = len(net_load)
    price, size = np.empty(3 * periods), np.empty(3 * periods)
    period_of = np.empty(3 * periods, dtype=np.int64)
    first = end = 0
    full_discharge = max_flow / efficiency
    stored, queued = np.empty(periods), 0.0
    for period in range(periods):
        stored[period] = -full_discharge
        balancing = min(max(-net_load[period], -max_flow), max_flow)  # the flow that zeroes the meter
        edges = (-max_flow, min(balancing, 0.0), max(balancing, 0.0), max_flow)
        for piece in range(3):
            low, high = edges[piece], edges[piece + 1]
            if high <= low:
                continue
            tariff = feed_in[period] if high <= balancing else retail[period]
            gain = 1.0 / efficiency if high <= 0.0 else efficiency
            # Among equal prices, charge as early as possible, and discharge as early as possible.
            place = end
            while place > first and (
                price[place - 1] > tariff / gain
                or (price[place - 1] == tariff / gain and high <= 0.0 and period_of[place - 1] < period)
            ):
                price[place], size[place] = price[place - 1], size[place - 1]
                period_of[place] = period_of[place - 1]
                place -= 1
            price[place], size[place], period_of[place] = tariff / gain, (high - low) * gain, period
            queued += size[place]
            end += 1

        owed = full_discharge
        while owed > 0.0 and first < end:
            bought = min(owed, size[first])
            stored[period_of[first]] += bought
            owed -= bought
            queued -= bought
            size[first] -= bought
            first += size[first] == 0.0
        while queued > capacity and first < end:
            if size[end - 1] > queued - capacity:
                size[end - 1] -= queued - capacity
                queued = capacity
            else:
                end -= 1
                queued -= size[end]
    for period in range(periods):
        flow[period] = stored[period] / efficiency if stored[period] > 0.0 else stored[period] * efficiency


@kernel
def plan_reserves(
    net_load: Floats, retail: Floats, periods: Ints, capacity: Floats, max_flow: Floats, efficiency: Floats
) -> Floats:
    """Flows `[market, period, home]` of the part of each battery that is kept for sale.

    It lets out evenly over the end of the day's last dearest stretch, at most a quarter of the day, and
    stores what the home would export before then.
    """
    flow = np.zeros(net_load.shape)
    for market in range(len(net_load)):
        for home in np.flatnonzero((capacity > 0) & (max_flow > 0)):
            tariff = retail[market, : periods[market], home]
            first = last = len(tariff) - 1 - int(np.argmax(tariff[::-1]))
            while first > 0 and tariff[first - 1] == tariff[last] and 4 * (last - first + 1) < len(tariff):
                first -= 1
            selling = np.arange(first, last + 1)
            room = min(capacity[home], len(selling) * max_flow[home] / efficiency[home])
            stored = 0.0
            for period in range(selling[0]):
                surplus = max(-net_load[market, period, home], 0.0)
                flow[market, period, home] = min(surplus, max_flow[home], (room - stored) / efficiency[home])
                stored += flow[market, period, home] * efficiency[home]
            for dear in selling:
                flow[market, dear, home] = -stored * efficiency[home] / len(selling)
    return flow
