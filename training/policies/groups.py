"""Several policies in one market: a mixture that is drawn, or an assignment by seat."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lem_gym._core.arrays import Floats, Floats32, Ints
from lem_gym.envs.episode import BatchPolicy
from lem_gym.errors import InputError, unknown
from lem_gym.markets.market import AnyMarket
from lem_gym.training.policies.names import group_name
from lem_gym.training.policies.players import Player, Strategy

OTHERS = "others"
"""In an assignment, the seats that no other key names."""
SHARE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Group(Strategy):
    players: Sequence[Player]

    @abstractmethod
    def label(self, names: Sequence[str]) -> str:
        """The group as text, with these names for its players."""

    def seats_of(self, member: int, market: AnyMarket, seats: Ints) -> Ints:
        """Those of `seats` that this member may have to play."""
        return seats

    def members(self) -> list[Player]:
        return list(self.players)

    def bind(self, market: AnyMarket, seats: Ints) -> BatchPolicy:
        policies = {
            member: player.bind(market, own)
            for member, player in enumerate(self.players)
            if len(own := self.seats_of(member, market, seats))
        }
        return _GroupPolicy(self, market, policies)

    def facing(self, market: AnyMarket, seats: Ints, rival: Player | None) -> Self:
        players = [
            player.facing(market, own, rival) if len(own := self.seats_of(member, market, seats)) else player
            for member, player in enumerate(self.players)
        ]
        return replace(self, players=players)

    def key(self) -> str | None:
        keys = [player.key for player in self.players]
        return self.label([key for key in keys if key]) if all(keys) else None


@dataclass(frozen=True)
class Mixture(Group):
    """Each seat draws its policy anew for each episode, from the episode's own randomness."""

    shares: Sequence[float]

    def __post_init__(self) -> None:
        name = self.label([player.name for player in self.players])
        if not all(0 <= share <= 1 for share in self.shares):
            raise InputError(f"Each share of the mixture {name} must be from 0 to 1.")
        total = math.fsum(self.shares)
        if abs(total - 1) > SHARE_TOLERANCE:
            raise InputError(f"The shares of the mixture {name} add up to {total:.9g}, and not to 1.")

    def label(self, names: Sequence[str]) -> str:
        return group_name((name, f"{share:.12g}") for name, share in zip(names, self.shares, strict=True))

    def who_plays(self, market: AnyMarket) -> Ints:
        # A mixture inside another has fewer parts, and so draws from a stream of its own.
        size = sum(len(player.parts()) for player in self.players)
        draw = market.draws.stream("mixture").at(size).uniform(market.num_agents)
        edges = np.cumsum(self.shares)
        return np.searchsorted(edges / edges[-1], draw, side="right")


@dataclass(frozen=True)
class Assignment(Group):
    """Each of the `keys` is an agent, a type of agent or `others`. The most specific one counts."""

    keys: Sequence[str]

    def label(self, names: Sequence[str]) -> str:
        return group_name(zip(self.keys, names, strict=True))

    def seats_of(self, member: int, market: AnyMarket, seats: Ints) -> Ints:
        own: Ints = seats[self._by_agent(market)[seats] == member]
        return own

    def who_plays(self, market: AnyMarket) -> Ints:
        return np.broadcast_to(self._by_agent(market), market.action_shape[:2])

    def _by_agent(self, market: AnyMarket) -> Ints:
        types = [agent.rsplit("_", 1)[0] for agent in market.agents]
        known = dict.fromkeys([OTHERS, *types, *market.agents])
        for key in self.keys:
            if key not in known:
                raise unknown("seat", key, known)
        member = {key: index for index, key in enumerate(self.keys)}
        return np.array(
            [
                member.get(agent, member.get(kind, member[OTHERS]))
                for agent, kind in zip(market.agents, types, strict=True)
            ]
        )


class _GroupPolicy:
    """Every member acts at every step, and so keeps its memory. A seat takes its own member's action."""

    def __init__(self, group: Group, market: AnyMarket, policies: dict[int, BatchPolicy]) -> None:
        self._group, self._market, self._policies = group, market, policies
        self.ignores_observations = all(
            getattr(policy, "ignores_observations", False) for policy in policies.values()
        )
        self._episodes, self._member = market.draws.keys.copy(), group.who_plays(market)

    def __call__(self, observation: Floats32) -> Floats:
        market = self._market
        if (self._episodes != market.draws.keys).any():
            self._episodes, self._member = market.draws.keys.copy(), self._group.who_plays(market)
        actions = np.zeros(market.action_shape)
        for member, policy in self._policies.items():
            np.copyto(actions, policy(observation), where=(self._member == member)[:, :, None])
        return actions
