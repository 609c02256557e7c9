"""The series of a file's several tables on one axis."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from lem_gym.scenarios.readers.request import Request
from lem_gym.scenarios.readers.series.axis import OnAxis
from lem_gym.scenarios.readers.series.source import Source
from lem_gym.scenarios.readers.tables.parts import own_words
from lem_gym.scenarios.resampling import Kind, resample


def join(request: Request, parts: list[OnAxis], titles: list[str], are_one_table: bool) -> OnAxis:
    """At the shortest step that all parts fill. Series of one name are one, unless they disagree.

    Then their tables' `titles` tell them apart, or else their numbers.
    `are_one_table` says that the parts differ only in their step, so that disagreement is an error.
    """
    if len({str(part.frame.index.tz) for part in parts}) > 1:
        raise request.error("its tables are in different time zones. Pass timezone=.")
    step = math.lcm(*(part.step for part in parts))
    frames = [_at_step(request, part, step) for part in parts]
    by_start = pd.concat(frames).groupby(level=0)
    low, high = by_start.min(), by_start.max()
    clashes = low.columns[~np.isclose(low, high, equal_nan=True).all(axis=0)]
    if len(clashes) and are_one_table:
        raise request.error("a day is given at two interval lengths. Delete one.", column=clashes[0])
    if len(clashes):
        request.assume("Series of one name in several tables are told apart by their table.")
    labels = own_words(titles)
    if not all(labels) or len(set(labels)) < len(labels):
        labels = [f"table {number + 1}" for number in range(len(parts))]
    sources: dict[str, Source] = {}
    for label, part, frame in zip(labels, parts, frames, strict=True):
        frame.columns = [f"{label}:{name}" if name in clashes else name for name in frame.columns]
        sources |= {
            name: replace(source, name=name) for name, source in zip(frame, part.sources, strict=True)
        }
    joined = pd.concat(frames).groupby(level=0).first().asfreq(pd.Timedelta(seconds=step))
    return OnAxis(joined[list(sources)], step, list(sources.values()))


def _at_step(request: Request, part: OnAxis, step: int) -> pd.DataFrame:
    if part.step == step:
        return part.frame
    request.assume(f"The file has several interval lengths; all are summed to {step // 60} minutes.")
    kinds: dict[str, Kind] = {
        s.name: "price" if s.unit.measures == "price" else "energy" for s in part.sources
    }
    return resample(part.frame, step // 60, kinds, "gap")
