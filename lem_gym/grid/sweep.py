"""The power flow's kernels: draw each load's current at the present voltages, sweep, and repeat.

Cases go through the sweep side by side in lanes, so that the processor's vector units do several at once.
Lane arrays are `[2, node, lane]`, real parts before imaginary. A lane stands still once it has converged,
so no case depends on the others in its batch.
"""

import numpy as np

from lem_gym.arrays import Bools, Floats, Ints
from lem_gym.grid.units import BASE_KVA, Complexes
from lem_gym.kernels import kernel

LANES = 32
TILE = 32
"""Buses that move between cases and lanes at a time, so that both stay in the cache."""
MAX_ITERATIONS = 500
"""Ordinary cases take about eight. The count grows without bound towards voltage collapse."""


def work_space(nodes: int, cases: int) -> Floats:
    """Three lane arrays. A very large grid gets half the lanes, so that more of it stays in the cache."""
    return np.empty((3, 2, nodes, max(1, min(cases, LANES if nodes < 10_000 else LANES // 2))))


@kernel
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def _run_steps(values: Floats, steps: Ints, gains: Complexes) -> None:
    real, imag = values[0], values[1]
    for step in range(len(steps)):
        target, origin, gain = steps[step, 0], steps[step, 1], gains[step]
        for lane in range(real.shape[1]):
            added = gain * complex(real[origin, lane], imag[origin, lane])
            real[target, lane] += added.real
            imag[target, lane] += added.imag


@kernel
def sweep(
    values: Floats,
    gather: Ints,
    gather_gain: Complexes,
    impedance: Complexes,
    spread: Ints,
    spread_gain: Complexes,
) -> None:
    """Turn the currents that the nodes draw into the changes of voltage that they cause, in place."""
    _run_steps(values, gather, gather_gain)
    for node in range(len(impedance)):
        gain = -impedance[node]
        for lane in range(values.shape[2]):
            change = gain * complex(values[0, node, lane], values[1, node, lane])
            values[0, node, lane], values[1, node, lane] = change.real, change.imag
    _run_steps(values, spread, spread_gain)


@kernel
def _draw_currents(power: Floats, voltage: Floats, current: Floats) -> None:
    """I = conj(S / V)."""
    for node in range(power.shape[1]):
        for lane in range(power.shape[2]):
            p, q = power[0, node, lane], power[1, node, lane]
            real, imag = voltage[0, node, lane], voltage[1, node, lane]
            per_square = 1.0 / (real * real + imag * imag)
            current[0, node, lane] = (p * real + q * imag) * per_square
            current[1, node, lane] = (p * imag - q * real) * per_square


@kernel
def _move_voltages(
    voltage: Floats, no_load: Complexes, change: Floats, moving: Floats, tolerance: float
) -> bool:
    """Update the lanes that are moving. `moving` `[2, lane]` counts such nodes, before and after."""
    for lane in range(moving.shape[1]):
        moving[0, lane], moving[1, lane] = moving[1, lane], 0.0
    for node in range(len(no_load)):
        unloaded = no_load[node]
        for lane in range(moving.shape[1]):
            old = complex(voltage[0, node, lane], voltage[1, node, lane])
            new = unloaded + complex(change[0, node, lane], change[1, node, lane])
            new = new if moving[0, lane] > 0 else old
            moving[1, lane] += (
                0.0 if _square(new - old) <= tolerance * tolerance else 1.0
            )  # NaN never settles
            voltage[0, node, lane], voltage[1, node, lane] = new.real, new.imag
    any_moving = False
    for lane in range(moving.shape[1]):
        any_moving |= moving[1, lane] > 0
    return any_moving


@kernel
def _load_lanes(p_kw: Floats, q_kvar: Floats, node_of: Ints, power: Floats) -> bool:
    """Add the cases' powers to their lanes. Returns False if one cannot be used."""
    usable = True
    for tile in range(0, len(node_of), TILE):
        for lane in range(len(p_kw)):
            for bus in range(tile, min(tile + TILE, len(node_of))):
                node, p, q = node_of[bus], p_kw[lane, bus], q_kvar[lane, bus]
                most = np.inf if node >= 0 else 5e-324  # only zero is below that
                usable &= (abs(p) < most) & (abs(q) < most)
                power[0, node, lane] += p * (1.0 / BASE_KVA)
                power[1, node, lane] += q * (1.0 / BASE_KVA)
    return usable


@kernel
def _read_lanes(
    voltage: Floats, node_of: Ints, converged: Bools, voltage_pu: Complexes, vm_pu: Floats
) -> None:
    for tile in range(0, len(node_of), TILE):
        for lane in range(len(converged)):
            for bus in range(tile, min(tile + TILE, len(node_of))):
                node, result = node_of[bus], complex(np.nan, np.nan)
                if converged[lane] and node >= 0:
                    result = complex(voltage[0, node, lane], voltage[1, node, lane])
                voltage_pu[lane, bus], vm_pu[lane, bus] = result, np.sqrt(_square(result))


@kernel
def solve_voltages(
    p_kw: Floats,
    q_kvar: Floats,
    tolerance: float,
    node_of: Ints,
    no_load: Complexes,
    gather: Ints,
    gather_gain: Complexes,
    impedance: Complexes,
    spread: Ints,
    spread_gain: Complexes,
    work: Floats,
    converged: Bools,
    voltage_pu: Complexes,
    vm_pu: Floats,
) -> bool:
    """Fill in the last three from the powers `[case, bus]`. Returns False if a power cannot be used."""
    power, voltage, values, lanes = work[0], work[1], work[2], work.shape[3]
    moving = np.empty((2, lanes))
    for first in range(0, len(p_kw), lanes):
        end = min(first + lanes, len(p_kw))
        for node in range(len(no_load)):
            unloaded = no_load[node]
            for lane in range(lanes):
                power[0, node, lane] = power[1, node, lane] = 0.0
                voltage[0, node, lane], voltage[1, node, lane] = unloaded.real, unloaded.imag
        if not _load_lanes(p_kw[first:end], q_kvar[first:end], node_of, power):
            return False

        moving[:] = 1.0
        for _ in range(MAX_ITERATIONS):
            _draw_currents(power, voltage, values)
            sweep(values, gather, gather_gain, impedance, spread, spread_gain)
            if not _move_voltages(voltage, no_load, values, moving, tolerance):
                break

        for case in range(first, end):
            converged[case] = moving[1, case - first] == 0
        _read_lanes(voltage, node_of, converged[first:end], voltage_pu[first:end], vm_pu[first:end])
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
            load = complex(p_kw[case, bus], q_kvar[case, bus])
            import_kva[case, source] += load + shunt_kva[bus] * vm_pu[case, bus] ** 2
        for row in range(len(fed_ends)):
            source, branch, end = fed_ends[row, 0], fed_ends[row, 1], fed_ends[row, 2]
            import_kva[case, source] += to_kva[case, branch] if end else from_kva[case, branch]
