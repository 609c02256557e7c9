"""A sweep in one process and in two. This is clock time, with the workers' start: it needs two idle cores."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from lem_gym.training.bench import Measurement
from lem_gym.training.judging.evaluation import evaluate
from lem_gym.training.sweeps.runner import sweep

ENV_ID = "lem/CDA-v0"
CELLS = 8
EPISODES_FOR_A_SECOND = 2000


def measure(seconds: float) -> Iterator[Measurement]:
    episodes = max(1, round(EPISODES_FOR_A_SECOND * seconds))
    evaluate(ENV_ID, episodes=1)  # so that no worker compiles
    durations = []
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "sweep.toml")
        file.write_text(
            f'format_version = 1\njob = "evaluate"\nenv_id = "{ENV_ID}"\nepisodes = {episodes}\n'
            f"vary.seed = {list(range(CELLS))}\n",
            encoding="utf-8",
        )
        for workers, name in ((1, "one process"), (2, "two processes")):
            start = time.perf_counter()
            for cell in sweep(file, Path(scratch, name), workers=workers).failed:
                raise RuntimeError(f"A cell failed: {cell.error}")
            durations.append(time.perf_counter() - start)
            yield Measurement(f"{CELLS} cells of {episodes:,} days of {ENV_ID}, {name}", durations[-1], "s")
    yield Measurement("two processes over one", durations[0] / durations[1], "times as fast", at_least=1.6)
