"""The yardsticks as policies: by name, to be searched for, or as the result of a search."""

import hashlib
from dataclasses import dataclass

from lem_gym._core.arrays import Ints
from lem_gym.envs.episode import BatchPolicy
from lem_gym.errors import InputError
from lem_gym.markets.market import AnyMarket
from lem_gym.training.policies.players import Player, Strategy
from lem_gym.training.yardsticks import Yardstick, yardstick


@dataclass(frozen=True)
class Searched(Strategy):
    """As an opponent, or until it is told whom it faces, it is the best rule for all seats together."""

    name: str

    def bind(self, market: AnyMarket, seats: Ints) -> BatchPolicy:
        return yardstick(self.name, market, "all", None).policy(market)

    def facing(self, market: AnyMarket, seats: Ints, rival: Player | None) -> Strategy:
        return self if rival is None else Found(yardstick(self.name, market, seats, rival))

    def key(self) -> str:
        return self.name


@dataclass(frozen=True)
class Found(Strategy):
    yardstick: Yardstick

    def bind(self, market: AnyMarket, seats: Ints) -> BatchPolicy:
        found = self.yardstick
        for agent in (market.agents[seat] for seat in seats):
            if agent not in found.seats:
                raise InputError(f"This {found.name} was searched for other seats, and can't play {agent}.")
        return found.policy(market)

    def key(self) -> str:
        return hashlib.sha256(self.yardstick.model_dump_json().encode()).hexdigest()
