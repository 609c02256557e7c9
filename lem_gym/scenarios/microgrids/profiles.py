"""The microgrids' bundled year: load and PV from measured homes, and synthetic wind."""

from dataclasses import replace
from functools import cache

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym._core.draws import Draws
from lem_gym.scenarios.profiles import Profiles, citylearn_profiles

LOADS, HOMES_IN_A_LOAD, WIND_SITES = 6, 8, 3
CONSTANT_SHARE = 0.25
"""Of the base load, for what runs all day on a feeder and not in a home."""
MEAN_SPEED, CUT_IN_SPEED, RATED_SPEED = 7.0, 3.0, 12.0
WIND_MEMORY, SHARED_WEATHER = 0.95, 0.8


@cache
def microgrid_profiles() -> Profiles:
    """Six loads that peak at 1. The renewables, per kW of rating, are PV and then three wind sites."""
    homes = citylearn_profiles()
    days, periods, count = homes.load_kwh.shape
    members = (2 * np.arange(LOADS)[:, None] + np.arange(HOMES_IN_A_LOAD)) % count
    load = homes.load_kwh[:, :, members].sum(axis=3)
    load = CONSTANT_SHARE + (1 - CONSTANT_SHARE) * np.minimum(
        load / np.quantile(load, 0.99, axis=(0, 1)), 1.0
    )
    pv = homes.pv_kwh.sum(axis=2, keepdims=True)
    wind = _wind(days * periods).reshape(days, periods, WIND_SITES)
    return replace(homes, load_kwh=load, pv_kwh=np.concatenate([pv / pv.max(), wind], axis=2))


def with_memory(noise: Floats, memory: float) -> Floats:
    """Standard normal `noise`, correlated along its first axis and still standard normal."""
    series = noise.copy()
    for step in range(1, len(series)):
        series[step] = memory * series[step - 1] + np.sqrt(1 - memory**2) * noise[step]
    return series


def _wind(hours: int) -> Floats:
    """`[hour, site]`: a Rayleigh speed, as the length of a drifting normal vector, on a cubic power curve."""
    draws = Draws.from_seed(0, np.zeros(1, dtype=np.int64)).stream("wind")
    drift = with_memory(draws.normal(hours, 1 + WIND_SITES, 2)[0], WIND_MEMORY)
    vector = np.sqrt(SHARED_WEATHER) * drift[:, :1] + np.sqrt(1 - SHARED_WEATHER) * drift[:, 1:]
    speed = np.linalg.norm(vector, axis=2) * MEAN_SPEED / np.sqrt(np.pi / 2)
    output: Floats = np.clip((speed**3 - CUT_IN_SPEED**3) / (RATED_SPEED**3 - CUT_IN_SPEED**3), 0.0, 1.0)
    return output
