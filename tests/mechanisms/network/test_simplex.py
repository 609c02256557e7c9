"""The small simplex method against HiGHS: on random programmes, and through whole episodes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lem_gym
from lem_gym.mechanisms.network import simplex
from lem_gym.mechanisms.network.programme import (
    COLUMN,
    ENTRY,
    PROGRAMME,
    ROW,
    SOLVED,
    Programmes,
    solve_by_highs,
)
from lem_gym.testing import play


def programme_of(cost, lower, upper, matrix, row_lower, row_upper):
    column, row = np.nonzero(matrix.T)
    start = np.searchsorted(column, np.arange(len(cost) + 1))
    each, columns = np.zeros(1, PROGRAMME), np.zeros(len(cost), COLUMN)
    rows, entries = np.zeros(len(matrix), ROW), np.zeros(len(row), ENTRY)
    each["end_row"], each["end_column"], each["end_entry"] = len(rows), len(columns), len(entries)
    columns["cost"], columns["lower"], columns["upper"] = cost, lower, upper
    columns["first_entry"], columns["end_entry"] = start[:-1], start[1:]
    rows["lower"], rows["upper"], entries["row"], entries["value"] = (
        row_lower,
        row_upper,
        row,
        matrix[row, column],
    )
    return Programmes(each, columns, rows, entries)


def test_random_programmes_have_the_solution_of_highs_or_none():
    rng, solved = np.random.default_rng(0), 0
    for _ in range(200):
        rows, columns = rng.integers(1, 12), rng.integers(12, 40)
        matrix = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.4)
        cost, lower = rng.normal(size=columns), -rng.random(columns)
        upper = np.where((cost > 0) & (rng.random(columns) < 0.1), np.inf, rng.random(columns))
        row_upper = 1.5 * rng.normal(size=rows)
        row_lower = row_upper - rng.choice([0.0, 1.0, np.inf], rows)
        ours, theirs = (programme_of(cost, lower, upper, matrix, row_lower, row_upper) for _ in range(2))
        simplex.solve_small(ours)
        solve_by_highs(theirs, theirs.each[0])
        assert ours.each["status"] == theirs.each["status"]
        if ours.each["status"] == SOLVED:
            solved += 1
            for field in ("value", "reduced_cost"):
                assert_allclose(ours.columns[field], theirs.columns[field], atol=1e-7)
            assert_allclose(ours.rows["dual"], theirs.rows["dual"], atol=1e-7)
    assert 50 < solved < 190


@pytest.mark.parametrize("for_prices", [False, True])
def test_a_tie_in_what_is_asked_for_is_left_to_highs(for_prices):
    two_optima = programme_of(np.ones(2), 0.0, 1.0, np.ones((1, 2)), 0.5, 0.5)
    two_prices = programme_of(np.array([-1.0, -2.0]), 0.0, 1.0, np.ones((1, 2)), -np.inf, 1.0)
    two_prices.columns["damping"] = 0.1
    for programme in (two_optima, two_prices):
        simplex.solve_small(programme, for_prices=for_prices)
    assert (two_optima.each["status"] == SOLVED) == for_prices
    assert two_prices.each["status"] != SOLVED


@pytest.mark.parametrize(
    ("market_id", "policy"), [("lem/MicroMarket-v0", "random"), ("lem/CommunityStorage-v0", "mpp")]
)
def test_highs_alone_finds_the_same_welfare(market_id, policy, monkeypatch):
    def welfare():
        market = lem_gym.batch_env(market_id, 4)
        play(market, policy, seed=3)
        return market.totals()["welfare"]

    ours = welfare()
    monkeypatch.setattr(simplex, "MOST_CELLS", 0)
    assert_allclose(ours, welfare(), rtol=1e-5)
