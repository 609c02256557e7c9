"""Rewards, observations, costs and KPIs stay as released, under every baseline and many options.

To pin a new id or option set, run its test with LEM_GYM_RECORD_GOLDEN=1. That only adds what is missing: to
correct a wrong result, first delete its lines from the file.
"""

import json
import os
import tomllib
from pathlib import Path

import numpy as np
import pytest

import lem_gym
from lem_gym.envs.registry import registration
from lem_gym.testing import play

TESTS = Path(__file__).parent.parent
VARIANTS = tomllib.loads((TESTS / "golden" / "variants.toml").read_text())
POINTS = 4


def option_sets(env_id):
    cases = tomllib.loads((TESTS / "cases" / f"{env_id.split('/')[1]}.toml").read_text())
    variants = {f"reward-{name}": {"reward": name} for name in ("social", "marginal")}
    variants |= {"test-split": {"split": "test"}, **VARIANTS.get(env_id, {})}
    return {"default": {}, **cases, **{name: cases["small"] | own for name, own in variants.items()}}


def rounded(value):
    return float(f"{value:.9g}")


def digest(env_id, options, baseline):
    """The KPIs, and running weighted sums that move if any reward, observation or cost does."""
    market = lem_gym.batch_env(env_id, **options)
    episode = play(market, baseline, seed=2024)
    found = {}
    for name in ("reward", "observation", "cost"):
        by_step = getattr(episode, name).reshape(len(getattr(episode, name)), -1).astype(float)
        running = np.cumsum(by_step @ (1.5 + np.cos(np.arange(by_step.shape[1]))))
        found[name] = [
            rounded(running[point]) for point in np.linspace(0, len(running) - 1, POINTS, dtype=int)
        ]
    return found | {name: rounded(values[0]) for name, values in market.kpis().items()}


def record(path, env_id, name):
    """The default options are slow, so they are pinned under the default baseline alone."""
    pinned, entry = json.loads(path.read_text()) if path.exists() else {}, registration(env_id)
    for baseline in [entry.default_baseline] if name == "default" else entry.baselines:
        if f"{name} {baseline}" not in pinned:
            pinned[f"{name} {baseline}"] = digest(env_id, option_sets(env_id)[name], baseline)
    lines = [f"  {json.dumps(key)}: {json.dumps(values)}" for key, values in pinned.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


@pytest.mark.parametrize(
    ("pinned_id", "name"), [(i, name) for i in lem_gym.env_ids() for name in option_sets(i)]
)
def test_results_are_as_released(pinned_id, name):
    path = TESTS / "golden" / "options" / f"{pinned_id.split('/')[1]}.json"
    if os.environ.get("LEM_GYM_RECORD_GOLDEN"):
        record(path, pinned_id, name)
    pinned = {key: values for key, values in json.loads(path.read_text()).items() if key.split()[0] == name}
    assert pinned
    for key, recorded in pinned.items():
        found = digest(pinned_id, option_sets(pinned_id)[name], key.split()[1])
        for quantity, values in recorded.items():
            np.testing.assert_allclose(
                found[quantity], values, rtol=1e-5, atol=1e-6, err_msg=f"{key} {quantity}"
            )
