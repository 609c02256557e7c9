import itertools

import numpy as np
import pandas as pd
import pytest

from lem_gym import InputError
from lem_gym.scenarios import resample
from lem_gym.scenarios.resampling import resample_values

STEPS = [5, 15, 20, 30, 60]


@pytest.mark.parametrize(("old", "new"), list(itertools.product(STEPS, STEPS)))
@pytest.mark.parametrize(
    ("day", "zone", "hours"),
    [
        ("2024-03-31", "Europe/Berlin", 23),
        ("2024-10-27", "Europe/Berlin", 25),
        ("2024-06-01", "Asia/Kolkata", 24),
    ],
)
def test_against_the_running_integral(truth, old, new, day, zone, hours):
    written = truth(day, 1, old, zone)
    result = resample(pd.DataFrame({"e": written, "p": written}), new, {"e": "energy", "p": "price"})
    assert list(result.index) == list(truth(day, 1, new, zone).index)
    edges = [np.arange(0, 60 * hours + 1, step) for step in (new, old)]
    energy = np.diff(np.interp(*edges, np.append(0, written.cumsum())))
    assert result["e"].to_numpy() == pytest.approx(energy)
    assert result["p"].to_numpy() == pytest.approx(energy * old / new)
    assert result["e"].sum() == pytest.approx(written.sum(), rel=1e-12)
    assert resample_values(written, old, new, "energy") == pytest.approx(energy)
    assert resample_values(np.c_[written, written], old, new, "price")[:, 1] == pytest.approx(
        energy * old / new
    )


def test_intervals_covered_in_part():
    frame = pd.DataFrame(
        {"a": [1, 2, 3, np.nan, np.nan, 4]}, pd.date_range("2024-01-01 00:30", periods=6, freq="30min")
    )
    with pytest.raises(InputError, match="'a' covers only part of the 60 minutes from 2024-01-01 00:00"):
        resample(frame, 60, "energy")
    for kind, partial, expected in (
        ("energy", "keep", [1, 5, np.nan, 4]),
        ("price", "keep", [1, 2.5, np.nan, 4]),
        ("energy", "gap", [np.nan, 5, np.nan, np.nan]),
    ):
        assert resample(frame, 60, kind, partial)["a"].tolist() == pytest.approx(expected, nan_ok=True)


def test_starting_in_the_second_pass_of_the_repeated_hour(truth):
    written = truth("2024-10-27", 1, 15).iloc[13:].to_frame()
    result = resample(written, 60, "energy", "keep")
    assert result.index[0].isoformat() == "2024-10-27T02:00:00+01:00"
    assert result.sum().item() == pytest.approx(written.sum().item())


def test_bad_input(truth):
    frame = truth().to_frame("a")
    for arguments, message in (
        ((frame, 45, "energy"), "divide an hour"),
        ((frame, 30, "power"), "Unknown kind"),
        ((frame, 30, {"b": "price"}), "column 'a'"),
        ((frame.drop(frame.index[3]), 30, "energy"), "one step"),
        ((frame.reset_index(), 30, "energy"), "indexed by"),
    ):
        with pytest.raises(InputError, match=message):
            resample(*arguments)
    with pytest.raises(InputError, match="whole ones"):
        resample_values([1, 2, 3], 30, 60, "energy")
