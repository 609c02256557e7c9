"""Whole episodes with a baseline playing and the reset counted, timed or weighed."""

import math
import os
import statistics
import subprocess
import sys
import time
from itertools import pairwise
from typing import Any

from lem_gym import baselines
from lem_gym._core.arrays import Floats
from lem_gym.envs.episode import BatchPolicy
from lem_gym.envs.factories import parallel_env
from lem_gym.envs.registry import baseline, batch_env, env_ids, registration
from lem_gym.markets.market import AnyMarket
from lem_gym.training.bench import Measurement, time_per_call
from lem_gym.training.bench._memory import memory_row, peak_megabytes
from lem_gym.training.judging.episodes import play_batch

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Idle threads of a linear algebra library spin, and would count as processor time."""

_WEIGH = """
import lem_gym
from lem_gym.training.bench._play import own_peak_megabytes, play_observed
from lem_gym.envs.registry import baseline
market = lem_gym.batch_env({!r}, {}, **{!r})
play_observed(market, baseline(market, {!r}))
print(own_peak_megabytes())
"""
_FIRST_STEP = """
import time
start = time.process_time()
import lem_gym, lem_gym.baselines
env = lem_gym.parallel_env({!r})
policy = lem_gym.baselines.make({!r}, env)
env.step(policy(env.reset(seed=0)[0]))
print(time.process_time() - start)
"""


def bundled_ids() -> list[str]:
    """The ids that a new process knows."""
    return [name for name in env_ids() if registration(name).market_type.__module__.startswith("lem_gym.")]


def play_observed(market: AnyMarket, policy: BatchPolicy) -> Floats:
    """An episode as a learner has it. `play_batch` alone makes no observations for a blind baseline."""
    return play_batch(market, lambda observation: policy(observation), seed=0, first=0)


def batched_rate(
    env_id: str, markets: int, seconds: float, policy: str | None = None, **options: Any
) -> float:
    """Agent-steps a second."""
    market = batch_env(env_id, markets, **options)
    player = baseline(market, policy)
    duration = time_per_call(lambda: play_observed(market, player), seconds)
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


def late_over_early(env_id: str, markets: int, **options: Any) -> float:
    """The median step of an episode's last tenth over that of its first. Each step counts at its quickest."""
    market = batch_env(env_id, markets, **options)
    policy, episodes = baseline(market), []
    for _ in range(3):
        observation, marks = market.reset(seed=0), [time.process_time()]
        while not market.done.all():
            observation = market.step(policy(observation))[0]
            marks.append(time.process_time())
        episodes.append([end - start for start, end in pairwise(marks)])
    steps = [min(times) for times in zip(*episodes, strict=True)]
    tenth = max(1, len(steps) // 10)
    early = statistics.median(steps[:tenth])
    return statistics.median(steps[-tenth:]) / early if early else math.nan


def peak_memory(
    name: str, env_id: str, markets: int, policy: str | None = None, most: float | None = None, **options: Any
) -> Measurement:
    """The most memory that a new process holds to play an episode, Python and its libraries included."""
    peak = in_new_process(_WEIGH.format(env_id, markets, options, policy))
    return memory_row(name, peak, "MB at peak", at_most=most)


def own_peak_megabytes() -> float:
    return peak_megabytes()


def first_step_seconds(env_id: str, **variables: str) -> float:
    """From before `import lem_gym` to the end of the default baseline's first step, in a new process."""
    return in_new_process(_FIRST_STEP.format(env_id, registration(env_id).default_baseline), **variables)


def in_new_process(code: str, **variables: str) -> float:
    """The last number that the code prints, when it runs with these environment variables."""
    environment = os.environ | ONE_THREAD | variables
    return float(subprocess.check_output([sys.executable, "-c", code], env=environment).split()[-1])
