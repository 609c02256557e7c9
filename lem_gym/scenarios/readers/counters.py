"""Running meter counters: telling them from energy per interval, and taking their differences."""

import re

import numpy as np

from lem_gym._core.arrays import Bools, Floats
from lem_gym.scenarios.readers.cells import folded

_COUNTER = re.compile(r"cumul|kumul|counter(?!p)|z(?:ä|ae)hlerstand|meterstand|lifetime|odometer")
_INTERVAL = re.compile(r"/hh|per (?:half|hour|interval)|interval|delta")


def is_counter(header: str, values: Floats) -> bool | None:
    """Whether a series of energy is a running total. None if it may be either."""
    if _COUNTER.search(folded(header)):
        return True
    known = values[~np.isnan(values)]
    if says_interval(header) or len(known) < 2:
        return False
    changes = np.diff(known)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    # Energy per interval falls about as often as it rises, and by a fair share of its level.
    high = rises > 0 and np.median(known) > 200 * np.median(np.abs(changes[changes != 0]))
    restarts = known[1:][changes < 0] <= 0.25 * known[:-1][changes < 0]
    if falls == 0:
        return True if rises >= 16 or (high and rises >= 3) else None if high or rises >= 8 else False
    if high and rises >= 3 * falls and np.median(known) > 1000 * np.median(changes[changes > 0]):
        return True
    if rises >= 8 and rises >= 5 * falls and (restarts.all() or rises >= 100 * falls):
        return None
    return None if high and np.ptp(known) < 0.02 * np.median(known) and np.median(known) > 500 else False


def says_interval(header: str) -> bool:
    return _INTERVAL.search(folded(header)) is not None


def never_falls(values: Floats) -> bool:
    return not (np.diff(values[~np.isnan(values)]) < 0).any()


def differences(readings: Floats) -> tuple[Floats, int, int]:
    """The energy from each reading to the next, the number of intervals that are estimates, and of resets.

    Across missing readings the energy is known in total, and is spread evenly. Across a reset it is unknown.
    """
    at = np.flatnonzero(~np.isnan(readings))
    at = at[~_glitches(readings[at])]
    energy = np.full(len(readings), np.nan)
    if len(at) < 2:
        return energy, 0, 0
    spans, rises = np.diff(at), np.diff(readings[at])
    unknown = rises < 0
    if unknown.any() and (rises > 0).any():
        # A leap back up to the level before a fall is no energy either.
        peak = np.maximum.accumulate(readings[at])[:-1]
        below = peak - readings[at][:-1]
        unknown |= (below > 0) & (rises >= below) & (rises / spans > 100 * np.median(rises[rises > 0]))
    energy[at[0] : at[-1]] = np.repeat(np.where(unknown, np.nan, rises / spans), spans)
    return energy, int(spans[(spans > 1) & ~unknown].sum()), int((rises < 0).sum())


def _glitches(readings: Floats) -> Bools:
    """A dropout or a spike, after which the counter goes on from where it was."""
    if not len(readings):
        return np.zeros(0, dtype=bool)
    new = np.diff(readings, prepend=np.nan) != 0
    levels = readings[new]
    before, level, after = levels[:-2], levels[1:-1], levels[2:]
    strays = np.zeros(len(levels), dtype=bool)
    strays[1:-1] = (before > 0) & (after >= before) & ((level < before) | (level > after))
    return np.asarray(strays[np.cumsum(new) - 1])
