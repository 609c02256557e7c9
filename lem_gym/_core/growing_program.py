"""A linear program that grows between solves, each of which starts from the last one's basis."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.highs import WarmProgram


class GrowingProgram(WarmProgram):
    """Minimise a cost. Variables and rows are arrays of indices."""

    def __init__(self) -> None:
        super().__init__(settings={})
        self.num_variables = 0

    def variables(
        self, shape: tuple[int, ...], lower: ArrayLike = 0.0, upper: ArrayLike = np.inf, cost: ArrayLike = 0.0
    ) -> Ints:
        lowest, highest, costs = (_flat(field, shape) for field in (lower, upper, cost))
        added = np.arange(self.num_variables, self.num_variables + len(costs))
        self._solver.addVars(len(added), lowest, highest)
        self._solver.changeColsCost(len(added), added.astype(np.int32), costs)
        self.num_variables += len(added)
        return added.reshape(shape)

    def matrix(self, num_rows: int, *terms: tuple[ArrayLike, Ints, ArrayLike]) -> sparse.csr_array:
        """`[row, variable]`, from terms (row, variable, coefficient) whose three arrays broadcast."""
        flat = [[array.ravel() for array in np.broadcast_arrays(*term)] for term in terms]
        row, variable, coefficient = (np.concatenate(part) for part in zip(*flat, strict=True))
        return sparse.csr_array((coefficient, (row, variable)), shape=(num_rows, self.num_variables))

    def add_rows(self, matrix: sparse.csr_array, lower: ArrayLike, upper: ArrayLike) -> Ints:
        """Require `lower <= matrix @ variables <= upper`."""
        first, count = self._solver.getNumRow(), matrix.shape[0]
        start, variable = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        lowest, highest = _flat(lower, (count,)), _flat(upper, (count,))
        self._solver.addRows(count, lowest, highest, matrix.nnz, start, variable, matrix.data)
        return np.arange(first, first + count)

    def change_upper(self, rows: Ints, upper: Floats) -> None:
        """Of rows that have no lower bound."""
        for row, bound in zip(rows.tolist(), upper.tolist(), strict=True):
            self._solver.changeRowBounds(row, -np.inf, bound)


def _flat(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    return np.broadcast_to(np.asarray(values, dtype=float), shape).flatten()
