"""An RLlib learner as plain arrays: all of it for resuming, and its actors for playing.

RLlib's own checkpoints are pickles, and are tied to its version.
"""

import math
from typing import Any

import numpy as np
import torch

from lem_gym.training.runs.networks import Network
from lem_gym.training.sb3.checkpoints import Arrays
from lem_gym.training.sb3.scaling import Scales


def start_near_neutral(learner: Any, exploration: float) -> None:
    """The first policy is noise of size `exploration` around the zero action."""
    for module in learner.module.values():
        last = _actor_layers(module)[-1]
        with torch.no_grad():
            last.weight *= 0.01
            last.bias.zero_()
            module.pi.log_std.fill_(math.log(exploration))


def set_learning_rate(learner: Any, rate: float) -> None:
    for name in learner.module.keys():  # noqa: SIM118 (not a dict)
        for group in learner.get_optimizer(name).param_groups:
            group["lr"] = rate


def actor_network(module: Any, scales: Scales, seats: list[str] | None) -> Network:
    """The mean action as a function of the unscaled observation."""
    layers = [
        (layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy())
        for layer in _actor_layers(module)
    ]
    first, offset = layers[0]
    layers[0] = first / scales.spread[:, None], offset - (scales.centre / scales.spread) @ first
    return Network(layers, "tanh", "clip", seats)


def snapshot(learner: Any, scales: Scales, steps_done: int) -> Arrays:
    arrays = {f"scales/{name}": value for name, value in scales._asdict().items()}
    arrays["steps_done"] = np.array(steps_done)
    for name, module in learner.module.items():
        moments = learner.get_optimizer(name).state
        for key, parameter in module.named_parameters():
            for part, tensor in {"value": parameter, **moments.get(parameter, {})}.items():
                arrays[f"networks/{name}/{key}/{part}"] = tensor.detach().numpy().copy()
    return arrays


def restore(learner: Any, arrays: Arrays) -> None:
    for name, module in learner.module.items():
        moments = learner.get_optimizer(name).state
        for key, parameter in module.named_parameters():
            stem = f"networks/{name}/{key}"
            parameter.data.copy_(torch.tensor(arrays[f"{stem}/value"]).view_as(parameter))
            if f"{stem}/step" in arrays:
                parts = ("step", "exp_avg", "exp_avg_sq")
                moments[parameter] = {part: torch.tensor(arrays[f"{stem}/{part}"]) for part in parts}


def _actor_layers(module: Any) -> list[torch.nn.Linear]:
    parts = [*module.encoder.actor_encoder.modules(), *module.pi.modules()]
    return [part for part in parts if isinstance(part, torch.nn.Linear)]
