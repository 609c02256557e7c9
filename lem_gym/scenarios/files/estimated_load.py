"""A load for made-up homes, from a meter that has PV behind it."""

import numpy as np
import pandas as pd

ESTIMATED_LOAD = "estimated load"
"""The name of the series that the key `estimate_load` adds to a scenario's data."""
NIGHT_HOURS, NOON_HOURS = (23, 0, 1, 2), (10, 11, 12, 13)
BASE_QUANTILE = 0.1
"""Of the energy drawn at night: the load that is always on."""


def estimated_load(flows: pd.DataFrame) -> pd.Series:
    """The sum of these flows at the meter, but never less than the base load, which the PV hides by day.

    Flows that are negative at night count use as negative, and are turned round. Gaps stay.
    """
    drawn = flows.sum(axis=1, skipna=False)
    drawn = -drawn if mean_in(drawn, NIGHT_HOURS) < 0 else drawn
    at_night = drawn[np.isin(drawn.index.hour, NIGHT_HOURS)]
    return drawn.clip(lower=np.fmax(at_night.quantile(BASE_QUANTILE), 0.0))


def mean_in(series: pd.Series, hours: tuple[int, ...]) -> float:
    """Over these hours of the clock; NaN if the series has none of them."""
    return float(series[np.isin(series.index.hour, hours)].mean())
