import numpy as np
import pytest
from numpy.testing import assert_allclose

from lem_gym.mechanisms.balance import Pools
from lem_gym.mechanisms.closing import AnswerLog
from lem_gym.mechanisms.curves import net_curves


def bids_after(curves, side, prices, answers):
    markets, log = (
        np.arange(len(curves.linear)),
        AnswerLog(curves.linear.shape, price_scale=10, power_scale=10),
    )
    log.forget(markets)
    for price, answer in zip(prices, answers, strict=True):
        everywhere = np.zeros_like(curves.linear)
        log.add(everywhere == 0, [everywhere + price], everywhere + answer, curves)
    return log.bids(markets, curves, side, Pools.single(len(side)))


def test_a_price_takers_bid_is_its_curve_or_one_that_it_would_accept():
    rng, side = np.random.default_rng(0), np.array([1.0, -1.0] * 5)
    linear, quadratic, lower, extra = rng.uniform([2, 0, 0, 0], [18, 0.5, 3, 12], (200, 10, 4)).T.swapaxes(
        1, 2
    )
    curves = net_curves(side, linear, quadratic, lower, lower + extra)
    prices = rng.uniform(5, 15, (6, *linear.shape))
    bids = bids_after(curves, side, prices, [curves.answer(price) for price in prices])
    assert not bids.changed.any()

    points = sum(
        (curves.answer(price) > curves.least + 0.01) & (curves.answer(price) < curves.most - 0.01)
        for price in prices
    )
    assert 0.2 < (points >= 2).mean() < 0.8
    for found, true in zip(bids.curves, curves, strict=True):
        assert_allclose(found[points >= 2], true[points >= 2], rtol=1e-6)
    for price in np.linspace(0, 20, 9):
        overbid = np.abs(bids.curves.answer(price)) - np.abs(curves.answer(price - 0.002 * side))
        assert overbid.max() < 0.01


@pytest.mark.parametrize(
    ("prices", "answers", "changed"),
    [
        ([9, 8, 7], [2, 4, 6], False),
        ([9, 8, 7], [0, 0, 10], False),
        ([9, 8, 7], [5, 5, 5], False),
        ([9, 8, 7], [2, 4, 7], True),  # off its line
        ([9, 8, 7], [6, 4, 2], True),  # buys less as the price falls
        ([9, 8, 7], [2, 4, 0], True),  # withdraws
        ([9, 8, 7], [2, 4, 10], True),  # jumps to a bound that its line doesn't reach
        ([8, 8, 8], [0, 0, 10], True),
        ([7, 8, 8], [0, 0, 5], True),
    ],
)
def test_answers_that_fit_no_curve_are_changed(prices, answers, changed):
    side = np.ones(1)
    bids = bids_after(net_curves(side, side, side, 0 * side, 10 * side), side, prices, answers)
    assert bids.changed[0, 0] == changed
    assert bids.blame(Pools.single(1))[0, 0] == changed * answers[-1]
    assert bids.price_paid(np.array([[1.0]]), side)[0, 0] == (prices[-1] if changed else 1)
