"""The homes of a batch through their day: meters, batteries, and what each seat is shown.

Kernels loop over `[market, home]`. Energy is in kWh for one trading period.
"""

from typing import NamedTuple

import numpy as np

from lem_gym.arrays import Bools, Floats, Floats32, Ints
from lem_gym.kernels import kernel

SMALLEST_POSITION = 1e-9
"""kWh. Less than this is a HEMS balancing its meter, up to rounding."""
TYPICAL_KW = 5.0
TYPICAL_KWH = 10.0
FORECAST_HOURS = 6.0

HOME_FEATURES = (
    "time_of_day",
    "market_open",
    "side",
    "position",
    "remaining",
    "limit_price",
    "price_cap",
    "charge",
    "battery_capacity",
    "battery_plan",
    "forecast_next",
    "forecast_ahead",
    "forecast_supply_share",
    "has_last_price",
    "margin_at_last_price",
)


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
            now.outlook[market, home, 0] = day.forecast[market, period + 1, home] if period + 1 < end else 0.0
            now.outlook[market, home, 1] = mean[home]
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


@kernel
def quotes(
    position: Floats, limit_price: Floats, floor: Floats, cap: Floats, actions: Floats
) -> tuple[Floats, Floats]:
    """Prices and signed quantities `[market, home]`, for the tariff band `[market]` of this period.

    The first action is the margin in the home's own favour, in widths of the band. The second withholds a
    share of the position when it is negative.
    """
    price, quantity = np.empty(position.shape), np.empty(position.shape)
    for market in range(len(position)):
        low, high = floor[market], cap[market]
        for home in range(position.shape[1]):
            side = 1.0 if position[market, home] >= 0 else -1.0
            asked = limit_price[market, home] - side * actions[market, home, 0] * (high - low)
            price[market, home] = min(max(asked, low), high)
            quantity[market, home] = position[market, home] * (1.0 + min(actions[market, home, 1], 0.0))
    return price, quantity


@kernel
def settle(
    remaining: Floats, limit_price: Floats, filled: Floats, payment: Floats
) -> tuple[Floats, tuple[Floats, Floats, Floats]]:
    """Book a round's trades. Returns each home's surplus, and each market's welfare, volume and balance."""
    surplus, totals = np.empty(filled.shape), np.zeros((3, len(filled)))
    for market in range(len(filled)):
        welfare = volume = balance = 0.0
        for home in range(filled.shape[1]):
            worth = filled[market, home] * limit_price[market, home]
            surplus[market, home] = worth - payment[market, home]
            left = remaining[market, home] - filled[market, home]
            remaining[market, home] = left if abs(left) >= SMALLEST_POSITION else 0.0
            welfare += worth
            volume += max(filled[market, home], 0.0)
            balance += payment[market, home]
        totals[0, market], totals[1, market], totals[2, market] = welfare, volume, balance
    return surplus, (totals[0], totals[1], totals[2])


@kernel
def observe_homes(
    day: Schedule,
    batteries: Batteries,
    now: Meters,
    last_price: Floats,
    period_hours: float,
    dearest: float,
    features: int,
) -> Floats32:
    """`[market, home, features]`, with `HOME_FEATURES` filled in. The caller fills in the rest."""
    markets, homes = now.flow.shape
    observation = np.empty((markets, homes, features), dtype=np.float32)
    per_kwh = 1.0 / (TYPICAL_KW * period_hours)
    for market in range(markets):
        period = now.period[market]
        floor, cap = day.price_floor[market, period], day.price_cap[market, period]
        per_band = 1.0 / (cap - floor) if cap > floor else 0.0
        time_of_day, has_price = day.clock_hour[market, period] / 24.0, not np.isnan(last_price[market])
        for home in range(homes):
            position, limit_price = now.position[market, home], now.limit_price[market, home]
            side = np.sign(position)
            margin = side * (limit_price - last_price[market]) * per_band if has_price else 0.0
            observation[market, home, 0] = time_of_day
            observation[market, home, 1] = now.is_open[market]
            observation[market, home, 2] = side
            observation[market, home, 3] = position * per_kwh
            observation[market, home, 4] = now.remaining[market, home] * per_kwh
            observation[market, home, 5] = (limit_price - floor) * per_band
            observation[market, home, 6] = cap / dearest
            observation[market, home, 7] = now.charge[market, home] * (1.0 / TYPICAL_KWH)
            observation[market, home, 8] = batteries.capacity[home] * (1.0 / TYPICAL_KWH)
            observation[market, home, 9] = day.battery_plan[market, period, home] * per_kwh
            observation[market, home, 10] = now.outlook[market, home, 0] * per_kwh
            observation[market, home, 11] = now.outlook[market, home, 1] * per_kwh
            observation[market, home, 12] = now.supply_share[market]
            observation[market, home, 13] = has_price
            observation[market, home, 14] = margin
    return observation
