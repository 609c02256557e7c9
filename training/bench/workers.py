"""A batch with two workers beside one. This is clock time: it needs two idle cores."""

import hashlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.envs.registry import baseline, batch_env
from lem_gym.training.bench import Measurement, times_per_call
from lem_gym.training.bench._play import play_observed
from lem_gym.training.judging.episodes import play_batch

BATCHES = (("threads", "lem/CDA-v0", 512, 1.7), ("processes", "lem/MicroMarket-v0", 16, None))
WAYS: dict[str, Callable[..., Floats]] = {
    "step by step": play_observed,
    "whole episodes": partial(play_batch, seed=0, first=0),
}
"""As a learner steps a batch, and as an evaluation plays a baseline."""
REPEATS = 7


def measure(seconds: float) -> Iterator[Measurement]:
    for kind, env_id, markets, target in BATCHES:
        batches = [batch_env(env_id, markets, workers=workers) for workers in (1, 2)]
        for way, play in WAYS.items():
            episodes = [partial(play, batch, baseline(batch)) for batch in batches]
            if not np.array_equal(episodes[0](), episodes[1]()):
                raise RuntimeError(f"Two {kind} changed the rewards of {env_id}.")
            one, two = times_per_call(episodes, seconds, REPEATS, time.perf_counter)
            name = f"{env_id}, {markets} markets, {way}, speed of two {kind} over one"
            yield Measurement(name, one / two, "times", at_least=target)
    yield Measurement("hashing, speed of two threads over one", _hashing_gain(seconds), "times")


def _hashing_gain(seconds: float) -> float:
    """Hashing holds no lock and shares no memory that changes."""
    blocks = [bytes(2**25)] * 2
    with ThreadPoolExecutor(2) as pool:
        works = (lambda: list(map(hashlib.sha512, blocks))), lambda: list(pool.map(hashlib.sha512, blocks))
        one, two = times_per_call(works, seconds, REPEATS, time.perf_counter)
    return one / two
