import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from lem_gym.mechanisms.ties.auction import Ladders, clear_ties

ONE_TIE = np.array([[0, 1]])
TRIANGLE = np.array([[0, 1], [0, 2], [1, 2]])


def clear(edge, price, ends=ONE_TIE, capacity=100.0, markup=0.0, share=1.0, pricing="midpoint"):
    ladders = Ladders(*(np.array(each, dtype=float, ndmin=3) for each in (edge, price)))
    shape = (len(ladders.edge), len(ends), 2)
    quotes = (np.zeros(shape) + each for each in (markup, share))
    return clear_ties(ladders, ends, np.zeros(len(ends)) + capacity, *quotes, pricing)


def random_ladders(markets, participants):
    rng = np.random.default_rng(0)
    edge = rng.uniform(0, 5, (markets, participants, 7)).cumsum(axis=2)
    return edge - edge[:, :, 3:4], np.sort(rng.uniform(-1, 3, (markets, participants, 6)))


@pytest.mark.parametrize(("pricing", "paid"), [("midpoint", 3 * 3 + 3 * 3.5 + 4 * 4), ("uniform", 30.0)])
def test_a_bid_of_ten_takes_three_three_and_four(pricing, paid):
    trades = clear([[0, 3, 6, 14], [-10, 0, 0, 0]], [[1, 2, 3], [5, 5, 5]], pricing=pricing)
    assert trades.energy[0, 0] == pytest.approx(10)
    assert_allclose(trades.payment[0, 0], [-paid, paid])
    cost = 3 * 1 + 3 * 2 + 4 * 3
    assert_allclose(trades.gain[0, 0], [paid - cost, 50 - paid])


def test_both_rules_trade_the_same_and_the_midpoint_halves_every_gain():
    rng = np.random.default_rng(1)
    quotes = {"markup": rng.uniform(-0.5, 0.5, (200, 3, 2)), "share": rng.uniform(0, 1, (200, 3, 2))}
    midpoint, uniform = (
        clear(*random_ladders(200, 3), TRIANGLE, 6.0, pricing=pricing, **quotes)
        for pricing in ("midpoint", "uniform")
    )
    assert (midpoint.energy == uniform.energy).all()
    assert (midpoint.energy != 0).mean() > 0.5
    quoted = midpoint.gain - quotes["markup"] * np.abs(midpoint.energy)[:, :, None]
    assert_allclose(quoted[:, :, 0], quoted[:, :, 1], atol=1e-9)
    assert np.abs(np.diff(uniform.gain - midpoint.gain)).max() > 1
    for trades in (midpoint, uniform):
        assert_allclose(trades.payment.sum(axis=2), 0, atol=1e-12)
        assert (np.abs(trades.energy) <= 6.0 * quotes["share"].min(axis=2) + 1e-12).all()


def test_a_truthful_tie_gains_what_an_lp_does():
    edge, price = random_ladders(25, 2)
    gain = clear(edge, price, capacity=4.0).gain.sum(axis=(1, 2))
    for market in range(25):
        size = np.diff(edge[market])
        bounds = [(-s, 0) if block < 3 else (0, s) for own in size for block, s in enumerate(own)]
        first = np.repeat([1.0, 0.0], 6)
        best = linprog(price[market].ravel(), [first, -first], [4, 4], [np.ones(12)], [0], bounds)
        assert gain[market] == pytest.approx(-best.fun, abs=1e-7)


def test_the_same_energy_is_not_sold_on_two_ties():
    trades = clear([[0, 10], [-8, 0], [-8, 0]], [[1], [5], [5]], TRIANGLE)
    assert_allclose(trades.energy[0], [8, 2, 0])


def test_net_sales_stay_on_the_ladder_whatever_is_quoted():
    edge, price = random_ladders(200, 3)
    markup = np.random.default_rng(2).uniform(-5, 1, (200, 3, 2))
    sold = clear(edge, price, TRIANGLE, markup=markup).energy @ [[1, -1, 0], [1, 0, -1], [0, 1, -1]]
    assert (sold <= edge[:, :, -1] + 1e-9).all()
    assert (sold >= edge[:, :, 0] - 1e-9).all()


def test_energy_bought_on_one_tie_can_be_sold_on_the_next():
    trades = clear([[0, 10], [-5, 0], [-4, 0]], [[1], [3], [6]], np.array([[0, 1], [1, 2]]))
    assert_allclose(trades.energy[0], [5, 4])


def test_equal_costs_do_not_trade():
    assert clear([[-5, 5], [-5, 5]], [[0.1 + 0.2], [0.3]]).energy[0, 0] == 0
