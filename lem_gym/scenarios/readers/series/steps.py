"""A step that changes: the axis takes the shortest one, and longer readings are spread over it."""

import math

import numpy as np

from lem_gym._core.arrays import Bools, Ints
from lem_gym.scenarios.readers.columns.row_times import Times
from lem_gym.scenarios.readers.request import Request
from lem_gym.scenarios.readers.series.source import Source
from lem_gym.scenarios.readers.spelling.stamps import HOUR

LEAST_RUN = 6
"""This many equal distances in a row are a step. Fewer may be gaps or stray stamps."""


def find_step(request: Request, times: Times, wall: Ints) -> int:
    """In seconds: the longest step that every part of the file keeps."""
    gaps: Ints = np.diff(np.unique(wall)).astype(np.int64)
    if not len(gaps):
        raise request.error("one time alone does not show the step. Export a longer span.", column=times.name)
    in_minutes = np.rint(gaps / 60).astype(np.int64) * 60
    coarse = in_minutes[in_minutes > 0]
    # Many meters, each a little off, put stamps seconds apart that are one moment.
    is_fine = np.median(gaps) < 55 and (len(coarse) < 3 or 4 * gaps[gaps < 55].sum() > coarse.sum())
    gaps = gaps if is_fine or not len(coarse) else coarse
    lengths, counts = np.unique(gaps, return_counts=True)
    usual = int(lengths[counts.argmax()])
    if HOUR % usual:
        raise request.error(
            f"the stamps are mostly {usual / 60:g} minutes apart, and the step must divide an hour. Check "
            "that they have their time of day, or choose another time_column=; totals of a day or more can't "
            "be used.",
            column=times.name,
        )
    others = set(gaps[_begins_run(gaps)].tolist())
    if times.lengths is not None:
        others |= set(np.intersect1d(times.lengths, lengths).tolist())
    step = math.gcd(usual, *(other for other in others if HOUR % other == 0))
    if times.lasts is not None and all(abs(times.lasts - other) > 60 for other in (usual, *others)):
        raise request.error(
            f"an interval lasts {times.lasts / 60:g} minutes, but they start {usual / 60:g} minutes apart. "
            "Export every row.",
            column=times.name,
        )
    return step


def _begins_run(distances: Ints) -> Bools:
    firsts = np.flatnonzero(np.diff(distances, prepend=-1))
    begins = np.zeros(len(distances), dtype=bool)
    begins[firsts[np.diff(firsts, append=len(distances)) >= LEAST_RUN]] = True
    return begins


def spans_of(source: Source, times: Times, step: int, at_end: bool) -> Ints:
    """`[reading]`: how many steps each lasts. It never reaches over its neighbour."""
    strides = np.diff(source.instants) // step
    if not len(strides) or (strides.max() <= 1 and times.lengths is None):
        return np.ones(len(source.instants), dtype=np.int64)
    room = np.insert(strides, 0 if at_end else len(strides), HOUR // step)
    if times.lengths is not None:
        lengths = times.lengths[np.searchsorted(times.rows, source.rows)]
        is_even = (lengths % step == 0) & ((HOUR % np.maximum(lengths, 1) == 0) | (lengths % HOUR == 0))
        return np.asarray(np.where(is_even, np.minimum(lengths // step, room), 1).clip(min=1))
    # A longer step holds as far on both sides of its run as the distances are multiples of it.
    spans, begins = np.ones(len(strides), dtype=np.int64), _begins_run(strides)
    for span in np.unique(strides[begins]).tolist():
        if span > 1 and HOUR % (span * step) == 0:
            fits = strides % span == 0
            stretch = np.cumsum(~fits)
            spans[fits & np.isin(stretch, stretch[begins & (strides == span)])] = span
    return np.insert(spans, 0, spans[0]) if at_end else np.append(spans, spans[-1])


def spread(request: Request, source: Source, spans: Ints, step: int) -> None:
    """Gives the source a reading for each step. Its instants are interval starts, before and after."""
    if spans.max() == 1:
        return
    request.assume(
        f"The step changes. Readings of up to {spans.max() * step / 60:g} minutes are spread over steps of "
        f"{step / 60:g}: energy evenly, and power and prices unchanged."
    )
    values = source.values / spans if source.unit.measures == "energy" else source.values
    within = np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans)
    source.instants = np.repeat(source.instants, spans) + step * within
    source.values, source.rows = np.repeat(values, spans), np.repeat(source.rows, spans)
