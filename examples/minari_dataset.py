"""Record a ZIP trader's days as a Minari data set, for offline RL or imitation.

Needs `pip install minari h5py`. The data go to ~/.minari, or to the folder in MINARI_DATASETS_PATH.
Usage: python minari_dataset.py [DAYS]
"""

import sys

import gymnasium
import minari

from lem_gym import baselines

days = int(sys.argv[1]) if len(sys.argv) > 1 else 100

env = minari.DataCollector(gymnasium.make("lem/CDA-v0", opponents="zip", homes=20))
trader = baselines.make("zip", env)  # in the learner's seat
for day in range(days):
    observation, _ = env.reset(seed=day)
    ended = False
    while not ended:
        observation, _, terminated, truncated, _ = env.step(trader(observation))
        ended = terminated or truncated

env.create_dataset("lem/cda/zip-v0", algorithm_name="ZIP", description="A ZIP trader among ZIP traders.")

dataset = minari.load_dataset("lem/cda/zip-v0")
print(f"steps: {dataset.total_steps}")
print(f"surplus per day: {sum(episode.rewards.sum() for episode in dataset) / days:.6f}")
