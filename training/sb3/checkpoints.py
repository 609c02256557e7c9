"""A Stable-Baselines3 model as plain arrays: all of it for resuming, and its actor for playing."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO, SAC

from lem_gym.training.runs.networks import Network
from lem_gym.training.sb3.scaling import Scales

Model = PPO | SAC
Arrays = dict[str, NDArray[Any]]


def actor_network(model: Model, scales: Scales) -> Network:
    """The mean action as a function of the unscaled observation."""
    if isinstance(model, PPO):
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    else:
        modules = [*model.actor.latent_pi, model.actor.mu]
    layers = [
        (_array(module.weight).T.copy(), _array(module.bias))
        for module in modules
        if isinstance(module, torch.nn.Linear)
    ]
    weight, bias = layers[0]
    layers[0] = weight / scales.spread[:, None], bias - (scales.centre / scales.spread) @ weight
    if isinstance(model, SAC):
        return Network(layers, "relu", "tanh")
    return Network(layers, "relu" if model.policy.activation_fn is torch.nn.ReLU else "tanh", "clip")


def snapshot(model: Model, scales: Scales) -> Arrays:
    arrays = {f"policy/{name}": _array(tensor) for name, tensor in model.policy.state_dict().items()}
    arrays |= {f"scales/{name}": value for name, value in scales._asdict().items()}
    arrays["steps_done"] = np.array(model.num_timesteps)
    for name, optimizer in _optimizers(model).items():
        for parameter, state in optimizer.state_dict()["state"].items():
            arrays |= {f"{name}/{parameter}/{part}": _array(tensor) for part, tensor in state.items()}
    if isinstance(model, SAC) and model.log_ent_coef is not None:
        arrays["log_entropy_weight"] = _array(model.log_ent_coef)
    return arrays


def saved_scales(arrays: Arrays) -> Scales:
    return Scales(**_under("scales", arrays))


def restore(model: Model, arrays: Arrays) -> None:
    model.policy.load_state_dict(
        {name: torch.tensor(part) for name, part in _under("policy", arrays).items()}
    )
    model.num_timesteps = int(arrays["steps_done"])
    for name, optimizer in _optimizers(model).items():
        state: dict[int, dict[str, torch.Tensor]] = {}
        for key, value in _under(name, arrays).items():
            parameter, part = key.split("/")
            state.setdefault(int(parameter), {})[part] = torch.tensor(value)
        optimizer.load_state_dict({**optimizer.state_dict(), "state": state})
    if isinstance(model, SAC) and model.log_ent_coef is not None:
        model.log_ent_coef.data = torch.tensor(arrays["log_entropy_weight"])


def _optimizers(model: Model) -> dict[str, Any]:
    if isinstance(model, PPO):
        return {"optimizer": model.policy.optimizer}
    return {
        "actor_optimizer": model.actor.optimizer,
        "critic_optimizer": model.critic.optimizer,
        "entropy_optimizer": model.ent_coef_optimizer,
    }


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {key.split("/", 1)[1]: value for key, value in arrays.items() if key.startswith(f"{prefix}/")}


def _array(tensor: torch.Tensor) -> NDArray[Any]:
    return tensor.detach().cpu().numpy().copy()
