import numpy as np
import pytest
from torchrl.envs import MarlGroupMapType, PettingZooWrapper, check_env_specs

import lem_gym


@pytest.mark.parametrize("groups", [None, MarlGroupMapType.ALL_IN_ONE_GROUP], ids=["by type", "one group"])
def test_torchrl_accepts_the_environment_and_sees_its_state(env_id, small, groups):
    market = lem_gym.parallel_env(env_id, **small)
    env = PettingZooWrapper(market, group_map=groups, return_state=True, seed=0)
    check_env_specs(env, break_when_any_done=False)
    last = env.rollout(2)[-1]
    np.testing.assert_array_equal(last["next", "state"], market.state())


def test_mappo_trains_on_the_cda(example):
    surplus, critic_loss = np.reshape(example("torchrl_mappo.py", 3), (3, 2)).T
    assert np.isfinite(surplus).all()
    assert 0 < critic_loss[-1] < critic_loss[0]
