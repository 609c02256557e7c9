"""A learner that takes a default seat has something to learn."""

import numpy as np

import lem_gym
from lem_gym import baselines

# These keep the idle seat with which they were released. Their later versions don't.
PRICED_OUT = {"lem/TwoStep-v0": ["prosumer_0"], "lem/TwoStepNegotiation-v0": ["prosumer_0"]}
EPISODES = 3


def test_default_seats_trade_in_most_episodes(env_id):
    market = lem_gym.batch_env(env_id, EPISODES)
    market.itemised = True
    policy, observation = baselines.make(None, market), market.reset(0)
    traded_kwh = np.zeros((EPISODES, market.num_agents))
    seats = market.default_seats()
    while not market.done.all() and not (traded_kwh[:, seats] > 1e-3).all():
        traded_kwh += np.abs(market.step_outcome(policy(observation)).energy_kwh)
        observation = market.observe()
    idle = [market.agents[seat] for seat in seats if (traded_kwh[:, seat] > 1e-3).mean() <= 0.5]
    assert idle == PRICED_OUT.get(env_id, [])
