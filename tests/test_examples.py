"""The examples that need neither Ray nor TorchRL. tests/integration runs the others."""

import math
import subprocess
import sys
from pathlib import Path

import pytest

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


def test_the_sweep_file_is_sound():
    assert len(read_sweep(EXAMPLES / "sweep.toml")) == 8
