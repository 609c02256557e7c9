"""The one place that calls HiGHS: minimise a linear cost over a sparse matrix that is given by columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Floats

Settings = Mapping[str, float | str | bool]
"""HiGHS's own options, by name."""

_BY_COLUMNS, _MINIMISE = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)


class SparseProgram(NamedTuple):
    """Minimise `cost @ x`, with x within its bounds, and the matrix times x within the rows' bounds."""

    cost: Floats
    """`[column]`, as are the next two."""
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    start: NDArray[np.int32]
    """`[column + 1]`: where each column's entries begin in `row` and `entry`."""
    row: NDArray[np.int32]
    entry: Floats


@dataclass(frozen=True)
class Solution:
    """`bound` is the least cost that the solver could not rule out; it is `cost` when `optimal`."""

    optimal: bool
    status: str
    cost: float
    bound: float
    values: Floats
    row_duals: Floats


class Highs:
    """A solver with its settings. It can be used again, as each program wipes the state of the last."""

    def __init__(self, settings: Settings) -> None:
        self._solver = highspy.Highs()
        for name, setting in {"output_flag": False, "threads": 1, **settings}.items():
            self._solver.setOptionValue(name, setting)

    def solve(self, program: SparseProgram, integer: NDArray[np.int32]) -> Solution:
        """`integer` `[column]` is 1 where a variable must be whole."""
        optimal = self._run(program, integer)
        info, found = self._solver.getInfo(), self._solver.getSolution()
        best = info.objective_function_value if found.value_valid else np.inf
        return Solution(
            optimal=optimal,
            status=self._solver.modelStatusToString(self._solver.getModelStatus()),
            cost=best,
            bound=info.mip_dual_bound if integer.any() else best if optimal else -np.inf,
            values=np.array(found.col_value),
            row_duals=np.array(found.row_dual),
        )

    def optimum(self, program: SparseProgram) -> tuple[Floats, Floats, Floats] | None:
        """An LP's values, reduced costs and row duals, or None without an optimum. Quicker than `solve`."""
        if not self._run(program, np.zeros(len(program.cost), dtype=np.int32)):
            return None
        found = self._solver.getSolution()
        return np.array(found.col_value), np.array(found.col_dual), np.array(found.row_dual)

    def _run(self, program: SparseProgram, integer: NDArray[np.int32]) -> bool:
        solver, columns, rows, cost_offset = self._solver, len(program.cost), len(program.row_lower), 0.0
        # highspy takes no keywords. `SparseProgram` has its fields in the order that it wants.
        passed = solver.passModel(
            columns, rows, len(program.entry), _BY_COLUMNS, _MINIMISE, cost_offset, *program, integer
        )
        if passed == highspy.HighsStatus.kError:
            return False
        if solver.run() == highspy.HighsStatus.kError:
            # HiGHS has one thread pool a process, and refuses a size other than its first user's.
            solver.setOptionValue("threads", 0)
            solver.run()
        return bool(solver.getModelStatus() == highspy.HighsModelStatus.kOptimal)
