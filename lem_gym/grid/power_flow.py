"""The batched AC power flow: a fixed-point iteration on the impedance matrix (see factors.py)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lem_gym.arrays import Bools, Floats, Ints, numbers
from lem_gym.errors import InputError
from lem_gym.grid.admittance import current_limits_pu, two_ports
from lem_gym.grid.factors import mesh_factors, tree_factors
from lem_gym.grid.topology import Topology
from lem_gym.grid.units import BASE_KVA, Complexes
from lem_gym.kernels import kernel

if TYPE_CHECKING:
    from lem_gym.grid.grid import Grid

MAX_ITERATIONS = 500
MAX_VALUES = 100_000_000
"""Cases times buses in one call."""


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Shapes are for one case; a batch has a leading `[case]`. A case that did not converge is all NaN."""

    converged: Bools
    voltage_pu: Complexes
    """`[bus]`; NaN out of service."""
    vm_pu: Floats
    from_kva: Complexes
    """`[branch]`: kW + j kvar into the branch at its from end."""
    to_kva: Complexes
    loading: Floats
    """`[branch]`: the worse end's share of its limit, so 1 is full; 0 where there is no limit."""
    losses_kw: Floats
    """In all branches. What the buses' shunts consume is not a loss."""
    import_kva: Complexes
    """`[source]`: kW + j kvar from each external grid."""

    @property
    def va_degree(self) -> Floats:
        return np.degrees(np.angle(self.voltage_pu))

    @property
    def import_kw(self) -> Floats:
        """From all external grids together."""
        return np.asarray(self.import_kva.real.sum(axis=-1))[()]

    @property
    def overload(self) -> Floats:
        """How far the worst branch is above its limit, as a share of it; 0 if none is."""
        return np.where(self.converged, self.loading.max(axis=-1, initial=1.0) - 1.0, np.nan)[()]

    def voltage_violation_pu(self, min_vm_pu: float = 0.95, max_vm_pu: float = 1.05) -> Floats:
        """How far the worst bus in service is outside the limits; 0 if none is."""
        lowest, highest = np.fmin.reduce(self.vm_pu, axis=-1), np.fmax.reduce(self.vm_pu, axis=-1)
        violation: Floats = np.maximum(np.maximum(min_vm_pu - lowest, highest - max_vm_pu), 0.0)
        return violation


class Solver:
    """What the kernel needs of one grid, prepared once."""

    def __init__(self, grid: "Grid", topology: Topology) -> None:
        self.bus, self.bus_in_service = grid.bus, grid.bus_in_service
        node = topology.node.copy()
        factors = (tree_factors if topology.loop_branch < 0 else mesh_factors)(grid, topology)
        ends = np.maximum(node[np.column_stack([grid.from_position, grid.to_position])], 0)
        ports, source = two_ports(grid), node[grid.source_position]

        # The sources drive currents into their neighbours; the response to those is the no-load voltage.
        no_load = np.zeros(len(factors.impedance), dtype=np.complex128)
        no_load[source] = grid.source_voltage_pu
        drawn = np.zeros_like(no_load)
        np.add.at(drawn, ends[:, 0], ports[:, 0, 1] * no_load[ends[:, 1]])
        np.add.at(drawn, ends[:, 1], ports[:, 1, 0] * no_load[ends[:, 0]])
        _respond(drawn, *factors)
        no_load += drawn

        source_at = np.full(len(no_load), -1)
        source_at[source] = np.arange(len(source))
        per_limit = 1.0 / np.column_stack([*current_limits_pu(grid), grid.limit_mva * 1000.0 / BASE_KVA]) ** 2
        self.num_branches, self.num_sources = grid.num_branches, len(source)
        self.model: tuple[Any, ...] = (
            *factors,
            no_load,
            node,
            source_at,
            grid.shunt_kva.copy(),
            ends,
            ports,
            per_limit,
        )

    def solve(self, p_kw: ArrayLike, q_kvar: ArrayLike | None, tolerance_pu: float) -> PowerFlow:
        p = self._power("p_kw", p_kw)
        q = np.zeros(p.shape) if q_kvar is None else self._power("q_kvar", q_kvar)
        if p.shape != q.shape:
            if p.ndim == q.ndim:
                raise InputError(f"p_kw has {len(p)} cases, but q_kvar has {len(q)}.")
            p, q = (np.array(power, order="C") for power in np.broadcast_arrays(p, q))
        if not 1e-14 <= tolerance_pu <= 1e-2:
            raise InputError(f"tolerance_pu must be from 1e-14 to 0.01, not {tolerance_pu!r}.")
        buses, branches = len(self.bus), self.num_branches
        cases = p.size // buses
        results = (
            np.empty(cases, np.bool_),
            np.empty((cases, buses), np.complex128),
            np.empty((cases, buses)),
            np.empty((cases, branches), np.complex128),
            np.empty((cases, branches), np.complex128),
            np.empty((cases, branches)),
            np.empty(cases),
            np.empty((cases, self.num_sources), np.complex128),
        )
        if not _solve(p.reshape(cases, buses), q.reshape(cases, buses), tolerance_pu, *self.model, *results):
            self._refuse(p, q)
        fields: list[Any] = [result[0] for result in results] if p.ndim == 1 else list(results)
        return PowerFlow(*fields)

    def _power(self, name: str, values: ArrayLike) -> Floats:
        if isinstance(values, np.ndarray) and values.size > MAX_VALUES:
            raise InputError(
                f"{name} has {values.size:,} values; one call takes {MAX_VALUES:,}. Split the cases."
            )
        power = numbers(name, values)
        if power.ndim not in (1, 2) or power.shape[-1] != len(self.bus):
            buses = len(self.bus)
            raise InputError(f"{name} must have shape ({buses},) or (cases, {buses}), not {power.shape}.")
        return power

    def _refuse(self, p: Floats, q: Floats) -> None:
        for name, power in (("p_kw", p), ("q_kvar", q)):
            for bad, fault in (
                (~np.isfinite(power), "it must be finite"),
                ((power != 0) & ~self.bus_in_service, "that bus is out of service"),
            ):
                if bad.any():
                    where = tuple(np.argwhere(bad)[0])
                    case = f" in case {where[0]}" if power.ndim == 2 else ""
                    raise InputError(f"{name} is {power[where]} at bus {self.bus[where[-1]]}{case}; {fault}.")


@kernel
def _respond(
    value: Complexes,
    gather: Ints,
    gather_gain: Complexes,
    impedance: Complexes,
    spread: Ints,
    spread_gain: Complexes,
) -> None:
    """Turn the currents that the nodes draw, `value[node]`, into the changes of voltage that they cause."""
    for step in range(len(gather)):
        value[gather[step, 0]] += gather_gain[step] * value[gather[step, 1]]
    for node in range(len(value)):
        value[node] *= -impedance[node]
    for step in range(len(spread)):
        value[spread[step, 0]] += spread_gain[step] * value[spread[step, 1]]


@kernel
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def _solve(
    p_kw,
    q_kvar,
    tolerance,
    gather,
    gather_gain,
    impedance,
    spread,
    spread_gain,
    no_load,
    node_of,
    source_at,
    shunt_kva,
    ends,
    ports,
    per_limit,
    converged,
    voltage_pu,
    vm_pu,
    from_kva,
    to_kva,
    loading,
    losses_kw,
    import_kva,
):
    power, voltage, work = np.empty_like(no_load), np.empty_like(no_load), np.empty_like(no_load)
    for case in range(len(p_kw)):
        power[:] = 0.0
        for bus in range(len(node_of)):
            p, q = p_kw[case, bus], q_kvar[case, bus]
            if not (np.isfinite(p) and np.isfinite(q)) or (node_of[bus] < 0 and (p != 0 or q != 0)):
                return False
            power[node_of[bus]] += complex(p / BASE_KVA, q / BASE_KVA)
        for node in range(len(power)):
            voltage[node] = no_load[node]
        moving = True
        for _ in range(MAX_ITERATIONS):
            for node in range(len(power)):
                work[node] = power[node].conjugate() * voltage[node] * (1.0 / _square(voltage[node]))
            _respond(work, gather, gather_gain, impedance, spread, spread_gain)
            moving = False
            for node in range(len(power)):
                new = no_load[node] + work[node]
                moving |= not _square(new - voltage[node]) <= tolerance * tolerance
                voltage[node] = new
            if not moving:
                break
        converged[case] = not moving
        if moving:
            voltage[:] = complex(np.nan, np.nan)
        import_kva[case] = 0.0
        for bus in range(len(node_of)):
            node = node_of[bus]
            voltage_pu[case, bus] = voltage[node] if node >= 0 else complex(np.nan, np.nan)
            square = _square(voltage_pu[case, bus])
            vm_pu[case, bus] = np.sqrt(square)
            if node >= 0 and source_at[node] >= 0:
                import_kva[case, source_at[node]] += (
                    complex(p_kw[case, bus], q_kvar[case, bus]) + shunt_kva[bus] * square
                )
        losses = 0.0
        for branch in range(len(ends)):
            start, end = ends[branch, 0], ends[branch, 1]
            from_current = ports[branch, 0, 0] * voltage[start] + ports[branch, 0, 1] * voltage[end]
            to_current = ports[branch, 1, 0] * voltage[start] + ports[branch, 1, 1] * voltage[end]
            from_power, to_power = (
                voltage[start] * from_current.conjugate(),
                voltage[end] * to_current.conjugate(),
            )
            from_kva[case, branch], to_kva[case, branch] = from_power * BASE_KVA, to_power * BASE_KVA
            by_current = max(
                _square(from_current) * per_limit[branch, 0], _square(to_current) * per_limit[branch, 1]
            )
            by_power = max(_square(from_power), _square(to_power)) * per_limit[branch, 2]
            loading[case, branch] = np.nan if moving else np.sqrt(max(by_current, by_power))
            losses += from_power.real + to_power.real
            if source_at[start] >= 0:
                import_kva[case, source_at[start]] += from_kva[case, branch]
            if source_at[end] >= 0:
                import_kva[case, source_at[end]] += to_kva[case, branch]
        losses_kw[case] = losses * BASE_KVA
    return True
