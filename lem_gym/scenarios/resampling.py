"""Changing the step of a series: energy is summed or split evenly, and prices are averaged or repeated."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Floats, numbers
from lem_gym.errors import InputError, unknown, whole_number

if TYPE_CHECKING:
    import pandas as pd

Kind = Literal["energy", "price"]
KINDS = ("energy", "price")
PARTIAL = ("refuse", "gap", "keep")


def resample_values(values: ArrayLike, old_minutes: int, new_minutes: int, kind: Kind) -> Floats:
    """An array at another step, over the same span. A new period that overlaps a NaN is NaN.

    Args:
        values: `[period, ...]`.
        old_minutes: Their step.
        new_minutes: The step wanted.
        kind: `energy` is summed or split evenly, and a `price` is averaged or repeated.

    Returns:
        `[new period, ...]`.

    Raises:
        InputError: If the values don't fill whole new periods, or the kind is unknown.
    """
    array = numbers("values", values)
    old, new = (
        whole_number("old_minutes", old_minutes, 1, 60),
        whole_number("new_minutes", new_minutes, 1, 60),
    )
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    if array.ndim == 0 or len(array) * old % new:
        raise InputError(
            f"{array.shape[:1]} periods of {old} minutes don't fill whole ones of {new} minutes."
        )
    overlaps = _overlaps(array, old, new, lead=0)
    result: Floats = overlaps.sum(axis=1) / (
        old // math.gcd(old, new) if kind == "energy" else overlaps.shape[1]
    )
    return result


def resample(
    frame: "pd.DataFrame",
    minutes: int,
    kind: Kind | Mapping[str, Kind],
    partial: Literal["refuse", "gap", "keep"] = "refuse",
) -> "pd.DataFrame":
    """A frame at another step, aligned with the local clock.

    Elapsed time is what counts, so days of 23 and 25 hours keep their length.

    Args:
        frame: Series indexed by interval start, at an even step.
        minutes: The step wanted. It must divide an hour.
        kind: `energy` or `price`, for all columns or for each by name.
        partial: What becomes of a new interval that the data cover only in part. It is refused, made a `gap`,
            or made to `keep` the energy, or the mean price, of the known part.

    Returns:
        A new frame with the same columns.

    Raises:
        InputError: If the index is uneven, or an interval is covered in part and `partial` refuses that.
    """
    import pandas as pd

    if not isinstance(frame, pd.DataFrame) or not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError("resample needs a DataFrame indexed by the start of each interval.")
    new = whole_number("minutes", minutes, 1, 60) * 60
    if 3600 % new:
        raise InputError(f"minutes must divide an hour, as 5, 15, 30 and 60 do; {minutes} does not.")
    if partial not in PARTIAL:
        raise unknown("value of partial", partial, PARTIAL)
    old, first = step_seconds(frame.index), frame.index[0]
    lead = (first.minute * 60 + first.second) % new
    tick = math.gcd(old, new, lead)
    start = first - pd.Timedelta(seconds=lead)
    index = pd.date_range(start, periods=-(-(lead + len(frame) * old) // new), freq=f"{minutes}min")
    result = np.empty((len(index), frame.shape[1]), order="F")
    for place, name in enumerate(frame.columns):
        own_kind = kind.get(name) if isinstance(kind, Mapping) else kind
        if own_kind not in KINDS:
            raise unknown(f"kind of column {name!r}:", own_kind, KINDS)
        overlaps = _overlaps(numbers(f"Column {name!r}", frame.iloc[:, place]), old, new, lead)
        known = (~np.isnan(overlaps)).sum(axis=1)
        in_part = (known > 0) & (known < overlaps.shape[1])
        if partial == "refuse" and in_part.any():
            raise InputError(
                f"Column {name!r} covers only part of the {minutes} minutes from {index[in_part.argmax()]}. "
                "Fill or cut the data, or pass partial='gap' or partial='keep'."
            )
        values = np.nansum(overlaps, axis=1) / (old // tick if own_kind == "energy" else np.maximum(known, 1))
        result[:, place] = np.where((known == 0) | (in_part & (partial == "gap")), np.nan, values)
    return pd.DataFrame(result, index=index.rename(frame.index.name), columns=frame.columns)


def _overlaps(values: Floats, old: int, new: int, lead: int) -> Floats:
    """`[new period, tick, ...]`: the old value in force at each tick. The data begin `lead` into period 0."""
    tick = math.gcd(old, new, lead)
    edges = (lead // tick, -(lead + len(values) * old) % new // tick)
    ticks = np.repeat(values, old // tick, axis=0)
    ticks = np.pad(ticks, [edges] + [(0, 0)] * (values.ndim - 1), constant_values=np.nan)
    return ticks.reshape(-1, new // tick, *values.shape[1:])


def step_seconds(index: "pd.DatetimeIndex") -> int:
    if len(index) < 2 or index.hasnans:
        raise InputError("A series needs at least two intervals, each with a time, to show its step.")
    steps = (index[1:] - index[:-1]).total_seconds().to_numpy()
    uneven = (steps != steps[0]) | (steps <= 0) | (steps % 1 != 0)
    if uneven.any():
        raise InputError(
            f"The index must rise by one step of whole seconds, but doesn't at {index[uneven.argmax() + 1]}. "
            "Sort it, give it its time zone, and mark missing intervals with NaN."
        )
    return int(steps[0])
