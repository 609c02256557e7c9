import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize

from lem_gym.mechanisms.ties.admm import Subproblem, agree


def two_sides(most):
    """Each side wants the tie's three values somewhere else, and the child's sum is limited."""
    wishes, curvature = np.array([[1.0, -2.0, 0.5], [3.0, 1.0, 0.0]]), np.array([[1.0, 2, 3], [4, 1, 1]]) / 10
    problems = [
        Subproblem(
            curvature=curvature[side],
            columns=np.ones((3, 1)),
            boundary=np.eye(3),
            slot=3 * side + np.arange(3),
            cost=-curvature[side] * wishes[[side]],
            lower=np.full((1, 4), -10.0),
            upper=np.array([[10.0, 10, 10, limit]]),
            offset=np.zeros((1, 3)),
        )
        for side, limit in enumerate((30.0, most))
    ]
    return problems, lambda x: (curvature * (x - wishes) ** 2).sum() / 2


def test_the_sides_agree_on_the_joint_optimum():
    problems, joint_cost = two_sides(0.5)
    best = minimize(joint_cost, np.zeros(3), constraints=LinearConstraint(np.ones(3), ub=0.5), tol=1e-12)
    agreement = agree(problems, 1, 500)
    assert agreement.converged
    assert agreement.residuals[0, -1, 0].max() < 1e-4 < agreement.residuals[0, 0, 0].max()
    assert_allclose(agreement.solutions, [[best.x]] * 2, atol=0.01)


def test_running_out_of_rounds_or_having_no_solution_is_not_convergence():
    cut_short = agree(two_sides(0.5)[0], 1, 2)
    assert not cut_short.converged
    assert cut_short.rounds == 2
    problems, _ = two_sides(0.5)
    problems[1].lower[0, :3] = 1.0
    assert not agree(problems, 1, 50).converged
