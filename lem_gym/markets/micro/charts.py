"""Plots of a micro-market's day."""

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.charts import Chart, Series
from lem_gym.markets.micro.record import ShownDay

TIME, PRICE = "hours from the start of the day", "money per kWh"


def day_charts(day: ShownDay, scenario_price: Floats, curve_kw: Floats, period_hours: float) -> list[Chart]:
    """The last day played, and the operator's bid curve in its period of most generation."""
    edges = np.arange(len(day.grid_price) + 1) * period_hours
    prices = [
        Series("wholesale", edges, day.grid_price, "steps"),
        Series("lowest nodal", edges, day.lowest_price, "steps"),
        Series("highest nodal", edges, day.highest_price, "steps"),
    ]
    power = [
        Series("offered", edges, day.offered_kw, "steps"),
        Series("sold", edges, day.sold_kw, "steps"),
        Series("bought", edges, day.bought_kw, "steps"),
        Series("import", edges, day.import_kw, "steps"),
        Series("wholesale position", edges[1:] - period_hours / 2, day.position_kw, "points"),
    ]
    hour = f" at hour {day.busiest * period_hours:g}" if len(curve_kw) else ""
    return [
        Chart("Prices on the last day", TIME, PRICE, prices),
        Chart("Dispatch", TIME, "kW", power),
        Chart("Stored energy", TIME, "kWh", [Series("", edges[1:], day.charge_kwh)]),
        Chart(f"The operator's bid curve{hour}", "import, kW", PRICE, [Series("", curve_kw, scenario_price)]),
    ]


def storage_charts(
    grid_price: Floats, local_price: Floats, charge_kwh: Floats, added: Floats, period_hours: float
) -> list[Chart]:
    """The prices cover the day, `[period]` and `[period, store]`; the others, the periods played."""
    edges = np.arange(len(grid_price) + 1) * period_hours
    stores, played = range(charge_kwh.shape[1]), edges[: len(added) + 1]
    prices = [Series(f"expected at store_{store}", edges, local_price[:, store], "steps") for store in stores]
    charges = [Series(f"store_{store}", played, charge_kwh[:, store]) for store in stores]
    gain = Series("", played, np.concatenate([[0.0], added.cumsum()]))
    return [
        Chart("Day-ahead prices", TIME, PRICE, [*prices, Series("wholesale", edges, grid_price, "steps")]),
        Chart("Stored energy", TIME, "kWh", charges),
        Chart("Welfare added so far", TIME, "money", [gain]),
    ]
