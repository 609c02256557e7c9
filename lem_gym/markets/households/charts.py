"""Plots of a day of auctions."""

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.charts import Chart, Series
from lem_gym.markets.households.homes import Schedule
from lem_gym.markets.trade_record import PAID, VOLUME, TradeRecord


def day_charts(day: Schedule, record: TradeRecord, market: int, period_hours: float) -> list[Chart]:
    periods = day.periods[market]
    edges = np.arange(periods + 1) * period_hours
    position = (day.net_load[market] + day.battery_plan[market])[:periods]
    supply, demand = np.maximum(-position, 0).sum(axis=1), np.maximum(position, 0).sum(axis=1)
    traded = record.by_period()[market, :periods, VOLUME]
    steps = np.flatnonzero(record.by_step[market, :, VOLUME])
    price = record.by_step[market, steps, PAID] / record.by_step[market, steps, VOLUME]
    floor, cap = day.price_floor[market, :periods], day.price_cap[market, :periods]
    prices = [
        Series("tariff band", edges, floor, "step-band", upper=cap),
        Series(
            "mean price of a round's trades", (steps + 0.5) * period_hours / record.rounds, price, "points"
        ),
    ]
    energy = [
        Series("traded locally", edges[:-1] + period_hours / 2, traded, "bars"),
        Series("planned supply", edges, supply, "steps"),
        Series("planned demand", edges, demand, "steps"),
    ]
    busiest = int(np.argmax(np.minimum(supply, demand)))
    curves = [
        _merit_curve("demand", day.retail[market, busiest], position[busiest], side=1),
        _merit_curve("supply", day.feed_in[market, busiest], position[busiest], side=-1),
    ]
    return [
        Chart("Prices through the day", "hour", "money per kWh", prices),
        Chart("Energy through the day", "hour", "kWh per period", energy),
        Chart(f"True supply and demand at hour {edges[busiest]:g}", "kWh", "money per kWh", curves),
    ]


def _merit_curve(name: str, price: Floats, position: Floats, side: int) -> Series:
    homes = np.flatnonzero(side * position > 0)
    homes = homes[np.argsort(-side * price[homes])]
    return Series(name, np.append(0.0, np.cumsum(side * position[homes])), price[homes], "steps")
