"""The grid under a market, as reports show it."""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.grid import Grid

SWITCH_PU = 1e-12
"""In place of no impedance, which a sparse graph would take for no branch."""


class MarketGrid(NamedTuple):
    """A market's grid, and the voltage limits that it is run within."""

    grid: Grid
    min_vm_pu: float
    max_vm_pu: float

    def distance(self) -> Floats:
        """`[bus]`: the per-unit impedance of the shortest way to a source, as a share of the farthest bus's.

        It is infinite for a bus that is cut off.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        grid, closed = self.grid, self.grid.closed
        impedance_pu = np.abs(grid.impedance_ohm) / grid.vn_kv[grid.to_position] ** 2
        ends = np.concatenate([np.column_stack([grid.from_position, grid.to_position])[closed], grid.joined])
        length = np.concatenate([impedance_pu[closed], np.zeros(len(grid.joined))]) + SWITCH_PU
        # A sparse matrix would add up parallel branches, so only the shortest of them is kept.
        order = np.argsort(length)
        pairs, shortest = np.unique(np.sort(ends[order], axis=1).astype(np.int32), axis=0, return_index=True)
        graph = csr_array((length[order][shortest], tuple(pairs.T)), shape=(grid.num_buses,) * 2)
        distance: Floats = dijkstra(graph, directed=False, indices=grid.source_position, min_only=True)
        return distance / (float(distance[np.isfinite(distance)].max()) or 1.0)
