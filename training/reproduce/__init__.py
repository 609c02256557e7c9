"""The papers' results beside ours. Each module here is a paper with `reproduce() -> Reproduction`."""

import importlib
import pkgutil
from collections.abc import Sequence
from dataclasses import dataclass

from lem_gym.charts import Chart
from lem_gym.errors import unknown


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


def papers() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)]


def reproduce(paper: str) -> Reproduction:
    if paper not in papers():
        raise unknown("paper", paper, papers())
    result: Reproduction = importlib.import_module(f"{__name__}.{paper.replace('-', '_')}").reproduce()
    return result
