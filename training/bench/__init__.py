"""Benchmarks. Each public module here is a topic with `measure(seconds) -> Iterator[Measurement]`."""

import importlib
import pkgutil
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from lem_gym.errors import unknown


@dataclass(frozen=True)
class Measurement:
    name: str
    value: float
    unit: str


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
    work()
    times: list[float] = []
    deadline = time.perf_counter() + seconds
    while len(times) < repeats or time.perf_counter() < deadline:
        start, calls = time.process_time(), 0
        while time.process_time() - start < 0.005:  # so that the clock's resolution doesn't matter
            work()
            calls += 1
        times.append((time.process_time() - start) / calls)
    return statistics.median(times)
