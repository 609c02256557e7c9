"""95% confidence intervals over independent episodes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from lem_gym._core.arrays import Floats
from lem_gym.markets.efficiency import NOTHING_TO_GAIN


@dataclass(frozen=True)
class Interval:
    """An estimate and its 95% interval. The bounds are NaN for a single episode."""

    mean: float
    low: float
    high: float

    def text(self) -> str:
        """As in "1.25 (1.1 to 1.4)". An interval without width is left out."""
        bounds = f" ({self.low:.4g} to {self.high:.4g})" if self.low < self.high else ""
        return f"{self.mean:.4g}{bounds}"


def mean_interval(samples: Floats) -> Interval:
    """Student's t interval. For a paired comparison, pass the differences."""
    count, mean = len(samples), float(np.mean(samples))
    if count < 2:
        return Interval(mean, math.nan, math.nan)
    reach = float(stdtrit(count - 1, 0.975) * np.std(samples, ddof=1) / math.sqrt(count))
    return Interval(mean, mean - reach, mean + reach)


def ratio_samples(numerator: Floats, denominator: Floats, if_undefined: float = math.nan) -> Floats:
    """Samples whose mean is the ratio of the totals, and whose spread is that ratio's by the delta method."""
    scale = float(np.mean(denominator))
    if scale <= NOTHING_TO_GAIN:
        return np.full(len(numerator), if_undefined)
    ratio = float(np.mean(numerator)) / scale
    return ratio + (numerator - ratio * denominator) / scale


def relative_samples(difference: Floats, reference: Floats, if_undefined: float = math.nan) -> Floats:
    """For the total difference over the size of the reference's total, which may be a cost."""
    return ratio_samples(difference, reference * np.sign(reference.sum()), if_undefined)


def efficiency_samples(welfare: Floats, optimum: Floats) -> Floats:
    """For the efficiency of the totals."""
    return 1.0 + relative_samples(welfare - optimum, optimum, if_undefined=0.0)
