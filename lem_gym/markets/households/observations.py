"""What each home is shown of itself and of the market. Kernels fill in `[market, home, feature]`."""

import numpy as np

from lem_gym._core.arrays import Bools, Floats32
from lem_gym._core.kernels import inlined, kernel
from lem_gym.markets.households.homes import (
    HOURS_AHEAD,
    NEXT_PERIOD,
    Batteries,
    Meters,
    Schedule,
    TradingState,
)

TYPICAL_KW = 5.0
TYPICAL_KWH = 10.0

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
# Kernels can't look a column up by its name.
TIME_OF_DAY = HOME_FEATURES.index("time_of_day")
MARKET_OPEN = HOME_FEATURES.index("market_open")
SIDE = HOME_FEATURES.index("side")
POSITION = HOME_FEATURES.index("position")
REMAINING = HOME_FEATURES.index("remaining")
LIMIT_PRICE = HOME_FEATURES.index("limit_price")
PRICE_CAP = HOME_FEATURES.index("price_cap")
CHARGE = HOME_FEATURES.index("charge")
BATTERY_CAPACITY = HOME_FEATURES.index("battery_capacity")
BATTERY_PLAN = HOME_FEATURES.index("battery_plan")
FORECAST_NEXT = HOME_FEATURES.index("forecast_next")
FORECAST_AHEAD = HOME_FEATURES.index("forecast_ahead")
FORECAST_SUPPLY_SHARE = HOME_FEATURES.index("forecast_supply_share")
HAS_LAST_PRICE = HOME_FEATURES.index("has_last_price")
MARGIN_AT_LAST_PRICE = HOME_FEATURES.index("margin_at_last_price")


@kernel
def observe_periods(
    day: Schedule,
    batteries: Batteries,
    now: Meters,
    markets: Bools,
    period_hours: float,
    dearest: float,
    observation: Floats32,
) -> None:
    """Fill in those `HOME_FEATURES` of these markets that trading does not change."""
    per_kwh = 1.0 / (TYPICAL_KW * period_hours)
    for market in range(len(markets)):
        if not markets[market]:
            continue
        period = now.period[market]
        floor, cap = day.price_floor[market, period], day.price_cap[market, period]
        per_band = 1.0 / (cap - floor) if cap > floor else 0.0
        time_of_day = day.clock_hour[market, period] / 24.0
        for home in range(observation.shape[1]):
            observation[market, home, TIME_OF_DAY] = time_of_day
            observation[market, home, MARKET_OPEN] = now.is_open[market]
            observation[market, home, SIDE] = np.sign(now.position[market, home])
            observation[market, home, POSITION] = now.position[market, home] * per_kwh
            observation[market, home, LIMIT_PRICE] = (now.limit_price[market, home] - floor) * per_band
            observation[market, home, PRICE_CAP] = cap / dearest
            observation[market, home, CHARGE] = now.charge[market, home] * (1.0 / TYPICAL_KWH)
            observation[market, home, BATTERY_CAPACITY] = batteries.capacity[home] * (1.0 / TYPICAL_KWH)
            observation[market, home, BATTERY_PLAN] = day.battery_plan[market, period, home] * per_kwh
            observation[market, home, FORECAST_NEXT] = now.outlook[market, home, NEXT_PERIOD] * per_kwh
            observation[market, home, FORECAST_AHEAD] = now.outlook[market, home, HOURS_AHEAD] * per_kwh
            observation[market, home, FORECAST_SUPPLY_SHARE] = now.supply_share[market]


@inlined
def observe_trading(homes: TradingState, market: int, period_hours: float, observation: Floats32) -> None:
    """Fill in the other `HOME_FEATURES`."""
    price, band = homes.last_price[market], homes.price_cap[market] - homes.price_floor[market]
    per_kwh, per_band = 1.0 / (TYPICAL_KW * period_hours), 1.0 / band if band > 0 else 0.0
    has_price = not np.isnan(price)
    for home in range(observation.shape[1]):
        margin = observation[market, home, SIDE] * (homes.limit_price[market, home] - price) * per_band
        observation[market, home, REMAINING] = homes.remaining[market, home] * per_kwh
        observation[market, home, HAS_LAST_PRICE] = has_price
        observation[market, home, MARGIN_AT_LAST_PRICE] = margin if has_price else 0.0
