"""A market in which a learner holds some seats and another policy plays the rest."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym.envs.episode import BatchPolicy
from lem_gym.envs.registry import baseline
from lem_gym.envs.view import checked_action
from lem_gym.errors import InputError, unknown
from lem_gym.markets.market import AnyMarket

Opponents = str | Callable[[AnyMarket], BatchPolicy] | None
"""A baseline's name, a function from a market to a policy, or None for the default baseline."""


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
    """The batch as the learner sees it: arrays are `[market, seat, ...]`."""

    def __init__(self, market: AnyMarket, seats: str | Sequence[str] | None, opponents: Opponents) -> None:
        self.market = market
        self.indices = seat_indices(market, seats)
        self.names = [market.agents[index] for index in self.indices]
        self._opponents: BatchPolicy = (
            opponents(market) if callable(opponents) else baseline(market, opponents)
        )
        self._observation = np.zeros(0, dtype=np.float32)

    @property
    def cost(self) -> Floats:
        return self.market.cost[:, self.indices]

    def reset(self, seed: int | None = None) -> Floats32:
        return self._seen(self.market.reset(seed))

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
            everyone = np.array(self._opponents(self._observation), dtype=np.float64)
        everyone[:, self.indices] = actions
        observation, reward, done = self.market.step(everyone)
        return self._seen(observation), reward[:, self.indices], done

    def _seen(self, observation: Floats32) -> Floats32:
        self._observation = observation
        return observation.take(self.indices, axis=1)
