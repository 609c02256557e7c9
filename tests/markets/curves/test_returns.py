"""A return ends with a period just where nothing carries over into the next."""

import numpy as np
import pytest

import lem_gym

QUICK_AGREEMENT = {"protocol": "admm", "voltage": "none", "tolerance": 0.05}


@pytest.mark.parametrize(
    ("name", "options", "ends"),
    [
        ("lem/TwoStep-v1", {}, True),
        ("lem/TwoStepNegotiation-v1", {"max_rounds": 3}, False),
        ("lem/Consensus-v0", {}, True),
        ("lem/Consensus-v0", QUICK_AGREEMENT, False),
        ("lem/Consensus-v0", QUICK_AGREEMENT | {"warm_start": False}, True),
        ("lem/ConsensusNegotiation-v1", QUICK_AGREEMENT, False),
        ("lem/ConsensusNegotiation-v1", {"max_rounds": 3}, True),
    ],
)
def test_the_first_period_affects_the_second_unless_the_return_has_ended(name, options, ends):
    rewards = []
    for first_action in (0.0, -0.1):
        market = lem_gym.batch_env(name, periods=2, **options)
        market.reset(0)
        while market.period[0] == 0:
            market.step(np.full(market.action_shape, first_action))
        assert market.learning_hints().return_ended[0] == ends
        while not market.done[0]:
            reward = market.step(np.zeros(market.action_shape))[1]
        rewards.append(reward)
    assert np.array_equal(*rewards) == ends
