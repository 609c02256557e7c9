"""One suite over every registered id."""

import gymnasium
import numpy as np
import pettingzoo
import pytest

import lem_gym
from lem_gym import testing


@pytest.mark.parametrize("check", testing.CHECKS, ids=lambda check: check.__name__)
def test_contract(check, env_id, case):
    check(env_id, **case)


def test_money_adds_up_with_default_options(env_id):
    testing.money_adds_up(env_id)


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="PettingZoo has a registry since 1.27")
def test_pettingzoo_registry_gives_the_same_environments(env_id, small):
    direct = lem_gym.parallel_env(env_id, **small)
    direct.reset(seed=1)
    for kind in ("parallel", "aec"):
        registered = pettingzoo.make(kind, env_id, max_cycles=9, **small)
        registered.reset(seed=1)
        assert registered.max_cycles == 9
        np.testing.assert_array_equal(registered.state(), direct.state())
        assert registered.kpis() == direct.kpis()


def test_a_spawned_process_knows_the_id(env_id, small):
    name = f"lem_gym:{env_id}"
    workers = gymnasium.vector.AsyncVectorEnv([lambda: gymnasium.make(name, **small)], context="spawn")
    local = gymnasium.make(name, **small)
    action = np.full(local.action_space.shape, 0.1, dtype=np.float32)
    try:
        np.testing.assert_array_equal(workers.reset(seed=2)[0][0], local.reset(seed=2)[0])
        np.testing.assert_array_equal(workers.step(action[None])[0][0], local.step(action)[0])
    finally:
        workers.close()
