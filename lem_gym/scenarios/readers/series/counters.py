"""Running meter counters: telling them from energy per interval, and taking their differences."""

import re
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats
from lem_gym.errors import unknown
from lem_gym.scenarios.readers.cells import folded
from lem_gym.scenarios.readers.request import Request, listed, quoted
from lem_gym.scenarios.readers.series.source import Source

_COUNTER = re.compile(
    r"cumul|kumul|counter(?!p)|z(?:ä|ae)hlerst(?:a|ä|ae)nd|meterstand|tellerstand|mätarställning|m(?:å|aa)lerstand"
    r"|lifetime|odometer"
)
_MAYBE_COUNTER = re.compile(
    r"reading|index|stand\b|relevé|lectura|lettura|leitura|total|register|\b[12]\.8\.\d"
)
_INTERVAL = re.compile(r"/hh|per (?:half|hour|interval)|interval|delta")
LEAST_HISTORY_KWH, FILLER_RATIO = 5.0, 5.0
"""A first rise from 0 that is above the first, and this many times any later one, is the meter's history."""
LEAST_LEAP_KWH, LEAP_RATIO = 100.0, 100.0
"""Likewise, for a later rise against the counter's high ones: another meter has taken over."""
HIGH_RATIO = 200
"""Energy per interval is seldom this many times its usual change. A counter's level soon is."""
RESTART_SHARE, LEAST_FALLS = 0.25, 8
"""A fall to this share of the level is a restart, and this many falls are no accident."""


class Differences(NamedTuple):
    energy: Floats
    """`[reading]`: from each reading to the next."""
    estimated: int
    """Intervals across missing or stray readings."""
    breaks: int
    """Places where the counter falls or leaps, so that the energy is unknown."""


def find_counters(request: Request, sources: list[Source], told: bool | None) -> None:
    """Marks the sources that are running totals. `told` is what the caller or the layout says of all."""
    energy = [source for source in sources if source.unit.measures == "energy"]
    named = request.options.counter_columns
    if (told or named) and not energy:
        raise request.error("a counter must be in a unit of energy, such as kWh. Check unit= and counter=.")
    if named is None and told is None:
        _detect(request, energy)
        return
    known = dict.fromkeys(name for source in energy for name in (source.header, source.name) if name)
    for name in named or ():
        if name not in known:
            raise request.error(str(unknown("column of energy", name, known)))
    for source in energy:
        source.counter = bool(told) if named is None else source.header in named or source.name in named
    if told and request.options.counter is None:
        request.assume(
            "The values are running counters, as such files have them; counter=False changes that."
        )


def _detect(request: Request, energy: list[Source]) -> None:
    verdicts = [
        is_counter(source.header or source.name, source.values, source.unit.scale) for source in energy
    ]
    among_counters = any(verdicts)
    rising = [among_counters and _never_falls(source.values) for source in energy]
    all_rise = all(verdict or rises for verdict, rises in zip(verdicts, rising, strict=True))
    for source, verdict, rises in zip(energy, verdicts, rising, strict=True):
        # An idle meter among counters is a counter too.
        if rises and (all_rise or verdict is None) and not _INTERVAL.search(folded(source.header)):
            verdict = True
        if among_counters and _is_net_counter(source.values) and _is_high(source.values):
            verdict = True
        if verdict is None:
            each = " If only some columns are counters, name them in counter_columns=." * (len(energy) > 1)
            raise request.error(
                f"{quoted(source.name)} may be a running meter counter, or energy per interval. "
                f"Pass counter=True or counter=False.{each}",
                column=source.header or None,
            )
        source.counter = verdict
    if names := [source.name for source in energy if source.counter]:
        request.assume(f"These are read as running counters: {listed(names)}; counter=False changes that.")


def is_counter(header: str, values: Floats, kwh_per_unit: float) -> bool | None:
    """Whether a series of energy is a running total. None if it may be either."""
    known, header = values[~np.isnan(values)], folded(header)
    changes = np.diff(known)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if _COUNTER.search(header):
        return None if falls >= LEAST_FALLS and 2 * falls > rises else True
    if _INTERVAL.search(header) or len(known) < 2:
        return False
    if rises == falls == 0:  # an idle counter, unless the number is small or round
        return (
            None
            if kwh_per_unit <= 1 and known[0] * kwh_per_unit > 50 and known[0] * kwh_per_unit % 1
            else False
        )
    # Energy per interval falls about as often as it rises, and by a fair share of its level.
    level, change = np.median(known), np.median(np.abs(changes[changes != 0]))
    high = rises > 0 and level > HIGH_RATIO * change
    if falls == 0:
        is_likely = high or (_MAYBE_COUNTER.search(header) is not None and level > 5 * change)
        if rises >= 16 or (is_likely and rises >= 3):
            return True
        return None if is_likely or rises >= 4 or level > 10 * change else False
    if high and rises >= 3 * falls and level > 1000 * np.median(changes[changes > 0]):
        return True
    restarts = known[1:][changes < 0] <= RESTART_SHARE * known[:-1][changes < 0]
    if rises >= 8 and rises >= 5 * falls and (restarts.all() or rises >= 100 * falls):
        return None
    if high and restarts.all() and rises > falls:  # a short file with a dropout
        return None
    return None if high and np.ptp(known) < 0.02 * level and level > 500 else False


def _is_net_counter(values: Floats) -> bool:
    """Whether a counter falls as often and as gently as it rises, which no reset or dropout does."""
    known = values[~np.isnan(values)]
    changes = np.diff(known)
    sizes, falls = np.abs(changes[changes != 0]), changes < 0
    if falls.sum() < max(LEAST_FALLS, len(sizes) / 10):
        return False
    restarts = np.abs(known[1:][falls]) <= RESTART_SHARE * known[:-1][falls]
    return bool(sizes.max() < LEAP_RATIO * np.median(sizes) and 2 * restarts.sum() < falls.sum())


def _is_high(values: Floats) -> bool:
    changes = np.abs(np.diff(values))
    return bool(np.abs(np.nanmedian(values)) > HIGH_RATIO * np.median(changes[changes > 0]))


def _never_falls(values: Floats) -> bool:
    return not (np.diff(values[~np.isnan(values)]) < 0).any()


def read_at_row_end(sources: list[Source], step: int) -> bool | None:
    """Whether a row's reading includes that row's energy, where a column of energy per interval shows it."""
    counters, others = ([one for one in sources if one.counter == own][:20] for own in (True, False))
    for counter in counters:
        for other in others:
            if other.unit.measures == "price" or not np.array_equal(counter.instants, other.instants):
                continue
            rise, energy = np.diff(counter.values) * counter.scale(step), other.values * other.scale(step)
            # Capped, so that a filler or a reset counts as one miss among many readings.
            misses = np.minimum(np.abs([rise - energy[1:], rise - energy[:-1]]), np.nanmax(np.abs(energy)))
            if_at_end, if_at_start = misses[:, ~np.isnan(misses).any(axis=0)].sum(axis=1)
            if 2 * min(if_at_end, if_at_start) < max(if_at_end, if_at_start):
                return bool(if_at_end < if_at_start)
    return None


def differences(readings: Floats, kwh_per_unit: float) -> Differences:
    """Across missing readings the energy is known in total, and is spread evenly. A break is a gap."""
    at = np.flatnonzero(~np.isnan(readings))
    is_net = _is_net_counter(readings)
    at = at if is_net else at[~_glitches(readings[at])]
    energy = np.full(len(readings), np.nan)
    if len(at) < 2:
        return Differences(energy, 0, 0)
    spans, rises = np.diff(at), np.diff(readings[at])
    broken = (rises < 0) | _leaps(readings[at] * kwh_per_unit, rises * kwh_per_unit / spans)
    broken &= not is_net
    # Zeros before the first true reading, or after the last, are filler.
    is_zero = readings[at] == 0
    unknown_energy = broken.copy()
    for order in (slice(None), slice(None, None, -1)):
        zeros = int(is_zero[order].argmin())
        if zeros and broken[order][zeros - 1]:
            unknown_energy[order][:zeros] = True
    energy[at[0] : at[-1]] = np.repeat(np.where(unknown_energy, np.nan, rises / spans), spans)
    return Differences(energy, int(spans[(spans > 1) & ~unknown_energy].sum()), int(broken.sum()))


def _leaps(kwh: Floats, rates: Floats) -> Bools:
    """`[reading - 1]`: rises that are no energy. `rates` are the rises in kWh per interval."""
    leaps = np.zeros(len(rates), dtype=bool)
    rising = np.flatnonzero(rates > 0)
    if not len(rising):
        return leaps
    first, later = rising[0], rates[rising[1:]]
    if kwh[first] == 0:
        leaps[first] = rates[first] > max(LEAST_HISTORY_KWH, FILLER_RATIO * later.max(initial=0.0))
    leaps |= rates > max(LEAST_LEAP_KWH, LEAP_RATIO * np.quantile(rates[rising], 0.9, method="lower"))
    # Nor is a leap back up to the level before a fall.
    below_peak = (np.maximum.accumulate(kwh) - kwh)[:-1]
    is_back = (below_peak > 0) & (np.diff(kwh) >= below_peak)
    return np.asarray(leaps | (is_back & (rates > LEAP_RATIO * np.median(rates[rising]))))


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
