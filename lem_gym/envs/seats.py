"""A market in which a learner holds some seats and another policy plays the rest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym.envs.episode import BatchPolicy
from lem_gym.envs.opponents import bound_policy, made_by_factory
from lem_gym.envs.registry import registration
from lem_gym.envs.transform import as_transform
from lem_gym.envs.view import SeatedView, checked_action, observation_box, start_episodes
from lem_gym.errors import InputError, unknown
from lem_gym.markets.market import AnyMarket

Opponents = Any
"""Any form of policy that `evaluate` takes, a function from a market to a policy, or None for the default
baseline."""
MADE_BY_FUNCTION = "opponents made by a function"


def seat_indices(market: AnyMarket, seats: str | Sequence[str] | None) -> Ints:
    """The places of the named agents. The default is the market's own, and `"all"` is all of them."""
    if seats is None:
        return market.default_seats()
    if isinstance(seats, str):
        seats = market.agents if seats == "all" else [name.strip() for name in seats.split(",")]
    place = {agent: index for index, agent in enumerate(market.agents)}
    for name in seats:
        if name not in place:
            raise unknown("agent", name, market.agents)
    if not seats or len(set(seats)) < len(seats):
        raise InputError(f"Seats must name at least one agent, and each once, not {list(seats)}.")
    return np.array([place[name] for name in seats])


class Seats:
    """The batch as the learner sees it, through any `transform`: arrays are `[market, seat, ...]`."""

    def __init__(
        self,
        market: AnyMarket,
        seats: str | Sequence[str] | None,
        opponents: Opponents,
        transform: Any = None,
    ) -> None:
        self.market = market
        self.indices = seat_indices(market, seats)
        self.names = [market.agents[index] for index in self.indices]
        self.transform = as_transform(transform)
        self._transformed = None if self.transform is None else self.transform.bind(market)
        if self._transformed is None:
            self.observation_names = market.observation_names
            self.observation_space = observation_box(len(self.observation_names))
        else:
            self.observation_names, self.observation_space = (
                self._transformed.names,
                self._transformed.space(),
            )
        self._observation = np.zeros(0, dtype=np.float32)
        self.set_opponents(opponents)

    def set_opponents(self, opponents: Opponents) -> None:
        """Give the other seats to `opponents`. One that comes in mid-episode has no memory of its start."""
        market = self.market
        rest = np.setdiff1d(np.arange(market.num_agents), self.indices)
        made = made_by_factory(opponents, market)
        self._policy: BatchPolicy = bound_policy(opponents, market, rest) if made is None else made
        self.opponents = opponents
        """As given, to name them and to search a yardstick against them. None if there are none."""
        if opponents is None and len(rest):
            self.opponents = registration(market.env_id).default_baseline
        elif made is not None and not isinstance(opponents, type):
            self.opponents = MADE_BY_FUNCTION  # which may not pickle, though its policy does

    @property
    def cost(self) -> Floats:
        return self.market.cost[:, self.indices]

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Floats32:
        return self._seen(start_episodes(self.market, seed, options))

    def reset_finished(self, among: Bools | None = None) -> Floats32:
        return self._seen(self.market.reset_finished(among))

    def checked(self, actions: ArrayLike, shape: tuple[int, ...]) -> Floats:
        """The learner's actions, given in `shape`, as `[market, seat, action]`."""
        who = self.names[0] if len(self.names) == 1 else "the learner's seats"
        return checked_action(who, actions, shape).reshape(self.market.num_markets, len(self.indices), -1)

    def step(self, actions: Floats) -> tuple[Floats32, Floats, Bools]:
        self.market.require_running()
        if len(self.indices) == self.market.num_agents:
            everyone = np.empty(self.market.action_shape)
        else:
            everyone = np.array(self._policy(self._observation), dtype=np.float64)
        everyone[:, self.indices] = actions
        observation, reward, done = self.market.step(everyone)
        return self._seen(observation), reward[:, self.indices], done

    def _seen(self, observation: Floats32) -> Floats32:
        self._observation = observation
        own = observation.take(self.indices, axis=1)
        return own if self._transformed is None else self._transformed(own)


class LearnerView(SeatedView):
    """A view of a learner's `seats`."""

    seats: Seats

    def take_seats(self, seats: Seats) -> None:
        self.seats, self.market, self.transform = seats, seats.market, seats.transform

    @property
    def observation_names(self) -> tuple[str, ...]:
        return self.seats.observation_names

    def acting_seats(self) -> Ints:
        return self.seats.indices

    def facts(self) -> dict[str, str]:
        names = self.seats.names
        return super().facts() | {"learner": ", ".join(names) if len(names) <= 4 else f"{len(names)} seats"}
