import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize

from lem_gym.mechanisms.ties.admm import Subproblem, agree


def two_sides(most):
    """Each side wants the tie's three values somewhere else, and the child's sum is limited."""
    wishes, curvature = np.array([[1.0, -2.0, 0.5], [3.0, 1.0, 0.0]]), np.array([[1.0, 2, 3], [4, 1, 1]]) / 10
    problems = [
        Subproblem(
            curvature[side],
            -curvature[side] * wishes[side],
            np.ones((1, 3)),
            np.full(4, -10.0),
            np.array([10.0, 10, 10, limit]),
            np.eye(3),
            np.zeros(3),
            3 * side + np.arange(3),
        )
        for side, limit in enumerate((30.0, most))
    ]
    return problems, lambda x: (curvature * (x - wishes) ** 2).sum() / 2


def test_the_sides_agree_on_the_joint_optimum():
    problems, joint_cost = two_sides(0.5)
    best = minimize(joint_cost, np.zeros(3), constraints=LinearConstraint(np.ones(3), ub=0.5), tol=1e-12)
    agreement = agree(problems, 1, 500)
    assert agreement.converged
    assert agreement.mismatch[-1].max() < 1e-4 < agreement.mismatch[0].max()
    assert_allclose(agreement.solutions, [best.x] * 2, atol=0.01)


def test_running_out_of_rounds_or_having_no_solution_is_not_convergence():
    cut_short = agree(two_sides(0.5)[0], 1, 2)
    assert not cut_short.converged
    assert cut_short.mismatch.shape == (2, 3)
    problems, _ = two_sides(0.5)
    problems[1].lower[:3] = 1.0
    assert not agree(problems, 1, 50).converged
