"""The AC side of the search: the power flow at a dispatch, the limits it breaks, and their gradients."""

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import kernel
from lem_gym.grid.units import Complexes
from lem_gym.mechanisms.network.problem import (
    INFEASIBLE,
    OPTIMAL,
    POWER,
    RUNNING,
    VOLTAGE,
    Circuit,
    Point,
    Problem,
    Progress,
)

PRICE_FLOOR = 0.02
"""In tolerances and curvatures, no price counts as less than this share of a typical one."""
MAX_SWEEPS = 80
COLLAPSED_PU, COLLAPSED_EXCESS = 0.5, 1e3
DIVERGED_PU = 2.0
FLOW_TOLERANCE_PU = 1e-10
GRADIENT_TOLERANCE = 1e-13
"""On the square of the last change, over that of the gradient."""
LEAST_SHARE = 1e-12
"""Of the way to a load at which the flow collapses: the search gives up on less."""
MOST_NEWLY_WATCHED = 8
"""Limits, in one round."""
NO_EXCESS = 1e-7
BROKEN_LIMIT_WEIGHT = 100.0
"""The penalty on a limit that must stay broken counts this many times as money that changes hands."""
MERIT_ORDER_GAP = 0.02
"""The share of the gap to which a case that watches no limit is taken."""


@kernel
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def _flow(impedance: Complexes, no_load: Complexes, load: Complexes, voltage: Complexes) -> bool:
    """Iterate on `voltage`, `[node]`, in place. False if it does not converge."""
    nodes = len(load)
    current = np.empty(nodes, np.complex128)
    for _ in range(MAX_SWEEPS):
        for node in range(nodes):
            current[node] = load[node].conjugate() * voltage[node] * (1.0 / _square(voltage[node]))
        moved = 0.0
        for node in range(nodes):
            new = no_load[node]
            for other in range(nodes):
                new -= impedance[node, other] * current[other]
            if not COLLAPSED_PU**2 < _square(new) < DIVERGED_PU**2:
                return False
            moved = max(moved, _square(new - voltage[node]))
            voltage[node] = new
        if moved < FLOW_TOLERANCE_PU**2:
            return True
    return False


@kernel
def _pull_back(
    impedance: Complexes, load: Complexes, voltage: Complexes, row: Complexes, out: Complexes
) -> None:
    """The gradient of `(row @ voltage).real` by the load, from the adjoint of the power flow's iteration."""
    nodes = len(load)
    total, response = row.copy(), np.empty(nodes, np.complex128)
    out[:] = 0.0
    for _ in range(MAX_SWEEPS):
        response[:] = 0.0
        for other in range(nodes):
            for node in range(nodes):
                response[node] -= impedance[other, node] * total[other]
        moved = size = 0.0
        for node in range(nodes):
            inverse = voltage[node].conjugate() * (1.0 / _square(voltage[node]))
            new = response[node] * inverse.conjugate()
            moved, size = max(moved, _square(new - out[node])), max(size, _square(new))
            out[node] = new
            total[node] = row[node] - new.conjugate() * load[node] * inverse
        if moved <= GRADIENT_TOLERANCE * size:
            return


@kernel
def _excesses(circuit: Circuit, voltage: Complexes, out: Floats) -> None:
    """`[limit]`: how far each limit is exceeded, as a share of it."""
    ends, gain, kind, side = circuit.ends, circuit.gain, circuit.kind, circuit.side
    for limit in range(len(out)):
        near, far = voltage[ends[limit, 0]], voltage[ends[limit, 1]]
        square = _square(gain[limit, 0] * near + gain[limit, 1] * far)
        out[limit] = side[limit] * (np.sqrt(square * _square(near) if kind[limit] == POWER else square) - 1.0)


@kernel
def _import_kw(circuit: Circuit, load: Complexes, voltage: Complexes) -> float:
    total = 0.0
    for node in range(len(load)):
        total += (circuit.import_row[node] * voltage[node]).real + circuit.is_source[node] * load[node].real
    return total


@kernel
def _load_of(problem: Problem, case: int, power: Floats) -> Complexes:
    load: Complexes = problem.fixed[case].copy()
    for variable in range(len(power)):
        load[problem.node[variable]] += problem.direction[variable] * power[variable]
    return load


def inspect(
    circuit: Circuit, problem: Problem, cases: Ints, power: Floats
) -> tuple[Floats, Floats, Complexes]:
    """Import, excess `[limit]` and voltage `[node]` at each row of `power`. A collapse breaks every limit."""
    import_kw, excess = np.empty(len(cases)), np.empty((len(cases), len(circuit.kind)))
    voltage = np.empty((len(cases), len(circuit.no_load)), np.complex128)
    _inspect(circuit, problem, cases, power, import_kw, excess, voltage)
    return import_kw, excess, voltage


@kernel
def _inspect(
    circuit: Circuit,
    problem: Problem,
    cases: Ints,
    power: Floats,
    import_kw: Floats,
    excess: Floats,
    voltage: Complexes,
) -> None:
    for row in range(len(cases)):
        load = _load_of(problem, cases[row], power[row])
        for node in range(len(load)):
            voltage[row, node] = circuit.no_load[node]
        if _flow(circuit.impedance, circuit.no_load, load, voltage[row]):
            import_kw[row] = _import_kw(circuit, load, voltage[row])
            _excesses(circuit, voltage[row], excess[row])
        else:
            import_kw[row], excess[row], voltage[row] = load.sum().real, COLLAPSED_EXCESS, COLLAPSED_PU


@kernel
def _move_to(circuit: Circuit, load: Complexes, known_load: Complexes, known_voltage: Complexes) -> bool:
    """Update the known state to `load`. If the flow collapses there, go part of the way and return False."""
    share = 1.0
    trial, voltage = load.copy(), known_voltage.copy()
    while not _flow(circuit.impedance, circuit.no_load, trial, voltage):
        share *= 0.5
        if share < LEAST_SHARE:
            return False
        for node in range(len(load)):
            trial[node] = known_load[node] + share * (load[node] - known_load[node])
            voltage[node] = known_voltage[node]
    for node in range(len(load)):
        known_load[node], known_voltage[node] = trial[node], voltage[node]
    return share == 1.0


@kernel
def _watch(circuit: Circuit, point: Point, case: int, excess: Floats) -> bool:
    """Watch the worst of the limits that are newly broken, and return whether there are any.

    Neighbouring voltages, and a branch's two ends, break together and mend together, so few are taken.
    """
    watched, kind, element = point.watched[case], circuit.kind, circuit.element
    broken = excess - circuit.tolerance
    for slot in range(point.num_watched[case]):
        broken[watched[slot]] = 0.0
    found, voltages_left = False, 1 + point.num_watched[case] // 2
    for _ in range(MOST_NEWLY_WATCHED if len(broken) else 0):
        worst = broken.argmax()
        if broken[worst] <= 0.0:
            break
        found, slot = True, point.num_watched[case]
        if slot < len(watched):
            point.num_watched[case] += 1
        else:
            for other in range(len(watched)):
                if slot == len(watched) or excess[watched[other]] < excess[watched[slot]]:
                    slot = other
        watched[slot], point.dual[case, slot] = worst, np.nan
        on_voltage = kind[worst] == VOLTAGE
        voltages_left -= on_voltage
        for limit in range(len(broken)):
            alike = element[limit] == element[worst] or (on_voltage and voltages_left == 0)
            if alike and (kind[limit] == VOLTAGE) == on_voltage:
                broken[limit] = 0.0
    return found


@kernel
def _linearise(circuit: Circuit, point: Point, case: int, load: Complexes) -> None:
    """Take gradients at the known state, and carry the import and the excesses from there to `load`."""
    known, voltage = point.load[case], point.voltage[case]
    _pull_back(circuit.impedance, known, voltage, circuit.import_row, point.import_gradient[case])
    for node in range(len(load)):
        point.import_gradient[case, node] += circuit.is_source[node]
        point.import_kw[case] += (
            point.import_gradient[case, node].conjugate() * (load[node] - known[node])
        ).real
    for slot in range(point.num_watched[case]):
        limit, row = point.watched[case, slot], np.zeros(len(load), np.complex128)
        near, far = circuit.ends[limit, 0], circuit.ends[limit, 1]
        signed_size = circuit.side[limit] + point.excess[case, slot]
        phasor = circuit.gain[limit, 0] * voltage[near] + circuit.gain[limit, 1] * voltage[far]
        per_phasor = phasor.conjugate() * (signed_size / max(_square(phasor), 1e-30))
        row[near] += circuit.gain[limit, 0] * per_phasor
        row[far] += circuit.gain[limit, 1] * per_phasor
        if circuit.kind[limit] == POWER:
            row[near] += voltage[near].conjugate() * (signed_size / _square(voltage[near]))
        gradient = point.gradient[case, slot]
        _pull_back(circuit.impedance, known, voltage, row, gradient)
        for node in range(len(load)):
            point.excess[case, slot] += (gradient[node].conjugate() * (load[node] - known[node])).real


@kernel
def _examine(
    circuit: Circuit, problem: Problem, point: Point, progress: Progress, case: int, load: Complexes
) -> tuple[float, float, int]:
    """Run the AC flow. Return the last step's error and the turnover, in money, and a closing status."""
    reached = _move_to(circuit, load, point.load[case], point.voltage[case])
    point.import_kw[case] = _import_kw(circuit, point.load[case], point.voltage[case])
    excess = np.empty(len(circuit.kind))
    _excesses(circuit, point.voltage[case], excess)

    price = abs(progress.marginal_price[case]) + PRICE_FLOOR * progress.price_scale[case]
    error = progress.unsettled[case] + price * abs(point.import_kw[case] - progress.expected_import[case])
    turnover, status = price, OPTIMAL
    for variable, node in enumerate(problem.node):
        turnover += max(price, abs(point.price[case, node].real)) * abs(point.power[case, variable])
    for slot in range(point.num_watched[case]):
        limit, expected = point.watched[case, slot], progress.expected_excess[case, slot]
        if progress.unsettled[case] < np.inf:
            error += point.dual[case, slot] * abs(excess[limit] - expected)
            turnover += BROKEN_LIMIT_WEIGHT * point.dual[case, slot] * max(expected, 0.0)
        if excess[limit] > circuit.tolerance[limit]:
            status = INFEASIBLE
            if expected < 0.5 * excess[limit]:
                error = np.inf
        elif expected > NO_EXCESS:  # the step paid a penalty that is not due, so its prices are wrong
            error = np.inf
    # The opening point trades nothing, so the limits that it breaks say little about the optimum.
    if (progress.unsettled[case] < np.inf and _watch(circuit, point, case, excess)) or not reached:
        error = np.inf
    for slot in range(point.num_watched[case]):
        point.excess[case, slot] = excess[point.watched[case, slot]]
    return error, turnover, status


@kernel
def assess(
    circuit: Circuit,
    problem: Problem,
    point: Point,
    progress: Progress,
    opening: Ints,
    coupled: bool,
    gap: float,
) -> int:
    """Close the cases that have converged and linearise the others; return how many those are.

    Market i has the cases from `opening[i]` up to `opening[i + 1]`. If `coupled`, they close together.
    A case has converged when the linear model's error is below `gap` times the money that changes hands.
    """
    running = 0
    for market in range(len(opening) - 1):
        first, last = opening[market], opening[market + 1]
        total_error = total_turnover = 0.0
        for case in range(first, last):
            if point.status[case] == RUNNING:
                load = _load_of(problem, case, point.power[case])
                error, turnover, status = _examine(circuit, problem, point, progress, case, load)
                total_error, total_turnover = total_error + error, total_turnover + turnover
                # A step by merit order costs next to nothing, so it is taken further.
                if coupled or error <= gap * turnover * (1.0 if point.num_watched[case] else MERIT_ORDER_GAP):
                    point.status[case] = status
        for case in range(first, last):
            if coupled and not total_error <= gap * total_turnover:
                point.status[case] = RUNNING
            if point.status[case] == RUNNING:
                _linearise(circuit, point, case, _load_of(problem, case, point.power[case]))
                running += 1
    return running
