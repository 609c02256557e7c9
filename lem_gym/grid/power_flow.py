"""The batched AC power flow: its results, and the checks and arrays around the kernels of sweep.py."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Bools, Floats, in_one_block, numbers
from lem_gym.errors import InputError
from lem_gym.grid.admittance import current_limits_pu, two_ports
from lem_gym.grid.factors import factors_of
from lem_gym.grid.layout import GridArrays
from lem_gym.grid.sweep import branch_flows, solve_voltages, source_imports, sweep, work_space
from lem_gym.grid.topology import Topology
from lem_gym.grid.units import BASE_KVA, Complexes

MAX_VALUES = 100_000_000
"""Cases times buses and branches in one call, whose results then take about 3 GB."""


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
        """`[bus]`: the voltages' angles."""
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
        """How far the worst bus in service is below `min_vm_pu` or above `max_vm_pu`; 0 if none is."""
        worst = outside_limits_pu(self.vm_pu, min_vm_pu, max_vm_pu).max(axis=-1)
        return np.where(self.converged, worst, np.nan)[()]


def outside_limits_pu(vm_pu: Floats, min_vm_pu: float, max_vm_pu: float) -> Floats:
    """How far each voltage is outside the limits: 0 within them, and for NaN, a bus out of service."""
    outside: Floats = np.fmax(np.maximum(min_vm_pu - vm_pu, vm_pu - max_vm_pu), 0.0)
    return outside


class Solver:
    """What the kernels need of one grid, prepared once."""

    def __init__(self, grid: GridArrays, topology: Topology) -> None:
        # All copies: numba would compile again for a read-only array.
        self.bus, self.node, self.ports = grid.bus, topology.node.copy(), two_ports(grid)
        self.factors = factors_of(grid, topology, self.ports)
        # Nothing flows at a bus out of service. A source stands in for it, as its own voltage is NaN.
        ends = np.column_stack([grid.from_position, grid.to_position])
        self.ends = np.where(grid.bus_in_service[ends], ends, grid.source_position[0])
        limits = np.column_stack([*current_limits_pu(grid), grid.limit_mva * (1000.0 / BASE_KVA)])
        self.per_limit = (1.0 / limits) ** 2
        self.no_load = self._no_load_voltage(grid)

        self.num_sources = len(grid.source_position)
        source_at = np.full(len(self.no_load), -1)
        source_at[self.node[grid.source_position]] = np.arange(self.num_sources)
        source = np.where(grid.bus_in_service, source_at[self.node], -1)
        bus, (branch, end) = np.flatnonzero(source >= 0), np.nonzero(source[ends] >= 0)
        fed_ends = np.column_stack([source[ends[branch, end]], branch, end])
        self.shunt_kva, self.fed_buses, self.fed_ends = (
            grid.shunt_kva.copy(),
            np.column_stack([source[bus], bus]),
            fed_ends,
        )

    def _no_load_voltage(self, grid: GridArrays) -> Complexes:
        """`[node]`: the response to the currents that the sources drive into their neighbours."""
        voltage, drawn = np.zeros((2, len(self.factors.own_gain)), dtype=np.complex128)
        voltage[self.node[grid.source_position]] = grid.source_voltage_pu
        start, end = self.node[self.ends].T
        np.add.at(drawn, start, self.ports[:, 0, 1] * voltage[end])
        np.add.at(drawn, end, self.ports[:, 1, 0] * voltage[start])
        drawn *= self.factors.own_gain
        one_case = np.column_stack([drawn.real, drawn.imag])
        sweep(one_case, self.factors.steps, self.factors.gains)
        return np.asarray(voltage + one_case[:, 0] + 1j * one_case[:, 1])

    def solve(self, p_kw: ArrayLike, q_kvar: ArrayLike | None, tolerance_pu: float) -> PowerFlow:
        p = self._power("p_kw", p_kw)
        q = np.zeros(p.shape) if q_kvar is None else self._power("q_kvar", q_kvar)
        if p.shape != q.shape:
            if p.ndim == q.ndim:
                raise InputError(f"p_kw has {len(p)} cases, but q_kvar has {len(q)}.")
            p, q = (np.array(power, order="C") for power in np.broadcast_arrays(p, q))
        if not (isinstance(tolerance_pu, float) and 1e-14 <= tolerance_pu <= 1e-2):
            raise InputError(f"tolerance_pu must be from 1e-14 to 0.01, not {tolerance_pu!r}.")
        p_rows, q_rows = p.reshape(-1, len(self.bus)), q.reshape(-1, len(self.bus))
        cases, by_bus = len(p_rows), p_rows.shape
        by_branch = cases, len(self.ends)

        converged, voltage_pu, vm_pu = np.empty(cases, bool), np.empty(by_bus, complex), np.empty(by_bus)
        work = work_space(len(self.no_load), cases)
        usable = solve_voltages(
            p_kw=p_rows,
            q_kvar=q_rows,
            tolerance=tolerance_pu,
            node_of=self.node,
            no_load=self.no_load,
            own_gain=self.factors.own_gain,
            steps=self.factors.steps,
            gains=self.factors.gains,
            work=work,
            converged=converged,
            voltage_pu=voltage_pu,
            vm_pu=vm_pu,
        )
        if not usable:
            self._refuse(p, q)
        del work  # the branches' results take its pages: fresh ones cost more than filling them
        from_kva, to_kva, loading = in_one_block(
            (by_branch, complex), (by_branch, complex), (by_branch, float)
        )
        losses_kw = np.empty(cases)
        branch_flows(
            voltage_pu=voltage_pu,
            ends=self.ends,
            ports=self.ports,
            per_limit=self.per_limit,
            from_kva=from_kva,
            to_kva=to_kva,
            loading=loading,
            losses_kw=losses_kw,
        )
        import_kva = np.empty((cases, self.num_sources), complex)
        source_imports(
            p_kw=p_rows,
            q_kvar=q_rows,
            vm_pu=vm_pu,
            from_kva=from_kva,
            to_kva=to_kva,
            shunt_kva=self.shunt_kva,
            fed_buses=self.fed_buses,
            fed_ends=self.fed_ends,
            import_kva=import_kva,
        )

        case: Any = 0 if p.ndim == 1 else slice(None)
        return PowerFlow(
            converged=converged[case],
            voltage_pu=voltage_pu[case],
            vm_pu=vm_pu[case],
            from_kva=from_kva[case],
            to_kva=to_kva[case],
            loading=loading[case],
            losses_kw=losses_kw[case],
            import_kva=import_kva[case],
        )

    def _power(self, name: str, values: ArrayLike) -> Floats:
        is_ready = type(values) is np.ndarray and values.dtype == np.float64 and values.flags.carray
        if not is_ready and isinstance(values, np.ndarray):
            self._check_shape(name, values.shape)  # before the copy
        power = cast(Floats, values) if is_ready else numbers(name, values)
        self._check_shape(name, power.shape)
        return power

    def _check_shape(self, name: str, shape: tuple[int, ...]) -> None:
        buses = len(self.bus)
        if len(shape) not in (1, 2) or shape[-1] != buses:
            raise InputError(f"{name} must have shape ({buses},) or (cases, {buses}), not {shape}.")
        if len(shape) == 2 and shape[0] * (buses + len(self.ends)) > MAX_VALUES:
            most = MAX_VALUES // (buses + len(self.ends))
            raise InputError(f"{name} has {shape[0]:,} cases; on this grid one call takes {most:,}.")

    def _refuse(self, p: Floats, q: Floats) -> None:
        for name, power in (("p_kw", p), ("q_kvar", q)):
            for bad, fault in (
                (~np.isfinite(power), "it must be finite"),
                ((power != 0) & (self.node < 0), "that bus is out of service"),
            ):
                if bad.any():
                    where = tuple(np.argwhere(bad)[0])
                    case = f" in case {where[0]}" if power.ndim == 2 else ""
                    raise InputError(f"{name} is {power[where]} at bus {self.bus[where[-1]]}{case}; {fault}.")
