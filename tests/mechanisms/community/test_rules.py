"""The rules against their papers' formulas, the library's other mechanisms, and what any rule must keep."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lem_gym.mechanisms import Curves, clear_two_step
from lem_gym.mechanisms.community import rules
from lem_gym.mechanisms.community.demand import DemandCurves


def plain_demand(curves, price):
    share = ((curves.high - price[:, None]) / (curves.high - curves.low)).clip(0, 1)
    return curves.fixed + (curves.slope * (curves.high - curves.low) * share).sum(axis=1)


@pytest.mark.parametrize("name", [name for name in rules.BUILT_IN_RULES if name != "nodal"])
def test_the_payments_are_the_suppliers_bill_and_no_home_does_worse_than_alone(name, random_bids):
    bids = random_bids(60)
    cleared, alone = rules.RULES[name](bids), rules.retail(bids)
    local = rules.netted(cleared.energy_kwh) if cleared.local_kwh is None else cleared.local_kwh
    assert_allclose(local.sum(axis=1), 0, atol=1e-9)
    supplier = bids.supplier_bill(cleared.energy_kwh - local).sum(axis=1)
    assert_allclose(cleared.payment.sum(axis=1), supplier, atol=1e-9)
    assert (name == "retail") == (not local.any())

    def surplus(clearing):
        price = bids.curves.price_of(clearing.energy_kwh, bids.feed_in, bids.retail, clearing.price)
        assert_allclose(plain_demand(bids.curves, price), clearing.energy_kwh, atol=1e-9)
        return bids.curves.worth_at(price) - clearing.payment

    assert (surplus(cleared) >= surplus(alone) - 1e-9).all()
    assert (surplus(cleared).sum(axis=1) <= surplus(rules.uniform(bids)).sum(axis=1) + 1e-9).all()


def test_the_pools_prices_are_those_of_the_papers(random_bids):
    bids = random_bids(60)
    energy, p, f = rules.retail(bids).energy_kwh, bids.retail, bids.feed_in
    demand, supply = energy.clip(0).sum(axis=1), -energy.clip(max=0).sum(axis=1)
    both, volume = (demand > 0) & (supply > 0), np.minimum(demand, supply)
    assert (both & (f < 0)).any()
    with np.errstate(all="ignore"):
        m, x = (p + f) / 2, np.minimum(supply / demand, 1)
        sellers = np.where(f > 0, p * f / ((p - f) * x + f), f)
        expected = {
            rules.mid_market: (
                (m * volume + p * (demand - volume)) / demand,
                (m * volume + f * (supply - volume)) / supply,
            ),
            rules.supply_demand: (x * sellers + (1 - x) * p, sellers),
        }
        for rule, (buying, selling) in expected.items():
            payment = energy * np.where(energy > 0, buying[:, None], selling[:, None])
            assert_allclose(rule(bids).payment[both], payment[both], atol=1e-12)


def test_the_uniform_price_is_found_by_plain_bisection_too(random_bids):
    bids = random_bids(60)
    low, high = bids.feed_in[:, None], bids.retail[:, None]
    for _ in range(60):
        middle = (low + high) / 2
        short = plain_demand(bids.curves, middle).sum(axis=1, keepdims=True) > 0
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    assert_allclose(rules.uniform(bids).price, low.repeat(8, axis=1), atol=1e-9)
    assert ((low[:, 0] > bids.feed_in + 1e-6) & (low[:, 0] < bids.retail - 1e-6)).sum() > 5


@pytest.mark.parametrize("seed", range(5))
def test_two_step_agrees_with_the_papers_incremental_clearing(seed, random_bids):
    """Quadratic buyers and sellers in both feeders, and a band so wide that the supplier is never needed."""
    bids, rng = random_bids(1), np.random.default_rng(seed)
    area, side = np.zeros(8, dtype=int), np.zeros(8)
    for number, homes in enumerate(bids.grid.feeders):
        area[homes], side[homes] = number, np.resize([1, -1], len(homes))
    assert sorted(np.bincount(area)) == [3, 5]
    linear = np.where(side > 0, rng.uniform(0.3, 0.5, 8), rng.uniform(0.0, 0.1, 8))
    quadratic, most = rng.uniform(0.01, 0.05, 8), np.full(8, 30.0)
    paper = clear_two_step(
        Curves(side=side, linear=linear, quadratic=quadratic, lower=0 * most, upper=most), area
    )

    high = np.where(side > 0, linear, linear + 2 * quadratic * most)
    ramp = (array[None, None] for array in (high - 2 * quadratic * most, high, 0.5 / quadratic))
    curves = DemandCurves(np.minimum(side * most, 0)[None], *ramp)
    ours = rules.two_step(bids._replace(curves=curves, feed_in=np.array([-1.0]), retail=np.array([1.0])))
    assert_allclose(ours.energy_kwh[0], side * paper.quantity, atol=1e-7)
    assert_allclose(ours.payment[0], paper.payment, atol=1e-7)


def test_an_order_book_trade_is_at_the_first_orders_limit_and_neither_side_is_favoured(random_bids):
    bids = random_bids(400)
    fixed, no_ramp = np.zeros((400, 8)), np.zeros((400, 1, 8))
    fixed[:, 0], fixed[:, 1] = 3.0, -2.0
    cleared = rules.order_book(bids._replace(curves=DemandCurves(fixed, no_ramp, no_ramp, no_ramp)))
    assert_allclose(cleared.local_kwh[:, :2], [[2.0, -2.0]] * 400)
    deal = -cleared.payment[:, 1] / 2
    buyer_first = np.isclose(deal, bids.retail)
    assert (buyer_first | np.isclose(deal, bids.feed_in)).all()
    assert 0.42 < buyer_first.mean() < 0.58
    assert_allclose(cleared.payment[:, 0], 2 * deal + bids.retail)
