"""From the episodes of several runs to one score with an interval.

The method is that of Agarwal and others, "Deep Reinforcement Learning at the Edge of the Statistical
Precipice": an interquartile mean over runs, and a percentile bootstrap. Here episodes are resampled too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.training.judging.intervals import Interval

RESAMPLES = 2000
BOUNDS = (0.025, 0.975)


def interquartile_mean(by_run: Floats) -> Floats:
    """The mean over the last axis, without its lowest and its highest quarter, each rounded down."""
    runs = by_run.shape[-1]
    middle: Floats = np.sort(by_run, axis=-1)[..., runs // 4 : runs - runs // 4].mean(axis=-1)
    return middle


def plain_mean(by_run: Floats) -> Floats:
    """The mean over the last axis. It is for violations, of which no run's may be left out."""
    mean: Floats = by_run.mean(axis=-1)
    return mean


@dataclass(frozen=True)
class Estimate:
    """A figure from the data as they are, and the same figure from each resampling of them.

    Every estimate resamples the same episodes. So the luck of the days cancels in a difference or a ratio.
    """

    observed: float
    resampled: Floats
    """`[resample]`."""

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.observed - other.observed, self.resampled - other.resampled)

    def __truediv__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.observed / other.observed, self.resampled / other.resampled)

    def interval(self) -> Interval:
        """The figure, between the bounds that hold the middle 95% of its resamplings."""
        low, high = np.quantile(self.resampled, BOUNDS).tolist()
        return Interval(self.observed, low, high)


def estimate(values: Floats, over_runs: Callable[[Floats], Floats] = interquartile_mean) -> Estimate:
    """Each run's mean of `values[run, episode]`, summed up `over_runs`."""
    runs, episodes = values.shape
    picked_episodes, picked_runs = _picks("episodes", episodes), _picks("runs", runs)
    by_run = np.stack([own[picked_episodes].mean(axis=1) for own in values], axis=1)
    # Sorted by their means, so that the order in which runs are given changes nothing.
    by_run = by_run[:, np.argsort(values.mean(axis=1), kind="stable")]
    return Estimate(
        observed=float(over_runs(values.mean(axis=1))),
        resampled=over_runs(np.take_along_axis(by_run, picked_runs, axis=1)),
    )


def _picks(stream: str, count: int) -> Ints:
    """`[resample, count]`: places drawn with replacement. They are always the same, and so are intervals."""
    uniform = Draws.from_seed(0, np.arange(RESAMPLES)).stream(stream).uniform(count)
    return (uniform * count).astype(np.int64)
