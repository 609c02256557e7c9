"""Branches as two-ports, and the admittance matrices. Everything here is in per unit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.grid.layout import GridArrays
from lem_gym.grid.units import BASE_KVA, SQRT3, Complexes


@dataclass(frozen=True, eq=False)
class Admittance:
    """Sparse (CSR) matrices that turn node voltages into currents, in per unit of `base_kva` and `vn_kv`.

    Buses joined by a closed switch are one node. With no such switch and every bus in service, nodes are
    simply bus positions.
    """

    node: Ints
    """`[bus]`: the row and column of each bus; -1 out of service."""
    y_bus: Any
    """`[node, node]`: the current injected at each node."""
    y_from: Any
    """`[branch, node]`: the current into each branch at its from end."""
    y_to: Any
    from_limit_pu: Floats
    """`[branch]`: the current limit at the from end; infinite where there is none."""
    to_limit_pu: Floats
    base_kva: float = BASE_KVA


def two_ports(grid: GridArrays) -> Complexes:
    """`[branch, 2, 2]`: the currents into the from and to ends, by the voltages there."""
    base_ohm = grid.vn_kv[grid.to_position] ** 2
    series = np.where(grid.impedance_ohm == 0, 1.0, grid.impedance_ohm / base_ohm)  # zero only if open
    shunt = grid.shunt_siemens * base_ohm

    # A transformer is a T; turn it into the pi that a line already is.
    from_arm = grid.from_leakage_ohm / base_ohm
    to_arm = series - from_arm
    series = np.where(grid.is_transformer, series + from_arm * to_arm * shunt, series)
    from_shunt = shunt * np.where(grid.is_transformer, to_arm / series, 0.5)
    to_shunt = shunt * np.where(grid.is_transformer, from_arm / series, 0.5)

    # Open at one end, a branch still draws its charging current at the other.
    through = np.where(grid.closed, 1.0 / series, 0.0)
    at_from = from_shunt + np.where(grid.to_closed, through, to_shunt / (1.0 + series * to_shunt))
    at_to = to_shunt + np.where(grid.from_closed, through, from_shunt / (1.0 + series * from_shunt))

    ports = np.empty((grid.num_branches, 2, 2), dtype=np.complex128)
    ports[:, 0, 0] = grid.from_closed * at_from / np.abs(grid.ratio) ** 2
    ports[:, 0, 1] = -through / grid.ratio.conj()
    ports[:, 1, 0] = -through / grid.ratio
    ports[:, 1, 1] = grid.to_closed * at_to
    return ports


def current_limits_pu(grid: GridArrays) -> tuple[Floats, Floats]:
    per_ka = SQRT3 * grid.vn_kv * (1000.0 / BASE_KVA)
    return grid.from_limit_ka * per_ka[grid.from_position], grid.to_limit_ka * per_ka[grid.to_position]


def admittance_of(grid: GridArrays, node: Ints) -> Admittance:
    from scipy.sparse import csr_array

    nodes, ports = int(node.max()) + 1, two_ports(grid)
    # Whatever touches a bus out of service is zero, so any node can stand in for that bus.
    stand_in = np.maximum(node, 0)
    ends = np.column_stack([stand_in[grid.from_position], stand_in[grid.to_position]])

    def matrix(values: Complexes, rows: Ints, columns: Ints, height: int) -> Any:
        kept = values != 0
        return csr_array((values[kept], (rows[kept], columns[kept])), shape=(height, nodes))

    y_bus = matrix(
        np.concatenate([ports.ravel(), grid.shunt_kva.conj() / BASE_KVA]),
        np.concatenate([np.repeat(ends, 2, axis=1).ravel(), stand_in]),
        np.concatenate([np.tile(ends, 2).ravel(), stand_in]),
        nodes,
    )
    branch = np.repeat(np.arange(grid.num_branches), 2)
    y_from, y_to = (matrix(ports[:, end].ravel(), branch, ends.ravel(), grid.num_branches) for end in (0, 1))
    return Admittance(node, y_bus, y_from, y_to, *current_limits_pu(grid))
