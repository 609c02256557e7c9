"""Whole episodes with a baseline playing and the reset counted, timed or weighed."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from lem_gym import baselines
from lem_gym.envs.registry import baseline, batch_env, parallel_env, registration
from lem_gym.training.bench import time_per_call
from lem_gym.training.episodes import play_batch


def batched_rate(
    env_id: str, markets: int, seconds: float, policy: str | None = None, **options: Any
) -> float:
    """Agent-steps a second."""
    market = batch_env(env_id, markets, **options)
    player = baseline(market, policy)
    duration = time_per_call(lambda: play_batch(market, player, seed=0, first=0), seconds)
    return int(market.steps.sum()) * market.num_agents / duration


def pettingzoo_rate(env_id: str, seconds: float, **options: Any) -> float:
    """Steps a second."""
    env = parallel_env(env_id, **options)
    policy = baselines.make(registration(env_id).default_baseline, env)

    def episode() -> None:
        observations, _ = env.reset(seed=0)
        while env.agents:
            observations = env.step(policy(observations))[0]

    duration = time_per_call(episode, seconds)
    return int(env.market.steps[0]) / duration


def peak_megabytes(env_id: str, markets: int, policy: str | None = None, **options: Any) -> float:
    """The most memory that a new process holds to play an episode, Python and its libraries included."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as process:
        return process.submit(_play_and_weigh, env_id, markets, policy, options).result()


def _play_and_weigh(env_id: str, markets: int, policy: str | None, options: dict[str, Any]) -> float:
    market = batch_env(env_id, markets, **options)
    play_batch(market, baseline(market, policy), seed=0, first=0)
    if sys.platform == "linux":  # where getrusage would report the parent's peak, if that is higher
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return float("nan")
