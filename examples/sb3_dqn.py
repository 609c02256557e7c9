"""Learn with DQN which of seven margins to quote.

Needs the `train` extra. Usage: python sb3_dqn.py [STEPS]
"""

import sys

import gymnasium
from stable_baselines3 import DQN
from stable_baselines3.common.evaluation import evaluate_policy

from lem_gym.envs.discrete import DiscreteActions

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000

market = gymnasium.make("lem_gym:lem/CDA-v0", opponents="zip", homes=20)
env = DiscreteActions(market, levels={"margin": 7})
model = DQN("MlpPolicy", env, gamma=0.8, target_update_interval=500, seed=0).learn(steps)

surplus, _ = evaluate_policy(model, model.get_env(), n_eval_episodes=4)
print(f"samples: {model.num_timesteps}")
print(f"surplus per day: {surplus:.4f}")
