import runpy
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested using")


def test_each_of_two_groups_improves_its_own_policy_on_its_last_batch(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["torchrl_groups.py", "2"])
    script = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "torchrl_groups.py"))
    groups = {group: len(agents) for group, agents in script["env"].group_map.items()}
    assert groups == {"prosumer": 7, "consumer": 13}
    for ppo in script["losses"].values():
        assert ppo(script["days"])["loss_objective"] < -1e-4  # zero for the policy that gathered the batch
    assert script["result"].policy.startswith("prosumer=")
    assert script["result"].episodes == 20
