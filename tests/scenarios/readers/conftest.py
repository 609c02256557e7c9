import itertools

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def write(tmp_path):
    """Writes lines to a new file, and returns its path."""
    numbers = itertools.count()

    def write(lines, encoding="utf-8", end="\n"):
        path = tmp_path / f"meter{next(numbers)}.csv"
        path.write_bytes((end.join(lines) + end).encode(encoding))
        return path

    return write


@pytest.fixture
def truth():
    """Makes a series of kWh over whole local days."""

    def truth(first="2024-03-14", days=2, minutes=60, zone="Europe/Berlin"):
        end = pd.Timestamp(first) + pd.Timedelta(days=days)
        index = pd.date_range(first, end, freq=f"{minutes}min", tz=zone, inclusive="left")
        return pd.Series(np.random.default_rng(1).integers(1, 2500, len(index)) / 1000, index)

    return truth


@pytest.fixture
def same():
    """Checks a one-column frame, or a series, against the series that was written."""

    def same(read, written):
        assert list(read.index) == list(written.index)
        assert read.to_numpy().ravel() == pytest.approx(written.to_numpy(), nan_ok=True)

    return same
