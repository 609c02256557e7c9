"""A paper's figures beside ours."""

from collections.abc import Sequence
from dataclasses import dataclass

from lem_gym.charts import Chart
from lem_gym.training.reports.sections import Section


@dataclass(frozen=True)
class Row:
    name: str
    paper: float | None
    """None where the paper gives no figure."""
    ours: float
    note: str = ""


@dataclass(frozen=True)
class Reproduction:
    title: str
    """The paper's authors and title."""
    summary: str
    """What can and cannot be compared, and why the figures differ."""
    rows: Sequence[Row]
    charts: Sequence[Chart] = ()


def reproduction_sections(result: Reproduction) -> list[Section]:
    rows = [[row.name, row.paper, row.ours, row.note] for row in result.rows]
    return [Section(result.title, result.summary, ("", "paper", "ours", "note"), rows, result.charts)]
