"""Welfare under AC limits, as the arrays that the solver's kernels take.

A case is one period of one market. Powers are kW and kvar, and positive when consumed; money is per hour.
A complex gradient or price holds its active part as the real and its reactive part as the imaginary one.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.records import Records, record_type
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.grid.admittance import two_ports
from lem_gym.grid.units import Complexes

MAX_BUSES = 2_000
"""The impedance matrix is dense."""
MAX_WATCHED = 48
"""The most limits that can bind in one period."""

VOLTAGE, CURRENT, POWER = range(3)
RUNNING, OPTIMAL, INFEASIBLE, FAILED = range(4)
VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE = 2e-5, 1e-4

LIMIT = record_type(
    kind=int,  # VOLTAGE, CURRENT or POWER
    element=int,  # the node of a voltage limit, or the branch
    near=int,
    far=int,
    near_gain=complex,
    far_gain=complex,
    side=float,
    tolerance=float,
)
"""A limit holds while `side * (|near_gain * v[near] + far_gain * v[far]| - 1)` is not positive. In a limit on
power, the size has the further factor `|v[near]|`."""


class Circuit(NamedTuple):
    """The voltages solve `v = no_load - impedance @ conj(load / v)`."""

    impedance: Complexes
    """`[node, node]`, per unit of voltage for each kVA. Zero at an external grid."""
    resistance: Floats
    """`[node, node]`: the losses are about `load @ resistance @ conj(load)`."""
    no_load: Complexes
    is_source: Bools
    import_row: Complexes
    """`[node]`: the import is `(import_row @ v).real`, plus the load at the external grids."""
    limits: Records


@dataclass(frozen=True, eq=False)
class Network:
    """A grid with its limits on voltage."""

    grid: Grid
    min_vm_pu: float
    max_vm_pu: float
    node: Ints
    """`[bus position]`: buses that a closed switch joins share a node."""
    circuit: Circuit

    def describe(self, limit: int, excess: float) -> str:
        """How far a limit is broken, in words."""
        kind, element, side = (self.circuit.limits[field][limit] for field in ("kind", "element", "side"))
        if kind != VOLTAGE:
            name, ends = self.grid.branch_name[element], (self.grid.from_position, self.grid.to_position)
            start, end = (self.grid.bus[position[element]] for position in ends)
            return f"{name}, from bus {start} to bus {end}, carries {1 + excess:.1%} of its limit"
        bus, bound = self.grid.bus[self.node == element][0], self.max_vm_pu if side > 0 else self.min_vm_pu
        return f"bus {bus} is at {bound * (1 + side * excess):.4f} pu, beyond the limit of {bound:g}"


class Problem(NamedTuple):
    """Maximise `value @ power - grid_price * import - deviation_price * |import - position|`.

    The variables are the blocks, then each store's charge and discharge, then reactive power by node.
    """

    node: Ints
    """`[variable]`."""
    direction: Complexes
    """`[variable]`: the load that one unit of it puts on its node."""
    value: Floats
    """`[case, variable]`, as are the bounds."""
    lower: Floats
    upper: Floats
    fixed: Complexes
    """`[case, node]`: load that the market does not decide."""
    grid_price: Floats
    """`[case]`, as are the rest."""
    deviation_price: Floats
    position: Floats


class Storage(NamedTuple):
    """What ties a market's periods together. Energy is in kW times periods."""

    first_variable: int
    efficiency: Floats
    """`[store]`, on discharge."""
    capacity: Floats
    initial: Floats
    """`[market, store]`, as are the bounds on the charge after the last period."""
    final_lower: Floats
    final_upper: Floats


@lru_cache(maxsize=4)
def network_of(grid: Grid, min_vm_pu: float = 0.95, max_vm_pu: float = 1.05) -> Network:
    if grid.num_buses > MAX_BUSES:
        raise InputError(f"The grid has {grid.num_buses:,} buses; this market's limit is {MAX_BUSES:,}.")
    if not 0.7 <= min_vm_pu < max_vm_pu <= 1.5:
        raise InputError(f"Voltage limits must rise, within 0.7 to 1.5 pu, not {min_vm_pu} and {max_vm_pu}.")
    admittance = grid.admittance()
    node, base_kva, y_bus = admittance.node, admittance.base_kva, admittance.y_bus.toarray()
    source = node[grid.source_position]
    free = np.setdiff1d(np.arange(len(y_bus)), source)
    impedance, no_load = np.zeros_like(y_bus), np.zeros(len(y_bus), dtype=np.complex128)
    impedance[np.ix_(free, free)] = np.linalg.inv(y_bus[np.ix_(free, free)])
    no_load[source] = grid.source_voltage_pu
    import_row = base_kva * no_load.conj() @ y_bus
    no_load -= impedance @ (y_bus @ no_load)
    resistance = (impedance / np.outer(no_load, no_load.conj())).real / base_kva

    limits: list[tuple[Any, ...]] = [
        (VOLTAGE, at, at, at, 1.0 / bound, 0.0, side, VOLTAGE_TOLERANCE_PU)
        for at in free
        for side, bound in ((1.0, max_vm_pu), (-1.0, min_vm_pu))
    ]
    ends, ports = (
        np.maximum(node[np.column_stack([grid.from_position, grid.to_position])], 0),
        two_ports(grid),
    )
    for end, most_current in enumerate((admittance.from_limit_pu, admittance.to_limit_pu)):
        order = [end, 1 - end]
        for kind, most in ((CURRENT, most_current), (POWER, grid.limit_mva * 1000.0 / base_kva)):
            limits += [
                (kind, at, *ends[at, order], *ports[at, end, order] / most[at], 1.0, LOADING_TOLERANCE)
                for at in np.flatnonzero(np.isfinite(most) & ports[:, end].any(axis=1))
            ]
    circuit = Circuit(
        impedance=np.ascontiguousarray(impedance / base_kva),
        resistance=np.ascontiguousarray((resistance + resistance.T) / 2),
        no_load=no_load,
        is_source=np.isin(np.arange(len(y_bus)), source),
        import_row=import_row,
        limits=np.array(limits, LIMIT),
    )
    return Network(grid, min_vm_pu, max_vm_pu, node, circuit)
