"""What a solved programme means for the search: a plan for each variable, and prices."""

from lem_gym._core.arrays import Ints
from lem_gym._core.kernels import routine
from lem_gym._core.records import Record, Records
from lem_gym.mechanisms.network.problem import FAILED
from lem_gym.mechanisms.network.programme import NO_VARIABLE, SOLVED, Programmes
from lem_gym.mechanisms.network.state import DUST_KW, State, wholesale_price

STALE_DUAL = 10.0
"""A dual that falls by this factor shows that the step was damped far too much."""
FAR_FROM_SETTLED = 1e300
"""Keeps a case running. It is finite, as infinity marks a case that has not yet stepped."""


@routine
def read_solutions(states: State, stores: Records, cases: Ints, programmes: Programmes) -> None:
    """Plan the next step of the `cases` for which `programmes` were written. Unsolved ones have failed."""
    for programme in programmes.each:
        own_cases = cases[programme.first_period : programme.end_period]
        for index in own_cases:
            states.case[index].unsettled = 0.0
            if programme.status != SOLVED:
                states.case[index].status = FAILED
        if programme.status != SOLVED:
            continue
        for column in programmes.columns[programme.first_column : programme.end_column]:
            if column.variable != NO_VARIABLE:
                variable = states.variables[column.case, column.variable]
                variable.plan += column.value
                variable.gain = max(variable.gain, abs(column.reduced_cost) * programme.scale)
                states.case[column.case].unsettled += column.damping * column.value
        narrowed = False
        for index in own_cases:
            for store in stores[programme.market]:
                both_ways = states.variables[index, store.charging :]
                narrowed |= _keep_one_direction(both_ways[0], both_ways[1])
        rows = programmes.rows[programme.first_row :]
        for index in own_cases:
            case = states.case[index]
            if _read_prices(case, states.watched[index], rows, programme.scale) or narrowed:
                case.unsettled = FAR_FROM_SETTLED
            rows = rows[1 + case.num_watched + stores.shape[1] :]


@routine
def _keep_one_direction(charging: Record, discharging: Record) -> bool:
    """If a store would do both at once, forbid the direction that moves less energy, and return True."""
    gained, lost = charging.plan, -discharging.plan * discharging.stored
    if min(gained, lost) <= DUST_KW:
        return False
    if gained >= lost:
        charging.plan, discharging.plan, discharging.lower = gained - lost, 0.0, 0.0
    else:
        discharging.plan, charging.plan, charging.upper = (gained - lost) / discharging.stored, 0.0, 0.0
    return True


@routine
def _read_prices(case: Record, watched: Records, rows: Records, scale: float) -> bool:
    """From the duals of a period's rows. Returns whether those that shaped the step were far too high."""
    case.marginal_price, stale = wholesale_price(case) - rows[0].dual * scale, False
    for slot in range(case.num_watched):
        per_dual = scale / rows[1 + slot].scale
        dual = max(-rows[1 + slot].dual, 0.0) * per_dual
        stale |= watched[slot].dual > STALE_DUAL * (dual + per_dual)
        watched[slot].dual = dual
    return stale
