"""Independent PPO in TorchRL on two groups of agents: prosumers share one policy, and consumers another.

Needs `pip install torchrl`. Usage: python torchrl_groups.py [ITERATIONS]
"""

import sys

import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule, TensorDictSequential
from torch import nn
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import lem_gym
from lem_gym.training import batched, evaluate

iterations = int(sys.argv[1]) if len(sys.argv) > 1 else 50
torch.manual_seed(0)

options = {"homes": 20}
market = lem_gym.parallel_env("lem/CallAuction-v0", **options)
env = PettingZooWrapper(market, seed=0)  # it groups the agents by their names: prosumer and consumer
features, actions = len(market.observation_names), len(market.action_names)
networks = {group: MLP(features, actions, num_cells=[64, 64]) for group in env.group_map}


def actor_of(group):
    return ProbabilisticActor(
        TensorDictModule(
            nn.Sequential(networks[group], AddStateIndependentNormalScale(actions)),
            in_keys=[(group, "observation")],
            out_keys=[(group, "loc"), (group, "scale")],
        ),
        in_keys={"loc": (group, "loc"), "scale": (group, "scale")},
        out_keys=[(group, "action")],
        distribution_class=TanhNormal,
        return_log_prob=True,
    )


def loss_of(group, actor):
    critic = TensorDictModule(
        MLP(features, 1, num_cells=[64, 64]), in_keys=[(group, "observation")], out_keys=[(group, "value")]
    )
    ppo = ClipPPOLoss(
        actor, critic, entropy_bonus=False, normalize_advantage=True, normalize_advantage_exclude_dims=(-2,)
    )
    names = ("reward", "action", "value", "done", "terminated", "advantage", "value_target")
    ppo.set_keys(**{name: (group, name) for name in names})
    ppo.make_value_estimator(ValueEstimators.GAE, gamma=0.5, lmbda=0.9)
    return ppo


actors = {group: actor_of(group) for group in networks}
losses = {group: loss_of(group, actor) for group, actor in actors.items()}
optimizers = {group: torch.optim.Adam(ppo.parameters(), lr=1e-3) for group, ppo in losses.items()}
everyone = TensorDictSequential(*actors.values())

for _ in range(iterations):
    with torch.no_grad():
        days = env.rollout(8 * market.max_cycles, everyone, break_when_any_done=False)
    for group, ppo in losses.items():
        with torch.no_grad():
            ppo.value_estimator(days)
        for _ in range(4):
            for steps in torch.randperm(len(days)).chunk(4):
                terms = ppo(days[steps])
                optimizers[group].zero_grad()
                (terms["loss_objective"] + terms["loss_critic"]).backward()
                optimizers[group].step()


def mean_action(network):
    return batched(lambda observations: network(torch.from_numpy(observations)).tanh().detach().numpy())


by_type = {group: mean_action(network) for group, network in networks.items()}
result = evaluate("lem/CallAuction-v0", by_type, episodes=20, options=options)
print(f"efficiency: {result.metrics['efficiency'].mean:.4f}")
