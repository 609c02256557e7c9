"""Benchmarks. Each public module here is a topic with `measure(seconds) -> Iterator[Measurement]`."""

import importlib
import math
import pkgutil
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from lem_gym.errors import unknown

ON_REQUEST = ("compile", "sweep")
"""Topics that take a minute each, and so run only when they are named."""
TENFOLD_LIMIT = 15.0
"""The target for growth: ten times the size costs at most this many times the time."""


@dataclass(frozen=True)
class Measurement:
    """A figure, and its target if it has one."""

    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    skipped: str | None = None
    """Why there is no value."""

    @classmethod
    def skip(cls, name: str, reason: str) -> "Measurement":
        return cls(name, math.nan, "", skipped=reason)

    @property
    def met(self) -> bool | None:
        if self.at_least is not None:
            return self.value >= self.at_least
        return None if self.at_most is None else self.value <= self.at_most

    def cells(self) -> tuple[str, str, str, str]:
        """The name, the figure, the target and whether it is met, as text."""
        figure = f"skipped: {self.skipped}" if self.skipped else f"{_rounded(self.value)} {self.unit}"
        bounds = {"at least": self.at_least, "at most": self.at_most}
        target = "".join(f"{word} {_rounded(bound)}" for word, bound in bounds.items() if bound is not None)
        return self.name, figure, target, {True: "yes", False: "NO", None: ""}[self.met]


def _rounded(value: float) -> str:
    """Three digits are all that a timing has."""
    return f"{float(f'{value:.3g}'):,.12g}"


def topics() -> list[str]:
    names = (module.name for module in pkgutil.iter_modules(__path__))
    return [name.replace("_", "-") for name in names if not name.startswith("_")]


def run(topic: str, seconds: float) -> Iterator[Measurement]:
    """`seconds` is about how long to spend on each measurement."""
    if topic not in topics():
        raise unknown("benchmark", topic, topics())
    yield from importlib.import_module(f"{__name__}.{topic.replace('-', '_')}").measure(seconds)


def time_per_call(work: Callable[[], object], seconds: float, repeats: int = 3) -> float:
    """The median processor time of a call, after one call to compile. All threads count: this is one core."""
    return times_per_call([work], seconds, repeats)[0]


def times_per_call(
    works: Sequence[Callable[[], object]],
    seconds: float,
    repeats: int = 3,
    clock: Callable[[], float] = time.process_time,
) -> list[float]:
    """The same for several jobs. They take turns, so that a machine's changing pace spares their ratios."""
    for work in works:
        work()
    rounds: list[list[float]] = []
    deadline = time.perf_counter() + seconds * len(works)
    while len(rounds) < (repeats if seconds else 1) or time.perf_counter() < deadline:
        rounds.append([_time_once(work, clock) for work in works])
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def _time_once(work: Callable[[], object], clock: Callable[[], float]) -> float:
    start, calls = clock(), 0
    while not calls or clock() - start < 0.005:  # so that the clock's resolution doesn't matter
        work()
        calls += 1
    return (clock() - start) / calls
