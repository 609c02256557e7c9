"""The problem of one operator who knows everything, as a MILP in HiGHS."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.linear_program import LinearProgram
from lem_gym.mechanisms.ties.commitment import whole_periods
from lem_gym.mechanisms.ties.period import Conditions, PeriodModel

SEARCH: dict[str, float | bool] = {
    "mip_rel_gap": 1e-4,
    # A limit on nodes doesn't bound these, and where voltages bind they took most of the time.
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}


@dataclass(frozen=True)
class CentralPlan:
    """Costs are in money, without losses and without the day-ahead purchases, which are sunk."""

    optimal: bool
    cost: float
    """Of the best schedule found; infinite, with all else zero, if there is none."""
    bound: float
    values: Floats
    """`[period, column]`."""
    running: Floats
    """`[period, turbine]`."""


def solve_central(
    model: PeriodModel,
    periods: Sequence[Conditions],
    before: Floats,
    *,
    running: Floats | None = None,
    trade_kw: Floats | None = None,
    watched: Bools | None = None,
    nodes: int = 10_000,
) -> CentralPlan:
    """The least cost from the turbines' status `before`, with all of them free to switch.

    `running` `[period, turbine]` and `trade_kw` `[period, tie]` are chosen unless they are given. The limits
    of voltages and branches hold in the `watched` periods, by default all.
    """
    feeder, count = model.feeder, len(periods)
    case, at = feeder.case, feeder.columns
    trades = np.zeros((count, len(case.ties))) if trade_kw is None else trade_kw
    all_on = np.ones(len(before))
    lower, upper, cost = np.stack(
        [model.terms(now, all_on, trades[t]) for t, now in enumerate(periods)], axis=1
    )
    lower[:, at.output] = 0.0
    if trade_kw is None:
        for free in (at.trade, at.default):
            lower[:, free], upper[:, free] = -feeder.reach[free], feeder.reach[free]

    program, money = LinearProgram(), feeder.base_kw * case.period_hours
    x = program.variables(cost.shape, lower, upper, cost * money)
    if trade_kw is None:
        size = program.variables(x[:, at.default].shape, cost=case.penalty * money)
        for sign in (1.0, -1.0):
            covers = program.rows(size.shape, lower=0.0)
            program.add(covers, size)
            program.add(covers, x[:, at.default], sign)
    on = _commitment(program, model, x, before, running)
    _network(program, model, x, np.ones(count, dtype=bool) if watched is None else watched)

    found = program.solve(mip_max_nodes=nodes, **SEARCH)
    values = found.values if np.isfinite(found.cost) else np.zeros(max(x.max(), on.max(initial=0)) + 1)
    return CentralPlan(found.optimal, found.cost, found.bound, values[x], values[on].round())


def _commitment(
    program: LinearProgram, model: PeriodModel, x: Ints, before: Floats, given: Floats | None
) -> Ints:
    feeder, shape = model.feeder, (len(x), len(before))
    at, reach, hours = feeder.columns, feeder.reach, feeder.case.period_hours
    lower, upper = (np.zeros(shape), np.ones(shape)) if given is None else (given, given)
    on = program.variables(shape, lower, upper, model.no_load_cost * hours, integer=given is None)
    start, stop = (program.variables(shape, 0.0, 1.0, cost) for cost in (model.start_cost, model.stop_cost))

    carried = np.vstack([before, np.zeros((len(x) - 1, len(before)))])
    change = program.rows(shape, carried, carried)
    for rows, variables, sign in (
        (change, on, 1.0),
        (change[1:], on[:-1], -1.0),
        (change, start, -1.0),
        (change, stop, 1.0),
    ):
        program.add(rows, variables, sign)
    for switch, least_hours, sign in ((start, model.min_up_hours, -1.0), (stop, model.min_down_hours, 1.0)):
        held = program.rows(shape, upper=max(sign, 0.0))
        program.add(held, on, sign)
        lasts = whole_periods(least_hours, hours)
        for ago in range(min(len(x), lasts.max(initial=0))):
            program.add(held[ago:, lasts > ago], switch[: len(x) - ago, lasts > ago])

    for column, sign, most in (
        (at.output, 1.0, reach[at.output]),
        (at.output, -1.0, -reach[at.spill]),
        (at.spill, 1.0, reach[at.spill]),
        (at.reactive, 1.0, reach[at.reactive]),
        (at.reactive, -1.0, reach[at.reactive]),
    ):
        within = program.rows(shape, upper=0.0)
        program.add(within, x[:, column], sign)
        program.add(within, on, -most)
    return on


def _network(program: LinearProgram, model: PeriodModel, x: Ints, watched: Bools) -> None:
    def add(rows: Ints, matrix: Floats, variables: Ints) -> None:
        row, column = np.nonzero(matrix)
        program.add(rows[:, row], variables[:, column], matrix[row, column])

    shared = 3 * len(model.feeder.lines)
    consensus = program.rows((len(x), shared), 0.0, 0.0)
    for area in model.feeder.areas:
        add(consensus[:, area.slot % shared], np.where(area.slot < shared, 1, -1)[:, None] * area.boundary, x)
        for part, kept in ((slice(0, 2), x), (slice(2, None), x[watched])):
            matrix = area.rows[part]
            add(program.rows((len(kept), len(matrix)), area.lower[part], area.upper[part]), matrix, kept)
