"""One participant's unit commitment, exact by dynamic programming, and the marginal costs that follow.

A `choice` has one bit for each turbine that runs. A `state` adds how long each has been on or off, as far
as the minimum times care. The network is left to the dispatch. Power is in kW, and a cost is for one period.
"""

import math
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import kernel, routine
from lem_gym.errors import InputError

MAX_STATES, MAX_MOVES = 250_000, 4_000_000
"""Of one fleet. The moves are its states times its choices."""
BARRED = -1
FROM_GRID, FROM_RENEWABLES = -1, -2
"""Sources of supply besides the turbines, which are numbered from 0."""
BETTER = 1e-9
"""A choice must save this much to displace an earlier one, so that rounding doesn't decide."""

# The columns of an outlook, `[period, 5]`.
LOAD, RENEWABLE, PURCHASED, BUY_PRICE, SELL_PRICE = range(5)

Stack = tuple[Floats, Floats, Ints]
"""See `_stack`."""


class Fleet(NamedTuple):
    min_kw: Floats
    """`[turbine]`, as are the next two."""
    max_kw: Floats
    fuel_cost: Floats
    idle_cost: Floats
    """`[choice]`, per hour: no-load costs, and the least output burnt and dumped."""
    switch_cost: Floats
    """`[last choice, choice]`."""
    running: Ints
    """`[state]`: the last choice."""
    successor: Ints
    """`[state, choice]`, or `BARRED` by a minimum time."""
    rested: Ints
    """`[choice]`: the state in which every turbine is free to switch."""
    grid_kw: float
    penalty: float
    spill_cost: float
    period_hours: float


def whole_periods(hours: Floats, period_hours: float) -> Ints:
    periods: Ints = np.maximum(np.ceil(hours / period_hours - 1e-9), 1).astype(np.int64)
    return periods


def state_machine(name: str, up: Ints, down: Ints) -> tuple[Ints, Ints, Ints]:
    """`running`, `successor` and `rested` for these minimum times, `[turbine]` in periods."""
    sizes = (up + down).tolist()
    states, choices = math.prod(sizes), 2 ** len(sizes)
    if states > MAX_STATES or states * choices > MAX_MOVES:
        raise InputError(
            f"The {len(sizes)} turbines of {name} have {states:,} joint states, where the limit for so many "
            f"turbines is {min(MAX_STATES, MAX_MOVES // choices):,}. Merge some, or cut their minimum times."
        )
    state, choice = np.arange(states)[:, None], np.arange(choices)
    running, successor, rested = np.zeros_like(state), np.zeros_like(state + choice), np.zeros_like(choice)
    barred = np.zeros(successor.shape, dtype=bool)
    stride = 1
    for turbine, size in enumerate(sizes):
        # A turbine's clock counts its periods off, then its periods on, and waits at the end of each run.
        clock, wanted = state // stride % size, choice >> turbine & 1
        is_on = clock >= down[turbine]
        free = clock == np.where(is_on, size - 1, down[turbine] - 1)
        barred |= (wanted != is_on) & ~free
        successor += stride * np.where((wanted == is_on) & free, clock, (clock + 1) % size)
        running += is_on << turbine
        rested += stride * np.where(wanted, size - 1, down[turbine] - 1)
        stride *= size
    return running[:, 0].copy(), np.where(barred, BARRED, successor), rested


@kernel
def _stack(fleet: Fleet, hour: Floats) -> Stack:
    """The steps of supply, cheapest first: price, kW, and the turbine or other source behind each.

    They start from the most that the grid would take, with every turbine's least output dumped.
    """
    steps = 3 + 2 * len(fleet.min_kw)
    price, size, source = np.empty(steps), np.empty(steps), np.empty(steps, np.int64)
    source[0] = source[1] = FROM_GRID
    price[0], size[0] = hour[SELL_PRICE], fleet.grid_kw + hour[PURCHASED]
    price[1], size[1] = hour[BUY_PRICE], fleet.grid_kw - hour[PURCHASED]
    price[2], size[2], source[2] = 0.0, hour[RENEWABLE], FROM_RENEWABLES
    for turbine in range(len(fleet.min_kw)):
        step = 3 + 2 * turbine
        price[step], size[step] = -fleet.spill_cost, fleet.min_kw[turbine]
        price[step + 1] = fleet.fuel_cost[turbine]
        size[step + 1] = fleet.max_kw[turbine] - fleet.min_kw[turbine]
        source[step] = source[step + 1] = turbine
    for step in range(1, steps):
        while step > 0 and price[step] < price[step - 1]:
            price[step], price[step - 1] = price[step - 1], price[step]
            size[step], size[step - 1] = size[step - 1], size[step]
            source[step], source[step - 1] = source[step - 1], source[step]
            step -= 1
    return price, size, source


@routine
def _supply(fleet: Fleet, stack: Stack, choice: int, need_kw: float) -> tuple[float, float]:
    """The cost of meeting a need, up to a constant of the period, and the import that goes with it."""
    price, size, source = stack
    cost, left, imported = fleet.idle_cost[choice], need_kw + fleet.grid_kw, -fleet.grid_kw
    for step in range(len(price)):
        if left > 0 and (source[step] < 0 or choice >> source[step] & 1):
            taken = min(left, size[step])
            cost += price[step] * taken
            left -= taken
            if source[step] == FROM_GRID:
                imported += taken
    return (cost + fleet.penalty * abs(left)) * fleet.period_hours, imported


@routine
def _cheapest(fleet: Fleet, stack: Stack, onward: Floats, need_kw: float) -> tuple[int, float]:
    best, least = 0, np.inf
    for choice in range(len(onward)):
        if onward[choice] < np.inf:
            cost = onward[choice] + _supply(fleet, stack, choice, need_kw)[0]
            if cost < least - BETTER:
                best, least = choice, cost
    return best, least


@kernel
def costs_to_go(fleet: Fleet, outlook: Floats) -> Floats:
    """`[period + 1, state]`: the least cost from each period to the outlook's end, without trades."""
    states, choices = fleet.successor.shape
    to_go, now = np.empty((len(outlook) + 1, states)), np.empty(choices)
    for state in range(states):
        to_go[len(outlook), state] = 0.0
    for period in range(len(outlook) - 1, -1, -1):
        stack = _stack(fleet, outlook[period])
        for choice in range(choices):
            now[choice] = _supply(fleet, stack, choice, outlook[period, LOAD])[0]
        for state in range(states):
            least, last = np.inf, fleet.running[state]
            for choice in range(choices):
                after = fleet.successor[state, choice]
                if after != BARRED:
                    least = min(
                        least, fleet.switch_cost[last, choice] + now[choice] + to_go[period + 1, after]
                    )
            to_go[period, state] = least
    return to_go


@routine
def _write_onward(fleet: Fleet, to_go: Floats, state: int, onward: Floats) -> None:
    """`[choice]`: switching now, plus `to_go` `[state]` from the next period on. Infinite where barred."""
    for choice in range(len(onward)):
        after = fleet.successor[state, choice]
        switching = fleet.switch_cost[fleet.running[state], choice]
        onward[choice] = np.inf if after == BARRED else switching + to_go[after]


@kernel
def onward_costs(fleet: Fleet, outlook: Floats, periods: Ints, states: Ints) -> Floats:
    """`[case, start, choice]`: each choice's cost after this period, from each of `states` `[case, start]`.

    A case's `outlook` begins with this period, and has that many `periods`.
    """
    onward = np.empty((len(states), states.shape[1], len(fleet.idle_cost)))
    for case in range(len(states)):
        to_go = costs_to_go(fleet, outlook[case, 1 : periods[case]])[0]
        for start in range(states.shape[1]):
            _write_onward(fleet, to_go, states[case, start], onward[case, start])
    return onward


@kernel
def commit(fleet: Fleet, hour: Floats, onward: Floats, sold_kw: Floats, choices: Ints) -> None:
    """Write each case's best choice for a row of an outlook, with these net sales on the ties."""
    for case in range(len(choices)):
        stack, need_kw = _stack(fleet, hour[case]), hour[case, LOAD] + sold_kw[case]
        choices[case] = _cheapest(fleet, stack, onward[case], need_kw)[0]


@kernel
def plan_days(fleet: Fleet, outlook: Floats, periods: Ints, first_state: Ints, imported: Floats) -> None:
    """Write each case's best rested state in which to start, and the import `[period]` that follows."""
    onward = np.empty(len(fleet.idle_cost))
    for case in range(len(periods)):
        to_go, state = costs_to_go(fleet, outlook[case, : periods[case]]), fleet.rested[0]
        for other in fleet.rested:
            if to_go[0, other] < to_go[0, state] - BETTER:
                state = other
        first_state[case] = state
        for period in range(periods[case]):
            stack, load = _stack(fleet, outlook[case, period]), outlook[case, period, LOAD]
            _write_onward(fleet, to_go[period + 1], state, onward)
            choice = _cheapest(fleet, stack, onward, load)[0]
            imported[case, period] = _supply(fleet, stack, choice, load)[1]
            state = fleet.successor[state, choice]


@kernel
def write_ladders(
    fleet: Fleet, hour: Floats, onward: Floats, error_kw: Floats, tie_kw: float, edge: Floats, price: Floats
) -> None:
    """Each case's blocks of net sales in kWh, half of them on each side of zero, at expected marginal costs.

    `error_kw` is the standard deviation of the net load. The blocks stop two of those short of what could
    be delivered or taken, and at `tie_kw`.
    """
    cost = np.empty(edge.shape[1])
    for case in range(len(edge)):
        stack = _stack(fleet, hour[case])
        _cost_curve(fleet, stack, hour[case], onward[case], error_kw[case], tie_kw, edge[case], cost)
        _hull_slopes(edge[case], cost, price[case])


@routine
def _cost_curve(
    fleet: Fleet,
    stack: Stack,
    hour: Floats,
    onward: Floats,
    error_kw: float,
    tie_kw: float,
    edge: Floats,
    cost: Floats,
) -> None:
    side, most_kw = len(edge) // 2, fleet.grid_kw + hour[RENEWABLE]
    for turbine in range(len(fleet.max_kw)):
        for choice in range(len(onward)):
            if choice >> turbine & 1 and onward[choice] < np.inf:
                most_kw += fleet.max_kw[turbine]
                break
    sale_kw = max(0.0, min(tie_kw, most_kw - hour[LOAD] - 2 * error_kw))
    purchase_kw = max(0.0, min(tie_kw, fleet.grid_kw + hour[LOAD] - 2 * error_kw))

    for point in range(len(edge)):
        sold_kw = (point - side) / side * (sale_kw if point > side else purchase_kw)
        edge[point], cost[point] = sold_kw * fleet.period_hours, 0.0
        for deviations, weight in ((-math.sqrt(3.0), 1 / 6), (0.0, 2 / 3), (math.sqrt(3.0), 1 / 6)):
            need_kw = hour[LOAD] + sold_kw + deviations * error_kw  # Gauss and Hermite's three points
            cost[point] += weight * _cheapest(fleet, stack, onward, need_kw)[1]


@routine
def _hull_slopes(edge: Floats, cost: Floats, price: Floats) -> None:
    """The slopes of the lower convex hull, which spreads a start-up over the blocks that need it."""
    corner, slope = 0, 0.0
    while corner < len(price):
        reach, least = len(price), np.inf
        for point in range(corner + 1, len(edge)):
            if edge[point] > edge[corner]:
                rise = (cost[point] - cost[corner]) / (edge[point] - edge[corner])
                if rise <= least:
                    reach, least = point, rise
        if least < np.inf:  # otherwise only blocks of no size are left
            slope = least
        for block in range(corner, reach):
            price[block] = slope
        corner = reach
