"""A headed table with its charts, which the terminal and the HTML report both show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from lem_gym.charts import Chart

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


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return number(cell, digits=6)
    return "" if cell is None else str(cell)
