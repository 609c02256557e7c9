"""LinDistFlow: voltage as a linear function of consumption on a radial grid."""

from dataclasses import dataclass

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.errors import InputError
from lem_gym.grid.layout import GridArrays
from lem_gym.grid.topology import Tree
from lem_gym.grid.units import BASE_KVA

MAX_DENSE_BUSES = 5_000


@dataclass(frozen=True, eq=False)
class LinDistFlow:
    """`vm_pu` is about `no_load_vm_pu + vm_per_kw @ p_kw + vm_per_kvar @ q_kvar`, for consumption p and q."""

    no_load_vm_pu: Floats
    """`[bus]`: the AC voltage with no consumption; NaN out of service."""
    vm_per_kw: Floats
    """`[bus, consuming bus]`, negative: minus the resistance that their paths to the source share."""
    vm_per_kvar: Floats


def lindistflow_of(grid: GridArrays, tree: Tree, no_load_vm_pu: Floats) -> LinDistFlow:
    if grid.num_buses > MAX_DENSE_BUSES:
        raise InputError(
            f"LinDistFlow's matrices are dense, and limited to {MAX_DENSE_BUSES:,} buses; "
            f"the grid has {grid.num_buses:,}."
        )
    impedance = grid.impedance_ohm / grid.vn_kv[grid.to_position] ** 2
    # `level` is the voltage that the source and the taps alone would give. Dividing by it refers every
    # impedance to the source's side, where the drops along a path simply add.
    level = np.ones(grid.num_buses)
    level[grid.source_position] = np.abs(grid.source_voltage_pu)
    shared = np.zeros((grid.num_buses, grid.num_buses), dtype=np.complex128)
    for bus in tree.order:
        parent, branch = tree.parent[bus], tree.branch[bus]
        if parent < 0:
            continue
        level[bus] = level[parent]
        shared[bus] = shared[:, bus] = shared[parent]
        shared[bus, bus] = shared[parent, parent]
        if branch >= 0:
            to_bus = grid.to_position[branch]
            level[bus] *= abs(grid.ratio[branch]) ** (-1 if to_bus == bus else 1)
            shared[bus, bus] += impedance[branch] / level[to_bus] ** 2
    shared *= -level[:, None] / BASE_KVA
    return LinDistFlow(no_load_vm_pu, shared.real.copy(), shared.imag.copy())
