"""Your own RLlib configuration on the PettingZoo view, with a policy for each type of home.

Needs the `rllib` extra. Usage: python rllib_ppo.py [ITERATIONS]
"""

import sys

import ray
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune import register_env

import lem_gym


def make_env(options):
    return ParallelPettingZooEnv(lem_gym.parallel_env("lem/CDA-v0", **options))


def type_of(agent, *_, **__):
    """By name, because RLlib's wrapper keeps the agents in no fixed order."""
    return agent.rsplit("_", 1)[0]


if __name__ == "__main__":
    iterations = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    options = {"homes": 8}
    # On a cluster, this is ray.init("auto").
    ray.init(address="local", num_cpus=1, num_gpus=0, include_dashboard=False, _node_ip_address="127.0.0.1")
    register_env("cda", make_env)
    algorithm = (
        PPOConfig()
        .environment("cda", env_config=options)
        .env_runners(num_env_runners=1)
        .multi_agent(policies=set(map(type_of, make_env(options).possible_agents)), policy_mapping_fn=type_of)
        .training(gamma=0.8, lr=1e-3, train_batch_size_per_learner=512, minibatch_size=256, num_epochs=4)
        .debugging(seed=0)
        .build_algo()
    )
    for iteration in range(iterations):
        result = algorithm.train()
        print(f"welfare per day in iteration {iteration}: {result['env_runners']['episode_return_mean']:.4f}")
    algorithm.stop()
    ray.shutdown()
