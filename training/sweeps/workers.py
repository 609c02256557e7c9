"""Run a sweep's cells in local processes or as Ray tasks. A worker returns all that it makes."""

import _thread
import contextlib
import multiprocessing
import os
import signal
import tempfile
import threading
import time
import traceback
from collections import deque
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from lem_gym.errors import InputError
from lem_gym.training.benchmark.scoring import score
from lem_gym.training.judging.evaluation import evaluate
from lem_gym.training.locks import LOCK
from lem_gym.training.policies import Player
from lem_gym.training.rllib.cluster import WorkerSetup, environment, ray_session
from lem_gym.training.runs.run import library_versions
from lem_gym.training.sweeps.file import Cell, with_runs
from lem_gym.training.trainer import train

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""For every worker, so that a cell's numbers don't depend on where it ran."""
RETRIES = 2
"""How often a cell starts again on a cluster, after losing its worker or node."""
GRACE_SECONDS = 2.0
"""For workers that are told to stop to remove their scratch folders."""


@dataclass(frozen=True)
class Outcome:
    result: dict[str, Any] | None = None
    run_files: dict[str, bytes] = field(default_factory=dict)
    """A trained policy's folder."""
    error: str = ""
    trace: str = ""


Outcomes = Generator[tuple[Cell, Outcome], None, None]


def run_cell(setup: WorkerSetup, cell: Cell) -> Outcome:
    started = time.monotonic()
    try:
        setup.apply()
        with tempfile.TemporaryDirectory(prefix="lem-gym-cell-") as scratch:
            evaluation = _judged(cell, scratch)
            made = {
                path.relative_to(scratch).as_posix(): path.read_bytes()
                for path in Path(scratch).rglob("*")
                if path.is_file() and path.name != LOCK
            }
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Outcome(error=cause, trace=traceback.format_exc())
    seconds = round(time.monotonic() - started, 2)
    return Outcome({"evaluation": evaluation, "seconds": seconds, "versions": library_versions()}, made)


def _judged(cell: Cell, scratch: str) -> dict[str, Any]:
    """Train in the folder `scratch` if the job is that, and then evaluate, or score on the job's task."""
    job, options = cell.job, cell.options
    policy = with_runs(job.policy, cell.runs)
    lineup: dict[str, Any] = {
        "against": with_runs(job.against, cell.runs),
        "seats": job.seats,
        "seed": job.seed,
    }
    if job.job == "train":
        learning: dict[str, Any] = {"algo": job.algo, "steps": job.steps, "settings": job.settings}
        run = train(job.task or job.env_id, scratch, options=options, **learning, **lineup)
        policy = Player(job.algo, run)
        options = {name: value for name, value in options.items() if name != "split"}
    if job.task is None:
        return evaluate(job.env_id, policy, episodes=job.episodes, options=options, **lineup).to_json()
    (scored,) = score(job.task, [policy]).entries.values()
    # A user's policy is known by the name that the file gives it.
    return scored.to_json() | {"policy": job.policy or scored.name, "by_episode": scored.played.to_json()}


def in_processes(cells: Sequence[Cell], setup: WorkerSetup, workers: int) -> Outcomes:
    """Outcomes as they come. A process that dies fails its own cell, and another takes its place."""
    waiting, idle, busy = deque(cells), list[_Process](), dict[Any, tuple[_Process, Cell]]()
    try:
        while waiting or busy:
            while len(idle) < min(len(waiting), workers - len(busy)):
                idle.append(_Process(setup))
            while waiting and idle:
                process, cell = idle.pop(), waiting.popleft()
                busy[process.pipe] = process, cell
                process.send(cell)
            for pipe in wait(list(busy)):
                process, cell = busy[pipe]
                try:
                    outcome = process.pipe.recv()
                    idle.append(process)
                except (EOFError, OSError):
                    outcome = Outcome(
                        error=f"Its process ended with status {process.end(grace=GRACE_SECONDS)}."
                    )
                del busy[pipe]
                yield cell, outcome
    finally:
        _end_all([*idle, *(process for process, _ in busy.values())])


def on_cluster(cells: Sequence[Cell], setup: WorkerSetup, workers: int | None, address: str) -> Outcomes:
    """Outcomes as they come, with at most `workers` tasks at a time."""
    with ray_session(address, 0) as ray:
        task = ray.remote(num_cpus=1, max_retries=RETRIES, runtime_env={"env_vars": ONE_THREAD})(run_cell)
        waiting, running = deque(cells), dict[Any, Cell]()
        while waiting or running:
            # Enough to keep a cluster busy and to make it grow, without swamping its scheduler.
            most = workers or 100 + 2 * int(ray.cluster_resources().get("CPU", 0))
            while waiting and len(running) < most:
                cell = waiting.popleft()
                running[task.remote(setup, cell)] = cell
            (reference,), _ = ray.wait(list(running))
            try:
                outcome = ray.get(reference)
            except ray.exceptions.RayError as error:
                outcome = Outcome(error=f"Ray failed it: {type(error).__name__}.", trace=str(error))
            yield running.pop(reference), outcome


class _Process:
    """A worker with a pipe of its own. A pool would lose all its running cells when one process died."""

    def __init__(self, setup: WorkerSetup) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, setup))
        with environment(ONE_THREAD):
            self._process.start()
        far_end.close()

    def send(self, cell: Cell) -> None:
        with contextlib.suppress(OSError):  # if it has died, the next read shows that
            self.pipe.send(cell)

    def ask_to_stop(self) -> None:
        self._process.terminate()

    def end(self, grace: float) -> int | None:
        """Wait for up to `grace` seconds, and then kill it. Returns its exit status."""
        self._process.join(grace)
        self._process.kill()
        self._process.join()
        self.pipe.close()
        return self._process.exitcode


def _end_all(processes: Sequence[_Process]) -> None:
    """They share one period of grace, so that many stop as soon as one."""
    for process in processes:
        process.ask_to_stop()
    deadline = time.monotonic() + GRACE_SECONDS
    for process in processes:
        process.end(grace=max(0.0, deadline - time.monotonic()))


def _serve(pipe: Connection, setup: WorkerSetup) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the sweep ends its workers itself
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a cell's scratch folder is removed
    os.dup2(2, 1)  # what a user's code prints must not mix with the sweep's results
    threading.Thread(target=_end_with_the_sweep, daemon=True).start()
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            pipe.send(run_cell(setup, pipe.recv()))


def _end_with_the_sweep() -> None:
    """A sweep that is killed can't end its workers, and nobody would collect what they go on to make."""
    sweep = multiprocessing.parent_process()
    assert sweep is not None
    sweep.join()
    _thread.interrupt_main(signal.SIGTERM)
    time.sleep(GRACE_SECONDS)  # a solver or a kernel doesn't heed that
    os._exit(1)
