import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from lem_gym.errors import InputError
from lem_gym.mechanisms import Curves, clear_two_step
from lem_gym.scenarios.areas import generated_areas, table_1


def curves_of(scenario):
    return Curves(scenario.side, scenario.linear, scenario.quadratic, scenario.lower, scenario.upper)


def awkward_market(seed):
    """Ties, linear curves, fixed quantities, minimum trades and one-sided areas, in any units."""
    rng = np.random.default_rng(seed)
    count, power, money = rng.integers(1, 14), *10.0 ** rng.integers(-3, 4, 2)
    lower = rng.integers(0, 3, count) * (rng.random(count) < 0.25)
    linear, quadratic = rng.integers(-1, 9, count), rng.choice([0, 0, 1e-9, 0.3, 1], count)
    upper = lower + rng.integers(0, 7, count)
    side = rng.choice([-1, 1], count)
    curves = Curves(side, linear * money, quadratic * money / power, lower * power, upper * power)
    return curves, rng.integers(0, 3, count), money * power


def dual_bound(curves, price):
    """What price takers would gain. No balanced allocation has more welfare, and the best has as much."""
    margin = curves.side * (curves.linear - price)
    inside = (margin / np.maximum(2 * curves.quadratic, 1e-100)).clip(curves.lower, curves.upper)
    return (margin * inside - curves.quadratic * inside**2).sum()


@pytest.mark.parametrize(
    ("variant", "area_price", "exchange_price", "energy", "welfare"),
    [
        ("one-step", [7.43716] * 3, 7.43716, 524.768, 3694.854),
        ("incremental", [6.86649, 9.47905, 6.57946], 7.18842, 563.205, 3571.012),
        ("paper", [6.86649, 9.47905, 6.57946], 8.07392, 686.460, 3163.782),
    ],
)
def test_table_1(variant, area_price, exchange_price, energy, welfare):
    result = clear_two_step(curves_of(table_1()), table_1().area, variant)
    assert_allclose([*result.area_price, result.exchange_price], [*area_price, exchange_price], atol=5e-6)
    assert_allclose([result.quantity.sum() / 2, result.welfare], [energy, welfare], atol=5e-4)


def test_table_1_first_step_and_the_papers_accounting():
    curves = curves_of(table_1())
    result = clear_two_step(curves, table_1().area, "paper")
    first, second = result.area_quantity, result.quantity - result.area_quantity
    assert_allclose([first.sum() / 2, curves.welfare(first).sum()], [488.942, 3463.346], atol=5e-4)
    assert curves.welfare(first).sum() + curves.welfare(second).sum() == pytest.approx(4544.417, abs=1e-3)


def test_one_step_closes_the_duality_gap_and_no_variant_beats_it():
    cleared = 0
    for seed in range(400):
        curves, area, scale = awkward_market(seed)
        buys = curves.side > 0
        if any(curves.lower[side].sum() > curves.upper[~side].sum() + 1e-9 for side in (buys, ~buys)):
            with pytest.raises(InputError, match="cannot balance"):
                clear_two_step(curves, area, "one-step")
            continue
        best = clear_two_step(curves, area, "one-step")
        assert best.welfare == pytest.approx(dual_bound(curves, best.exchange_price), abs=1e-7 * scale)
        for variant in ("one-step", "incremental", "paper"):
            try:
                result = clear_two_step(curves, area, variant)
            except InputError:
                assert variant != "one-step"
                assert curves.lower.any()
                continue
            cleared += 1
            assert abs(curves.side @ result.quantity) <= 1e-9 * curves.upper.sum()
            assert abs(result.payment.sum()) <= 1e-8 * scale
            assert result.welfare <= best.welfare + 1e-9 * scale
    assert cleared > 900


def test_a_large_market_matches_a_scalar_search():
    scenario = generated_areas(2000, areas=7)
    curves = curves_of(scenario)
    search = minimize_scalar(lambda price: dual_bound(curves, price), bracket=(1, 20))
    assert clear_two_step(curves, scenario.area, "one-step").welfare == pytest.approx(search.fun, rel=1e-10)
    assert 0.9 * search.fun < clear_two_step(curves, scenario.area).welfare < search.fun


def test_one_sided_areas_meet_in_the_exchange():
    result = clear_two_step(Curves([1, -1], [10, 2], 0.5, 0, 9), ["town", "farm"])
    assert result.area_quantity.tolist() == [0, 0]
    assert result.area_price.tolist() == [2, 10]
    assert_allclose([*result.quantity, result.exchange_price], [4, 4, 6])


@pytest.mark.parametrize("variant", ["incremental", "paper"])
def test_a_fixed_load_alone_in_its_area_is_served_by_the_exchange(variant):
    result = clear_two_step(Curves([1, -1], [0, 2], [0, 0.5], [3, 0], [3, 9]), [0, 1], variant)
    assert_allclose([*result.quantity, result.exchange_price], [3, 3, 5])


def test_tied_linear_curves_share_in_proportion_and_a_gap_is_split():
    tied = clear_two_step(Curves([1, -1, -1], [9, 4, 4], 0, 0, [3, 2, 4]), [0] * 3, "one-step")
    assert_allclose([*tied.quantity, tied.exchange_price], [3, 1, 2, 4])
    assert clear_two_step(Curves([1, -1], [9, 4], 0, 0, 3), [0, 0]).area_price[0] == 6.5


def test_bad_input():
    curves = Curves([1, -1], [10, 2], 0.5, 0, 9)
    for area, message in (([0], "each of 2"), ([0, np.nan], "NaN"), ([0, None], "one kind")):
        with pytest.raises(InputError, match=message):
            clear_two_step(curves, area)
    with pytest.raises(InputError, match="Did you mean 'paper'"):
        clear_two_step(curves, [0, 0], "papr")
    with pytest.raises(InputError, match="cannot balance in two steps"):
        clear_two_step(Curves([1, 1, -1], [9, 20, 1], 0, [4, 0, 0], 5), [0, 1, 1])
