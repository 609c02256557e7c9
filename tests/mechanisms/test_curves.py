import numpy as np
import pytest

from lem_gym.errors import InputError
from lem_gym.mechanisms import Curves

GOOD = {"side": [1, -1], "linear": [10, 2], "quadratic": [0.5, 0.25], "lower": 0, "upper": [8, 6]}


def test_welfare_is_utility_or_negated_cost():
    assert Curves(**GOOD).welfare([2, 4]).tolist() == [10 * 2 - 0.5 * 4, -2 * 4 - 0.25 * 16]


def test_curves_keep_their_own_copy():
    linear = np.array([10.0, 2.0])
    curves = Curves(**GOOD | {"linear": linear})
    linear[0] = 0
    assert curves.linear[0] == 10
    with pytest.raises(ValueError, match="read-only"):
        curves.linear[0] = 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"side": [1, 0]}, r"side\[1\] is 0"),
        ({"side": []}, "from 1"),
        ({"linear": [1, np.nan]}, r"linear\[1\] is nan"),
        ({"linear": ["1", "2"]}, "real numbers"),
        ({"linear": [1, 2, 3]}, r"shape \(2,\)"),
        ({"quadratic": [-1, 0]}, r"quadratic\[0\] is -1"),
        ({"lower": [0, -1]}, r"lower\[1\]"),
        ({"lower": [0, 7]}, r"upper\[1\] is 6"),
        ({"upper": 1e30}, "must not exceed"),
    ],
)
def test_bad_curves_are_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        Curves(**GOOD | change)
