"""The AC power flow of a dispatch, the limits that it breaks, and gradients by the load."""

import math

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import inlined, routine
from lem_gym._core.records import Records
from lem_gym.grid.units import Complexes
from lem_gym.mechanisms.network.problem import POWER, Circuit, Problem

MAX_SWEEPS = 80
COLLAPSED_PU, COLLAPSED_EXCESS = 0.5, 1e3
DIVERGED_PU = 2.0
FLOW_TOLERANCE_PU = 1e-10
GRADIENT_TOLERANCE = 1e-13
"""On the square of the last change, over that of the gradient."""


@inlined
def square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@routine
def solve_flow(circuit: Circuit, load: Complexes, voltage: Complexes, current: Complexes) -> bool:
    """Iterate on `voltage` in place, with `current` as room to work in. False if it does not converge."""
    nodes = len(load)
    for _ in range(MAX_SWEEPS):
        for node in range(nodes):
            current[node] = load[node].conjugate() * voltage[node] * (1.0 / square(voltage[node]))
        moved = 0.0
        for node in range(nodes):
            new = circuit.no_load[node]
            for other in range(nodes):
                new -= circuit.impedance[node, other] * current[other]
            if not COLLAPSED_PU**2 < square(new) < DIVERGED_PU**2:
                return False
            moved = max(moved, square(new - voltage[node]))
            voltage[node] = new
        if moved < FLOW_TOLERANCE_PU**2:
            return True
    return False


@routine
def pull_back(impedance: Complexes, nodes: Records, row: Complexes, out: Complexes, work: Complexes) -> None:
    """The gradient of `(row @ voltage).real` by the load, from the adjoint of the power flow's iteration.

    `work` is room for three more vectors.
    """
    total, inverse, response = work[0], work[1], work[2]
    for node in range(len(nodes)):
        total[node], out[node], response[node] = row[node], 0.0, 0.0
        inverse[node] = nodes[node].voltage.conjugate() * (1.0 / square(nodes[node].voltage))
    for _ in range(MAX_SWEEPS):
        for other in range(len(nodes)):
            weight = total[other]
            for node in range(len(nodes)):
                response[node] -= impedance[other, node] * weight
        moved = size = 0.0
        for node in range(len(nodes)):
            new, response[node] = response[node] * inverse[node].conjugate(), 0.0
            moved, size = max(moved, square(new - out[node])), max(size, square(new))
            out[node] = new
        if moved <= GRADIENT_TOLERANCE * size:
            return
        for node in range(len(nodes)):
            total[node] = row[node] - out[node].conjugate() * nodes[node].load * inverse[node]


@routine
def read_flow(circuit: Circuit, load: Complexes, voltage: Complexes, excess: Floats) -> float:
    """Return the import in kW, and write how far each limit is exceeded, as a share of it."""
    for index in range(len(excess)):
        limit = circuit.limits[index]
        size = square(limit.near_gain * voltage[limit.near] + limit.far_gain * voltage[limit.far])
        if limit.kind == POWER:
            size *= square(voltage[limit.near])
        excess[index] = limit.side * (math.sqrt(size) - 1.0)
    total = 0.0
    for node in range(len(load)):
        total += (circuit.import_row[node] * voltage[node]).real + circuit.is_source[node] * load[node].real
    return total


def inspect(
    circuit: Circuit, problem: Problem, cases: Ints, power: Floats
) -> tuple[Floats, Floats, Complexes]:
    """Import, excess `[limit]` and voltage `[node]` at each row of `power`. A collapse breaks every limit."""
    import_kw, excess = np.empty(len(cases)), np.empty((len(cases), len(circuit.limits)))
    voltage = circuit.no_load[None].repeat(len(cases), axis=0)
    _inspect(
        circuit=circuit,
        node=problem.node,
        added=power * problem.direction,
        load=problem.fixed[cases],
        import_kw=import_kw,
        excess=excess,
        voltage=voltage,
        current=np.empty_like(circuit.no_load),
    )
    return import_kw, excess, voltage


@routine
def _inspect(
    circuit: Circuit,
    node: Ints,
    added: Complexes,
    load: Complexes,
    import_kw: Floats,
    excess: Floats,
    voltage: Complexes,
    current: Complexes,
) -> None:
    for row in range(len(load)):
        for variable in range(len(node)):
            load[row, node[variable]] += added[row, variable]
        if solve_flow(circuit, load[row], voltage[row], current):
            import_kw[row] = read_flow(circuit, load[row], voltage[row], excess[row])
            continue
        import_kw[row] = 0.0
        for at in range(len(current)):
            import_kw[row] += load[row, at].real
            voltage[row, at] = COLLAPSED_PU
        for limit in range(excess.shape[1]):
            excess[row, limit] = COLLAPSED_EXCESS
