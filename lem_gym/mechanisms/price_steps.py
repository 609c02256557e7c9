"""How a coordinator that sees only the answers sizes its price steps.

A step is the price change for each unit of mean mismatch, both in the market's own scale.
"""

import numpy as np

from lem_gym._core.arrays import Floats

FIRST_STEP = 0.3
STEP_RANGE = (1e-4, 1e3)
FACTOR_RANGE = (0.9, 1.1)
AFTER_OVERSHOOT = 0.5


def adapted_step(step: Floats, before: Floats, mismatch: Floats, moved: Floats) -> Floats:
    """Scale the step by the mismatch `before` over the mean distance that the answers then `moved`.

    Price takers all move one way, so for them this is the secant rule. For ADMM it balances the primal
    residual against the dual one. The secant rule itself would raise ADMM's penalty without end.
    """
    factor = (np.abs(before) / np.maximum(moved, 1e-200)).clip(*FACTOR_RANGE)
    overshot = (before * mismatch < 0) & (np.abs(mismatch) > 0.5 * np.abs(before))
    factor = np.where(overshot, AFTER_OVERSHOOT, factor)
    return np.where(before != 0, step * factor, step).clip(*STEP_RANGE)
