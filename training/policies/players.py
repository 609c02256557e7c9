"""A policy that has a name, and is not yet bound to a market."""

import hashlib
import pickle
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lem_gym._core.arrays import Ints
from lem_gym.baselines.policy import Policy
from lem_gym.envs.episode import BatchPolicy
from lem_gym.envs.registry import baseline, is_bundled_baseline
from lem_gym.envs.transform import Transform
from lem_gym.errors import InputError
from lem_gym.markets.market import AnyMarket
from lem_gym.training.policies.functions import PolicyClass, RowFunction, SeatFunction, batched
from lem_gym.training.policies.models import Model, training_transform
from lem_gym.training.runs.run import Run

NOT_OF_THE_GAME = ("split", "reward", "workers", "max_cycles")


class Strategy(ABC):
    """A kind of policy that knows how to bind itself, such as a mixture."""

    @abstractmethod
    def bind(self, market: AnyMarket, seats: Ints) -> BatchPolicy:
        """A function to actions for every seat, of which those of `seats` count."""

    def members(self) -> list["Player"]:
        """The players that it is made of, if it is a group."""
        return []

    def who_plays(self, market: AnyMarket) -> Ints:
        """`[market, agent]`: for a group, the place among `members` of each seat's player in this episode."""
        return np.zeros(market.action_shape[:2], dtype=np.int64)

    def facing(self, market: AnyMarket, seats: Ints, rival: "Player | None") -> "Strategy":
        """The strategy for these seats against this rival. It differs only for one that is searched for."""
        return self

    def key(self) -> str | None:
        """As `Player.key`."""
        return None


@dataclass(frozen=True)
class Player:
    """A policy that is not yet bound to a market."""

    name: str
    source: Any
    """A baseline's name, a `Run`, a `Strategy`, a `Policy` subclass, an SB3 model or a function."""
    transform: Transform | None = None
    """What it sees in place of the market's observations."""

    def __post_init__(self) -> None:
        if self.transform is not None and (isinstance(self.source, str | Strategy) or self._is_class):
            raise InputError(
                f"A transform is for a function, a model or a run that was trained with it, not {self.name}."
            )

    def bind(self, market: AnyMarket, seats: Ints) -> BatchPolicy:
        """A function to actions for every seat, of which those of `seats` count."""
        name, source, transform = self.name, self.source, self.transform
        if isinstance(source, str):
            policy: BatchPolicy = baseline(market, source)
            return policy
        if isinstance(source, Strategy):
            return source.bind(market, seats)
        if isinstance(source, Run):
            given: dict[str, Any] = {} if transform is None else {"transform": transform}
            return source.policy(market, seats, **given)
        if self._is_class:
            return PolicyClass(name, source, market, seats)
        if isinstance(source, batched):
            return RowFunction(name, source, market, seats, transform)
        if hasattr(source, "predict"):
            return self._bound_model(market, seats)
        return SeatFunction(name, source, market, seats, transform)

    def facing(self, market: AnyMarket, seats: Ints, rival: "Player | None") -> "Player":
        """This player, with any yardstick in it searched for these seats against this rival."""
        if not isinstance(self.source, Strategy):
            return self
        return replace(self, source=self.source.facing(market, seats, rival))

    def parts(self) -> list["Player"]:
        """The plain players in a group, or else this one alone."""
        return [part for member in self._members for part in member.parts()] or [self]

    def who_plays(self, market: AnyMarket) -> Ints:
        """`[market, agent]`: the place among `parts` of each seat's player in this episode."""
        places, first = np.zeros(market.action_shape[:2], dtype=np.int64), 0
        if self._members:
            chosen = self.source.who_plays(market)
            for index, member in enumerate(self._members):
                places = np.where(chosen == index, first + member.who_plays(market), places)
                first += len(member.parts())
        return places

    def options(self) -> dict[str, Any]:
        """The options that a saved policy was trained with, as far as they shape the game."""
        trained_with: dict[str, Any] = {}
        for part in reversed(self.parts()):
            trained_with |= part.source.options if isinstance(part.source, Run) else {}
        return {name: value for name, value in trained_with.items() if name not in NOT_OF_THE_GAME}

    @property
    def key(self) -> str | None:
        """Text that identifies its play for good; None for a user's code, which may change."""
        if isinstance(self.source, Strategy):
            return self.source.key()
        if isinstance(self.source, Run) and self.transform is None:
            # Pickled only to be hashed. The folder may by now hold later weights than this run's.
            return hashlib.sha256(pickle.dumps(self.source.networks)).hexdigest()
        return self.source if isinstance(self.source, str) and is_bundled_baseline(self.source) else None

    @property
    def _is_class(self) -> bool:
        return isinstance(self.source, type) and issubclass(self.source, Policy)

    @property
    def _members(self) -> list["Player"]:
        return self.source.members() if isinstance(self.source, Strategy) else []

    def _bound_model(self, market: AnyMarket, seats: Ints) -> BatchPolicy:
        transform = training_transform(self.source, market, self.transform)
        names = market.observation_names if transform is None else transform.bind(market).names
        model = Model(
            self.name, self.source, market, features=len(names), has_transform=self.transform is not None
        )
        return RowFunction(self.name, model, market, seats, transform)
