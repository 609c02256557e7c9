"""A headed table with its charts, which the terminal and the HTML report both show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lem_gym.charts import Chart
from lem_gym.training.reports.metrics import SHARE, describe

if TYPE_CHECKING:
    from lem_gym.training.judging.intervals import Interval

ROUNDING_ERROR = 1e-11
SMALL_SHARE = 0.01
"""A smaller one gets a second decimal."""


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    charts: Sequence[Chart] = ()
    answer: str = ""
    """What a reader should take away, which stands out before the rest."""
    notes: Sequence[str] = ()
    """Cautions. The page shows them; in the terminal they are warnings of their own."""
    folded: bool = False
    """Whether the page shows only the title, until the reader opens it."""


def number(value: float, metric: str = "", sign: str = "", digits: int = 4) -> str:
    if not math.isfinite(value):
        return "n/a"
    value = 0.0 if abs(value) < ROUNDING_ERROR else value
    if describe(metric).unit == SHARE:
        return f"{value:{sign}.{2 if 0 < abs(value) < SMALL_SHARE else 1}%}"
    return f"{value:{sign},.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:{sign}.{digits}g}"


def with_interval(interval: "Interval", metric: str = "", sign: str = "", digits: int = 4) -> str:
    mean, low, high = (
        number(value, metric, sign, digits) for value in (interval.mean, interval.low, interval.high)
    )
    return mean if low == high else f"{mean} ({low} to {high})"


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return number(cell, digits=6)
    return "" if cell is None else str(cell)
