"""These tests start Ray, so they run only under tests/integration/offline: see `make test-libraries`."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

BIN = Path(sys.executable).parent


@pytest.fixture(scope="session", autouse=True)
def offline():
    switches = [
        os.environ.get(name) for name in ("RAY_USAGE_STATS_ENABLED", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER")
    ]
    if (
        [name for _, name in socket.if_nameindex()] != ["lo"]
        or switches != ["0", "0"]
        or not (Path.home() / "ray_bootstrap_config.yaml").exists()
    ):
        pytest.exit("Run these tests with `make test-libraries`, which keeps Ray off the network.", 1)


@pytest.fixture
def start(tmp_path):
    """Starts `lem-gym` in the test's folder. Its `finish()` waits, and returns the JSON that it printed."""
    started = []

    class Command(subprocess.Popen):
        def finish(self, status=0):
            printed, _ = self.communicate(timeout=600)
            assert self.returncode == status, self.errors.read_text()
            return json.loads(printed) if printed else None

    def start(*arguments):
        errors = tmp_path / f"errors-{len(started)}.txt"
        with errors.open("w") as file:
            command = [BIN / "lem-gym", *map(str, arguments), "--json"]
            started.append(Command(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=file))
        started[-1].errors = errors
        return started[-1]

    yield start
    for command in started:
        command.kill()
        command.communicate()


@pytest.fixture
def until():
    def wait(condition, command):
        deadline = time.monotonic() + 600
        while not condition():
            assert command.poll() is None, command.errors.read_text()
            assert time.monotonic() < deadline
            time.sleep(0.05)

    return wait
