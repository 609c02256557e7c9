"""Participants agree on the variables of their ties by ADMM, each solving its own QP with DAQP.

Only those variables and their multipliers pass between them. Parents go first, so that each child answers
its parent's newest values: solving all at once against the old ones diverges.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import daqp
import numpy as np

from lem_gym.arrays import Floats, Ints

EQUALITY = 5
"""DAQP's flag."""
SETTINGS = {"primal_tol": 1e-9}

# A tie has a voltage (pu), an angle (rad) and a reactive power (Mvar). Costs are near 1 per MW.
FIRST_RHO = np.array([1.0, 0.3, 0.03])
PRIMAL_TOLERANCE = np.array([5e-5, 5e-5, 1e-4])
DUAL_TOLERANCE = np.array([2e-3, 2e-3, 1e-4])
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
    """One participant's solver. It hears the other sides' values and the multipliers, and nothing else."""

    def __init__(self, problem: Subproblem, size: int) -> None:
        self.problem, self.size = problem, size
        self.solution = np.zeros(len(problem.cost))

    def weigh(self, rho: Floats) -> bool:
        problem, size = self.problem, self.size
        shared = problem.slot % size
        weighted = problem.boundary.T * rho[shared]
        self.cost = problem.cost + weighted @ problem.offset
        self.pull = np.zeros((len(self.cost), 3 * size))
        self.pull[:, (problem.slot + size) % (2 * size)] = -weighted
        self.pull[:, 2 * size + shared] = problem.boundary.T * np.where(problem.slot < size, 1.0, -1.0)
        hessian = weighted @ problem.boundary + np.diag(problem.curvature)
        sense = (EQUALITY * (problem.lower == problem.upper)).astype(np.intc)
        self.model = daqp.Model()
        self.model.settings = SETTINGS
        return bool(
            self.model.setup(hessian, self.cost, problem.rows, problem.upper, problem.lower, sense)[0] >= 0
        )

    def answer(self, board: Floats) -> bool:
        """Solve against the board, and write this side's values on it."""
        self.model.update(f=self.cost + self.pull.dot(board))
        self.solution, _, status, _ = self.model.solve()
        board[self.problem.slot] = self.problem.boundary.dot(self.solution) + self.problem.offset
        return bool(status > 0)


def agree(problems: Sequence[Subproblem], start: Floats, max_rounds: int) -> Agreement:
    """Iterate from the values `start`, `[tie, 3]`. `problems` are in an order with parents first."""
    size = start.size
    board = np.concatenate([start.ravel(), start.ravel(), np.zeros(size)])
    parent, child, multiplier = board.reshape(3, *start.shape)
    first_rho = FIRST_RHO * np.ones(start.shape)
    rho, sides = first_rho, [_Side(problem, size) for problem in problems]
    tolerance = np.array([PRIMAL_TOLERANCE, DUAL_TOLERANCE])[:, None]
    history: list[Floats] = []
    solvable, converged = all(side.weigh(rho.ravel()) for side in sides), False
    while solvable and not converged and len(history) < max_rounds:
        before = child.copy()
        if not all(side.answer(board) for side in sides):
            break
        gap = parent - child
        multiplier += rho * gap
        history.append(np.abs([gap, rho * (child - before)]))
        excess = history[-1] / tolerance
        converged = excess.max() < 1.0
        if not converged and len(history) % BALANCE_EVERY == 0:
            primal, dual = excess
            step = 1.0 * (primal > np.maximum(IMBALANCE * dual, 1.0)) - (
                dual > np.maximum(IMBALANCE * primal, 1.0)
            )
            balanced = (rho * RHO_STEP**step).clip(first_rho, first_rho * RHO_RANGE)
            if (balanced != rho).any():
                rho = balanced
                solvable = all(side.weigh(rho.ravel()) for side in sides)
    worst = np.reshape(history, (len(history), 2, *start.shape)).max(axis=2)
    return Agreement([side.solution for side in sides], bool(converged), worst[:, 0], worst[:, 1])
