"""The home energy manager (HEMS): the battery schedule that minimises a home's own bill for a day.

A battery starts the day empty. Flows are kWh at the meter, positive when charging, and `efficiency` is one
way: a charge stores `flow * efficiency`, and a discharge takes out `flow / efficiency`.
"""

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import inlined, kernel

NET_LOAD, RETAIL, FEED_IN = range(3)
"""The rows of one home's series."""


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
    flow, most = np.zeros(net_load.shape), net_load.shape[1]
    price, size, period_of = np.empty(3 * most), np.empty(3 * most), np.empty(3 * most, dtype=np.int64)
    series, stored = np.empty((3, most)), np.empty(most)
    for market in range(len(net_load)):
        for home in range(len(capacity)):
            if capacity[home] <= 0 or max_flow[home] <= 0:
                continue
            for period in range(periods[market]):
                at = market, period, home
                series[NET_LOAD, period] = net_load[at]
                series[RETAIL, period] = retail[at]
                series[FEED_IN, period] = feed_in[at]
            one_way = efficiency[home]
            _plan(
                series=series,
                periods=periods[market],
                capacity=capacity[home],
                max_flow=max_flow[home],
                efficiency=one_way,
                price=price,
                size=size,
                period_of=period_of,
                stored=stored,
            )
            for period in range(periods[market]):
                change = stored[period]
                flow[market, period, home] = change / one_way if change > 0.0 else change * one_way
    return flow


@inlined
def _plan(
    series: Floats,
    periods: int,
    capacity: float,
    max_flow: float,
    efficiency: float,
    price: Floats,
    size: Floats,
    period_of: Ints,
    stored: Floats,
) -> None:
    """Fill in each period's change in the energy `stored`, by dynamic programming on its convex cost.

    Each period starts at full discharge and offers up to three slices by which to store more, each at a
    price per kWh stored. Slices wait in a queue by price. The cheapest are bought to keep the charge from
    going negative, and the dearest are thrown away once they would overfill the battery.
    """
    first = end = 0
    full_discharge, queued = max_flow / efficiency, 0.0
    for period in range(periods):
        net_load, retail, feed_in = series[NET_LOAD, period], series[RETAIL, period], series[FEED_IN, period]
        stored[period] = -full_discharge
        balancing = min(max(-net_load, -max_flow), max_flow)  # the flow that zeroes the meter
        edges = (-max_flow, min(balancing, 0.0), max(balancing, 0.0), max_flow)
        for piece in range(3):
            low, high = edges[piece], edges[piece + 1]
            if high <= low:
                continue
            tariff = feed_in if high <= balancing else retail
            gain = 1.0 / efficiency if high <= 0.0 else efficiency
            cost = tariff / gain
            # Among equal prices, charge as early as possible, and discharge as early as possible.
            place = end
            while place > first and (
                price[place - 1] > cost
                or (price[place - 1] == cost and high <= 0.0 and period_of[place - 1] < period)
            ):
                price[place], size[place] = price[place - 1], size[place - 1]
                period_of[place] = period_of[place - 1]
                place -= 1
            price[place], size[place], period_of[place] = cost, (high - low) * gain, period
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
            headroom = min(capacity[home], len(selling) * max_flow[home] / efficiency[home])
            stored = 0.0
            for period in range(selling[0]):
                surplus = max(-net_load[market, period, home], 0.0)
                flow[market, period, home] = min(
                    surplus, max_flow[home], (headroom - stored) / efficiency[home]
                )
                stored += flow[market, period, home] * efficiency[home]
            for dear in selling:
                flow[market, dear, home] = -stored * efficiency[home] / len(selling)
    return flow
