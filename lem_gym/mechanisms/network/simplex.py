"""The dual simplex method on a dense tableau, for programmes that are too small to be worth a call to HiGHS.

HiGHS needs about 0.1 ms to start on any programme, and most of a market's have two or three rows. This
method checks its own answers, and leaves to HiGHS whatever is large or fails the check. It also leaves it
the programmes with several answers, so that HiGHS alone breaks ties.

Each row gets a variable for its value, so that all constraints are bounds. Each line of the tableau expresses
one *basic* variable through the others, which rest at the bound that their reduced cost prefers. So the
point is always optimal but for the basic variables that are out of bounds, and each pivot mends one of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import routine
from lem_gym._core.records import Records, record_type
from lem_gym.mechanisms.network.programme import SOLVED, Programmes

MOST_CELLS = 1_000_000
"""For a larger tableau, HiGHS's sparse method is faster."""
PRIMAL_TOLERANCE, DUAL_TOLERANCE = 1e-7, 1e-9
LEAST_PIVOT, AT_BOUND = 1e-9, 2e-7
PIVOTS_PER_ROW = 50

Places = NDArray[np.uint32]
"""Unsigned, which spares each lookup the test for counting from the end."""
_VARIABLE = record_type(value=float, lower=float, upper=float, reduced_cost=float)


class _Tableau(NamedTuple):
    cells: Floats
    """`[line, variable]`: each line times the values is zero. The columns come first, then the rows."""
    variables: Records
    basic: Places
    """`[line]`: the variable that the line expresses."""
    nonzero: Places
    """The variables that have a part in the line being mended."""
    ratio: Floats
    """For each of those, the cost of a unit of its help."""


def solve_small(programmes: Programmes, *, for_prices: bool = False) -> None:
    """Write the solution and status of each programme that this method can solve.

    Each column needs a finite bound on the side that its cost prefers. A caller that is only after the prices
    says `for_prices`: any one of several optima will then do.
    """
    each = programmes.each
    rows = each["end_row"] - each["first_row"]
    width = rows + each["end_column"] - each["first_column"]
    small = np.flatnonzero(rows * width <= MOST_CELLS)
    if len(small):
        lines, variables = rows[small].max(), width[small].max()
        tableau = _Tableau(
            cells=np.empty((lines, variables)),
            variables=np.empty(variables, _VARIABLE),
            basic=np.empty(lines, dtype=np.uint32),
            nonzero=np.empty(variables, dtype=np.uint32),
            ratio=np.empty(variables),
        )
        _solve_each(programmes, small, for_prices, tableau)


@routine
def _solve_each(programmes: Programmes, chosen: Ints, for_prices: bool, room: _Tableau) -> None:
    for index in chosen:
        programme = programmes.each[index]
        rows = programmes.rows[programme.first_row : programme.end_row]
        columns = programmes.columns[programme.first_column : programme.end_column]
        variables, basic = room.variables[: len(columns) + len(rows)], room.basic[: len(rows)]
        tableau = _Tableau(room.cells, variables, basic, room.nonzero, room.ratio)
        _start(columns, rows, programmes.entries, tableau)
        for _ in range(PIVOTS_PER_ROW * len(rows)):
            line, excess = _worst_line(variables, basic)
            if line < 0 or not _mend(tableau, line, excess):
                break
        is_tied = _rests_on_a_kink(columns, variables, basic) or (
            not for_prices and _has_tie(room.cells, variables, basic)
        )
        if not is_tied and _write_solution(columns, rows, programmes.entries, variables):
            programme.status = SOLVED


@routine
def _start(columns: Records, rows: Records, entries: Records, tableau: _Tableau) -> None:
    """The rows' variables are basic, and each column is at its cheaper bound."""
    cells, variables = tableau.cells, tableau.variables
    for line, row in enumerate(rows):
        for index in range(len(variables)):
            cells[line, index] = 0.0
        tableau.basic[line], cells[line, len(columns) + line] = len(columns) + line, 1.0
        own = variables[len(columns) + line]
        own.value, own.lower, own.upper, own.reduced_cost = 0.0, row.lower, row.upper, 0.0
    for index, column in enumerate(columns):
        own = variables[index]
        own.lower, own.upper, own.reduced_cost = column.lower, column.upper, column.cost
        own.value = column.upper if column.cost < 0.0 else column.lower
        for at in range(column.first_entry, column.end_entry):
            cells[entries[at].row, index] = -entries[at].value
            variables[len(columns) + entries[at].row].value += entries[at].value * own.value


@routine
def _worst_line(variables: Records, basic: Places) -> tuple[int, float]:
    """The line whose basic variable is farthest out of bounds, or -1; and how far, negative if below."""
    worst, excess = -1, PRIMAL_TOLERANCE
    for line, index in enumerate(basic):
        own = variables[index]
        outside = own.value - min(max(own.value, own.lower), own.upper)
        if abs(outside) > abs(excess):
            worst, excess = line, outside
    return worst, excess


@routine
def _mend(tableau: _Tableau, line: int, excess: float) -> bool:
    """Bring a line's basic variable to its bound by merit order. False if that can't be done.

    The variables that can help are taken by their cost for each unit of help. One that is not enough goes to
    its other bound, and the next is tried. The one that is enough becomes basic.
    """
    cells, variables, basic, nonzero, ratio = tableau
    weights, leaving, count = cells[line], variables[basic[line]], 0
    for index in range(len(variables)):
        if weights[index] != 0.0:
            nonzero[count] = index
            count += 1
    for place in range(count):
        own, weight = variables[nonzero[place]], weights[nonzero[place]]
        can_move = own.value != (own.upper if weight * excess > 0.0 else own.lower)
        helps = can_move & (abs(weight) > LEAST_PIVOT) & (nonzero[place] != basic[line])
        ratio[place] = abs(own.reduced_cost / weight) if helps else np.inf
    while True:
        best, least = -1, np.inf
        for place in range(count):
            if ratio[place] < least:
                best, least = place, ratio[place]
        if best < 0:
            return False
        entering, ratio[best] = nonzero[best], np.inf
        own, weight = variables[entering], weights[entering]
        far_bound = own.upper if weight * excess > 0.0 else own.lower
        enough = abs(weight * (far_bound - own.value)) >= abs(excess)
        step = excess / weight if enough else far_bound - own.value
        for other in range(len(basic)):
            variables[basic[other]].value -= cells[other, entering] * step
        if enough:
            own.value += step
            leaving.value = leaving.upper if excess > 0.0 else leaving.lower
            basic[line] = entering
            _eliminate(cells, variables, nonzero[:count], len(basic), line, entering)
            return True
        own.value = far_bound
        excess -= weight * step


@routine
def _eliminate(
    cells: Floats, variables: Records, nonzero: Places, lines: int, line: int, entering: int
) -> None:
    """Take the `entering` variable out of the cost, and out of every line but its own."""
    weights = cells[line]
    pivot, cost = weights[entering], variables[entering].reduced_cost
    for index in nonzero:
        weights[index] /= pivot
        variables[index].reduced_cost -= cost * weights[index]
    for other in range(lines):
        changed, factor = cells[other], cells[other, entering]
        if factor != 0.0 and other != line:
            for index in nonzero:
                changed[index] -= factor * weights[index]


@routine
def _has_tie(cells: Floats, variables: Records, basic: Places) -> bool:
    """Whether a variable that rests at a bound could leave it at no cost, with no basic one in its way."""
    for index, own in enumerate(variables):
        if own.lower == own.upper or abs(own.reduced_cost) > DUAL_TOLERANCE:
            continue
        direction, is_free = 1.0 if own.value == own.lower else -1.0, True
        for line in range(len(basic)):
            moved, motion = variables[basic[line]], -direction * cells[line, index]
            room = moved.upper - moved.value if motion > 0.0 else moved.value - moved.lower
            if basic[line] == index or (abs(motion) > LEAST_PIVOT and room <= AT_BOUND):
                is_free = False
                break
        if is_free:
            return True
    return False


@routine
def _rests_on_a_kink(columns: Records, variables: Records, basic: Places) -> bool:
    """Whether a piece of a curved cost is basic and yet at its end. The next piece gives other prices."""
    for index in basic:
        own, is_piece = variables[index], index < len(columns) and columns[index].damping != 0.0
        if is_piece and min(own.value - own.lower, own.upper - own.value) <= AT_BOUND:
            return True
    return False


@routine
def _write_solution(columns: Records, rows: Records, entries: Records, variables: Records) -> bool:
    """Returns whether it is optimal: checked on the programme itself, as rounding adds up in a tableau."""
    of_rows = variables[len(columns) :]
    for line, row in enumerate(rows):
        row.dual, of_rows[line].value = of_rows[line].reduced_cost, 0.0
    for index, column in enumerate(columns):
        own = variables[index]
        own.reduced_cost = column.cost
        for at in range(column.first_entry, column.end_entry):
            of_rows[entries[at].row].value += entries[at].value * own.value
            own.reduced_cost -= entries[at].value * rows[entries[at].row].dual
        column.value, column.reduced_cost = own.value, own.reduced_cost
    for own in variables:
        # A variable with a reduced cost must be at the bound that this prefers.
        lowest = own.upper if own.reduced_cost < -DUAL_TOLERANCE else own.lower
        highest = own.lower if own.reduced_cost > DUAL_TOLERANCE else own.upper
        if not lowest - AT_BOUND <= own.value <= highest + AT_BOUND:
            return False
    return True
