"""Play a user's own function or `Policy` class, and say where it failed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lem_gym._core.arrays import Floats, Floats32, Ints, numbers
from lem_gym.envs.transform import Transform
from lem_gym.envs.view import checked_action
from lem_gym.errors import InputError, cause
from lem_gym.markets.market import AnyMarket


@dataclass(frozen=True)
class batched:
    """Marks a function from observations `[n, feature]` to actions `[n, action]`.

    A function without this mark is called for one seat at a time, which is simpler and much slower.

    Args:
        function: The function to mark.
    """

    function: Callable[[Floats32], Any]

    def __call__(self, observations: Floats32) -> Any:
        return self.function(observations)


class UserPolicy(ABC):
    """A user's code in some seats of a batch. The other seats get a zero action."""

    def __init__(
        self, name: str, code: Any, market: AnyMarket, seats: Ints, transform: Transform | None = None
    ) -> None:
        self._name, self._code, self._market, self._seats = name, code, market, seats
        self._transform = None if transform is None else transform.bind(market)

    @abstractmethod
    def _seat_actions(self, observation: Floats32) -> Floats:
        """`[market, seat, action]`, from every agent's observation."""

    def __call__(self, observation: Floats32) -> Floats:
        actions = np.zeros(self._market.action_shape)
        actions[:, self._seats] = self._seat_actions(observation)
        if not np.isfinite(actions).all():
            index, seat, _ = np.argwhere(~np.isfinite(actions))[0]
            raise self._failure(index, self._market.agents[seat], f"its action is {actions[index, seat]}")
        return actions

    def _seen(self, observation: Floats32) -> Floats32:
        """`[market, seat, feature]`, as a new array."""
        own = observation[:, self._seats]
        return own if self._transform is None else self._transform(own)

    def _together(self, act: Callable[[Any], Any], observation: Floats32, shape: tuple[int, ...]) -> Floats:
        try:
            actions = numbers("its actions", act(observation))
            if actions.shape != shape:
                raise InputError(f"its actions must have shape {shape}, not {actions.shape}.")
        except Exception as error:
            first, others = self._market.agents[self._seats[0]], len(self._seats) - 1
            who = f"{first} and {others} more" if others else first
            raise self._failure(int(np.argmin(self._market.done)), who, cause(error)) from error
        return actions

    def _failure(self, index: int, who: str, reason: str) -> InputError:
        step = self._market.steps[index]
        return InputError(f"Policy {self._name} failed at step {step} for {who}: {reason}")


class SeatFunction(UserPolicy):
    """A function from one seat's observation to its action."""

    def _seat_actions(self, observation: Floats32) -> Floats:
        market, seen = self._market, self._seen(observation)
        actions = np.zeros((*seen.shape[:2], market.action_shape[2]))
        for index in np.flatnonzero(~market.done).tolist():
            for column, seat in enumerate(self._seats.tolist()):
                agent = market.agents[seat]
                try:
                    action = self._code(seen[index, column].copy())
                    actions[index, column] = checked_action(agent, action, market.action_shape[2:])
                except Exception as error:
                    raise self._failure(index, agent, cause(error)) from error
        return actions


class RowFunction(UserPolicy):
    """A function from `[n, feature]` to `[n, action]`, with a row for each market and seat."""

    def _seat_actions(self, observation: Floats32) -> Floats:
        seen = self._seen(observation)
        rows = seen.reshape(-1, seen.shape[2])
        actions = self._together(self._code, rows, (len(rows), self._market.action_shape[2]))
        return actions.reshape(*seen.shape[:2], -1)


class PolicyClass(UserPolicy):
    """A subclass of `Policy`, which acts for the whole batch."""

    def __init__(self, name: str, policy_type: Any, market: AnyMarket, seats: Ints) -> None:
        try:
            policy = market.bind(policy_type)
        except Exception as error:
            raise InputError(f"Policy {name} could not be made: {cause(error)}") from error
        super().__init__(name, policy, market, seats)

    def _seat_actions(self, observation: Floats32) -> Floats:
        return self._together(self._code, observation.copy(), self._market.action_shape)[:, self._seats]
