"""Ctrl-C in a kernel must come out as KeyboardInterrupt. `kernel`'s docstring says what that takes."""

import ast
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NUMBER = "(None|bool|int|float|complex)"
SAFE_RESULT = re.compile(rf"{NUMBER}|tuple\[({NUMBER}(, )?)+\]|Floats|Floats32|Ints|Bools|Keys|Complexes")

INTERRUPT_OFTEN = """
import signal, time
import lem_gym
from lem_gym.envs.registry import baseline, registration
from lem_gym.training.judging.episodes import play_batch

signal.signal(signal.SIGALRM, signal.default_int_handler)
for env_id in ("lem/CDA-v0", "lem/TwoStep-v0", "lem/MicroMarket-v0"):
    market = lem_gym.batch_env(env_id, 1 if registration(env_id).solver_bound else 16)
    policy = baseline(market)
    for _ in range(2):
        start = time.perf_counter()
        play_batch(market, policy, 0, 0)
    duration, stopped = time.perf_counter() - start, 0
    for turn in range(1, 51):
        try:
            signal.setitimer(signal.ITIMER_REAL, duration * turn / 50)
            for _ in range(200):
                play_batch(market, policy, 0, 0)
        except KeyboardInterrupt:
            stopped += 1
    print(stopped)
"""


def is_kernel(node):
    return any(
        ast.unparse(decorator) in ("kernel", "inlined") for decorator in getattr(node, "decorator_list", ())
    )


def test_a_kernel_that_python_calls_returns_numbers_or_one_array():
    files = [
        file for folder in ("lem_gym", "baselines", "training") for file in (ROOT / folder).rglob("*.py")
    ]
    bodies = {file: ast.parse(file.read_text(encoding="utf-8")).body for file in files}
    called = {
        file: {
            getattr(node.func, "id", None) or getattr(node.func, "attr", None)
            for top in body
            if not is_kernel(top)
            for node in ast.walk(top)
            if isinstance(node, ast.Call)
        }
        for file, body in bodies.items()
    }
    anywhere = set().union(*called.values())
    results = {
        f"{file.name}: {top.name}": ast.unparse(top.returns)
        for file, body in bodies.items()
        for top in filter(is_kernel, body)
        if top.name in (called[file] if top.name.startswith("_") else anywhere)
    }
    assert len(results) > 30
    assert {name: result for name, result in results.items() if not SAFE_RESULT.fullmatch(result)} == {}


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_an_interrupt_at_any_moment_is_an_ordinary_one():
    ended = subprocess.run(
        [sys.executable, "-c", INTERRUPT_OFTEN], capture_output=True, text=True, timeout=500
    )
    assert ended.returncode == 0, ended.stderr
    assert [int(count) >= 45 for count in ended.stdout.split()] == [True] * 3  # a finalizer can swallow one
