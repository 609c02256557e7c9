import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from torchrl.envs import MarlGroupMapType, PettingZooWrapper, check_env_specs

import lem_gym

pytestmark = pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested using")


@pytest.mark.parametrize("groups", [None, MarlGroupMapType.ALL_IN_ONE_GROUP], ids=["by type", "one group"])
def test_torchrl_accepts_the_environment_and_sees_its_state(env_id, small, groups):
    market = lem_gym.parallel_env(env_id, **small)
    env = PettingZooWrapper(market, group_map=groups, return_state=True, seed=0)
    check_env_specs(env, break_when_any_done=False)
    last = env.rollout(2)[-1]
    np.testing.assert_array_equal(last["next", "state"], market.state())


def test_mappo_improves_actor_and_critic_on_its_last_batch_of_the_cda(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["torchrl_mappo.py", "2"])
    script = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "torchrl_mappo.py"))
    days, ppo, critic = script["days"], script["ppo"], script["critic"]
    target = days[ppo.tensor_keys.value_target]
    before, after = days["agents", "value"], critic(days.select("state"))["agents", "value"]
    assert (after - target).square().mean() < (before - target).square().mean()
    assert ppo(days)["loss_objective"] < -1e-4  # zero for the policy that gathered the batch
