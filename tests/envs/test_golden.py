"""An id's trajectories never change. A change that alters them needs a new id, unless it corrects an error.

To record a new id, run its test with LEM_GYM_RECORD_GOLDEN=1.
"""

import json
import os
from pathlib import Path

import numpy as np

import lem_gym
from lem_gym.envs.registry import registration
from lem_gym.testing import play

GOLDEN = Path(__file__).parent.parent / "golden"


def digest(env_id, baseline):
    """Weighted sums at a dozen points of an episode, which move if any reward or observation does."""
    episode = play(lem_gym.batch_env(env_id), baseline, seed=2024)
    digests = {}
    for name, steps in (("reward", episode.reward), ("observation", episode.observation)):
        by_step = steps.reshape(len(steps), -1).astype(float)
        running = np.cumsum(by_step @ (1.5 + np.cos(np.arange(by_step.shape[1]))))
        points = np.unique(np.linspace(0, len(steps) - 1, 12).astype(int))
        digests[name] = [float(f"{value:.9g}") for value in running[points]]
    return digests


def test_trajectories_are_as_released(env_id):
    path = GOLDEN / f"{env_id.split('/')[1]}.json"
    if os.environ.get("LEM_GYM_RECORD_GOLDEN"):
        names = dict.fromkeys((registration(env_id).default_baseline, "random"))
        lines = [f'  "{name}": {json.dumps(digest(env_id, name))}' for name in names]
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for baseline, recorded in json.loads(path.read_text()).items():
        for name, values in digest(env_id, baseline).items():
            np.testing.assert_allclose(
                values, recorded[name], rtol=1e-5, atol=1e-6, err_msg=f"{baseline} {name}"
            )
