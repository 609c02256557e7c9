import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lem_gym
from lem_gym.training.cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A copy of the samples of format version 1, as the working folder."""
    copy = shutil.copytree(Path(__file__).parent / "samples", tmp_path / "samples")
    monkeypatch.chdir(copy)
    return copy


@pytest.fixture
def edit(folder):
    def edit(name, old, new):
        text = (folder / name).read_text(encoding="utf-8")
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1), encoding="utf-8")

    return edit


@pytest.fixture
def meters():
    """Makes kWh for two loads and a PV system, over whole local days. No two values are equal."""

    def meters(first="2024-03-28", days=8, minutes=15, zone="Europe/Berlin"):
        end = pd.Timestamp(first) + pd.Timedelta(days=days)
        index = pd.date_range(first, end, freq=f"{minutes}min", tz=zone, inclusive="left")
        values = np.random.default_rng(0).uniform(0.01, 0.4, (len(index), 3))
        return pd.DataFrame(values, index, ["a", "b", "sun"])

    return meters


@pytest.fixture
def play():
    """Plays a few seeded episodes with truthful actions, and returns all that was seen and earned."""

    def play(env_id, **options):
        market = lem_gym.batch_env(env_id, 2, **options)
        seen = [market.reset(seed=3).ravel()]
        while not market.done.all():
            observation, reward, _ = market.step(np.zeros(market.action_shape))
            seen += [observation.ravel(), reward.ravel()]
        return np.concatenate(seen)

    return play


@pytest.fixture
def cli(capsys):
    def run(*arguments, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert (stop.value.code or 0) == status, err
        return json.loads(out) if "--json" in arguments else " ".join((out + err).split())

    return run
