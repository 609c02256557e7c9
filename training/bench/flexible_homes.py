"""Flexible homes: steps under two rules, the optimum, a planner, memory, and growth with the homes."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from lem_gym.envs.registry import baseline, batch_env
from lem_gym.markets.flexible.market import FlexibleHomes
from lem_gym.markets.flexible.optimum import best_plan
from lem_gym.training.bench import TENFOLD_LIMIT, Measurement, time_per_call, times_per_call
from lem_gym.training.bench._play import batched_rate, peak_memory, play_observed

ENV_ID = "lem/FlexibleHomes-v0"
MARKETS, HOMES, SOLVED_EPISODES = 128, 93, 4


def measure(seconds: float) -> Iterator[Measurement]:
    rate = batched_rate(ENV_ID, MARKETS, seconds, rule="uniform")
    yield Measurement(f"uniform, {MARKETS} markets", rate, "agent-steps/s", at_least=1e6)
    # Random bids would overload the feeder in every episode, so its limits bind.
    rate = batched_rate(ENV_ID, MARKETS, seconds, "random", rule="nodal")
    yield Measurement(f"nodal, {MARKETS} markets, random bids", rate, "agent-steps/s", at_least=150_000)

    for rule in ("uniform", "nodal"):
        few, many = times_per_call([_episode(8, rule=rule, homes=n) for n in (HOMES, 10 * HOMES)], seconds)
        yield Measurement(f"{rule}, ten times the homes", many / few, "times", at_most=TENFOLD_LIMIT)
    yield Measurement("the optimum, slowest of four episodes", _slowest_optimum(), "s", at_most=5)
    duration = time_per_call(_episode(1, "admm"), seconds, repeats=1)
    yield Measurement("admm, an episode", duration, "s", at_most=10)
    yield peak_memory("256 markets, memory", ENV_ID, 256, most=1000)


def _episode(markets: int, policy: str = "random", **options: Any) -> Callable[[], object]:
    market = batch_env(ENV_ID, markets, **options)
    player = baseline(market, policy)
    return lambda: play_observed(market, player)


def _slowest_optimum() -> float:
    market = batch_env(ENV_ID, SOLVED_EPISODES)
    assert isinstance(market, FlexibleHomes)
    market.reset(seed=0)
    durations = []
    for place, periods in enumerate(market.episodes.periods.tolist()):
        start = time.process_time()
        best_plan(market.foresight(place, periods), market.grid)
        durations.append(time.process_time() - start)
    return max(durations)
