"""A round's linear programmes, one for each market that needs one, and how they are solved."""

import threading
from typing import NamedTuple

import numpy as np

from lem_gym._core.highs import Highs, SparseProgram
from lem_gym._core.records import Record, Records, record_type

UNSOLVED, SOLVED = range(2)
NO_VARIABLE = -1
HIGHS_OPTIONS: dict[str, float | str] = {"solver": "simplex", "simplex_iteration_limit": 1_000_000}
QUICK_OPTIONS: dict[str, float | str] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "dual_feasibility_tolerance": 1e-9,
}
"""The programmes are scaled already. The rare one that defeats these gets HiGHS's defaults."""

PROGRAMME = record_type(
    market=int,
    status=int,
    scale=float,  # a typical price: costs are over it
    penalty=float,  # on breaking a limit by a kW's worth
    first_period=int,  # places among the cases for which programmes were written
    end_period=int,
    first_row=int,
    end_row=int,
    first_column=int,
    end_column=int,
    end_entry=int,
)
COLUMN = record_type(
    cost=float,
    lower=float,
    upper=float,
    first_entry=int,
    end_entry=int,
    case=int,
    variable=int,  # the variable of that case of which it is a step, or NO_VARIABLE
    damping=float,  # the part of its cost that stands for curvature, in money
    value=float,  # this and the next are the solution
    reduced_cost=float,
)
ROW = record_type(lower=float, upper=float, scale=float, dual=float)
ENTRY = record_type(row=int, value=float)  # rows are counted from the programme's first


class Programmes(NamedTuple):
    """Each minimises its columns' cost, with columns and rows within their bounds."""

    each: Records
    columns: Records
    rows: Records
    entries: Records


_per_thread = threading.local()


def solve_by_highs(programmes: Programmes, programme: Record) -> None:
    """Write one programme's solution, and its status if it has one."""
    columns = programmes.columns[programme["first_column"] : programme["end_column"]]
    rows = programmes.rows[programme["first_row"] : programme["end_row"]]
    start = np.append(columns["first_entry"], programme["end_entry"])
    entries = programmes.entries[start[0] : start[-1]]
    sparse = SparseProgram(
        cost=columns["cost"].copy(),
        lower=columns["lower"].copy(),
        upper=columns["upper"].copy(),
        row_lower=rows["lower"].copy(),
        row_upper=rows["upper"].copy(),
        start=(start - start[0]).astype(np.int32),
        row=entries["row"].astype(np.int32),
        entry=entries["value"].copy(),
    )
    if not hasattr(_per_thread, "highs"):  # making one takes longer than a small solve
        _per_thread.highs = Highs(HIGHS_OPTIONS | QUICK_OPTIONS)
    solution = _per_thread.highs.optimum(sparse) or Highs(HIGHS_OPTIONS).optimum(sparse)
    if solution is not None:
        columns["value"], columns["reduced_cost"], rows["dual"] = solution
        programme["status"] = SOLVED
