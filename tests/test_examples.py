"""The examples that need neither Ray nor TorchRL. tests/integration runs the others."""

import math
import subprocess
import sys
from pathlib import Path

import pytest

import lem_gym
from lem_gym.testing import play
from lem_gym.training.sweeps.file import read_sweep

EXAMPLES = Path(__file__).parent.parent / "examples"


def printed(script, folder, *arguments):
    output = subprocess.check_output([sys.executable, EXAMPLES / script, *arguments], cwd=folder, text=True)
    return {name: float(value) for name, value in (line.split(": ") for line in output.splitlines())}


def test_the_pettingzoo_loop(tmp_path):
    assert 0.5 < printed("pettingzoo_loop.py", tmp_path)["efficiency"] <= 1


@pytest.mark.parametrize("script", ["sb3_gymnasium.py", "sb3_subprocesses.py", "sb3_dqn.py"])
def test_stable_baselines(script, tmp_path):
    samples, score = printed(script, tmp_path, "512").values()
    assert samples == 512
    assert math.isfinite(score)
    assert score != 0


def test_supersuit(tmp_path):
    samples, efficiency = printed("supersuit_ppo.py", tmp_path, "512").values()
    assert samples == 512
    assert 0 < efficiency <= 1


def test_a_figure_from_a_trace(tmp_path):
    in_trades, traded_kwh = printed("trace_figure.py", tmp_path).values()
    assert in_trades == traded_kwh > 0
    assert (tmp_path / "trace.png").read_bytes().startswith(b"\x89PNG")


def test_a_minari_data_set_holds_what_zip_earns(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    steps, surplus = printed("minari_dataset.py", tmp_path, "2").values()
    market = lem_gym.batch_env("lem/CDA-v0", homes=20)
    earned = [play(market, "zip", seed).reward[:, 0, 0].sum() for seed in range(2)]
    assert steps == 2 * market.horizon
    assert surplus == pytest.approx(sum(earned) / 2, abs=1e-6)
    assert surplus > 0


def test_the_sweep_file_is_sound():
    assert len(read_sweep(EXAMPLES / "sweep.toml")) == 8
