"""A solve that would take hours gives way to a signal."""

import signal
import subprocess
import sys

import pytest

# Cornuéjols and Dawande's market split problem, which branch and bound can hardly solve.
ENDLESS = """
import signal, sys, threading, time
import numpy as np
from lem_gym._core.linear_program import LinearProgram

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
weights, model = np.random.default_rng(0).integers(100, size=(7, 60)), LinearProgram()
half = weights.sum(axis=1, keepdims=True) // 2
model.add(model.rows((7, 1), half, half), model.variables(60, upper=1, integer=True), weights)
threading.Timer(0.3, print, ["solving"], {"flush": True}).start()
try:
    model.solve()
except KeyboardInterrupt:
    while threading.active_count() > 1:  # the solver stops too, and the next one works
        time.sleep(0.01)
    small = LinearProgram()
    small.add(small.rows(1, lower=1.5), small.variables(1, cost=1, integer=True))
    sys.exit(int(small.solve().cost))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="a process can't be sent these signals there")
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 2), (signal.SIGTERM, 143)])
def test_a_signal_ends_an_endless_solve(sent, status):
    with subprocess.Popen([sys.executable, "-c", ENDLESS], stdout=subprocess.PIPE) as solving:
        try:
            assert solving.stdout.readline() == b"solving\n"
            solving.send_signal(sent)
            assert solving.wait(60) == status
        finally:
            solving.kill()
