"""A head and a second node, each with one processor, on this namespace's loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from lem_gym import InputError
from lem_gym.training.rllib import cluster as rllib_cluster
from lem_gym.training.runs.run import read_arrays

NODES = """
import os, sys
from ray.cluster_utils import Cluster

cluster = Cluster()
for name in ("head", "second"):
    os.environ["TEST_NODE"] = name
    cluster.add_node(num_cpus=1, num_gpus=0, include_dashboard=False, node_ip_address="127.0.0.1")
print(cluster.address, flush=True)
sys.stdin.read()
cluster.shutdown()
"""
EXTENSION = """
import os, time
from pathlib import Path

import lem_gym
from lem_gym.baselines.zip import Zip

class Logged(Zip):
    '''On a cluster, logs each start. The head's cells and the second node's second one wait for a file.'''

    def __init__(self, env):
        super().__init__(env)
        node = os.environ.get("TEST_NODE")
        if node and Path("log").exists():
            with open("log", "a") as log:
                print(node, os.getpid(), self.market.num_agents, file=log)
            while not Path("killed").exists() and (node == "head" or Path("log").read_text().count(node) > 1):
                time.sleep(0.05)

market = "lem_gym.markets.households.cda:ContinuousAuction"
lem_gym.register("mine/CDA-v0", market, baselines={"logged": Logged})
"""
SWEEP = 'format_version = 1\nenv_id = "mine/CDA-v0"\nepisodes = 5\noptions.rounds = 2\n'


@pytest.fixture(scope="module")
def address():
    """The nodes run until their starter's input closes."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", NODES], cwd=Path.home(), **pipes) as nodes:
        address = nodes.stdout.readline().strip()
        assert address.startswith("127.0.0.1:")
        yield address


@pytest.fixture
def mine(start, tmp_path):
    """Starts `lem-gym` with an extension, which its workers must import to know the id."""
    (tmp_path / "mine.py").write_text(EXTENSION)
    return lambda *arguments: start("--import", "mine", *arguments)


def test_two_nodes_share_a_sweep_and_a_killed_worker_loses_no_finished_cell(address, mine, until, tmp_path):
    (tmp_path / "sweep.toml").write_text(SWEEP + 'job = "evaluate"\nvary.options.homes = [4, 5, 6, 7, 8, 9]')
    local = mine("sweep", "sweep.toml", "--out", "local", "--workers", 1).finish()

    def starts():
        return [line.split() for line in (tmp_path / "log").read_text().splitlines()]

    def finished():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("shared/cells/*/result.json")}

    (tmp_path / "log").touch()
    command = mine("sweep", "sweep.toml", "--out", "shared", "--address", address)
    until(lambda: Counter(node for node, *_ in starts()) == {"head": 1, "second": 2} and finished(), command)
    before = finished()
    _, worker, lost = [start for start in starts() if start[0] == "second"][-1]
    os.kill(int(worker), signal.SIGKILL)
    (tmp_path / "killed").touch()

    assert command.finish()["cells"] == local["cells"]
    assert (tmp_path / "shared/results.csv").read_text() == (tmp_path / "local/results.csv").read_text()
    assert before.items() <= finished().items()
    assert Counter(homes for *_, homes in starts()) == Counter([*"456789", lost])


def test_a_training_sweep_gives_the_same_numbers_on_the_cluster(address, mine, tmp_path):
    job = 'job = "train"\nsteps = 800\nsettings.slots = 8\noptions.homes = 4\nvary.seed = [1, 2]'
    (tmp_path / "sweep.toml").write_text(SWEEP + job)
    local = mine("sweep", "sweep.toml", "--out", "local", "--workers", 1).finish()
    assert (
        mine("sweep", "sweep.toml", "--out", "shared", "--address", address).finish()["cells"]
        == local["cells"]
    )
    assert len(list(tmp_path.glob("shared/cells/*/run/weights.npz"))) == 2


def test_rllib_learns_the_same_on_the_cluster_as_on_a_local_ray(address, mine, tmp_path):
    command = ("train", "mine/CDA-v0", "--backend", "rllib", "--policies", "type", "--against", "logged")
    command += ("--set", "homes=20", "--set", "rounds=2", "--steps", 700, "--tune", "rollout=384")
    shared = mine(*command, "--out", "shared", "--address", address).finish()
    local = mine(*command, "--out", "local").finish()
    assert shared["networks"].keys() == {"consumer", "prosumer"}
    assert len(shared["curve"]) == 2
    assert shared["curve"] == local["curve"]
    np.testing.assert_equal(*(read_arrays(tmp_path / run / "weights.npz") for run in ("shared", "local")))


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.mark.parametrize("command", [("sweep", "sweep.toml"), ("train", "mine/CDA-v0", "--backend", "rllib")])
def test_an_unreachable_cluster_fails_in_time(mine, closed_port, tmp_path, command):
    (tmp_path / "sweep.toml").write_text(SWEEP + 'job = "evaluate"')
    began, attempt = time.monotonic(), mine(*command, "--out", "out", "--address", closed_port)
    attempt.finish(status=2)
    assert time.monotonic() - began < rllib_cluster.JOIN_SECONDS
    assert f"Cannot join a Ray cluster at {closed_port} (ConnectionRefused" in attempt.errors.read_text()
    assert not (tmp_path / "out").exists()


def test_an_attempt_to_join_is_cut_off(closed_port, monkeypatch):
    monkeypatch.setattr(rllib_cluster, "JOIN_SECONDS", 0)
    with pytest.raises(InputError, match="no answer within"), rllib_cluster.ray_session(closed_port, 0):
        pass
