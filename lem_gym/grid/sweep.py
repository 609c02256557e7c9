"""The power flow's kernels: draw each load's current at the present voltages, sweep, and repeat.

Cases go through the sweep side by side, in the lanes of a vector. A lane stands still once it has converged,
so no case depends on the others in its batch. Lane arrays are `[node, 2, lane]`, real parts before imaginary.
For a single case they are `[node, 2]`, and the same code is compiled for plain numbers.
"""

from typing import Any

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints, line_aligned
from lem_gym._core.kernels import inlined, kernel
from lem_gym._core.vectors import WIDTH, load, store, where
from lem_gym.grid.units import BASE_KVA, Complexes

POWER, VOLTAGE, VALUES = range(3)
MAX_ITERATIONS = 500
"""Ordinary cases take about eight. The count grows without bound towards voltage collapse."""

Lanes = Any
"""A vector, or a number."""


def work_space(nodes: int, cases: int) -> Floats:
    """Three lane arrays."""
    return np.empty((3, nodes, 2)) if cases == 1 else line_aligned((3, nodes, 2, WIDTH))


@kernel
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def _get(values: Floats, node: int) -> tuple[Lanes, Lanes]:
    if values.ndim == 2:
        return values[node, 0], values[node, 1]
    return load(values, 2 * node * WIDTH), load(values, (2 * node + 1) * WIDTH)


@inlined
def _put(values: Floats, node: int, real: Lanes, imag: Lanes) -> None:
    if values.ndim == 2:
        values[node, 0], values[node, 1] = real, imag
    else:
        store(values, 2 * node * WIDTH, real)
        store(values, (2 * node + 1) * WIDTH, imag)


@inlined
def _times(gain: complex, values: Floats, node: int) -> tuple[Lanes, Lanes]:
    real, imag = _get(values, node)
    return gain.real * real - gain.imag * imag, gain.real * imag + gain.imag * real


@kernel
def sweep(values: Floats, steps: Ints, gains: Complexes) -> None:
    """Turn the nodes' currents, each times its own gain, into the changes of voltage they cause, in place."""
    for step in range(len(steps)):
        target = steps[step, 0]
        real, imag = _get(values, target)
        added_real, added_imag = _times(gains[step], values, steps[step, 1])
        _put(values, target, real + added_real, imag + added_imag)


@inlined
def _draw_current(power: Floats, node: int, real: Lanes, imag: Lanes, current: Floats) -> None:
    """I = conj(S / V), at this voltage."""
    (p, q), per_square = _get(power, node), 1.0 / (real * real + imag * imag)
    _put(current, node, (p * real + q * imag) * per_square, (p * imag - q * real) * per_square)


@inlined
def _move_voltages(
    power: Floats, voltage: Floats, values: Floats, no_load: Complexes, moving: Floats, tolerance: float
) -> None:
    """Update the lanes that are moving by the changes in `values`, and put the next currents there.

    `moving` is a lane array of one node. Its real part is 1 or 0, and its imaginary part 0.
    """
    was_moving, zeros = _get(moving, 0)
    moves, still_moving = was_moving > 0.0, zeros
    for node in range(len(no_load)):
        (old_real, old_imag), (real, imag) = _get(voltage, node), _get(values, node)
        # Adding zero stops the compiler from using masked stores, which are slow.
        real = where(moves, no_load[node].real + real, old_real + 0.0)
        imag = where(moves, no_load[node].imag + imag, old_imag + 0.0)
        square = (real - old_real) * (real - old_real) + (imag - old_imag) * (imag - old_imag)
        still_moving = where(square <= tolerance * tolerance, still_moving, 1.0)  # NaN never settles
        _put(voltage, node, real, imag)
        _draw_current(power, node, real, imag, values)
    _put(moving, 0, still_moving, zeros)


@inlined
def _load_lanes(p_kw: Floats, q_kvar: Floats, node_of: Ints, no_load: Complexes, work: Floats) -> bool:
    """Fill in the powers and the first voltages of `[3, node, 2, lane]`. False if a power is unusable."""
    for node in range(len(no_load)):
        for lane in range(work.shape[3]):
            work[POWER, node, 0, lane] = work[POWER, node, 1, lane] = 0.0
            work[VOLTAGE, node, 0, lane] = no_load[node].real
            work[VOLTAGE, node, 1, lane] = no_load[node].imag
    usable = True
    for bus in range(len(node_of)):
        node = node_of[bus]
        most = np.inf if node >= 0 else 5e-324  # only zero is below that
        for lane in range(len(p_kw)):
            p, q = p_kw[lane, bus], q_kvar[lane, bus]
            usable &= (abs(p) < most) & (abs(q) < most)
            work[POWER, node, 0, lane] += p * (1.0 / BASE_KVA)
            work[POWER, node, 1, lane] += q * (1.0 / BASE_KVA)
    return usable


@inlined
def _read_lanes(
    voltage: Floats, node_of: Ints, converged: Bools, voltage_pu: Complexes, vm_pu: Floats
) -> None:
    for bus in range(len(node_of)):
        node = node_of[bus]
        for lane in range(len(converged)):
            result = complex(np.nan, np.nan)
            if converged[lane] and node >= 0:
                result = complex(voltage[node, 0, lane], voltage[node, 1, lane])
            voltage_pu[lane, bus], vm_pu[lane, bus] = result, np.sqrt(_square(result))


@kernel
def solve_voltages(
    p_kw: Floats,
    q_kvar: Floats,
    tolerance: float,
    node_of: Ints,
    no_load: Complexes,
    own_gain: Complexes,
    steps: Ints,
    gains: Complexes,
    work: Floats,
    converged: Bools,
    voltage_pu: Complexes,
    vm_pu: Floats,
) -> bool:
    """Fill in the last three from the powers `[case, bus]`. Returns False if a power cannot be used."""
    power, voltage, values = work[POWER], work[VOLTAGE], work[VALUES]
    by_lane, moving = work.reshape(3, len(no_load), 2, -1), np.zeros_like(power[:1])
    lanes = by_lane.shape[3]
    flags = moving.ravel()[:lanes]
    for first in range(0, len(p_kw), lanes):
        end = min(first + lanes, len(p_kw))
        if not _load_lanes(p_kw[first:end], q_kvar[first:end], node_of, no_load, by_lane):
            return False
        for node in range(len(no_load)):
            p, q = _times(own_gain[node].conjugate(), power, node)  # so every current comes with its gain
            _put(power, node, p, q)
            real, imag = _get(voltage, node)
            _draw_current(power, node, real, imag, values)
        flags[:] = 1.0
        for _ in range(MAX_ITERATIONS):
            sweep(values, steps, gains)
            _move_voltages(power, voltage, values, no_load, moving, tolerance)
            if not flags.any():
                break
        for case in range(first, end):
            converged[case] = flags[case - first] == 0
        _read_lanes(by_lane[VOLTAGE], node_of, converged[first:end], voltage_pu[first:end], vm_pu[first:end])
    return True


@kernel
def branch_flows(
    voltage_pu: Complexes,
    ends: Ints,
    ports: Complexes,
    per_limit: Floats,
    from_kva: Complexes,
    to_kva: Complexes,
    loading: Floats,
    losses_kw: Floats,
) -> None:
    """Fill in the last four. `per_limit` `[branch, 3]` is 1 / limit² of the two currents and the power."""
    for case in range(len(voltage_pu)):
        losses = 0.0
        for branch in range(len(ends)):
            at_from, at_to = voltage_pu[case, ends[branch, 0]], voltage_pu[case, ends[branch, 1]]
            from_current = ports[branch, 0, 0] * at_from + ports[branch, 0, 1] * at_to
            to_current = ports[branch, 1, 0] * at_from + ports[branch, 1, 1] * at_to
            from_power, to_power = at_from * from_current.conjugate(), at_to * to_current.conjugate()
            from_kva[case, branch] = complex(from_power.real * BASE_KVA, from_power.imag * BASE_KVA)
            to_kva[case, branch] = complex(to_power.real * BASE_KVA, to_power.imag * BASE_KVA)
            losses += from_power.real + to_power.real
            worst = max(
                _square(from_current) * per_limit[branch, 0],
                _square(to_current) * per_limit[branch, 1],
                max(_square(from_power), _square(to_power)) * per_limit[branch, 2],
            )
            loading[case, branch] = np.sqrt(worst)
        losses_kw[case] = losses * BASE_KVA


@kernel
def source_imports(
    p_kw: Floats,
    q_kvar: Floats,
    vm_pu: Floats,
    from_kva: Complexes,
    to_kva: Complexes,
    shunt_kva: Complexes,
    fed_buses: Ints,
    fed_ends: Ints,
    import_kva: Complexes,
) -> None:
    """Fill in `[case, source]`: all that leaves each source's node.

    The rows of `fed_buses` are (source, bus), and those of `fed_ends` are (source, branch, end).
    """
    for case in range(len(p_kw)):
        for source in range(import_kva.shape[1]):
            import_kva[case, source] = 0.0
        for row in range(len(fed_buses)):
            source, bus = fed_buses[row, 0], fed_buses[row, 1]
            drawn = complex(p_kw[case, bus], q_kvar[case, bus])
            import_kva[case, source] += drawn + shunt_kva[bus] * vm_pu[case, bus] ** 2
        for row in range(len(fed_ends)):
            source, branch, end = fed_ends[row, 0], fed_ends[row, 1], fed_ends[row, 2]
            import_kva[case, source] += to_kva[case, branch] if end else from_kva[case, branch]
