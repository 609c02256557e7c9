"""The outdoor temperature that a community's heat pumps work against."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.scenarios.data import bundled_arrays
from lem_gym.scenarios.profiles import simbench_profiles


@dataclass(frozen=True, eq=False)
class Temperature:
    celsius: Floats
    """`[day, period]` of a community's profiles."""


@cache
def germany_temperature() -> Temperature:
    """The year 2016, on the days and quarter hours of the SimBench profiles."""
    profiles = simbench_profiles()
    in_day = np.arange(profiles.clock_hour.shape[1]) < profiles.periods[:, None]
    hourly = bundled_arrays("germany_temperature.npz")["decicelsius"] / 10.0
    celsius = np.zeros(in_day.shape)
    celsius[in_day] = hourly.repeat(round(1 / profiles.period_hours))
    return Temperature(celsius)
