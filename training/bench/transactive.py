"""The transactive market: an hourly step on both feeders, the optimum, and memory over 100 days."""

import time
from collections.abc import Iterator

import numpy as np

from lem_gym.envs.registry import batch_env
from lem_gym.markets.market import AnyMarket
from lem_gym.training.bench import Measurement, time_per_call
from lem_gym.training.bench._memory import memory_row, resident_megabytes

ENV_ID = "lem/Transactive-v0"
TIMED_DAYS, MEMORY_DAYS = 3, 100


def measure(seconds: float) -> Iterator[Measurement]:
    for scenario in ("ieee123", "case33bw"):
        yield from _speed(scenario, seconds)
    yield memory_row(f"ieee123, memory gained over {MEMORY_DAYS} days", _growth_mb())


def _play(market: AnyMarket, days: int) -> None:
    """The `truthful` baseline, from the same first day each time."""
    for day in range(days):
        market.reset(None if day else 0)
        while not market.done.all():
            market.step(np.zeros(market.action_shape))


def _speed(scenario: str, seconds: float) -> Iterator[Measurement]:
    market = batch_env(ENV_ID, scenario=scenario)
    duration = time_per_call(lambda: _play(market, TIMED_DAYS), seconds)
    yield Measurement(f"{scenario}, an hourly step", 1000 * duration / (TIMED_DAYS * market.horizon), "ms")
    start = time.process_time()
    market.kpis()
    yield Measurement(f"{scenario}, a day's optimum", time.process_time() - start, "s")


def _growth_mb() -> float:
    """Resident memory, so that the solvers' own allocations count too."""
    market, held = batch_env(ENV_ID), []
    for days in (TIMED_DAYS, MEMORY_DAYS):
        _play(market, days)
        held.append(resident_megabytes())
    return held[1] - held[0]
