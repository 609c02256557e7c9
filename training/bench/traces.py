"""What a trace costs: the time and the memory of an evaluation that streams one to a Parquet file."""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from lem_gym.training.bench import Measurement, times_per_call
from lem_gym.training.bench._play import in_new_process
from lem_gym.training.judging.evaluation import evaluate

ENV_ID = "lem/CallAuction-v0"
DAYS = 1000
MOST_SLOWDOWN = 3.0
MOST_MEGABYTES = 500.0

_WEIGH = """
from lem_gym.training import evaluate
from lem_gym.training.bench._play import own_peak_megabytes
evaluate({env_id!r}, episodes={days}, trace={file!r})
print(own_peak_megabytes())
"""


def measure(seconds: float) -> Iterator[Measurement]:
    name = f"{DAYS:,} traced days of {ENV_ID}"
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "trace.parquet")
        jobs = [partial(evaluate, ENV_ID, episodes=DAYS, trace=trace) for trace in (False, file)]
        untraced, traced = times_per_call(jobs, seconds)
        yield Measurement(name, traced, "s")
        yield Measurement(f"{name}, over untraced", traced / untraced, "times", at_most=MOST_SLOWDOWN)
        yield Measurement(f"{name}: the file", file.stat().st_size / 1e6, "MB")
        if sys.platform not in ("linux", "darwin"):
            yield Measurement.skip(f"{name}: memory", "memory is measured on Linux and macOS")
            return
        peak = in_new_process(_WEIGH.format(env_id=ENV_ID, days=DAYS, file=str(file)))
        yield Measurement(f"{name}: memory", peak, "MB at peak", at_most=MOST_MEGABYTES)
