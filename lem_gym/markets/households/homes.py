"""The homes of a batch through their day: meters, batteries, quotes and settlement.

Kernels loop over `[market, home]`, or over the homes of the `market` that they are given. Energy is in kWh
for one trading period.
"""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.kernels import inlined, kernel

SMALLEST_POSITION = 1e-9
"""kWh. Less than this is a HEMS balancing its meter, up to rounding."""
FORECAST_HOURS = 6.0
FORECAST_FLOOR_KW = 0.5
"""Errors scale with the net load plus this, so that even a quiet hour is uncertain."""


MARGIN_ACTION, SHARE_ACTION, BATTERY_ACTION = range(3)
NEXT_PERIOD, HOURS_AHEAD = range(2)
"""The last axis of `Meters.outlook`."""
WELFARE, VOLUME, BALANCE = range(3)
"""The rows of a round's totals."""


class Schedule(NamedTuple):
    """Each market's day, fixed at reset. Series are `[market, period, home]` unless said."""

    periods: Ints
    """`[market]`."""
    net_load: Floats
    """Load less PV."""
    battery_plan: Floats
    retail: Floats
    feed_in: Floats
    forecast: Floats32
    """Of `net_load`, with error."""
    clock_hour: Floats
    """`[market, period]`, as are the rest."""
    price_floor: Floats
    price_cap: Floats
    supply_share_error: Floats
    """The factor by which the public forecast of supply over demand is wrong."""


class Batteries(NamedTuple):
    """`[home]`."""

    capacity: Floats
    max_flow: Floats
    efficiency: Floats
    """One way."""


class Meters(NamedTuple):
    """The current period. Arrays are `[market, home]` unless said."""

    period: Ints
    """`[market]`."""
    is_open: Bools
    """`[market]`: a market opens when some homes have energy to sell and others need it."""
    supply_share: Floats
    """`[market]`: the public forecast of supply over supply plus demand, by the HEMS plans."""
    charge: Floats
    """At the start of the period."""
    flow: Floats
    """Into the battery, at the meter."""
    position: Floats
    """Net load plus battery flow: positive needs energy."""
    remaining: Floats
    """The position less what has been traded."""
    limit_price: Floats
    """The home's own retail price if it buys, and its feed-in price if it sells."""
    outlook: Floats32
    """`[market, home, 2]`: the forecast for the next period, and its mean over the next hours."""


class TradingState(NamedTuple):
    """What trading needs and changes. The first three are the `Meters`' own, and the rest are `[market]`."""

    position: Floats
    remaining: Floats
    limit_price: Floats
    price_floor: Floats
    price_cap: Floats
    last_price: Floats
    """Of the day's latest trade, or NaN."""


@kernel
def forecast_days(day: Schedule, markets: Ints, deviation: Floats, error: float, period_hours: float) -> None:
    """Fill in these markets' forecasts, from a standard normal `deviation` for each of their net loads."""
    for place, market in enumerate(markets):
        for period in range(deviation.shape[1]):
            for home in range(deviation.shape[2]):
                net_load = day.net_load[market, period, home]
                miss = error * (abs(net_load) + FORECAST_FLOOR_KW * period_hours)
                day.forecast[market, period, home] = net_load + miss * deviation[place, period, home]


@kernel
def _feasible(flow: float, charge: float, capacity: float, efficiency: float) -> float:
    return min(max(flow, -charge * efficiency), (capacity - charge) / efficiency)


@kernel
def set_positions(day: Schedule, batteries: Batteries, now: Meters, markets: Bools, steer: Floats) -> None:
    """Fix the period's battery flows and positions.

    `steer` `[market, home]` runs from -1 (full discharge) through 0 (the HEMS plan) to 1 (full charge).
    """
    for market in range(len(markets)):
        if not markets[market]:
            continue
        period = now.period[market]
        supply = demand = 0.0
        for home in range(len(batteries.capacity)):
            plan, push = day.battery_plan[market, period, home], steer[market, home]
            wanted = plan + abs(push) * (np.sign(push) * batteries.max_flow[home] - plan)
            flow = _feasible(
                wanted, now.charge[market, home], batteries.capacity[home], batteries.efficiency[home]
            )
            position = day.net_load[market, period, home] + flow
            position = position if abs(position) >= SMALLEST_POSITION else 0.0
            now.flow[market, home] = flow
            now.position[market, home] = now.remaining[market, home] = position
            buying, selling = day.retail[market, period, home], day.feed_in[market, period, home]
            now.limit_price[market, home] = buying if position >= 0 else selling
            demand += max(position, 0.0)
            supply += max(-position, 0.0)
        now.is_open[market] = supply > 0 and demand > 0


@kernel
def open_periods(
    day: Schedule, batteries: Batteries, now: Meters, markets: Bools, period_hours: float
) -> None:
    """Show the homes their current period: positions by the HEMS plan, and forecasts."""
    set_positions(day, batteries, now, markets, np.zeros(now.flow.shape))
    ahead, mean = max(1, round(FORECAST_HOURS / period_hours)), np.empty(now.flow.shape[1], dtype=np.float32)
    for market in range(len(markets)):
        if not markets[market]:
            continue
        period = now.period[market]
        end = min(period + 1 + ahead, day.periods[market])
        for home in range(len(mean)):
            mean[home] = 0.0
        for later in range(period + 1, end):
            for home in range(len(mean)):
                mean[home] += day.forecast[market, later, home] / ahead
        for home in range(len(mean)):
            coming = day.forecast[market, period + 1, home] if period + 1 < end else 0.0
            now.outlook[market, home, NEXT_PERIOD] = coming
            now.outlook[market, home, HOURS_AHEAD] = mean[home]
        supply = demand = 0.0
        for position in now.position[market]:
            demand += max(position, 0.0)
            supply += max(-position, 0.0) * day.supply_share_error[market, period]
        now.supply_share[market] = supply / (supply + demand) if supply > 0 else 0.0


@kernel
def close_periods(
    day: Schedule, batteries: Batteries, now: Meters, markets: Bools, bill: Floats, import_kwh: Floats
) -> Bools:
    """Move the batteries on, and add the untraded rest to the retail `bill` and `import_kwh` `[market]`.

    Returns the markets that go on to another period.
    """
    going_on = np.zeros(len(markets), dtype=np.bool_)
    for market in range(len(markets)):
        if not markets[market]:
            continue
        for home in range(len(batteries.capacity)):
            flow, efficiency = now.flow[market, home], batteries.efficiency[home]
            charge = now.charge[market, home] + (flow * efficiency if flow > 0 else flow / efficiency)
            now.charge[market, home] = min(max(charge, 0.0), batteries.capacity[home])
            bill[market] += now.remaining[market, home] * now.limit_price[market, home]
            import_kwh[market] += max(now.remaining[market, home], 0.0)
        going_on[market] = now.period[market] + 1 < day.periods[market]
        now.period[market] += going_on[market]
    return going_on


@kernel
def battery_gains(day: Schedule, now: Meters, markets: Bools) -> Floats:
    """`[market, home]`: the period's bill under the HEMS plan less the bill as steered, before any trade."""
    gain = np.zeros(now.flow.shape)
    for market in range(len(markets)):
        if not markets[market]:
            continue
        period = now.period[market]
        for home in range(now.flow.shape[1]):
            planned = day.net_load[market, period, home] + day.battery_plan[market, period, home]
            tariff = day.retail[market, period, home] if planned >= 0 else day.feed_in[market, period, home]
            gain[market, home] = planned * tariff - now.position[market, home] * now.limit_price[market, home]
    return gain


@inlined
def quote(homes: TradingState, market: int, actions: Floats, price: Floats, quantity: Floats) -> None:
    """Fill in the homes' prices and signed quantities, within the period's tariff band.

    The first action is the margin in the home's own favour, in widths of the band. The second withholds a
    share of the position when it is negative.
    """
    low, high = homes.price_floor[market], homes.price_cap[market]
    for home in range(len(price)):
        position = homes.position[market, home]
        side = 1.0 if position >= 0 else -1.0
        asked = homes.limit_price[market, home] - side * actions[market, home, MARGIN_ACTION] * (high - low)
        price[home] = min(max(asked, low), high)
        quantity[home] = position * (1.0 + min(actions[market, home, SHARE_ACTION], 0.0))


@kernel
def quote_all(homes: TradingState, actions: Floats, price: Floats, quantity: Floats) -> None:
    """`quote` for every market, into `price` and `quantity` `[market, home]`."""
    for market in range(len(price)):
        quote(homes, market, actions, price[market], quantity[market])


@inlined
def settle(
    homes: TradingState, market: int, filled: Floats, payment: Floats, surplus: Floats, totals: Floats
) -> None:
    """Book a round's trades `[home]`.

    Fills in `surplus` `[market, home]`, which comes as zeros, and `totals` `[3, market]`: welfare, volume and
    the operator's balance.
    """
    welfare = volume = balance = 0.0
    for home in range(len(filled)):
        fill, paid = filled[home], payment[home]
        if (fill == 0) & (paid == 0):
            continue
        worth, left = fill * homes.limit_price[market, home], homes.remaining[market, home] - fill
        surplus[market, home] = worth - paid
        homes.remaining[market, home] = left if abs(left) >= SMALLEST_POSITION else 0.0
        welfare, volume, balance = welfare + worth, volume + max(fill, 0.0), balance + paid
    totals[WELFARE, market], totals[VOLUME, market], totals[BALANCE, market] = welfare, volume, balance
