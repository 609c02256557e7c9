"""What a market tells a trainer is true: tried by changing just what it says doesn't matter."""

import numpy as np
from numpy.testing import assert_allclose, assert_equal

import lem_gym


def test_actions_without_a_decision_change_no_reward(env_id, case):
    market, twin = (lem_gym.batch_env(env_id, 2, **case) for _ in range(2))
    market.reset(0), twin.reset(0)
    rng = np.random.default_rng(0)
    while not market.done.all():
        hints, actions = market.learning_hints(), rng.uniform(-0.2, 0.2, market.action_shape)
        matters = hints.decides[:, :, None] & hints.uses_action
        others = np.where(matters, actions, rng.uniform(-1, 1, actions.shape))
        assert_allclose(twin.step(others)[1], market.step(actions)[1], atol=1e-8)
        assert (hints.reward_scale > 0).all()
        for progress in (hints.day_progress, hints.period_progress):
            assert ((progress >= 0) & (progress < 1)).all()
    assert market.learning_hints().return_ended.all()


def test_a_batch_in_parts_gives_the_same_hints():
    one, split = (lem_gym.batch_env("lem/CDA-v0", 3, homes=8, workers=n) for n in (1, 2))
    one.reset(0), split.reset(0)
    for _ in range(150):
        one.step(np.zeros(one.action_shape)), split.step(np.zeros(one.action_shape))
    assert_equal(split.learning_hints(), one.learning_hints())
