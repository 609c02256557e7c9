"""Participants agree on the variables of their ties by ADMM, each solving its own quadratic programme.

Only those variables and their multipliers pass between them. Parents go first, so that each child answers
its parent's newest values: solving all at once against the old ones can diverge. Many cases, each a period
of some market, are solved side by side, and none affects another.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.kernels import routine
from lem_gym._core.records import Records, record_type
from lem_gym.mechanisms.ties.quadratic import AT_LOWER, AT_UPPER, FREE, Quadratic, Room, room_for, solve

# A tie has a voltage, an angle and a reactive power. All is in per unit, with costs near 1 per unit of power.
FIRST_RHO = (0.1, 0.01, 0.03)
PRIMAL_TOLERANCE = (5e-5, 5e-5, 1e-4)
DUAL_TOLERANCE = (2e-3, 2e-3, 1e-4)
COST_TOLERANCE = 1e-4
"""On what a mismatch is worth at its multiplier, which is large where load is shed to hold a voltage."""
BALANCE_EVERY, IMBALANCE, RHO_STEP, RHO_RANGE = 5, 5.0, 4.0, 1e7
RUNNING, REWEIGHED, CONVERGED, FAILED = range(4)
"""A case is `REWEIGHED` while it runs with a new rho."""

SHARED = record_type(parent=float, child=float, last_child=float, multiplier=float, rho=float)
"""One variable of a tie, as each side last had it. This is all that the two hear of each other."""


class Subproblem(NamedTuple):
    """Minimise `cost @ x + curvature @ x**2 / 2`. The bounds are those of x, then those of `x @ columns`."""

    curvature: Floats
    columns: Floats
    """`[x, row]`."""
    boundary: Floats
    """`[shared variable, x]`: this side's values are `boundary @ x + offset`."""
    slot: Ints
    """`[shared variable]`: places in an array `[side, tie, 3]`, flattened. Side 0 is the parent's."""
    cost: Floats
    """This and the rest have a leading `[case]`."""
    lower: Floats
    upper: Floats
    offset: Floats


class Agreement(NamedTuple):
    solutions: list[Floats]
    """`[case, x]` for each subproblem."""
    converged: Bools
    rounds: Ints
    residuals: Floats
    """`[case, round, primal or dual, 3]`: the largest in voltage, angle and reactive power; then zeros."""


class _Side(NamedTuple):
    """What a participant keeps between rounds, by case."""

    solution: Floats
    held: Ints
    hessian: Floats


def agree(problems: Sequence[Subproblem], ties: int, max_rounds: int) -> Agreement:
    """Iterate from zero on every tie. `problems` are in an order with parents first."""
    cases = len(problems[0].cost)
    board, status = np.zeros((cases, 3 * ties), SHARED), np.full(cases, REWEIGHED)
    board["rho"] = FIRST_RHO * ties
    sides = [_first_guess(problem) for problem in problems]
    rooms = [room_for(*problem.columns.shape) for problem in problems]
    rounds, running = np.zeros(cases, dtype=np.int64), cases
    residuals: list[Floats] = []
    while running and len(residuals) < max_rounds:
        for problem, side, room in zip(problems, sides, rooms, strict=True):
            _answer(problem, side, board, status, room)
        residuals.append(np.zeros((cases, 2, 3)))
        running = _close_round(board, status, rounds, residuals[-1])
    return Agreement([side.solution for side in sides], status == CONVERGED, rounds, np.stack(residuals, 1))


def _first_guess(problem: Subproblem) -> _Side:
    """Each variable is held at the bound that its cost prefers, and every row is free."""
    cases, size = problem.cost.shape
    held = np.full(problem.lower.shape, FREE)
    is_fixed = problem.lower[:, :size] == problem.upper[:, :size]
    held[:, :size] = np.where(is_fixed | (problem.cost > 0), AT_LOWER, AT_UPPER * (problem.cost < 0))
    return _Side(np.zeros((cases, size)), held, np.empty((cases, size, size)))


@routine
def _answer(own: Subproblem, side: _Side, board: Records, status: Ints, room: Room) -> None:
    """One side solves against the board in each running case, and writes its values on it.

    It minimises its cost + multiplier (parent - child) + rho (parent - child)**2 / 2 on its ties.
    """
    size, places = len(own.curvature), board.shape[1]
    for case in range(len(status)):
        if status[case] == REWEIGHED:
            _write_hessian(own.curvature, own.boundary, own.slot, board[case], side.hessian[case])
        elif status[case] != RUNNING:
            continue
        cost = side.solution[case]  # the last solution is no longer needed
        for index in range(size):
            cost[index] = own.cost[case, index]
        for row, slot in enumerate(own.slot):
            shared, offset = board[case, slot % places], own.offset[case, row]
            if slot < places:
                force = shared.multiplier + shared.rho * (offset - shared.child)
            else:
                force = -shared.multiplier + shared.rho * (offset - shared.parent)
            for index in range(size):
                cost[index] += force * own.boundary[row, index]

        problem = Quadratic(side.hessian[case], cost, own.columns, own.lower[case], own.upper[case])
        if not solve(problem, side.held[case], room):
            status[case] = FAILED
        for index in range(size):
            side.solution[case, index] = room.vectors[0, index]
        for row, slot in enumerate(own.slot):
            value = own.offset[case, row]
            for index in range(size):
                value += own.boundary[row, index] * side.solution[case, index]
            if slot < places:
                board[case, slot].parent = value
            else:
                board[case, slot - places].child = value


@routine
def _write_hessian(curvature: Floats, boundary: Floats, slots: Ints, board: Records, hessian: Floats) -> None:
    for index in range(len(curvature)):
        for other in range(len(curvature)):
            hessian[index, other] = 0.0
        hessian[index, index] = curvature[index]
    for row, slot in enumerate(slots):
        rho = board[slot % len(board)].rho
        for index in range(len(curvature)):
            weight = rho * boundary[row, index]
            if weight != 0.0:
                for other in range(len(curvature)):
                    hessian[index, other] += weight * boundary[row, other]


@routine
def _close_round(board: Records, status: Ints, rounds: Ints, residual: Floats) -> int:
    """Step the multipliers, and now and then balance each rho. Returns how many cases must go on."""
    running = 0
    for case in range(len(status)):
        if status[case] >= CONVERGED:
            continue
        rounds[case] += 1
        status[case], balancing = CONVERGED, rounds[case] % BALANCE_EVERY == 0
        for place, shared in enumerate(board[case]):
            kind, gap = place % 3, shared.parent - shared.child
            dual = abs(shared.rho * (shared.child - shared.last_child))
            shared.multiplier += shared.rho * gap
            shared.last_child = shared.child
            residual[case, 0, kind] = max(residual[case, 0, kind], abs(gap))
            residual[case, 1, kind] = max(residual[case, 1, kind], dual)
            primal_excess = abs(gap) * max(
                1 / PRIMAL_TOLERANCE[kind], abs(shared.multiplier) / COST_TOLERANCE
            )
            dual_excess = dual / DUAL_TOLERANCE[kind]
            if primal_excess < 1 and dual_excess < 1:
                continue
            if status[case] == CONVERGED:
                status[case], running = RUNNING, running + 1
            if (
                balancing
                and primal_excess > IMBALANCE * dual_excess
                and shared.rho < RHO_RANGE * FIRST_RHO[kind]
            ):
                shared.rho, status[case] = shared.rho * RHO_STEP, REWEIGHED
            elif balancing and dual_excess > IMBALANCE * primal_excess and shared.rho > FIRST_RHO[kind]:
                shared.rho, status[case] = shared.rho / RHO_STEP, REWEIGHED
    return running
