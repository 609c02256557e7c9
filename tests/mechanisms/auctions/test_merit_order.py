import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lem_gym.mechanisms.auctions.merit_order import merit_order


@pytest.mark.parametrize("side", [1.0, -1.0])
@pytest.mark.parametrize("levels", [1, 3, 10**9])
def test_it_is_numpys_stable_sort_at_every_length(side, levels):
    rng = np.random.default_rng(levels)
    for count in [*range(140), 1000, 1025]:
        shuffled = rng.integers(levels, size=count) - 1.0
        for price in (shuffled, np.sort(shuffled), -np.sort(shuffled)):
            for quantity in (np.full(count, side), rng.integers(-1, 2, count) * 0.5):
                own = np.flatnonzero(side * quantity > 0)
                expected = own[np.argsort(-side * price[own], kind="stable")]
                queue = merit_order(price, quantity, side, np.full((4, count), np.nan))
                assert_array_equal(queue.order, expected)
                assert_array_equal(queue.signed_price, side * price[expected])
