"""Trained policies as plain numpy, so that playing one needs no torch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lem_gym._core.arrays import Floats32, Ints
from lem_gym.baselines.policy import Policy
from lem_gym.envs.transform import Transform
from lem_gym.errors import InputError
from lem_gym.markets.market import AnyMarket

Activation = Literal["tanh", "relu"]
Output = Literal["clip", "tanh"]


@dataclass(frozen=True)
class Network:
    """A multi-layer perceptron from an observation to the policy's mean action."""

    layers: Sequence[tuple[Floats32, Floats32]]
    """Weights `[in, out]` and biases `[out]`."""
    activation: Activation
    output: Output
    seats: Sequence[str] | None = None
    """The agents, or types of agent, that it plays; None for any."""

    def __call__(self, observation: Floats32) -> Floats32:
        signal = self.unbounded(observation.reshape(-1, observation.shape[-1]))
        action: Floats32 = np.tanh(signal) if self.output == "tanh" else signal.clip(-1, 1)
        return action.reshape(*observation.shape[:-1], action.shape[1])

    def unbounded(self, rows: Floats32) -> Floats32:
        """`[row, action]`: the last layer's output, before it is held within [-1, 1]."""
        signal = rows
        for weight, bias in self.layers[:-1]:
            signal = signal @ weight
            signal += bias
            np.tanh(signal, out=signal) if self.activation == "tanh" else np.maximum(signal, 0, out=signal)
        weight, bias = self.layers[-1]
        return signal @ weight + bias

    def plays(self, agent: str) -> bool:
        return self.seats is None or agent in self.seats or agent.rsplit("_", 1)[0] in self.seats


class NetworkPolicy(Policy[AnyMarket]):
    """Each seat is played by the first network that claims it. Seats outside `seats` get a zero action.

    The networks see the observations through `transform`, if there is one.
    """

    def __init__(
        self,
        env: Any,
        networks: Mapping[str, Network],
        seats: Ints | None = None,
        transform: Transform | None = None,
    ) -> None:
        super().__init__(env)
        played: dict[str, list[int]] = {}
        for seat in range(self.market.num_agents) if seats is None else seats.tolist():
            agent = self.market.agents[seat]
            name = next((name for name, network in networks.items() if network.plays(agent)), None)
            if name is None:
                raise InputError(f"The saved policy has no network for {agent}.")
            played.setdefault(name, []).append(seat)
        self._parts = [
            (networks[name], np.array(places), transform and transform.bind(self.market))
            for name, places in played.items()
        ]

    def _act(self, observation: Floats32) -> Floats32:
        actions = np.zeros(self.market.action_shape, dtype=np.float32)
        for network, seats, transformed in self._parts:
            own = observation[:, seats]
            actions[:, seats] = network(transformed(own) if transformed else own)
        return actions
