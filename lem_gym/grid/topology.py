"""How the buses hang together: electrical nodes, the tree, loops and islands."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from lem_gym._core.arrays import Ints
from lem_gym.errors import InputError
from lem_gym.grid.layout import GridArrays


@dataclass(frozen=True, eq=False)
class Tree:
    """One tree for each external grid. All entries are positions."""

    parent: Ints
    """`[bus]`: the next bus towards the external grid; -1 at an external grid and out of service."""
    branch: Ints
    """`[bus]`: the branch to the parent; -1 where there is no parent, or a switch leads to it."""
    order: Ints
    """The buses in service, each after its parent."""


@dataclass(frozen=True, eq=False)
class Topology:
    node: Ints
    """`[bus]`: buses joined by switches share a node; -1 out of service. Numbered in bus order."""
    tree: Tree
    """In a meshed grid, a spanning tree."""
    loop_branch: int
    """A closed branch that is not in the tree, or -1."""


def topology_of(grid: GridArrays) -> Topology:
    switched: list[list[int]] = [[] for _ in grid.bus]
    for first, second in grid.joined.tolist():
        switched[first].append(second)
        switched[second].append(first)
    linked: list[list[tuple[int, int]]] = [[] for _ in grid.bus]
    starts, ends, closed = grid.from_position.tolist(), grid.to_position.tolist(), np.flatnonzero(grid.closed)
    for link in closed.tolist():
        linked[starts[link]].append((ends[link], link))
        linked[ends[link]].append((starts[link], link))

    parent, branch, first_of_node = ([-1] * grid.num_buses for _ in range(3))
    order: list[int] = []
    waiting: deque[int] = deque()

    def reach(entry: int) -> None:
        """Take a whole node at once, so that a ring of switches is no loop."""
        members = [entry]
        first_of_node[entry] = entry
        for member in members:
            for other in switched[member]:
                if first_of_node[other] < 0:
                    first_of_node[other], parent[other] = entry, member
                    members.append(other)
        lowest = min(members)
        for member in members:
            first_of_node[member] = lowest
        order.extend(members)
        waiting.extend(members)

    for source in grid.source_position.tolist():
        if first_of_node[source] >= 0:
            raise InputError(f"Bus {grid.bus[source]} has two external grids, directly or through a switch.")
        reach(source)
    while waiting:
        here = waiting.popleft()
        for there, link in linked[here]:
            if first_of_node[there] < 0:
                parent[there], branch[there] = here, link
                reach(there)

    first_bus = np.array(first_of_node)
    _refuse_island(grid.bus[grid.bus_in_service & (first_bus < 0)])
    node = np.where(first_bus < 0, -1, np.cumsum(first_bus == np.arange(grid.num_buses))[first_bus] - 1)
    tree = Tree(np.array(parent), np.array(branch), np.array(order))
    for array in (node, tree.parent, tree.branch, tree.order):
        array.flags.writeable = False
    return Topology(node, tree, min(set(closed.tolist()) - set(branch), default=-1))


def _refuse_island(cut_off: Ints) -> None:
    if cut_off.size:
        shown = ", ".join(map(str, cut_off[:8])) + (
            f" and {len(cut_off) - 8} more" if len(cut_off) > 8 else ""
        )
        raise InputError(
            f"The grid has an island: no path leads to an external grid from bus {shown}. "
            "Connect these buses, or take them out of service."
        )
