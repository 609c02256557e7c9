"""The auctions at size: memory, and the time that ten times the agents take."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.mechanisms import clear_call, clear_continuous
from lem_gym.training.bench import TENFOLD_LIMIT, Measurement, times_per_call
from lem_gym.training.bench._play import batched_rate, peak_memory

CDA, CALL = "lem/CDA-v0", "lem/CallAuction-v0"
ORDERS = (2_000, 20_000, 200_000)
HOMES = (100, 1_000, 10_000)


def measure(seconds: float) -> Iterator[Measurement]:
    yield from _memory()
    for clear in (clear_call, clear_continuous):
        yield from _growth(clear.__name__, ORDERS, "orders", _clearing_times(clear, seconds), TENFOLD_LIMIT)
    for env_id, policy, sizes, limit in (
        (CALL, "truthful", HOMES, TENFOLD_LIMIT),
        (CDA, "zip-bounded", HOMES, TENFOLD_LIMIT),
        (CDA, "zip", HOMES[:2], None),  # quadratic by definition
    ):
        # Each batch has as many seats, or Python's overhead would flatter the growth.
        rates = [batched_rate(env_id, sizes[-1] // size, seconds, policy, homes=size) for size in sizes]
        times = [size / rate for size, rate in zip(sizes, rates, strict=True)]
        yield from _growth(f"a step of {env_id}, {policy}", sizes, "homes", times, limit)


def _memory() -> list[Measurement]:
    """Two processes at once, as nothing is timed."""
    homes = HOMES[-1]
    with ThreadPoolExecutor(2) as pool:
        weighed = [
            pool.submit(peak_memory, f"{env_id}, {markets:,} markets of 100", env_id, markets, most=most)
            for env_id, markets, most in ((CDA, 4096, 2000), (CDA, 1024, 1000), (CALL, 4096, 2000))
        ] + [
            pool.submit(
                peak_memory, f"{env_id}, one market of {homes:,}", env_id, 1, policy, 2000, homes=homes
            )
            for env_id, policy in ((CDA, "zip-bounded"), (CALL, "truthful"))
        ]
    return [future.result() for future in weighed]


def random_orders(count: int, seed: int = 0) -> tuple[Floats, Floats]:
    """Prices and signed quantities, of which about half trade."""
    rng = np.random.default_rng(seed)
    return rng.uniform(0.05, 0.35, count), rng.uniform(0.1, 3.0, count) * rng.choice([-1.0, 1.0], count)


def _clearing_times(clear: Callable[[Floats, Floats], object], seconds: float) -> list[float]:
    """Every size clears as many orders, in different books: a processor learns the branches of a repeat."""

    def clear_all(books: list[tuple[Floats, Floats]]) -> None:
        for book in books:
            clear(*book)

    shelves = [[random_orders(size, seed) for seed in range(ORDERS[-1] // size)] for size in ORDERS]
    times = times_per_call([partial(clear_all, books) for books in shelves], seconds)
    return [duration / len(books) for duration, books in zip(times, shelves, strict=True)]


def _growth(
    name: str, sizes: Sequence[int], what: str, times: Sequence[float], limit: float | None
) -> Iterator[Measurement]:
    yield Measurement(f"{name}: {sizes[-1]:,} {what}", 1e3 * times[-1], "ms")
    for (small, quick), (large, slow) in pairwise(zip(sizes, times, strict=True)):
        yield Measurement(f"{name}: {large:,} {what} over {small:,}", slow / quick, "times", at_most=limit)
