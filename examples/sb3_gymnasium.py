"""Train one bidder among ZIP traders with Stable-Baselines3, and judge it on test days.

Needs the `train` extra. Usage: python sb3_gymnasium.py [STEPS]
"""

import sys

import gymnasium
from stable_baselines3 import PPO

from lem_gym import training

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000

env = gymnasium.make("lem_gym:lem/CDA-v0", opponents="zip", homes=20)
model = PPO("MlpPolicy", env, n_steps=512, gamma=0.8, policy_kwargs={"log_std_init": -1}, seed=0)
model.learn(steps)

seat = env.unwrapped.agent
result = training.evaluate("lem/CDA-v0", model, against="zip", seats=seat, episodes=20, options={"homes": 20})
print(f"samples: {model.num_timesteps}")
print(f"advantage over ZIP: {result.metrics['advantage'].mean:.4f}")
