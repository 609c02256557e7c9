"""Build a sparse LP or MILP from whole arrays of variables, and solve it with HiGHS."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.highs import Highs, Solution, SparseProgram


class LinearProgram:
    """Minimise a cost. Variables and rows are arrays of indices, so a model reads like its equations."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._row_bounds: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._num_columns = self._num_rows = 0

    def variables(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        *,
        integer: bool = False,
    ) -> Ints:
        block = _stacked(shape, lower, upper, cost, integer)
        self._columns.append(block)
        first, self._num_columns = self._num_columns, self._num_columns + block.shape[1]
        return np.arange(first, self._num_columns).reshape(shape)

    def rows(
        self, shape: int | tuple[int, ...], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Ints:
        block = _stacked(shape, lower, upper)
        self._row_bounds.append(block)
        first, self._num_rows = self._num_rows, self._num_rows + block.shape[1]
        return np.arange(first, self._num_rows).reshape(shape)

    def add(self, rows: Ints, variables: Ints, coefficient: ArrayLike = 1.0) -> None:
        """Add coefficient * variable to each row. The three broadcast, and repeats add up."""
        row, column, value = np.broadcast_arrays(rows, variables, np.asarray(coefficient, dtype=float))
        self._entries.append((row.ravel(), column.ravel(), value.ravel()))

    def solve(self, **highs_options: float | str | bool) -> Solution:
        lower, upper, cost, integer = np.concatenate(self._columns, axis=1)
        row_lower, row_upper = np.concatenate(self._row_bounds, axis=1)
        row, column, value = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csc_array((value, (row, column)), shape=(self._num_rows, self._num_columns))

        program = SparseProgram(
            cost=cost,
            lower=lower,
            upper=upper,
            row_lower=row_lower,
            row_upper=row_upper,
            start=matrix.indptr.astype(np.int32),
            row=matrix.indices.astype(np.int32),
            entry=matrix.data,
        )
        return Highs(highs_options).solve(program, integer.astype(np.int32))


def _stacked(shape: int | tuple[int, ...], *fields: ArrayLike) -> Floats:
    return np.stack([np.broadcast_to(np.asarray(field, dtype=float), shape).ravel() for field in fields])
