"""The impedance matrix as two sparse passes: currents gather towards the source, voltages spread from it.

On a tree each pass has one step a branch, and together they are the backward-forward sweep. On a mesh they
are the triangular factors of the admittance matrix.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Ints
from lem_gym.errors import InputError
from lem_gym.grid.admittance import admittance_of
from lem_gym.grid.layout import GridArrays
from lem_gym.grid.topology import Topology, Tree
from lem_gym.grid.units import BASE_KVA, Complexes

SINGULAR = "The grid's admittance matrix is singular: its reactances and capacitances resonate."


class Factors(NamedTuple):
    """A node starts at `own_gain` times the current it draws. The steps make that its change of voltage.

    A step `(target, origin)` adds its gain times the origin's value to the target's.
    """

    own_gain: Complexes
    """`[node]`; zero at a source."""
    steps: Ints
    """`[step, 2]`: both passes."""
    gains: Complexes


def _joined(
    gather: Ints, gather_gain: Complexes, impedance: Complexes, spread: Ints, spread_gain: Complexes
) -> Factors:
    """Between the passes, a node's voltage is minus its impedance times its current.

    That factor is moved before the first pass, where it is applied once and not in every iteration.
    """
    rescaled = gather_gain * impedance[gather[:, 0]] / impedance[gather[:, 1]]
    return Factors(-impedance, np.concatenate([gather, spread]), np.concatenate([rescaled, spread_gain]))


def factors_of(grid: GridArrays, topology: Topology, ports: Complexes) -> Factors:
    return _tree_factors(grid, topology, ports) if topology.loop_branch < 0 else _mesh_factors(grid, topology)


def _tree_factors(grid: GridArrays, topology: Topology, ports: Complexes) -> Factors:
    node, tree = topology.node, topology.tree
    live = node >= 0
    # What each node's subtree draws per unit of its voltage, with no load: at first its own shunts.
    drawn = np.zeros(node.max() + 1, dtype=np.complex128)
    np.add.at(drawn, node[live], grid.shunt_kva[live].conj() / BASE_KVA)
    for end, position in enumerate((grid.from_position, grid.to_position)):
        np.add.at(drawn, node[position[~grid.closed]], ports[~grid.closed, end, end])

    order = _depth_first(tree)
    buses = order[tree.branch[order] >= 0][::-1]
    branch, steps = tree.branch[buses], np.column_stack([node[tree.parent[buses]], node[buses]])
    points_down = (grid.to_position[branch] == buses)[:, None, None]
    downwards = np.where(points_down, ports[branch], ports[branch, ::-1, ::-1])
    impedance = np.zeros_like(drawn)
    for (parent, child), ((upper, up), (down, lower)) in zip(steps.tolist(), downwards.tolist(), strict=True):
        if lower + drawn[child] == 0:
            raise InputError(SINGULAR)
        impedance[child] = 1.0 / (lower + drawn[child])
        drawn[parent] += upper - up * down * impedance[child]
    own = impedance[steps[:, 1]]
    gather_gain, spread_gain = -downwards[:, 0, 1] * own, -downwards[:, 1, 0] * own
    return _joined(steps, gather_gain, impedance, steps[::-1, ::-1], spread_gain[::-1])


def _depth_first(tree: Tree) -> Ints:
    """The buses in service, one feeder after another, so that a pass finds a node's parent in the cache."""
    children: dict[int, list[int]] = defaultdict(list)
    for bus, parent in zip(tree.order.tolist(), tree.parent[tree.order].tolist(), strict=True):
        children[parent].append(bus)
    order, waiting = [], children[-1][::-1]
    while waiting:
        order.append(waiting.pop())
        waiting += children[order[-1]][::-1]
    return np.array(order)


def _mesh_factors(grid: GridArrays, topology: Topology) -> Factors:
    from scipy.sparse import tril, triu
    from scipy.sparse.linalg import splu

    y_bus = admittance_of(grid, topology.node).y_bus
    source = topology.node[grid.source_position]
    free = np.setdiff1d(np.arange(y_bus.shape[0]), source)
    impedance = np.zeros(y_bus.shape[0], dtype=np.complex128)
    if not free.size:
        return Factors(impedance, np.zeros((0, 2), dtype=np.int64), impedance[:0])
    try:
        # Pivots stay on the diagonal, so that a row and its column belong to the same node.
        lu = splu(
            y_bus[free][:, free].tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        raise InputError(SINGULAR) from None
    if not np.array_equal(lu.perm_r, lu.perm_c):
        raise InputError(SINGULAR)
    node_at = free[np.argsort(lu.perm_c)]
    impedance[node_at] = 1.0 / lu.U.diagonal()
    lower, upper = tril(lu.L, -1).tocsc().tocoo(), triu(lu.U, 1).tocsc().tocoo()
    gather = np.column_stack([node_at[lower.row], node_at[lower.col]])
    spread = np.column_stack([node_at[upper.row], node_at[upper.col]])[::-1]
    return _joined(gather, -lower.data, impedance, spread, -upper.data[::-1] * impedance[spread[:, 0]])
