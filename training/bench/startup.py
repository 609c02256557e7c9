"""What a new process waits for: the import, and each id's first step with its kernels cached."""

import statistics
import subprocess
import sys
from collections.abc import Iterator

from lem_gym.envs.registry import env_ids, registration
from lem_gym.training.bench import Measurement

TIMED = "import time\nstart = time.process_time()\n{}\nprint(time.process_time() - start)"
FIRST_STEP = """
import lem_gym
env = lem_gym.parallel_env({!r})
env.reset(seed=0)
env.step({{agent: [0.0] * len(env.action_names) for agent in env.agents}})
"""


def measure(seconds: float) -> Iterator[Measurement]:
    repeats = 3 if seconds else 1
    yield Measurement("import lem_gym", _in_new_process("import lem_gym", repeats), "s")
    for env_id in env_ids():
        if registration(env_id).market_type.__module__.startswith("lem_gym."):
            duration = _in_new_process(FIRST_STEP.format(env_id), repeats)
            yield Measurement(f"{env_id}, import to first step", duration, "s")


def _in_new_process(code: str, repeats: int) -> float:
    """The median processor time, after one run to fill the caches."""
    command = [sys.executable, "-c", TIMED.format(code)]
    times = [float(subprocess.check_output(command).split()[-1]) for _ in range(1 + repeats)]
    return statistics.median(times[1:])
