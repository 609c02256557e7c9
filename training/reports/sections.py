"""A headed table with its charts, which the terminal and the HTML report both show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lem_gym.charts import Chart

if TYPE_CHECKING:
    from lem_gym.training.judging.intervals import Interval

SHARES = ("efficiency", "advantage", "self_sufficiency", "converged")
"""Metrics that read best as percentages."""
ROUNDING_ERROR = 1e-11


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    charts: Sequence[Chart] = ()


def number(value: float, metric: str = "", sign: str = "", digits: int = 4) -> str:
    if not math.isfinite(value):
        return "n/a"
    value = 0.0 if abs(value) < ROUNDING_ERROR else value
    if metric in SHARES:
        return f"{value:{sign}.1%}"
    return f"{value:{sign},.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:{sign}.{digits}g}"


def with_interval(interval: "Interval", metric: str = "", sign: str = "") -> str:
    mean, low, high = (number(value, metric, sign) for value in (interval.mean, interval.low, interval.high))
    return mean if low == high else f"{mean} ({low} to {high})"


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return number(cell, digits=6)
    return "" if cell is None else str(cell)


def section_text(section: Section) -> str:
    """Its title, text and table as plain lines, for a result's `repr`."""
    table = [list(section.header), *([cell_text(cell) for cell in row] for row in section.rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    return "\n".join(filter(None, (section.title, section.text, *lines)))
