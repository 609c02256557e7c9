"""MAPPO in TorchRL: every home acts on its own observation, and one critic sees the market's `state()`.

Needs `pip install torchrl`. Usage: python torchrl_mappo.py [ITERATIONS]
"""

import sys

import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torch import nn
from torchrl.envs import MarlGroupMapType, PettingZooWrapper
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import lem_gym

iterations = int(sys.argv[1]) if len(sys.argv) > 1 else 50
torch.manual_seed(0)

market = lem_gym.parallel_env("lem/CDA-v0", homes=20)
env = PettingZooWrapper(market, group_map=MarlGroupMapType.ALL_IN_ONE_GROUP, return_state=True, seed=0)
homes, features = len(market.possible_agents), len(market.observation_names)
actions = len(market.action_names)

actor = ProbabilisticActor(
    TensorDictModule(
        nn.Sequential(MLP(features, actions, num_cells=[64, 64]), AddStateIndependentNormalScale(actions)),
        in_keys=[("agents", "observation")],
        out_keys=[("agents", "loc"), ("agents", "scale")],
    ),
    in_keys={"loc": ("agents", "loc"), "scale": ("agents", "scale")},
    out_keys=[("agents", "action")],
    distribution_class=TanhNormal,
    return_log_prob=True,
)
critic = TensorDictModule(
    MLP(homes * features, (homes, 1), num_cells=[64, 64]),  # a value for each home
    in_keys=["state"],
    out_keys=[("agents", "value")],
)
ppo = ClipPPOLoss(
    actor, critic, entropy_bonus=False, normalize_advantage=True, normalize_advantage_exclude_dims=(-2,)
)
ppo.set_keys(**{name: ("agents", name) for name in ("reward", "action", "value", "done", "terminated")})
ppo.make_value_estimator(ValueEstimators.GAE, gamma=0.8, lmbda=0.9)
optimizer = torch.optim.Adam(ppo.parameters(), lr=1e-3)

for iteration in range(iterations):
    with torch.no_grad():
        days = env.rollout(2 * market.max_cycles, actor, break_when_any_done=False)
        ppo.value_estimator(days)
    for _ in range(4):
        for steps in torch.randperm(len(days)).chunk(4):
            losses = ppo(days[steps])
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimizer.step()
    surplus = days["next", "agents", "reward"].sum() / (2 * homes)
    print(f"surplus per home and day in iteration {iteration}: {surplus:.4f}")
