"""What a run plays: a market, the learner's seats in it, and its opponents."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym.envs.registry import batch_env
from lem_gym.envs.transform import Transform
from lem_gym.markets.market import AnyMarket
from lem_gym.training.policies import Player
from lem_gym.training.runs.networks import Network

EARLIER_SELF = "self"
"""The member of a population that stands for the learner as it was earlier in its run."""


@dataclass(frozen=True)
class Game:
    """The part of a training run that is not the learner."""

    env_id: str
    options: Mapping[str, Any]
    seats: Ints
    """The places of the learner's agents."""
    against: Player | None
    """Who plays the other seats; None in self-play."""
    population: Sequence[Player | None] = ()
    """Further opponents, which take turns with `against`. None stands for an earlier self."""
    transform: Transform | None = None
    """What the learner sees in place of the market's observations."""

    def observer(self, market: AnyMarket) -> Callable[[Floats32], Floats32]:
        """From a batch's observations to the learner's features, `[market, agent, ...]`, at every step."""
        return (lambda observation: observation) if self.transform is None else self.transform.bind(market)

    def market(self, num_markets: int, **changed: Any) -> AnyMarket:
        """A new batch of this game, with any `changed` options."""
        return batch_env(self.env_id, num_markets, **{**self.options, **changed})

    def other_seats(self, market: AnyMarket) -> Ints:
        """The places of the agents that are not the learner's."""
        return np.setdiff1d(np.arange(market.num_agents), self.seats)


def act(network: Network, features: Floats32, acting: Bools, actions: Floats) -> None:
    """Write the network's mean action into `actions[market, agent]`, where `acting`."""
    if acting.any():
        actions[acting] = network(features[acting])
