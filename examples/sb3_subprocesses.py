"""Gather samples for Stable-Baselines3 in spawned processes.

Needs the `train` extra. Usage: python sb3_subprocesses.py [STEPS]
"""

import sys

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor


def make_env():
    # The prefix "lem_gym:" makes each new process import the package, and so know the id.
    return gymnasium.make("lem_gym:lem/CDA-v0", opponents="zip", homes=20)


if __name__ == "__main__":
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
    envs = VecMonitor(SubprocVecEnv([make_env, make_env], start_method="spawn"))
    model = PPO("MlpPolicy", envs, n_steps=256, gamma=0.8, policy_kwargs={"log_std_init": -1}, seed=0)
    model.learn(steps)
    surplus, _ = evaluate_policy(model, envs, n_eval_episodes=4)
    envs.close()
    print(f"samples: {model.num_timesteps}")
    print(f"surplus per day: {surplus:.4f}")
