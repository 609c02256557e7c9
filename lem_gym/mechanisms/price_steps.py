"""How a coordinator that sees only the mismatch sizes its price steps.

A step is the price change for each unit of mean mismatch, both in the market's own scale.
"""

import numpy as np

from lem_gym.arrays import Floats

FIRST_STEP = 0.3
STEP_RANGE = (1e-4, 1e3)
FACTOR_RANGE = (0.3, 1.5)


def adapted_step(step: Floats, before: Floats, mismatch: Floats) -> Floats:
    """The secant rule, held back: the step that would just have removed the mismatch `before`."""
    removed = 1.0 - mismatch / np.where(before != 0, before, np.inf)
    factor = 1.0 / removed.clip(1 / FACTOR_RANGE[1], 1 / FACTOR_RANGE[0])
    return (step * factor).clip(*STEP_RANGE)
