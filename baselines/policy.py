"""What every baseline and saved policy extends."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, TypeVar, cast, overload

import numpy as np

from lem_gym._core.arrays import Floats, Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym.envs.episode import BatchPolicy
from lem_gym.envs.view import market_of, seated_view
from lem_gym.errors import InputError, unknown
from lem_gym.markets.market import AnyMarket

__all__ = ["BoundPolicy", "Policy", "market_of"]

Game = TypeVar("Game", bound=AnyMarket)


class Policy(ABC, Generic[Game]):
    """A strategy for every seat of one environment. It notices new episodes by itself.

    Call it at every step with the observations: a batch's array gives an array of actions, and PettingZoo's
    dict gives a dict for the same agents. Calling it again before the next step gives the same actions.

    Made for a Gymnasium, SB3 or AEC view, it also takes that view's observation and returns the action of the
    learner's seat, or of the agent whose turn it is. That is how to record demonstrations.

    Args:
        env: The batch or the view to play. Its batch is kept as `market`.

    Raises:
        InputError: If `env` is not a lem-gym environment, or a call's observations have the wrong shape.
    """

    ignores_observations: ClassVar[bool] = False
    """Says that `_act` never reads its observations, so that an evaluation need not make them."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls.ignores_observations = vars(cls).get(
            "ignores_observations", False
        )  # not inherited, for a subclass may read them

    def __init__(self, env: Any) -> None:
        self.market = cast(Game, market_of(env))
        self._seated_view = seated_view(env)
        self._clock = -1
        self._begun = np.zeros(self.market.num_markets, dtype=np.uint64)
        self._place = {agent: index for index, agent in enumerate(self.market.agents)}

    @abstractmethod
    def _act(self, observation: Floats32) -> Floats | Floats32:
        """`[market, agent, action]`. A seat's action may rest only on what that seat can see."""

    def _begin(self, markets: Ints, draws: Draws) -> None:
        """Forget the last episode of these markets. `draws` are the policy's own, one stream for each."""

    def _learn(self) -> None:
        """Take in the last step. Called once a step, before `_begin` and `_act`."""

    @overload
    def __call__(self, observation: Floats32) -> Floats32: ...
    @overload
    def __call__(self, observation: Mapping[str, Floats32]) -> dict[str, Floats32]: ...
    def __call__(self, observation: Floats32 | Mapping[str, Floats32]) -> Floats32 | dict[str, Floats32]:
        if not isinstance(observation, Mapping):
            in_seats = self._seated_view is not None and np.ndim(observation) < len(
                self.market.observation_shape
            )
            return self._seat_actions(observation) if in_seats else self._batch_actions(observation)
        if self.market.num_markets == 1 and tuple(observation) == self.market.agents:
            everyone = np.array([list(observation.values())], dtype=np.float32)
            return dict(zip(observation, self._batch_actions(everyone)[0], strict=True))
        for agent in observation:
            if agent not in self._place:
                raise unknown("agent", agent, self._place)
        places = [self._place[agent] for agent in observation]
        batch = self.market.observe()
        if places:
            batch[0, places] = list(observation.values())
        return dict(zip(observation, self._batch_actions(batch)[0, places], strict=True))

    def take_turns_in(self, env: Any) -> None:
        """Take the observations of `env` too: a Gymnasium, SB3 or AEC view of this policy's own batch."""
        self._seated_view = seated_view(env)

    def _step_draws(self) -> Draws:
        """The policy's own randomness for this step."""
        return self.market.draws.stream("policy steps").at(self.market.steps)

    def _seat_actions(self, observation: Floats32) -> Floats32:
        """For one seat's observation `[feature]`, or a vector view's `[slot, feature]`."""
        market, view = self.market, self._seated_view
        assert view is not None
        seats, batch = view.acting_seats(), market.observe()
        wanted = (market.num_markets * len(seats), len(view.observation_names))
        if np.atleast_2d(observation).shape != wanted:
            raise InputError(
                f"This policy takes the environment's own observations, {wanted[0]} of {wanted[1]} features, "
                f"not an array of shape {np.shape(observation)}."
            )
        if view.transform is None:  # a transform is the learner's, and a policy brings its own
            batch[:, seats] = np.reshape(observation, (market.num_markets, len(seats), -1))
        return self._batch_actions(batch)[:, seats].reshape(*np.shape(observation)[:-1], -1)

    def _batch_actions(self, observation: Floats32) -> Floats32:
        market = self.market
        if np.shape(observation) != market.observation_shape:
            raise InputError(
                f"This policy takes a dict of observations or an array of shape {market.observation_shape}, "
                f"not {np.shape(observation)}."
            )
        if not market.clock:
            market.require_running()
        if self._clock != market.clock:
            self._clock = market.clock
            self._learn()
            (fresh,) = ((market.steps == 0) | (self._begun != market.draws.keys)).nonzero()
            if len(fresh):
                self._begun[fresh] = market.draws.keys[fresh]
                self._begin(fresh, market.draws[fresh].stream("policy"))
        return self._act(observation).astype(np.float32)


class BoundPolicy(Policy[AnyMarket]):
    """Any policy that is bound to the batch of `env`, with the calls of a baseline."""

    def __init__(self, env: Any, policy: BatchPolicy) -> None:
        super().__init__(env)
        self._policy = policy

    def _act(self, observation: Floats32) -> Floats32:
        return np.asarray(self._policy(observation), dtype=np.float32)
