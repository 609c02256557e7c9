"""How many times faster this working copy is than an earlier commit, with the two taking turns in one run.

    python tools/compare_speed.py f647a79 steps lem/MicroMarket-v0 lem/Transactive-v0 --markets 64
    python tools/compare_speed.py HEAD~3 kpis lem/CallAuction-v0 --set battery=agent --markets 1
    python tools/compare_speed.py v0.1.0 compile lem/CDA-v0 --turns 1

`steps` plays whole episodes under random actions, with their resets. `kpis` times that call after such an
episode. `compile` runs from the import to the first step, with an empty kernel cache. Each turn has a new
seed, the same on both sides, and times are the processor's. A checkout's folder may stand for the commit.
"""

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def seconds_for(job: str, env_id: str, markets: int, options: dict[str, Any], seed: int) -> float:
    """One turn of one side. It uses only names that every release has."""
    start = time.process_time()
    import numpy as np

    import lem_gym
    from lem_gym import baselines
    from lem_gym.envs.registry import registration

    batch, rng = lem_gym.batch_env(env_id, markets, **options), np.random.default_rng(seed)
    if job == "compile":
        policy = baselines.make(registration(env_id).default_baseline, batch)
        batch.step(policy(batch.reset(seed)))
        return time.process_time() - start
    start = time.process_time()
    batch.reset(seed)
    while not batch.done.all():
        batch.step(rng.uniform(-1.0, 1.0, batch.action_shape))
    if job == "kpis":
        start = time.process_time()
        batch.kpis()
    return time.process_time() - start


class Side:
    """A process that imports the package from one folder, and takes a turn when it is asked."""

    def __init__(self, folder: Path, **variables: str) -> None:
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(folder)} | variables
        environment.pop("NUMBA_CACHE_LOCATOR_CLASSES", None)  # it could name a cache that both would share
        self.process = subprocess.Popen(
            [sys.executable, __file__, "--serve"],
            cwd=folder,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def turn(self, **request: Any) -> float:
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        print(json.dumps(request), file=self.process.stdin, flush=True)
        if not (answer := self.process.stdout.readline()):
            raise SystemExit("One side has failed; its error is above.")
        return float(answer)


def turns(folders: list[Path], count: int, **request: Any) -> Iterator[list[float]]:
    """The seconds of each side in each turn."""
    with ExitStack() as stack:

        def start(folder: Path, **variables: str) -> Side:
            side = Side(folder, **variables)
            stack.enter_context(side.process)
            return side

        if request["job"] != "compile":
            sides = [start(folder) for folder in folders]
            for side in sides:  # to warm up
                side.turn(**request | {"job": "steps"}, seed=count)
        for seed in range(count):
            if request["job"] == "compile":
                empty = (stack.enter_context(tempfile.TemporaryDirectory()) for _ in folders)
                sides = [start(folder, NUMBA_CACHE_DIR=next(empty)) for folder in folders]
            yield [side.turn(**request, seed=seed) for side in sides]


def checkout(commit: str, scratch: str) -> Path:
    if Path(commit, "lem_gym").is_dir():
        return Path(commit).resolve()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=False)
    if archive.returncode:
        raise SystemExit(f"{commit} is neither a commit nor a folder with a checkout.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(scratch, filter="data")
    return Path(scratch)


def option(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    with suppress(ValueError):
        return name, json.loads(value)
    return name, value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("job", choices=("steps", "kpis", "compile"))
    parser.add_argument("ids", nargs="+")
    parser.add_argument("--markets", type=int, default=64)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--set", type=option, action="append", default=[], metavar="OPTION=VALUE")
    asked = parser.parse_args()
    request = {"job": asked.job, "markets": asked.markets, "options": dict(asked.set)}
    with tempfile.TemporaryDirectory() as scratch:
        folders = [checkout(asked.commit, scratch), ROOT]
        for env_id in asked.ids:
            before, now = zip(*turns(folders, asked.turns, env_id=env_id, **request), strict=True)
            ratios = [old / new for old, new in zip(before, now, strict=True)]
            print(
                f"{env_id} {asked.job}: {sum(before) / sum(now):.2f} times as fast "
                f"({min(ratios):.2f} to {max(ratios):.2f} by turn); "
                f"a turn took {statistics.mean(before):.3g} s, and now {statistics.mean(now):.3g} s",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        for line in sys.stdin:
            print(seconds_for(**json.loads(line)), flush=True)
    else:
        main()
