"""Welfare as a share of the optimum."""

import numpy as np

from lem_gym._core.arrays import Floats

NOTHING_TO_GAIN = 1e-9
"""An optimal welfare below this is rounding error."""


def efficiency(welfare: Floats, optimum: Floats) -> Floats:
    """Welfare over the optimum, and 1 where nothing could be gained.

    Fixed demand can make even the optimum a cost. Efficiency is then 1 less the shortfall over that cost.
    """
    at_stake = np.abs(optimum) > NOTHING_TO_GAIN
    ratio = welfare / np.where(at_stake, optimum, 1.0)
    return np.where(at_stake, np.where(optimum > 0, ratio, 2.0 - ratio), 1.0)
