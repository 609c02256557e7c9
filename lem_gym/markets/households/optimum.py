"""The most welfare that a community could have had in the periods begun so far."""

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.markets.households.homes import SMALLEST_POSITION, Batteries, Schedule
from lem_gym.mechanisms.auctions.call_auction import allocate

MILP_EFFORT = {"mip_rel_gap": 1e-3, "mip_max_nodes": 200}
"""A limit in nodes, unlike one in seconds, gives the same answer on every machine."""


def trading_optimum(day: Schedule, begun: Ints) -> Floats:
    """With the batteries on their plan, each period is a call auction of true values."""
    optimum = np.zeros(len(begun))
    for period in range(begun.max()):
        position = day.net_load[:, period] + day.battery_plan[:, period]
        position[np.abs(position) < SMALLEST_POSITION] = 0.0
        value = np.where(position >= 0, day.retail[:, period], day.feed_in[:, period])
        optimum += (period < begun) * (value * allocate(value, position).filled).sum(axis=1)
    return optimum


def joint_optimum(day: Schedule, batteries: Batteries, begun: Ints) -> tuple[Floats, Floats]:
    """With the batteries free, the community's joint schedule is a MILP.

    Returns a proven upper bound on welfare, and how far below it the best schedule found is.
    """
    optimum, gap = np.zeros((2, len(begun)))
    for market in np.flatnonzero(begun):
        net_load, plan, retail, feed_in = (
            series[market, : begun[market]]
            for series in (day.net_load, day.battery_plan, day.retail, day.feed_in)
        )
        bill_alone = ((net_load + plan) * np.where(net_load + plan >= 0, retail, feed_in)).sum()
        optimum[market], found = _joint_saving(bill_alone, net_load, retail, feed_in, batteries)
        gap[market] = max(optimum[market] - found, 0.0)
    return optimum, gap


def _joint_saving(
    bill_alone: float, net_load: Floats, retail: Floats, feed_in: Floats, batteries: Batteries
) -> tuple[float, float]:
    """An upper bound on what the homes can save on their bills, and the saving of the best schedule found."""
    from lem_gym._core.linear_program import LinearProgram  # HiGHS loads slowly, and only this mode needs it

    capacity, max_flow, efficiency = batteries
    most_in, most_out = (
        np.minimum(max_flow, capacity / efficiency),
        np.minimum(max_flow, capacity * efficiency),
    )
    most_bought, most_sold = np.maximum(net_load + most_in, 0), np.maximum(most_out - net_load, 0)
    shape, model = net_load.shape, LinearProgram()
    model.variables(1, lower=1, upper=1, cost=-bill_alone)  # so that the solver's gap is a share of welfare
    imported = model.variables(shape, upper=most_bought, cost=retail)
    exported = model.variables(shape, upper=most_sold, cost=-feed_in)
    bought, sold = model.variables(shape, upper=most_bought), model.variables(shape, upper=most_sold)
    charging, discharging = model.variables(shape, upper=most_in), model.variables(shape, upper=most_out)
    stored = model.variables(shape, upper=capacity)

    meter = model.rows(shape, net_load, net_load)
    model.add(meter, np.stack([imported, bought, discharging]))
    model.add(meter, np.stack([exported, sold, charging]), -1)
    battery = model.rows(shape, 0, 0)
    model.add(battery, stored)
    model.add(battery[1:], stored[:-1], -1)
    model.add(battery, charging, -efficiency)
    model.add(battery, discharging, 1 / efficiency)
    local_balance = model.rows((len(net_load), 1), 0, 0)
    model.add(local_balance, bought)
    model.add(local_balance, sold, -1)

    # A home has one meter, so it buys or sells in a period. Without this, a home on a cheap tariff would
    # resell its retailer's energy to its neighbours.
    either = (most_bought > 0) & (most_sold > 0)
    count = int(either.sum())
    buys = model.variables(count, upper=1, integer=True)
    inflow, outflow = np.stack([imported[either], bought[either]]), np.stack([exported[either], sold[either]])
    if_buying, if_selling = model.rows(count, upper=0), model.rows(count, upper=most_sold[either])
    model.add(if_buying, inflow)
    model.add(if_buying, buys, -most_bought[either])
    model.add(if_selling, outflow)
    model.add(if_selling, buys, most_sold[either])
    # Implied by the rest for whole `buys`, but it tightens the relaxation from the start.
    own_use = model.rows(count, upper=0)
    model.add(own_use, inflow)
    model.add(own_use, charging[either], -1)
    model.add(own_use, buys, -net_load[either])

    solution = model.solve(**MILP_EFFORT)
    if not np.isfinite(solution.bound) or not np.isfinite(solution.cost):
        raise RuntimeError(f"HiGHS found no joint battery schedule: {solution.status}.")
    return -solution.bound, -solution.cost
