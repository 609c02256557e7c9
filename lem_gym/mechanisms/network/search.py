"""Sequential linear programming over the injections, with HiGHS.

Each round runs the AC flow, watches the limits that it breaks, and moves to the optimum of the linear model.
It ends when the flow agrees with the model and keeps every limit. A market's result depends on that market's
problem alone: nothing is carried between calls or shared within a batch.
"""

import threading

import numpy as np

from lem_gym._core.arrays import Ints
from lem_gym._core.highs import Highs
from lem_gym.grid.units import Complexes
from lem_gym.mechanisms.network.flow import NO_EXCESS, assess
from lem_gym.mechanisms.network.problem import (
    FAILED,
    INFEASIBLE,
    MAX_WATCHED,
    OPTIMAL,
    RUNNING,
    Circuit,
    Point,
    Problem,
    Progress,
    Storage,
)
from lem_gym.mechanisms.network.step import merit_steps, programme, take_solution

GAP, WIDEST_GAP = 1e-5, 1e-4
"""The linear model's error at which the search stops, as a share of the money that changes hands."""
PATIENCE, MAX_ROUNDS = 15, 150
"""Several blocks at the margin zigzag for ever smaller gains, so after some rounds the gap widens."""
WIDENING = 1.2
"""The gap's growth in each round after those."""
HOPELESS_EXCESS = 1e-3
"""A search that runs out of rounds while even its linear model breaks a limit by this is infeasible."""
LEEWAY = 3e-3
"""In the pricing run, as a share of the power traded: more than two searches' imports can differ by."""
HIGHS_OPTIONS: dict[str, float | str] = {
    "solver": "simplex",
    "simplex_iteration_limit": 1_000_000,
}
QUICK_OPTIONS: dict[str, float | str] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "dual_feasibility_tolerance": 1e-9,
}
"""The programmes are small and scaled already. The rare one that defeats these gets HiGHS's defaults."""
NO_STORAGE = Storage(0, np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)))

_per_thread = threading.local()


def search(
    circuit: Circuit,
    problem: Problem,
    opening: Ints,
    storage: Storage = NO_STORAGE,
    start: Point | None = None,
    gap: float = GAP,
) -> Point:
    """Solve every case. Market i has those from `opening[i]` up to `opening[i + 1]`.

    `start` is the solution of a like problem, and is used up.
    """
    coupled = len(storage.capacity) > 0
    if coupled:  # the search narrows the stores' bounds
        problem = problem._replace(lower=problem.lower.copy(), upper=problem.upper.copy())
    point = _opening_point(circuit, problem) if start is None else start
    point.status[:] = RUNNING
    point.power.clip(problem.lower, problem.upper, out=point.power)
    progress = _no_progress(problem, point)

    for done in range(MAX_ROUNDS):
        wide = max(gap, min(gap * WIDENING ** (done - PATIENCE), WIDEST_GAP))
        if not assess(circuit, problem, point, progress, opening, coupled, wide):
            return point
        _step(circuit, problem, point, progress, opening, storage)

    hopeless = (progress.expected_excess > HOPELESS_EXCESS).any(axis=1)
    np.copyto(point.status, np.where(hopeless, INFEASIBLE, FAILED), where=point.status == RUNNING)
    return point


def settlement_prices(
    circuit: Circuit, problem: Problem, opening: Ints, storage: Storage, point: Point
) -> Complexes:
    """`[case, node]`: the prices of a solved point, which is used up.

    Where the import meets the position, any price of import within the deviation's cost may support the
    dispatch, and rounding would choose among them. One more step, with a little leeway around the position,
    finds the one nearest the wholesale price.
    """
    price, leeway = point.price.copy(), LEEWAY * np.abs(point.power).sum(axis=1) + 1e-6
    solved = point.status == OPTIMAL
    unsure = solved & (problem.deviation_price > 0) & (np.abs(point.import_kw - problem.position) < leeway)
    if unsure.any():
        coupled = len(storage.capacity) > 0
        problem = problem._replace(leeway=leeway, lower=problem.lower.copy(), upper=problem.upper.copy())
        progress = _no_progress(problem, point)
        point.status[unsure | coupled] = RUNNING
        assess(circuit, problem, point, progress, opening, coupled, 0.0)
        _step(circuit, problem, point, progress, opening, storage)
        unsure &= (point.status != FAILED) & (progress.expected_excess <= NO_EXCESS).all(axis=1)
        price[unsure] = point.price[unsure]
    return price


def _step(
    circuit: Circuit, problem: Problem, point: Point, progress: Progress, opening: Ints, storage: Storage
) -> None:
    """Move every running case to the optimum of its linear model."""
    waiting = point.status == RUNNING
    if not len(storage.capacity):
        merit_steps(circuit, problem, point, progress)
        waiting &= point.num_watched > 0
    for market in dict.fromkeys((opening.searchsorted(waiting.nonzero()[0], "right") - 1).tolist()):
        cases = opening[market] + waiting[opening[market] : opening[market + 1]].nonzero()[0]
        model = programme(circuit, problem, point, progress, storage, market, cases)
        solution = _quick_solver().optimum(model.sparse) or Highs(HIGHS_OPTIONS).optimum(model.sparse)
        if solution is None:
            point.status[cases] = FAILED
        else:
            steps, row_dual = solution
            take_solution(circuit, problem, point, progress, storage, cases, model, steps, row_dual)


def _opening_point(circuit: Circuit, problem: Problem) -> Point:
    cases, nodes = problem.fixed.shape
    slots = min(len(circuit.kind), MAX_WATCHED)
    return Point(
        status=np.zeros(cases, dtype=np.int64),
        power=np.zeros(problem.value.shape),
        load=np.zeros((cases, nodes), dtype=complex),
        voltage=circuit.no_load[None].repeat(cases, axis=0),
        import_kw=np.zeros(cases),
        import_gradient=np.zeros((cases, nodes), dtype=complex),
        num_watched=np.zeros(cases, dtype=np.int64),
        watched=np.zeros((cases, slots), dtype=np.int64),
        excess=np.zeros((cases, slots)),
        gradient=np.empty((cases, slots, nodes), dtype=complex),
        dual=np.zeros((cases, slots)),
        price=np.zeros((cases, nodes), dtype=complex),
    )


def _no_progress(problem: Problem, point: Point) -> Progress:
    # The geometric mean, so that one bid at the value of lost load does not loosen the tolerances.
    priced = (problem.value != 0) & (problem.upper > problem.lower)
    logarithms = np.log(np.where(priced, np.abs(problem.value), 1.0)).sum(axis=1)
    count = priced.sum(axis=1)
    scale = np.maximum(np.exp(logarithms / np.maximum(count, 1)) * (count > 0), np.abs(problem.grid_price))
    return Progress(
        price_scale=np.where(scale > 0, scale, 1.0),
        marginal_price=problem.grid_price.copy(),
        expected_import=np.zeros(len(scale)),
        expected_excess=np.zeros(point.excess.shape),
        unsettled=np.full(len(scale), np.inf),
        reach=np.full(point.power.shape, np.inf),
        last_step=np.zeros(point.power.shape),
        streak=np.zeros(point.power.shape, dtype=np.int64),
    )


def _quick_solver() -> Highs:
    """This thread's HiGHS. Making one takes longer than a small solve; a new model wipes its state."""
    if not hasattr(_per_thread, "highs"):
        _per_thread.highs = Highs(HIGHS_OPTIONS | QUICK_OPTIONS)
    solver: Highs = _per_thread.highs
    return solver
