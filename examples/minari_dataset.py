"""Record a ZIP trader's days as a Minari data set, for offline RL or imitation.

Needs `pip install minari h5py`. The data go to ~/.minari, or to the folder in MINARI_DATASETS_PATH.
Usage: python minari_dataset.py [DAYS]
"""

import sys

import gymnasium
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

from lem_gym import baselines

days = int(sys.argv[1]) if len(sys.argv) > 1 else 100

env = gymnasium.make("lem/CDA-v0", opponents="zip", homes=20)
trader = baselines.make("zip", env)  # in the learner's seat


def recorded_day(seed):
    observations, steps, ended = [env.reset(seed=seed)[0]], [], False
    while not ended:
        action = trader(observations[-1])
        observation, reward, terminated, truncated, _ = env.step(action)
        observations.append(observation)
        steps.append((action, reward, terminated, truncated))
        ended = terminated or truncated
    actions, rewards, terminations, truncations = map(np.array, zip(*steps, strict=True))
    return EpisodeBuffer(
        seed=seed,
        observations=np.array(observations),
        actions=actions,
        rewards=rewards,
        terminations=terminations,
        truncations=truncations,
    )


minari.create_dataset_from_buffers(
    "lem/cda/zip-v0",
    [recorded_day(seed) for seed in range(days)],
    env=env,
    algorithm_name="ZIP",
    description="A ZIP trader among ZIP traders.",
)

dataset = minari.load_dataset("lem/cda/zip-v0")
print(f"steps: {dataset.total_steps}")
print(f"surplus per day: {sum(episode.rewards.sum() for episode in dataset) / days:.6f}")
