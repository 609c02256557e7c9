"""Time lem-gym beside other packages: python tools/bench_peers.py [--write]

Each peer is installed from PyPI into a virtual environment of its own, which later runs use again. Where the
job is the same, both sides get the same inputs, and their answers must agree before they take turns to be
timed. With --write, the ids and the solvers are timed too, and the tables of the performance page are
replaced.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import venv
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import performance_page

from lem_gym.envs.registry import baseline, batch_env
from lem_gym.mechanisms import clear_call
from lem_gym.scenarios.feeders import bundled_grid
from lem_gym.training.bench import Measurement, time_per_call
from lem_gym.training.bench._play import ONE_THREAD, play_observed
from lem_gym.training.bench.power_flow import random_loads
from lem_gym.training.bench.scale import random_orders
from lem_gym.training.cli.output import print_table

TURNS = 5
PEER_SIDE = Path(__file__).resolve().with_name("peer_jobs.py")
CONSTRAINTS = "torch==2.13.0\n"
"""Should a peer ever want torch, an open requirement could bring gigabytes of CUDA."""


@dataclass(frozen=True)
class Contest:
    """A call of `ours` does `our_jobs` jobs, and a run of the peer does `their_jobs`."""

    job: str
    their_job: str
    target: float
    inputs: dict
    ours: Callable[[], object]
    our_jobs: int
    their_jobs: int
    expected: dict
    """The peer's answers must be these, to a millionth."""


def yardstick():
    market, steps = batch_env("lem/CDA-v0", 128), 24
    return Contest(
        job="a step of a 100-home CDA market, batched",
        their_job="a step of ANM6Easy",
        target=1000,
        inputs={"steps": steps},
        ours=partial(play_observed, market, baseline(market, "zip")),
        our_jobs=market.num_markets * market.horizon,
        their_jobs=steps,
        expected={"ended": np.zeros(steps)},  # once its grid has collapsed, its steps do nothing
    )


def call_auction():
    books = [random_orders(2000, seed) for seed in range(8)]
    price, quantity = np.array(books).transpose(1, 0, 2)

    def clear():
        return [clear_call(*book).filled for book in books]

    inputs = {"price": price, "quantity": quantity}
    job = "a call auction of 2,000 orders"
    return Contest(job, "pay-as-clear", 100, inputs, clear, len(books), len(books), {"filled": clear()})


def power_flow():
    grid, cases, tolerance_pu = bundled_grid("case33bw"), 1000, 1e-9
    p_kw, q_kvar = random_loads(grid, cases)
    solve = partial(grid.power_flow, p_kw, q_kvar, tolerance_pu=tolerance_pu)
    inputs = {
        "vn_kv": grid.vn_kv,
        "from_bus": grid.from_position[grid.closed],
        "to_bus": grid.to_position[grid.closed],
        "impedance_ohm": grid.impedance_ohm[grid.closed],
        "p_kw": p_kw,
        "q_kvar": q_kvar,
        "tolerance_pu": tolerance_pu,
    }
    expected = {"vm_pu": solve().vm_pu, "losses_kw": solve().losses_kw}
    return Contest("a 33-bus AC flow, batched", "iterative current", 4, inputs, solve, cases, cases, expected)


CONTESTS = {"gym-anm": yardstick, "assume-framework": call_auction, "power-grid-model": power_flow}


def installed(peer, home):
    """The Python of the peer's environment, which is made if it isn't there."""
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    if os.name != "nt" and home.stat().st_uid != os.getuid():  # programs in it are about to be run
        sys.exit(f"{home} belongs to another user. Choose a folder of your own with --environments.")
    folder = home / peer
    python, finished = folder / ("Scripts" if os.name == "nt" else "bin") / "python", folder / "installed"
    if not finished.exists():
        print(f"Installing {peer} in {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        constraints = folder / "constraints.txt"
        constraints.write_text(CONSTRAINTS)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-c", constraints, peer], check=True)
        finished.touch()
    return python


def require_agreement(peer, expected, answers):
    for name, ours in expected.items():
        theirs = answers[name]
        if np.shape(ours) != theirs.shape or not np.allclose(theirs, ours, rtol=1e-6, atol=1e-9):
            raise RuntimeError(f"{peer} and lem-gym disagree on {name}, so nothing was timed.")


def race(peer, contest, command):
    """`command` starts the peer's side, given the peer and a folder."""
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(Path(scratch, "inputs.npz"), **contest.inputs)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        # It works in the scratch folder, as a peer may leave a log behind.
        with subprocess.Popen(
            [*command, peer, scratch], cwd=scratch, env=os.environ | ONE_THREAD, **pipes
        ) as other:
            version, turns = _reply(peer, other), []
            with np.load(Path(scratch, "answers.npz")) as answers:
                require_agreement(peer, contest.expected, answers)
            for _ in range(TURNS):
                print(file=other.stdin, flush=True)
                theirs = float(_reply(peer, other)) / contest.their_jobs
                turns.append((time_per_call(contest.ours, 0.1, repeats=1) / contest.our_jobs, theirs))
    ours, theirs = map(statistics.median, zip(*turns, strict=True))
    return [
        Measurement(contest.job, 1e6 * ours, "µs"),
        Measurement(f"{peer} {version}, {contest.their_job}", 1e6 * theirs, "µs"),
        Measurement(f"{contest.job}, speed over {peer}", theirs / ours, "times", at_least=contest.target),
    ]


def _reply(peer, process):
    line = process.stdout.readline().strip()
    if not line:
        raise RuntimeError(f"The job of {peer} failed; its error is above.")
    return line


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--write", action="store_true", help="update the performance page")
    parser.add_argument(
        "--environments",
        type=Path,
        default=Path(tempfile.gettempdir(), "lem-peers"),
        help="where the peers are kept (default: %(default)s)",
    )
    arguments = parser.parse_args()
    pythons = {peer: installed(peer, arguments.environments.resolve()) for peer in CONTESTS}
    results = {}

    def show(topic, rows):
        results[topic] = rows
        print_table(topic, performance_page.HEADER, [row.cells() for row in rows])

    races = (race(peer, contest(), [pythons[peer], "-I", PEER_SIDE]) for peer, contest in CONTESTS.items())
    show("peers", [row for rows in races for row in rows])
    if arguments.write:
        for topic in performance_page.TOPICS:
            show(topic, performance_page.measured(topic))
        if any(row.skipped == performance_page.FAILED for rows in results.values() for row in rows):
            sys.exit("A benchmark failed, so the page is unchanged. Its error is above.")
        performance_page.write(results)


if __name__ == "__main__":
    main()
