"""Judge the search's present point by the AC flow, and linearise the cases that must go on."""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import routine
from lem_gym._core.records import Record, Records
from lem_gym.grid.units import Complexes
from lem_gym.mechanisms.network.flow import pull_back, read_flow, solve_flow, square
from lem_gym.mechanisms.network.problem import INFEASIBLE, OPTIMAL, POWER, RUNNING, VOLTAGE, Circuit
from lem_gym.mechanisms.network.state import PRICE_FLOOR, State, along, one_case

LEAST_SHARE = 1e-12
"""Of the way to a load at which the flow collapses: the search gives up on less."""
MOST_NEWLY_WATCHED = 8
"""Limits, in one round."""
NO_EXCESS, NO_PHASOR = 1e-7, 1e-30
BROKEN_LIMIT_WEIGHT = 100.0
"""The penalty on a limit that must stay broken counts this many times as money that changes hands."""
MERIT_ORDER_GAP = 0.02
"""The share of the gap to which a case that watches no limit is taken, as its steps cost next to nothing."""


class _Room(NamedTuple):
    """To work on one case in."""

    vectors: Complexes
    """`[5, node]`."""
    excess: Floats
    """`[limit]`, as is the next."""
    unwatched_excess: Floats


def assess(circuit: Circuit, states: State, opening: Ints, *, coupled: bool, gap: float) -> int:
    """Close the cases that have converged and linearise the others; return how many those are.

    Market i has the cases from `opening[i]` up to `opening[i + 1]`. If `coupled`, they close together.
    A case has converged when the linear model's error is below `gap` times the money that changes hands.
    """
    room = _Room(np.empty((5, len(circuit.no_load)), dtype=complex), *np.empty((2, len(circuit.limits))))
    return _assess(circuit, states, opening, coupled, gap, room)


@routine
def _assess(circuit: Circuit, states: State, opening: Ints, coupled: bool, gap: float, room: _Room) -> int:
    running = 0
    for market in range(len(opening) - 1):
        total_error = total_turnover = 0.0
        for index in range(opening[market], opening[market + 1]):
            case = states.case[index]
            if case.status == RUNNING:
                error, turnover, status = _examine(circuit, one_case(states, index), room)
                total_error, total_turnover = total_error + error, total_turnover + turnover
                if coupled or error <= gap * turnover * (1.0 if case.num_watched else MERIT_ORDER_GAP):
                    case.status = status
        for index in range(opening[market], opening[market + 1]):
            case = states.case[index]
            if coupled and not total_error <= gap * total_turnover:
                case.status = RUNNING
            if case.status == RUNNING:
                _linearise(circuit, one_case(states, index), room.vectors)
                running += 1
    return running


@routine
def _examine(circuit: Circuit, state: State, room: _Room) -> tuple[float, float, int]:
    """Run the AC flow. Return the last step's error and the turnover, in money, and a closing status."""
    case, excess, has_stepped = state.case, room.excess, state.case.unsettled < np.inf
    for node in state.nodes:
        node.asked = node.fixed
    for variable in state.variables:
        state.nodes[variable.node].asked += variable.direction * variable.power
    load, voltage = room.vectors[0], room.vectors[1]
    reached = _follow_load(circuit, state.nodes, load, voltage, room.vectors[2])
    case.import_kw = read_flow(circuit, load, voltage, excess)

    price = abs(case.marginal_price) + PRICE_FLOOR * case.price_scale
    error = case.unsettled + price * abs(case.import_kw - case.expected_import)
    turnover, status = price, OPTIMAL
    for variable in state.variables:
        turnover += max(price, abs(state.nodes[variable.node].price.real)) * abs(variable.power)
    for slot in range(case.num_watched):
        watched = state.watched[slot]
        found, expected = excess[watched.limit], watched.expected_excess
        if has_stepped:
            error += watched.dual * abs(found - expected)
            turnover += BROKEN_LIMIT_WEIGHT * watched.dual * max(expected, 0.0)
        if found > circuit.limits[watched.limit].tolerance:
            status = INFEASIBLE
            if expected < 0.5 * found:
                error = np.inf
        elif expected > NO_EXCESS:  # the step paid a penalty that is not due, so its prices are wrong
            error = np.inf
    # The opening point trades nothing, so the limits that it breaks say little about the optimum.
    newly_broken = has_stepped and _watch(circuit.limits, case, state.watched, excess, room.unwatched_excess)
    if newly_broken or not reached:
        error = np.inf
    for slot in range(case.num_watched):
        state.watched[slot].excess = excess[state.watched[slot].limit]
    return error, turnover, status


@routine
def _follow_load(
    circuit: Circuit, nodes: Records, load: Complexes, voltage: Complexes, current: Complexes
) -> bool:
    """Solve the flow at the nodes' `asked` load. If it collapses there, go part of the way and return False.

    The result goes to the nodes, and to `load` and `voltage`.
    """
    share, solved = 1.0, False
    while share >= LEAST_SHARE and not solved:
        for at, node in enumerate(nodes):
            load[at] = node.asked if share == 1.0 else node.load + share * (node.asked - node.load)
            voltage[at] = node.voltage
        solved = solve_flow(circuit, load, voltage, current)
        share *= 1.0 if solved else 0.5
    for at, node in enumerate(nodes):
        if solved:
            node.load, node.voltage = load[at], voltage[at]
        else:
            load[at], voltage[at] = node.load, node.voltage
    return share == 1.0


@routine
def _watch(limits: Records, case: Record, watched: Records, excess: Floats, broken: Floats) -> bool:
    """Watch the worst of the limits that are newly broken, and return whether there are any.

    Neighbouring voltages, and a branch's two ends, break together and mend together, so few are taken.
    """
    for index, limit in enumerate(limits):
        broken[index] = excess[index] - limit.tolerance
    for slot in range(case.num_watched):
        broken[watched[slot].limit] = 0.0
    voltages_left = 1 + case.num_watched // 2
    for taken in range(MOST_NEWLY_WATCHED):
        worst, most = -1, 0.0
        for index in range(len(limits)):
            if broken[index] > most:
                worst, most = index, broken[index]
        if worst < 0:
            return taken > 0
        slot = case.num_watched
        if slot < len(watched):
            case.num_watched += 1
        else:  # the limit that is farthest from binding makes way
            for other in range(len(watched)):
                if other == 0 or excess[watched[other].limit] < excess[watched[slot].limit]:
                    slot = other
        watched[slot].limit, watched[slot].dual = worst, np.nan
        on_voltage = limits[worst].kind == VOLTAGE
        voltages_left -= on_voltage
        for index, limit in enumerate(limits):
            alike = limit.element == limits[worst].element or (on_voltage and voltages_left == 0)
            if alike and (limit.kind == VOLTAGE) == on_voltage:
                broken[index] = 0.0
    return True


@routine
def _linearise(circuit: Circuit, state: State, vectors: Complexes) -> None:
    """Take gradients at the flow's solution, and carry the import and the excesses on to the asked load."""
    case, nodes, row, gradient, work = state.case, state.nodes, vectors[0], vectors[1], vectors[2:]
    pull_back(circuit.impedance, nodes, circuit.import_row, gradient, work)
    for at, node in enumerate(nodes):
        node.import_gradient = gradient[at] + circuit.is_source[at]
        case.import_kw += along(node.import_gradient, node.asked - node.load)
    for variable in state.variables:
        variable.import_slope = along(nodes[variable.node].import_gradient, variable.direction)
    for slot in range(case.num_watched):
        watched = state.watched[slot]
        limit = circuit.limits[watched.limit]
        near, far = nodes[limit.near].voltage, nodes[limit.far].voltage
        signed_size = limit.side + watched.excess
        phasor = limit.near_gain * near + limit.far_gain * far
        per_phasor = phasor.conjugate() * (signed_size / max(square(phasor), NO_PHASOR))
        for at in range(len(nodes)):
            row[at] = 0.0
        row[limit.near] += limit.near_gain * per_phasor
        row[limit.far] += limit.far_gain * per_phasor
        if limit.kind == POWER:
            row[limit.near] += near.conjugate() * (signed_size / square(near))
        pull_back(circuit.impedance, nodes, row, state.gradient[slot], work)
        for at, node in enumerate(nodes):
            watched.excess += along(state.gradient[slot, at], node.asked - node.load)
