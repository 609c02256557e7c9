import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lem_gym.mechanisms import clear_call, clear_continuous
from lem_gym.mechanisms.auctions import order_book as books


def naive_book(traders, orders):
    """A list that is searched whole at each arrival. An order is (trader, price, signed target)."""
    filled, payment, resting = np.zeros(traders), np.zeros(traders), []
    for trader, price, target in orders:
        resting = [order for order in resting if order["trader"] != trader]
        side = np.sign(target)
        left = side * (target - filled[trader])
        while left > 1e-10:
            crossing = [o for o in resting if o["side"] == -side and side * price >= side * o["price"]]
            if not crossing:
                resting.append({"trader": trader, "side": side, "price": price, "left": left})
                break
            best = min(crossing, key=lambda order: side * order["price"])  # the first of equals is the oldest
            traded = min(left, best["left"])
            left, best["left"] = left - traded, best["left"] - traded
            filled[[trader, best["trader"]]] += side * traded, -side * traded
            payment[[trader, best["trader"]]] += np.array([1, -1]) * side * traded * best["price"]
            resting = [order for order in resting if order["left"] > 1e-10]
    return filled, payment, resting


def test_a_trade_is_at_the_resting_price_and_the_older_order_goes_first():
    result = clear_continuous([5, 5, 4, 7], [-2, -2, -1, 4])
    assert_allclose(result.filled, [-2, -1, -1, 4])
    assert_allclose(result.payment, [-10, -5, -4, 19])


def test_equals_a_naive_book():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        count = rng.integers(0, 40)
        price = rng.integers(-4, 5, count) if seed % 2 else rng.normal(0, 3, count)
        quantity = rng.integers(-3, 4, count) if seed % 3 else rng.normal(0, 2, count)
        quantity = -np.abs(quantity) if seed % 13 == 0 else quantity
        filled, payment, _ = naive_book(count, zip(range(count), price, quantity, strict=True))
        result = clear_continuous(price, quantity)
        assert_allclose(result.filled, filled, atol=1e-9)
        assert_allclose(result.payment, payment, atol=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_requoting_over_rounds_equals_a_naive_book(seed):
    rng, traders, rounds, arrivals = np.random.default_rng(seed), 1 + seed % 19, 5, 24
    position, value = rng.integers(-4, 5, traders).astype(float), rng.normal(size=traders)
    book, noted, orders, paid = books.new_book(1, traders), books.new_orders(1, rounds * arrivals), [], 0
    room = books.matching_scratch(traders, arrivals)
    for _ in range(rounds):
        coming, tape = rng.integers(0, traders, arrivals), books.new_tape(1, arrivals)
        price = rng.integers(0, 6, traders) - 2.0 * np.sign(position)
        target = position * rng.choice([0, 0.5, 1, 1, 1 if seed % 2 else -1], traders)  # some change sides
        fills, payment = np.full((2, traders), np.nan)
        books.note_orders(book, 0, coming, price, target, noted)
        last_price = books.match_round(book, 0, coming, price, target, room, fills, payment, tape, None)
        assert_allclose(last_price, [np.nan, *tape.deal_price[tape.traded > 0]][-1])
        assert tape.traded.sum() >= fills[fills > 0].sum() - 1e-9
        assert seed % 2 == 0 or tape.traded.sum() == pytest.approx(fills[fills > 0].sum())
        orders += [(trader, price[trader], target[trader]) for trader in coming]
        paid += payment
        filled, expected, resting = naive_book(traders, orders)
        assert_allclose(book.filled[0], filled, atol=1e-9)
        assert_allclose(paid, expected, atol=1e-9)
        bids, asks = ([order["price"] for order in resting if order["side"] == side] for side in (1, -1))
        best = [max(bids, default=np.nan), min(asks, default=np.nan)]
        assert_allclose([books.best_quote(book, 0, side) for side in (books.BIDS, books.ASKS)], best)

    if seed % 2:  # as in a period, where nobody changes sides
        replays = [naive_book(traders, [o for o in orders if o[0] != absent])[0] for absent in range(traders)]
        marginal = books.marginal_welfare(book, noted, np.ones(1, dtype=bool), value[None])[0]
        assert_allclose(marginal, (filled - replays) @ value, atol=1e-9)


@given(st.lists(st.tuples(st.floats(-5, 5), st.floats(-5, 5)), max_size=25))
def test_conserves_energy_and_money_and_nobody_loses(orders):
    price, quantity = np.array(orders).reshape(-1, 2).T
    result = clear_continuous(price, quantity)
    assert result.filled.sum() == pytest.approx(0, abs=1e-9)
    assert result.payment.sum() == pytest.approx(0, abs=1e-9)
    assert (np.abs(result.filled) <= np.abs(quantity) + 1e-12).all()
    assert (price * result.filled - result.payment >= -1e-9).all()
    assert result.welfare <= clear_call(price, quantity).welfare + 1e-9
