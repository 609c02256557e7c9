"""The papers' results beside ours. Each module here is a paper with `reproduce() -> Reproduction`."""

import importlib
import pkgutil

from lem_gym.errors import unknown
from lem_gym.training.reports.reproduction import Reproduction, Row

__all__ = ["Reproduction", "Row", "papers", "reproduce"]


def papers() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)]


def reproduce(paper: str) -> Reproduction:
    if paper not in papers():
        raise unknown("paper", paper, papers())
    result: Reproduction = importlib.import_module(f"{__name__}.{paper.replace('-', '_')}").reproduce()
    return result
