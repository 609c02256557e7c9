"""Write the linear model of each market's running cases as a programme. `solution.py` reads the result.

The columns are steps from the present point. Each period has a row for its import, then one for each watched
limit, then one for each store. Reactive power has no price of its own, so its optimum lies between vertices:
while a limit is watched, it is steered by a piecewise linear cost of moving, which stands for the curvature.
"""

import math
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import routine
from lem_gym._core.records import Record, Records
from lem_gym.mechanisms.network.problem import VOLTAGE, Circuit
from lem_gym.mechanisms.network.programme import COLUMN, ENTRY, NO_VARIABLE, PROGRAMME, ROW, Programmes
from lem_gym.mechanisms.network.state import (
    NO_STORE,
    PRICE_FLOOR,
    State,
    along,
    one_case,
    wholesale_price,
    window,
)

SEGMENTS, SEGMENT_RATIO = 5, 3.0
"""Reactive power moves either way in this many pieces, each this many times as far out as the last."""
PENALTY = 1e3
"""What it costs to break a limit by a kW's worth, over the highest price."""
LEAST_GRADIENT = 1e-12


class _Draft(NamedTuple):
    """The programme being written, and the tables at whose end it grows."""

    programme: Record
    columns: Records
    rows: Records
    entries: Records


def write_programmes(
    circuit: Circuit, states: State, opening: Ints, stores: Records, cases: Ints
) -> Programmes:
    """A programme for each market among these `cases`, which are ascending. `stores` is `[market, store]`."""
    cuts = cases.searchsorted(opening)
    markets = np.flatnonzero(cuts[1:] > cuts[:-1])
    each, first = np.zeros(len(markets), PROGRAMME), cuts[markets]
    each["market"], each["first_period"], each["end_period"] = markets, first, cuts[markets + 1]
    each["scale"] = np.maximum.reduceat(states.case["price_scale"][cases], first)
    each["penalty"] = PENALTY * np.maximum.reduceat(states.case["highest_price"][cases], first)

    direction, watched = states.variables["direction"][0], states.case["num_watched"][cases]
    rows = 1 + watched + stores.shape[1]
    most_columns = 1 + rows + len(direction) + 2 * SEGMENTS * np.count_nonzero(direction.real == 0)
    programmes = Programmes(
        each=each,
        columns=np.empty(most_columns.sum(), COLUMN),
        rows=np.empty(rows.sum(), ROW),
        entries=np.empty(most_columns @ (watched + 2), ENTRY),
    )
    _write_each(circuit.resistance, circuit.limits, states, stores, cases, programmes)
    return programmes


@routine
def _write_each(
    resistance: Floats, limits: Records, states: State, stores: Records, cases: Ints, programmes: Programmes
) -> None:
    rows = columns = entries = 0
    for programme in programmes.each:
        programme.first_row = programme.end_row = rows
        programme.first_column = programme.end_column = columns
        programme.end_entry = entries
        draft = _Draft(programme, programmes.columns, programmes.rows, programmes.entries)
        own_stores = stores[programme.market]
        for period in range(programme.first_period, programme.end_period):
            state, is_last = one_case(states, cases[period]), period + 1 == programme.end_period
            _open_period(draft, state, own_stores, period == programme.first_period)
            _write_steps(draft, state, cases[period], resistance, limits)
            next_watched = -1 if is_last else states.case[cases[period + 1]].num_watched
            _close_period(draft, state.case, own_stores, next_watched)
        rows, columns, entries = programme.end_row, programme.end_column, programme.end_entry


@routine
def _open_period(draft: _Draft, state: State, stores: Records, is_first: bool) -> None:
    """A period's rows at the present point, and a penalised slack for each limit."""
    case, rows = state.case, draft.rows[draft.programme.end_row :]
    short = case.position - case.import_kw
    leeway = case.leeway if case.deviation_price > 0.0 else np.inf
    rows[0].lower, rows[0].upper = short - leeway, short + leeway
    for slot in range(case.num_watched):
        watched, row, steepest = state.watched[slot], rows[1 + slot], LEAST_GRADIENT
        for gradient in state.gradient[slot]:
            steepest = max(steepest, max(abs(gradient.real), abs(gradient.imag)))
        if math.isnan(watched.dual):
            watched.dual = abs(wholesale_price(case)) / steepest
        row.lower, row.upper, row.scale = -np.inf, -watched.excess / steepest, steepest
        _add_column(draft, draft.programme.penalty, 0.0, np.inf)
        _add_entry(draft, 1 + slot, -1.0)
    store_rows = rows[1 + case.num_watched :]
    for index, store in enumerate(stores):
        charging, discharging = state.variables[store.charging], state.variables[store.charging + 1]
        added = (store.initial if is_first else 0.0) + charging.power + discharging.stored * discharging.power
        store_rows[index].lower = store_rows[index].upper = added


@routine
def _write_steps(draft: _Draft, state: State, case_index: int, resistance: Floats, limits: Records) -> None:
    """The columns that move a period's variables."""
    case, rows = state.case, draft.rows[draft.programme.end_row :]
    for index, variable in enumerate(state.variables):
        margin = variable.value - wholesale_price(case) * variable.import_slope
        low, high = window(variable)
        down, up = variable.power - low, high - variable.power
        variable.plan, variable.gain = variable.power, 0.0
        is_reactive, pieces, curvature = variable.direction.real == 0.0, 1, 0.0
        is_decided = abs(margin) > case.deviation_price * abs(variable.import_slope)
        if is_reactive and case.num_watched:
            pieces, curvature = 2 * SEGMENTS, _curvature(resistance, limits, state, variable.node)
        elif is_reactive:
            continue  # the move tunes it
        elif is_decided and not case.num_watched and variable.store == NO_STORE:
            # No price that the import can have would change this block's side of the margin.
            variable.plan = high if margin > 0.0 else low
            rows[0].lower -= variable.import_slope * (variable.plan - variable.power)
            rows[0].upper -= variable.import_slope * (variable.plan - variable.power)
            continue
        for piece in range(pieces):
            lower, upper, middle = _piece(piece, down, up) if is_reactive else (-down, up, 0.0)
            if lower == 0.0 and upper == 0.0:
                continue
            _add_column(draft, curvature * middle - margin, lower, upper)
            column = draft.columns[draft.programme.end_column - 1]
            column.case, column.variable, column.damping = case_index, index, curvature * middle
            if case.deviation_price > 0.0:
                _add_entry(draft, 0, variable.import_slope)
            for slot in range(case.num_watched):
                slope = along(state.gradient[slot, variable.node], variable.direction)
                _add_entry(draft, 1 + slot, slope / rows[1 + slot].scale)
            if variable.store != NO_STORE:
                _add_entry(draft, 1 + case.num_watched + variable.store, -variable.stored)


@routine
def _close_period(draft: _Draft, case: Record, stores: Records, next_watched: int) -> None:
    """The deviation either way, and the charges after the period. `next_watched` is -1 after the last."""
    if case.deviation_price > 0.0:
        for sign in (-1.0, 1.0):
            _add_column(draft, case.deviation_price, 0.0, np.inf)
            _add_entry(draft, 0, sign)
    height, is_last = 1 + case.num_watched + len(stores), next_watched < 0
    for index, store in enumerate(stores):
        lowest, highest = (store.final_lower, store.final_upper) if is_last else (0.0, store.capacity)
        _add_column(draft, 0.0, lowest, highest)
        _add_entry(draft, 1 + case.num_watched + index, 1.0)
        if not is_last:
            _add_entry(draft, height + 1 + next_watched + index, -1.0)
    draft.programme.end_row += height


@routine
def _piece(piece: int, down: float, up: float) -> tuple[float, float, float]:
    """A piece's bounds, and its middle's signed distance. Even ones go down, and the farthest come first."""
    far = max(down, up) / SEGMENT_RATIO ** (piece // 2)
    near = far / SEGMENT_RATIO if piece // 2 < SEGMENTS - 1 else 0.0
    length = max(min(far, up if piece % 2 else down) - near, 0.0)
    return (0.0, length, near + 0.5 * length) if piece % 2 else (-length, 0.0, -near - 0.5 * length)


@routine
def _curvature(resistance: Floats, limits: Records, state: State, node: int) -> float:
    """A bound on the second derivative of cost by reactive power here, if all nodes move at once."""
    price = max(state.nodes[node].price.real, PRICE_FLOOR * state.case.price_scale)
    total = 0.0
    for other in state.variables:
        if other.direction.real != 0.0:
            continue
        total += 2.0 * price * abs(resistance[node, other.node])
        for slot in range(state.case.num_watched):
            watched = state.watched[slot]
            if limits[watched.limit].kind != VOLTAGE:
                # A kvar turns a branch's flow as much as a kW lengthens it.
                turning = state.gradient[slot, node].real * state.gradient[slot, other.node].real
                total += watched.dual * abs(turning) / max(1.0 + watched.excess, 0.5)
    return total


@routine
def _add_column(draft: _Draft, cost: float, lower: float, upper: float) -> None:
    programme = draft.programme
    column = draft.columns[programme.end_column]
    column.cost, column.lower, column.upper = cost / programme.scale, lower, upper
    column.variable, column.damping = NO_VARIABLE, 0.0
    column.first_entry = column.end_entry = programme.end_entry
    programme.end_column += 1


@routine
def _add_entry(draft: _Draft, row: int, value: float) -> None:
    """To the last column. `row` is counted from the first of the period being written."""
    programme = draft.programme
    entry = draft.entries[programme.end_entry]
    entry.row, entry.value = programme.end_row - programme.first_row + row, value
    programme.end_entry += 1
    draft.columns[programme.end_column - 1].end_entry = programme.end_entry
