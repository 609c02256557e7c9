"""The one place that calls HiGHS: minimise a linear cost over a sparse matrix that is given by columns."""

import atexit
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Floats

Settings = Mapping[str, float | str | bool]
"""HiGHS's own options, by name."""

QUICK_ENTRIES = 20_000
"""A linear programme with no more entries than this takes well under a second."""
POLL_SECONDS, GRACE_SECONDS = 0.1, 1.0
"""Python's exit waits the second of these for a solver that has been told to stop."""

_PRIMAL_SIMPLEX = 4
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
        self._settings, self._solver = settings, _new_solver(settings)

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
        try:
            return run(solver, has_integers=bool(integer.any()))
        except BaseException:
            self._solver = _new_solver(self._settings)  # the old one may still be running
            raise


class WarmProgram:
    """A linear programme that a subclass changes between solves, each starting from the last one's basis."""

    def __init__(self, settings: Settings) -> None:
        self._solver = _new_solver(settings)

    def solve(self) -> tuple[float, Floats, Floats]:
        """The least cost, the columns' values and the rows' duals.

        Raises:
            RuntimeError: If there is no optimum.
        """
        solver = self._solver
        if not run(solver):
            raise RuntimeError(
                f"HiGHS found no optimum: {solver.modelStatusToString(solver.getModelStatus())}."
            )
        found = solver.getSolution()
        return solver.getObjectiveValue(), np.array(found.col_value), np.array(found.row_dual)


class ColumnProgram(WarmProgram):
    """A linear programme with fixed rows, which gains columns between solves."""

    def __init__(self, row_lower: Floats, row_upper: Floats) -> None:
        super().__init__({"presolve": "off", "simplex_strategy": _PRIMAL_SIMPLEX})
        none = np.zeros(0, np.int32)
        self._solver.addRows(len(row_lower), row_lower, row_upper, 0, none, none, np.zeros(0))

    def add(self, cost: Floats, lower: Floats, upper: Floats, entries: Any) -> None:
        """`entries` is a `scipy.sparse.csc_array`, `[row, column]`."""
        start, row = entries.indptr[:-1].astype(np.int32), entries.indices.astype(np.int32)
        self._solver.addCols(len(cost), cost, lower, upper, entries.nnz, start, row, entries.data)


def run(solver: highspy.Highs, *, has_integers: bool = False) -> bool:
    """Solve, and return whether there is an optimum. A signal's handler, as for Ctrl-C, need not wait.

    Python handles signals only between its own instructions, and HiGHS can go for minutes without calling
    back. So whatever may be long runs in a thread. If the wait for it ends in an exception, the solver is
    told to stop, which it does at its next look at the clock. It must not be used again.
    """
    if has_integers or solver.getNumNz() > QUICK_ENTRIES:
        _run_aside(solver)
    else:
        _run_here(solver)
    return bool(solver.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def _run_here(solver: highspy.Highs) -> None:
    if solver.run() == highspy.HighsStatus.kError:
        # HiGHS keeps a pool of threads, and refuses a size other than its first user's.
        solver.setOptionValue("threads", 0)
        solver.run()


def _run_aside(solver: highspy.Highs) -> None:
    finished, errors = threading.Event(), []

    def work() -> None:
        try:
            _run_here(solver)
        except Exception as error:
            errors.append(error)
        finally:
            finished.set()

    threading.Thread(target=work, name="HiGHS", daemon=True).start()
    try:
        while not finished.wait(POLL_SECONDS):  # on Windows, no signal ends a wait
            pass
    except BaseException:
        solver.setOptionValue("time_limit", 0.0)
        atexit.register(finished.wait, GRACE_SECONDS)
        raise
    if errors:
        raise errors[0]


def _new_solver(settings: Settings) -> highspy.Highs:
    solver = highspy.Highs()
    for name, setting in {"output_flag": False, "threads": 1, **settings}.items():
        solver.setOptionValue(name, setting)
    return solver
