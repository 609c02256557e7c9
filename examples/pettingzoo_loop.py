"""Play a day of the continuous double auction: one home bids at random, and the others are ZIP traders."""

import lem_gym
from lem_gym import baselines

env = lem_gym.parallel_env("lem/CDA-v0", homes=20)
traders = baselines.make("zip", env)
me = env.possible_agents[0]
env.action_space(me).seed(0)

observations, infos = env.reset(seed=0)
surplus = 0.0
while env.agents:
    actions = traders(observations)
    actions[me] = env.action_space(me).sample()  # your policy goes here, given observations[me]
    observations, rewards, terminations, truncations, infos = env.step(actions)
    surplus += rewards[me]

print(f"surplus of {me}: {surplus:.4f}")
print(f"efficiency: {env.kpis()['efficiency']:.4f}")
