"""Two-step clearing by itself, at growing sizes."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lem_gym.mechanisms.curves import Curves
from lem_gym.mechanisms.two_step import clear_two_step
from lem_gym.scenarios.areas import generated_areas
from lem_gym.training.bench import TENFOLD_LIMIT, Measurement, time_per_call


def seconds_to_clear(players: int, seconds: float) -> float:
    market = generated_areas(players)
    curves = Curves(market.side, market.linear, market.quadratic, market.lower, market.upper)
    return time_per_call(partial(clear_two_step, curves, np.array(market.area)), seconds)


def measure(seconds: float) -> Iterator[Measurement]:
    small, large = (seconds_to_clear(players, seconds) for players in (2_000, 20_000))
    yield Measurement("2,000 players cleared in two steps", 1e3 * small, "ms")
    yield Measurement("20,000 players cleared in two steps", 1e3 * large, "ms")
    yield Measurement("two steps: 20,000 players over 2,000", large / small, "times", at_most=TENFOLD_LIMIT)
