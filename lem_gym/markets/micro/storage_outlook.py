"""What a store's agent reads from the day-ahead market's published results."""

import numpy as np

from lem_gym._core.arrays import Floats, Floats32, Ints
from lem_gym._core.kernels import kernel

OUTLOOK = (
    "progress",
    "grid_price",
    "local_price",
    "change_1h",
    "change_2h",
    "change_4h",
    "rise_ahead",
    "fall_ahead",
    "dearer_hours",
    "cheaper_hours",
    "stress",
    "stress_ahead",
)
NUM_FEATURES = len(OUTLOOK)
# Kernels can't look a column up by its name.
PROGRESS = OUTLOOK.index("progress")
GRID_PRICE = OUTLOOK.index("grid_price")
LOCAL_PRICE = OUTLOOK.index("local_price")
CHANGE_1H = OUTLOOK.index("change_1h")
CHANGE_2H = OUTLOOK.index("change_2h")
CHANGE_4H = OUTLOOK.index("change_4h")
RISE_AHEAD = OUTLOOK.index("rise_ahead")
FALL_AHEAD = OUTLOOK.index("fall_ahead")
DEARER_HOURS = OUTLOOK.index("dearer_hours")
CHEAPER_HOURS = OUTLOOK.index("cheaper_hours")
STRESS = OUTLOOK.index("stress")
STRESS_AHEAD = OUTLOOK.index("stress_ahead")

SHARPNESS = 3.0
"""Changes of price and stress are observed as the tanh of this many times their value."""
MANY_HOURS = 6.0
ALIKE = 1e-3
"""Prices this close count as equal: one block often sets them for hours, and only rounding parts them."""


@kernel
def day_outlook(
    periods: Ints, grid_price: Floats, local_price: Floats, stress: Floats, period_hours: float
) -> Floats32:
    """`[market, period + 1, store, feature]`, from `[market, period]` arrays and `local_price` by store.

    Prices are over a typical one. `dearer_hours` counts the better times left to sell, and `cheaper_hours`
    the better times to buy before the highest price to come.
    """
    markets, longest, stores = local_price.shape
    outlook = np.zeros((markets, longest + 1, stores, NUM_FEATURES), np.float32)
    for market in range(markets):
        last = periods[market] - 1
        for store in range(stores):
            price = local_price[market, :, store]
            outlook[market, last + 1, store, PROGRESS] = 1.0
            for now in range(last + 1):
                peak = trough = now
                stress_ahead = -1.0
                for later in range(now + 1, last + 1):
                    peak = later if price[later] > price[peak] + ALIKE else peak
                    trough = later if price[later] < price[trough] else trough
                    stress_ahead = max(stress_ahead, stress[market, later])
                dearer = cheaper = 0.0
                for later in range(now + 1, last + 1):
                    dearer += period_hours * (price[later] > price[now] + ALIKE)
                    cheaper += period_hours * (price[later] < price[now] - ALIKE and later < peak)
                row = outlook[market, now, store]
                row[PROGRESS] = 2.0 * now / (last + 1) - 1.0
                row[GRID_PRICE] = grid_price[market, now] - 1.0
                row[LOCAL_PRICE] = price[now] - 1.0
                for column, hours in ((CHANGE_1H, 1), (CHANGE_2H, 2), (CHANGE_4H, 4)):
                    later = min(now + max(1, round(hours / period_hours)), last)
                    row[column] = np.tanh(SHARPNESS * (price[later] - price[now]))
                row[RISE_AHEAD] = price[peak] - price[now]
                row[FALL_AHEAD] = price[trough] - price[now]
                row[DEARER_HOURS] = 2.0 * min(dearer / MANY_HOURS, 1.0) - 1.0
                row[CHEAPER_HOURS] = 2.0 * min(cheaper / MANY_HOURS, 1.0) - 1.0
                row[STRESS] = np.tanh(SHARPNESS * stress[market, now])
                row[STRESS_AHEAD] = np.tanh(SHARPNESS * stress_ahead)
    return outlook
