"""The move to the optimum of the linear model, and the move limits that keep the search from zigzagging."""

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym._core.kernels import routine
from lem_gym._core.records import Record, Records
from lem_gym.mechanisms.network.problem import RUNNING
from lem_gym.mechanisms.network.state import DUST_KW, State, along, one_case

NO_RESISTANCE = 1e-15
MAX_NEWTON_SWEEPS, SETTLED_SHARE = 30, 1e-4
"""Reactive power is tuned until no node moves by this share of its range."""
AT_MOVE_LIMIT = 0.999
"""A step of this share of its move limit was stopped by it."""
ZIGZAG, LEAST_REACH = 0.3, 1e-6
"""Turning back by this share of the last step halves the move limit, down to this share of the range."""


@routine
def move(resistance: Floats, states: State, added_kvar: Floats) -> None:
    """Go to the plan in every running case, and note the prices, import and excesses that the model expects.

    `added_kvar` `[node]` is room to work in.
    """
    for index, case in enumerate(states.case):
        if case.status != RUNNING:
            continue
        state, price = one_case(states, index), case.marginal_price
        if not case.num_watched:
            saved_kw = _tune_reactive(resistance, state.variables, price, added_kvar)
            case.unsettled += abs(price * saved_kw)
        for at, node in enumerate(state.nodes):
            node.price = price * node.import_gradient
            for slot in range(case.num_watched):
                node.price += state.watched[slot].dual * state.gradient[slot, at]
        case.expected_import = case.import_kw
        for slot in range(case.num_watched):
            state.watched[slot].expected_excess = state.watched[slot].excess
        for variable in state.variables:
            new = min(max(variable.plan, variable.lower), variable.upper)
            step, variable.power = new - variable.power, new
            case.expected_import += step * variable.import_slope
            for slot in range(case.num_watched):
                slope = along(state.gradient[slot, variable.node], variable.direction)
                state.watched[slot].expected_excess += step * slope
            if abs(step) > DUST_KW:
                case.unsettled += _adapt_reach(variable, step)


@routine
def _adapt_reach(variable: Record, step: float) -> float:
    """Narrow the move limit after a turn, and widen it after a streak. Returns the money it held back."""
    stopped = abs(step) >= AT_MOVE_LIMIT * variable.reach and variable.lower < variable.power < variable.upper
    turned = step * variable.last_step < 0.0
    variable.streak = variable.streak + 1 if stopped and not turned else 0
    if turned and abs(step) > ZIGZAG * abs(variable.last_step):
        variable.reach = max(0.5 * abs(step), LEAST_REACH * (variable.upper - variable.lower))
    elif variable.streak > 1:
        variable.reach *= variable.streak
    variable.last_step = step
    return abs(variable.gain * step) if stopped else 0.0


@routine
def _tune_reactive(resistance: Floats, variables: Records, price: float, added_kvar: Floats) -> float:
    """Plan the reactive power that makes the losses cheapest, and return its linear effect on the import.

    Reactive power has no price of its own, so its optimum lies between the linear model's vertices. This is
    Newton's method on the losses, one node at a time.
    """
    for node in range(len(added_kvar)):
        added_kvar[node] = 0.0
    for variable in variables:
        added_kvar[variable.node] += variable.direction.imag * (variable.plan - variable.power)
    effect = 0.0
    for _ in range(MAX_NEWTON_SWEEPS):
        moved = 0.0
        for variable in variables:
            node = variable.node
            if variable.direction.real != 0.0 or resistance[node, node] <= NO_RESISTANCE:
                continue
            slope = variable.import_slope
            for other in range(len(added_kvar)):
                slope += 2.0 * resistance[node, other] * added_kvar[other]
            if price > 0:
                aim = variable.plan - slope / (2.0 * resistance[node, node])
            else:  # losses earn money, so the optimum is at a bound
                aim = np.copysign(np.inf, slope)
            step = min(max(aim, variable.lower), variable.upper) - variable.plan
            variable.plan += step
            added_kvar[node] += step
            effect += variable.import_slope * step
            moved = max(moved, abs(step) / (variable.upper - variable.lower + DUST_KW))
        if moved < SETTLED_SHARE:
            break
    return effect
