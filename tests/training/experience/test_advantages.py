import numpy as np
import pytest
from gymnasium.spaces import Box
from numpy.testing import assert_allclose

from lem_gym.training.experience.advantages import beside_copies, beside_copies_in_order, lambda_returns


def test_where_every_step_decides_the_returns_are_those_of_stable_baselines():
    import torch
    from stable_baselines3.common.buffers import RolloutBuffer

    random = np.random.default_rng(0)
    reward, value = random.normal(size=(2, 30, 5, 1))
    ends = random.random((30, 5)) < 0.2
    buffer = RolloutBuffer(30, Box(0, 1), Box(0, 1), gae_lambda=0.7, gamma=0.9, n_envs=5)
    buffer.rewards[:], buffer.values[:], buffer.episode_starts[1:] = reward[..., 0], value[..., 0], ends[:-1]
    buffer.compute_returns_and_advantage(torch.zeros(5), ends[-1])
    decides = np.ones(reward.shape, dtype=bool)
    ours = lambda_returns(reward=reward, value=value, decides=decides, ends=ends, gamma=0.9, trace=0.7)
    assert_allclose(ours[..., 0], buffer.returns, atol=1e-5)


def test_a_step_without_a_decision_passes_its_reward_back_and_its_value_is_not_read():
    def column(*values):
        return np.array(values)[:, None, None]

    returns = lambda_returns(
        reward=column(1.0, 2.0, 4.0, 8.0),
        value=column(0.0, 1e9, 10.0, 0.0),
        decides=column(True, False, True, True),
        ends=column(False, False, True, True)[..., 0],
        gamma=0.5,
        trace=0.25,
    )
    assert returns[0, 0, 0] == pytest.approx(1 + 0.5 * 2 + 0.25 * (0.75 * 10 + 0.25 * 4))


def test_an_advantage_is_set_beside_those_of_its_own_copies_that_decide():
    random = np.random.default_rng(1)
    advantage, decides = random.normal(size=(4, 6, 2)), random.random((4, 6, 2)) < 0.6
    centred = beside_copies(advantage, decides, 3)
    for step, market, seat in np.argwhere(decides):
        others = [
            advantage[step, copy, seat]
            for copy in range(6)
            if copy // 3 == market // 3 and copy != market and decides[step, copy, seat]
        ]
        assert centred[step, market, seat] == pytest.approx(
            advantage[step, market, seat] - (np.mean(others) if others else 0)
        )
    assert_allclose(beside_copies(advantage, decides, 1)[decides], advantage[decides])


def test_in_a_negotiation_second_decisions_meet_though_they_come_at_different_steps():
    decides = np.array([[1, 1], [1, 0], [0, 1]], dtype=bool)[:, :, None]
    advantage = np.array([[5.0, 3.0], [10.0, 99.0], [99.0, 14.0]])[:, :, None]
    assert beside_copies_in_order(advantage, decides, 2)[decides].tolist() == [2, -2, -4, 4]
