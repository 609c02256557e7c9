"""The active-set method against DAQP, on programmes as ill-conditioned as a dispatch's."""

import daqp
import numpy as np
from numpy.testing import assert_allclose

from lem_gym.mechanisms.ties.quadratic import AT_LOWER, FREE, Quadratic, room_for, solve

DAQP_EQUALITY = 5


def drawn(rng):
    size, rows = rng.integers(2, 25), rng.integers(1, 30)
    coupling = rng.normal(size=(3, size)) * (rng.random((3, size)) < 0.5)
    hessian = np.diag(10 ** rng.uniform(-4, -1, size)) + 10 ** rng.uniform(-2, 2) * coupling.T @ coupling
    columns = rng.normal(size=(size, rows)) * (rng.random((size, rows)) < 0.6)
    columns[0], columns[:, -1] = 1.0, columns[:, 0]  # no row is empty, and one is a near twin of another
    inside = rng.uniform(-1, 1, size)
    middle = np.r_[inside, inside @ columns + (rng.random() < 0.2) * rng.normal(size=rows)]
    below, above = rng.random((2, size + rows)) * (rng.random(size + rows) > 0.1)
    return Quadratic(
        hessian, rng.normal(size=size) * rng.choice([0, 1, 50], size), columns, middle - below, middle + above
    )


def test_solutions_are_those_of_daqp_from_any_start():
    rng, solved = np.random.default_rng(0), 0
    for _ in range(400):
        problem = drawn(rng)
        size, rows = problem.columns.shape
        sense = (DAQP_EQUALITY * (problem.lower == problem.upper)).astype(np.intc)
        expected, _, status, _ = daqp.solve(
            problem.hessian,
            problem.cost,
            problem.columns.T.copy(),
            problem.upper,
            problem.lower,
            sense,
            primal_tol=1e-9,
        )
        held, room = np.r_[rng.integers(-1, 2, size), np.full(rows, FREE)], room_for(size, rows)
        held[:size][sense[:size] > 0] = AT_LOWER
        assert solve(problem, held, room) == (status > 0)
        if status > 0:
            solved += 1
            assert_allclose(room.vectors[0, :size], expected, atol=1e-6)
    assert 250 < solved < 390
