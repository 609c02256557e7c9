import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from lem_gym import InputError
from lem_gym.mechanisms import clear_call
from lem_gym.mechanisms.auctions.call_auction import marginal_welfare_batch

RULES = ("uniform", "vcg", "vcg-buyers", "midpoint")
order = st.tuples(st.integers(-5, 8).map(float), st.integers(-30, 30).map(lambda tenths: tenths / 10))
books = st.lists(order, max_size=12).map(lambda orders: np.array(orders).reshape(-1, 2).T)


def random_book(seed):
    """With ties, zero quantities, negative prices and, now and then, an empty side."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 14)
    price = rng.integers(-4, 6, count) if seed % 2 else rng.normal(0, 5, count)
    quantity = rng.integers(-3, 4, count) if seed % 3 else rng.normal(0, 2, count)
    return price.astype(float), (np.abs(quantity) if seed % 11 == 0 else quantity).astype(float)


def best_welfare(price, quantity):
    bounds = np.column_stack([np.minimum(quantity, 0), np.maximum(quantity, 0)])
    return -linprog(-price, A_eq=np.ones((1, len(price))), b_eq=[0], bounds=bounds).fun


@pytest.mark.parametrize(
    ("pricing", "payment"),
    [
        ("uniform", [16, 8, -24, 0]),
        ("vcg", [10, 2, -26, 0]),
        ("vcg-buyers", [10, 2, -12, 0]),
        ("midpoint", [12, 5, -17, 0]),
    ],
)
def test_worked_example(pricing, payment):
    result = clear_call([10, 8, 2, 9], [2, 2, -3, -3], pricing)
    assert_allclose(result.filled, [2, 1, -3, 0])
    assert_allclose(result.payment, payment)
    assert (result.volume, result.welfare, result.clearing_price) == (3, 22, 8)


def test_welfare_equals_an_lp_and_payments_equal_clarkes_definition():
    for seed in range(120):
        price, quantity = random_book(seed)
        result = clear_call(price, quantity, "vcg")
        assert result.welfare == pytest.approx(best_welfare(price, quantity), abs=1e-9)
        for index in np.flatnonzero(result.filled):
            without = best_welfare(price, np.where(np.arange(len(price)) == index, 0, quantity))
            others_with = result.welfare - price[index] * result.filled[index]
            assert result.payment[index] == pytest.approx(without - others_with, abs=1e-8)
        assert not result.payment[result.filled == 0].any()


def test_uniform_price_is_the_middle_of_the_prices_that_clear():
    for seed in range(300):
        price, quantity = random_book(seed)
        result = clear_call(price, quantity)
        if result.volume == 0:
            assert np.isnan(result.clearing_price)
            continue
        bids, offers = np.maximum(quantity, 0), np.maximum(-quantity, 0)
        clearing = [
            level
            for level in price
            if bids[price > level].sum() <= offers[price <= level].sum() + 1e-12
            and offers[price < level].sum() <= bids[price >= level].sum() + 1e-12
        ]
        assert result.clearing_price == pytest.approx((min(clearing) + max(clearing)) / 2)


def test_midpoint_equals_pairing_unit_by_unit():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        price, quantity = rng.normal(0, 5, 8), rng.integers(-3, 4, 8)
        bids = [i for i in np.argsort(-price) for _ in range(quantity[i])]
        offers = [i for i in np.argsort(price) for _ in range(-quantity[i])]
        expected = np.zeros(8)
        for bid, offer in zip(bids, offers, strict=False):
            if price[bid] >= price[offer]:
                expected[[bid, offer]] += np.array([0.5, -0.5]) * (price[bid] + price[offer])
        assert_allclose(clear_call(price, quantity, "midpoint").payment, expected, atol=1e-12)


def test_rounding_in_quantities_does_not_move_the_price():
    assert clear_call([10, 10, 2], [0.1, 0.2, -0.3]).clearing_price == 6
    assert clear_call([10, 9, 3], [0.1, 0.2, -0.3]).clearing_price == 6


def test_tied_orders_share_pro_rata():
    assert_allclose(clear_call([5, 5, 1], [1, 3, -2]).filled, [0.5, 1.5, -2])


@given(books, st.sampled_from(RULES), st.randoms())
def test_conserves_energy_and_money_and_ignores_the_order_of_orders(book, pricing, random):
    price, quantity = book
    result = clear_call(price, quantity, pricing)
    assert result.filled.sum() == pytest.approx(0, abs=1e-9)
    assert (result.filled * quantity >= 0).all()
    assert (np.abs(result.filled) <= np.abs(quantity)).all()
    if pricing == "vcg":
        assert result.payment.sum() <= 1e-9
    else:
        assert result.payment.sum() == pytest.approx(0, abs=1e-9)
    protected = quantity > 0 if pricing == "vcg-buyers" else slice(None)
    assert (price * result.filled - result.payment)[protected].min(initial=0) >= -1e-9

    shuffle = np.array(random.sample(range(len(price)), len(price)), dtype=int)
    shuffled = clear_call(price[shuffle], quantity[shuffle], pricing)
    assert_allclose(shuffled.filled, result.filled[shuffle], atol=1e-9)
    assert_allclose(shuffled.payment, result.payment[shuffle], atol=1e-9)


def test_under_vcg_buyers_a_dear_seller_can_get_less_than_it_asked():
    assert_allclose(clear_call([10, 2, 9], [2, -1, -1], "vcg-buyers").payment, [11, -5.5, -5.5])


@given(books.filter(lambda book: book.size), st.floats(-10, 10), st.floats(0, 1))
def test_lying_never_pays_under_vcg(book, lie, share):
    price, quantity = book
    honest = clear_call(price, quantity, "vcg")
    lying = clear_call([lie, *price[1:]], [share * quantity[0], *quantity[1:]], "vcg")
    assert (
        price[0] * lying.filled[0] - lying.payment[0]
        <= price[0] * honest.filled[0] - honest.payment[0] + 1e-9
    )


def test_marginal_welfare_equals_clearing_again_without_the_order():
    for seed in range(60):
        price, quantity = random_book(seed)
        value = price + np.random.default_rng(seed).normal(size=len(price))
        filled = clear_call(price, quantity).filled
        expected = [
            value @ (filled - clear_call(price, quantity * kept).filled) for kept in 1 - np.eye(len(price))
        ]
        assert_allclose(
            marginal_welfare_batch(price[None], quantity[None], value[None])[0], expected, atol=1e-9
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, np.nan], [1, -1]), r"price\[1\] is nan"),
        (([1, 2], [1]), r"quantity must have shape \(2,\)"),
        ((["a"], [1]), "price must be an array of real numbers"),
        (([1], [1], "vgc"), "Did you mean 'vcg'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        clear_call(*arguments)
