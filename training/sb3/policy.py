"""The actor and critic of the PPO with hints."""

import math
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class SeatPolicy(ActorCriticPolicy):
    """Stable-Baselines3's Gaussian policy, with action masks and a critic that may see more than the actor.

    An input row holds, in order: the seat's own features; any further features for the critic; and for each
    component of the action, 1 if the seat has it and 0 if not.

    Args:
        own_features: How many the actor sees.
        critic_features: How many the critic sees, the seat's own included.
    """

    def __init__(self, *arguments: Any, own_features: int, critic_features: int, **keywords: Any) -> None:
        self._own_features, self._critic_features = own_features, critic_features
        super().__init__(*arguments, **keywords)

    def _build_mlp_extractor(self) -> None:
        def layers(inputs: int) -> MlpExtractor:
            return MlpExtractor(inputs, self.net_arch, self.activation_fn, device="cpu")

        self.mlp_extractor = layers(self._own_features)
        self.mlp_extractor.value_net = layers(self._critic_features).value_net

    def predict_values(self, obs: Any) -> torch.Tensor:
        """`[row, 1]`: the critic's estimate of the return."""
        hidden = self.mlp_extractor.forward_critic(obs[:, : self._critic_features])
        values: torch.Tensor = self.value_net(hidden)
        return values

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, None]:
        """Values, and the log probability of the components that each seat has: the others are only noise."""
        mean = self.action_net(self.mlp_extractor.forward_actor(obs[:, : self._own_features]))
        noise = (actions - mean) * torch.exp(-self.log_std)
        log_density = -0.5 * noise.square() - (self.log_std + LOG_ROOT_TWO_PI)
        has_component = obs[:, self._critic_features :]
        return self.predict_values(obs), (log_density * has_component).sum(dim=1), None
