"""What needs no Ray. Real training is in tests/integration."""

import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from lem_gym import InputError
from lem_gym.training.rllib.cluster import WorkerSetup, ray_session

TRAIN = ("train", "lem/CallAuction-v0", "--out", "run")
RLLIB = (*TRAIN, "--backend", "rllib")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (RLLIB, "pip install '.[rllib]'"),
        (("sweep", "sweep.toml", "--out", "run", "--address", "127.0.0.1:1"), "pip install '.[rllib]'"),
        ((*TRAIN, "--backend", "rlib"), "Did you mean 'rllib'"),
        ((*TRAIN, "--address", "127.0.0.1:1"), "for the rllib backend"),
        ((*TRAIN, "--policies", "type"), "for the rllib backend"),
        ((*RLLIB, "--algo", "sac"), "ppo only"),
        ((*RLLIB, "--policies", "each"), "'shared', 'type' or 'agent'"),
        ((*RLLIB, "--workers", 0), "workers=0"),
        ((*RLLIB, "--address", "ray://127.0.0.1:1"), "HOST:PORT"),
        ((*RLLIB, "--address", "127.0.0.1:99999"), "HOST:PORT"),
    ],
)
def test_bad_arguments_leave_nothing_behind(cli, monkeypatch, arguments, message):
    monkeypatch.setitem(sys.modules, "ray", None)
    assert message in cli(*arguments, status=2).err
    assert not Path("run").exists()


def test_a_local_ray_starts_quietly_and_leaves_this_process_as_it_was(monkeypatch, tmp_path):
    seen = {}

    def init(**arguments):
        seen.update(os.environ, **arguments, config=(Path.home() / "ray_bootstrap_config.yaml").read_text())
        signal.signal(signal.SIGTERM, signal.SIG_IGN)

    stand_in = SimpleNamespace(init=init, is_initialized=lambda: False, shutdown=lambda: seen.update(ended=1))
    monkeypatch.setitem(sys.modules, "ray", stand_in)
    monkeypatch.setenv("HOME", str(tmp_path))
    variables, on_stop = dict(os.environ), signal.getsignal(signal.SIGTERM)
    with ray_session(None, 2):
        assert (dict(os.environ), signal.getsignal(signal.SIGTERM)) == (variables, on_stop)
    assert seen["RAY_USAGE_STATS_ENABLED"] == seen["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
    assert "type: local" in seen["config"]
    assert (seen["address"], seen["_node_ip_address"]) == ("local", "127.0.0.1")
    assert (seen["include_dashboard"], seen["num_gpus"], seen["ended"]) == (False, 0, 1)
    assert (tmp_path / ".ray" / "auth_token").stat().st_mode & 0o077 == 0


def test_a_worker_of_another_version_refuses():
    with pytest.raises(InputError, match="same version on every node"):
        WorkerSetup(version="0.0.0").apply()
