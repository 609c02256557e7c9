"""Each id's very first step, when no kernel has been compiled yet."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from lem_gym.training.bench import Measurement
from lem_gym.training.bench._play import bundled_ids, first_step_seconds


def measure(seconds: float) -> Iterator[Measurement]:
    with ThreadPoolExecutor(2) as pool:  # each process reports its own processor time
        yield from pool.map(_from_nothing, bundled_ids())


def _from_nothing(env_id: str) -> Measurement:
    with tempfile.TemporaryDirectory() as empty:
        duration = first_step_seconds(env_id, NUMBA_CACHE_DIR=empty)
    return Measurement(f"{env_id}, import to first step, compiling", duration, "s")
