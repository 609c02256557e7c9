"""Self-play PPO through SuperSuit, as in PettingZoo's tutorial, with a seed for each copy of the market.

Needs the `train` extra and `pip install supersuit`. lem_gym.envs.sb3.MarketVecEnv does this job faster.
Usage: python supersuit_ppo.py [STEPS]
"""

import sys

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import lem_gym
from lem_gym.training import evaluate

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
options = {"homes": 8}

market = lem_gym.parallel_env("lem/CallAuction-v0", **options)
envs = supersuit.concat_vec_envs_v1(
    supersuit.pettingzoo_env_to_vec_env_v1(market), 4, base_class="stable_baselines3"
)
# Seed the copies, and not the original: copies of a seeded market would all play the same days.
envs.venv.reset(seed=0)
set_random_seed(0)  # SuperSuit's wrapper can't take PPO's own seed argument

model = PPO("MlpPolicy", envs, n_steps=16, gamma=0.5, policy_kwargs={"log_std_init": -1})
model.learn(steps)

result = evaluate("lem/CallAuction-v0", model, episodes=20, options=options)
print(f"samples: {model.num_timesteps}")
print(f"efficiency: {result.metrics['efficiency'].mean:.4f}")
