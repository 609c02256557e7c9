"""Participants agree on the variables of their ties by ADMM, each solving its own QP with DAQP.

Only those variables and their multipliers pass between them. Parents go first, so that each child answers
its parent's newest values: solving all at once against the old ones can diverge.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import daqp
import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import kernel

EQUALITY = 5
"""DAQP's flag."""
SETTINGS = {"primal_tol": 1e-9}

# A tie has a voltage, an angle and a reactive power. All is in per unit, with costs near 1 per unit of power.
FIRST_RHO = (0.1, 0.01, 0.03)
PRIMAL_TOLERANCE = (5e-5, 5e-5, 1e-4)
DUAL_TOLERANCE = (2e-3, 2e-3, 1e-4)
COST_TOLERANCE = 1e-4
"""On what a mismatch is worth at its multiplier, which is large where load is shed to hold a voltage."""
BALANCE_EVERY, IMBALANCE, RHO_STEP, RHO_RANGE = 5, 5.0, 4.0, 1e7


class Subproblem(NamedTuple):
    """Minimise `cost @ x + curvature @ x**2 / 2`. The bounds are those of x, then those of `rows @ x`."""

    curvature: Floats
    cost: Floats
    rows: Floats
    lower: Floats
    upper: Floats
    boundary: Floats
    """`[shared variable, x]`: this side's values are `boundary @ x + offset`."""
    offset: Floats
    slot: Ints
    """`[shared variable]`: places in an array `[side, tie, 3]`, flattened. Side 0 is the parent's."""


@dataclass(frozen=True)
class Agreement:
    solutions: list[Floats]
    converged: bool
    mismatch: Floats
    """`[round, 3]`: the largest primal residual in voltage, angle and reactive power."""
    dual_residual: Floats
    """`[round, 3]`."""


class _Side:
    """One participant's solver. It reads the board at its own ties, and hears nothing else."""

    def __init__(self, problem: Subproblem) -> None:
        self.problem = problem
        self.solution, self._cost = np.zeros((2, len(problem.cost)))
        self._sense = (EQUALITY * (problem.lower == problem.upper)).astype(np.intc)

    def weigh(self, rho: Floats) -> bool:
        own = self.problem
        hessian = _hessian(own.curvature, own.boundary, own.slot, rho)
        self._model = daqp.Model()
        self._model.settings = SETTINGS
        return bool(self._model.setup(hessian, own.cost, own.rows, own.upper, own.lower, self._sense)[0] >= 0)

    def answer(self, board: Floats, rho: Floats) -> bool:
        """Solve against the board, and write this side's values on it."""
        _, cost, _, _, _, boundary, offset, slot = self.problem
        _pull(cost, boundary, offset, slot, board, rho, self._cost)
        self._model.update(f=self._cost)
        self.solution, _, status, _ = self._model.solve()
        _post(self.solution, boundary, offset, slot, board)
        return bool(status > 0)


def agree(problems: Sequence[Subproblem], ties: int, max_rounds: int) -> Agreement:
    """Iterate from zero on every tie. `problems` are in an order with parents first."""
    board = np.zeros(4 * 3 * ties)  # parents' values, children's, multipliers, children's a round ago
    rho, sides = np.array(FIRST_RHO * ties), [_Side(problem) for problem in problems]
    residuals: list[Floats] = []
    converged, reweighed = False, True
    while not converged and len(residuals) < max_rounds:
        if reweighed and not all(side.weigh(rho) for side in sides):
            break
        if not all(side.answer(board, rho) for side in sides):
            break
        residuals.append(np.zeros((2, 3)))
        converged, reweighed = _close_round(board, rho, len(residuals) % BALANCE_EVERY == 0, residuals[-1])
    mismatch, dual_residual = np.reshape(residuals, (-1, 2, 3)).transpose(1, 0, 2)
    return Agreement([side.solution for side in sides], converged, mismatch, dual_residual)


@kernel
def _hessian(curvature: Floats, boundary: Floats, slot: Ints, rho: Floats) -> Floats:
    size = len(curvature)
    hessian = np.zeros((size, size))
    for row in range(size):
        hessian[row, row] = curvature[row]
        for shared in range(len(slot)):
            weight = rho[slot[shared] % len(rho)] * boundary[shared, row]
            for column in range(size):
                hessian[row, column] += weight * boundary[shared, column]
    return hessian


@kernel
def _pull(
    cost: Floats, boundary: Floats, offset: Floats, slot: Ints, board: Floats, rho: Floats, pulled: Floats
) -> None:
    """The linear part of cost + multiplier (parent - child) + rho (parent - child)**2 / 2, for one side."""
    size = len(rho)
    for column in range(len(cost)):
        pulled[column] = cost[column]
    for shared in range(len(slot)):
        place, other = slot[shared] % size, board[(slot[shared] + size) % (2 * size)]
        multiplier = board[2 * size + place] * (1.0 if slot[shared] < size else -1.0)
        force = multiplier + rho[place] * (offset[shared] - other)
        for column in range(len(cost)):
            pulled[column] += force * boundary[shared, column]


@kernel
def _post(solution: Floats, boundary: Floats, offset: Floats, slot: Ints, board: Floats) -> None:
    for shared in range(len(slot)):
        value = offset[shared]
        for column in range(len(solution)):
            value += boundary[shared, column] * solution[column]
        board[slot[shared]] = value


@kernel
def _close_round(board: Floats, rho: Floats, balancing: bool, residual: Floats) -> tuple[bool, bool]:
    """Step the multipliers, and balance each rho if asked. Returns: converged, and whether a rho changed."""
    size, converged, reweighed = len(rho), True, False
    for place in range(size):
        kind, child = place % 3, board[size + place]
        gap, dual = board[place] - child, abs(rho[place] * (child - board[3 * size + place]))
        board[2 * size + place] += rho[place] * gap
        board[3 * size + place] = child
        residual[0, kind], residual[1, kind] = max(residual[0, kind], abs(gap)), max(residual[1, kind], dual)
        primal_excess = abs(gap) * max(
            1 / PRIMAL_TOLERANCE[kind], abs(board[2 * size + place]) / COST_TOLERANCE
        )
        dual_excess = dual / DUAL_TOLERANCE[kind]
        if primal_excess < 1 and dual_excess < 1:
            continue
        converged = False
        if balancing and primal_excess > IMBALANCE * dual_excess and rho[place] < RHO_RANGE * FIRST_RHO[kind]:
            rho[place], reweighed = rho[place] * RHO_STEP, True
        elif balancing and dual_excess > IMBALANCE * primal_excess and rho[place] > FIRST_RHO[kind]:
            rho[place], reweighed = rho[place] / RHO_STEP, True
    return converged, reweighed
