"""The community's least bill as a MILP."""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats
from lem_gym._core.linear_program import LinearProgram
from lem_gym.markets.households.homes import Batteries

GAP = 1e-3
"""A search may stop once its bound is within this share of the saving that it has found."""
MOST_NODES = 200
"""A limit in nodes, unlike one in seconds, gives the same answer on every machine."""
SELLS, EITHER, BUYS = -1, 0, 1


class JointDay(NamedTuple):
    """The series are `[period, home]`, in kWh and money per kWh."""

    bill_alone: float
    """Of all homes together, without local trade. Savings are counted from it."""
    net_load: Floats
    retail: Floats
    feed_in: Floats
    batteries: Batteries

    @property
    def has_battery(self) -> Bools:
        return (self.batteries.capacity > 0) & (self.batteries.max_flow > 0)


class Saving(NamedTuple):
    bound: float
    """No schedule saves more."""
    found: float
    """What the best schedule found saves."""


def solve_milp(day: JointDay, sides: Floats | None = None) -> Saving:
    """The most that the homes can save, with each held to its `sides` `[period, home]` if those are given.

    Raises:
        RuntimeError: If HiGHS finds no schedule.
    """
    net_load, (capacity, max_flow, efficiency) = day.net_load, day.batteries
    most_in = np.minimum(max_flow, capacity / efficiency)
    most_out = np.minimum(max_flow, capacity * efficiency)
    most_bought, most_sold = np.maximum(net_load + most_in, 0), np.maximum(most_out - net_load, 0)
    if sides is not None:
        most_bought, most_sold = most_bought * (sides != SELLS), most_sold * (sides != BUYS)
    shape, model = net_load.shape, LinearProgram()
    model.variables(1, lower=1, upper=1, cost=-day.bill_alone)  # so that the gap is a share of the saving
    imported = model.variables(shape, upper=most_bought, cost=day.retail)
    exported = model.variables(shape, upper=most_sold, cost=-day.feed_in)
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

    solution = model.solve(mip_rel_gap=GAP, mip_max_nodes=MOST_NODES)
    if not np.isfinite(solution.bound) or not np.isfinite(solution.cost):
        raise RuntimeError(f"HiGHS found no joint battery schedule: {solution.status}.")
    return Saving(bound=-solution.bound, found=-solution.cost)
