"""The learner's seats in a batch of markets, with rewards made easy to learn from by the market's hints."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32
from lem_gym.markets.hints import LearningHints
from lem_gym.training.experience.game import Game, act
from lem_gym.training.runs.networks import Network
from lem_gym.training.settings import Settings

MEMBERS_SHARE = 0.5
"""In self-play, the share of the seats that a member of the population takes in its turn."""
MOST_SELVES = 64


class Feedback(NamedTuple):
    """What one step gave the learner. Arrays are `[market, seat]`, but for the last."""

    earned: Floats
    """The environment's own reward, in money."""
    reward: Floats
    """What to learn from: shaped by the potential, shared by the team, and over the reward's scale."""
    cost: Floats
    scale: Floats
    """What `reward` was divided by."""
    return_ended: Bools
    """`[market]`: no action so far affects a later reward."""


class Arena:
    """All markets start their episodes together, and the game's opponents take turns, an episode each.

    Args:
        game: The market, the seats and the opponents.
        settings: Of which `slots`, `copies` and `team` count here.
        seed: Of the episodes, and of who meets whom.
    """

    def __init__(self, game: Game, settings: Settings, seed: int) -> None:
        probe = game.market(1)
        wanted = math.ceil(settings.slots / (len(game.seats) * settings.copies))
        allowed = max(1, probe.max_seats // (probe.num_agents * settings.copies))
        self.market = game.market(min(wanted, allowed) * settings.copies)
        self.seats, self.copies = game.seats, settings.copies
        self._observer, self._team = game.observer(self.market), settings.team
        self._seed: int | None = seed
        self._random = np.random.default_rng(seed)
        self._selves: list[Network] = []

        self._self_play = game.against is None
        theirs = game.seats if self._self_play else game.other_seats(probe)
        self._members = [
            None if member is None else member.bind(self.market, theirs)
            for member in (game.against, *game.population)
        ]
        self._turns = itertools.cycle(range(len(self._members)))
        self.learning: Bools = np.ones(len(self.seats), dtype=bool)
        """`[seat]`: those that the learner plays in this episode."""

    @property
    def num_opponents(self) -> int:
        """How many episodes it takes to meet every opponent. Plain self-play counts as one."""
        return len(self._members)

    @property
    def decides(self) -> Bools:
        """`[market, seat]`: whether the learner's next action there can change anything."""
        return self.hints.decides[:, self.seats] & self.learning

    def remember(self, network: Network) -> None:
        """Add the policy as it is now to the learner's earlier selves."""
        self._selves = [*self._selves[1 - MOST_SELVES :], network]

    def begin(self) -> None:
        """Start the next episode in every market, among the next opponent."""
        turn = next(self._turns)
        self._opponent, self._earlier_self = self._members[turn], None
        if turn and self._opponent is None and self._selves:
            later_half = self._selves[len(self._selves) // 2 :]  # the first selves had learnt little
            self._earlier_self = later_half[self._random.integers(len(later_half))]
        if self._self_play:
            given_up = int(MEMBERS_SHARE * len(self.seats)) if turn else 0
            self.learning = self._random.permutation(len(self.seats)) >= given_up
        self._not_learning = np.ones(self.market.num_agents, dtype=bool)
        self._not_learning[self.seats[self.learning]] = False
        self._see(self.market.reset(self._seed, copies=self.copies))
        self._seed = None

    def step(self, own_actions: Floats) -> Feedback:
        """Play `own_actions[market, seat, action]`. Markets that are done stand still until `begin`."""
        market, before, live = self.market, self.hints, ~self.market.done
        actions = self._opponents_actions()
        actions[:, self.seats[self.learning]] = own_actions[:, self.learning]
        observation, everyones, _ = market.step(actions)
        self._see(observation)

        earned = everyones[:, self.seats]
        stored = self._potential(self.hints) * ~market.terminated[:, None] - self._potential(before)
        reward = earned + stored * live[:, None]
        if self._team:
            team_reward = reward[:, self.learning].mean(axis=1, keepdims=True)
            reward = (1 - self._team) * reward + self._team * team_reward
        scale = before.reward_scale[:, self.seats]
        return Feedback(
            earned=earned,
            reward=reward / scale,
            cost=market.cost[:, self.seats] * live[:, None],
            scale=scale,
            return_ended=self.hints.return_ended | market.terminated,
        )

    def _see(self, observation: Floats32) -> None:
        self._observation = observation
        self.features: Floats32 = self._observer(observation)
        """`[market, agent, feature]`: what a network is shown, for every agent."""
        self.hints = self.market.learning_hints()

    def _opponents_actions(self) -> Floats:
        if self._opponent is not None and self._not_learning.any():
            return np.array(self._opponent(self._observation), dtype=np.float64)
        actions = np.zeros(self.market.action_shape)
        if self._earlier_self is not None:
            act(self._earlier_self, self.features, self.hints.decides & self._not_learning, actions)
        return actions

    def _potential(self, hints: LearningHints) -> Floats:
        """`[market, seat]`. Its changes add up to a constant over an episode, so they favour no policy."""
        if self.market.options.reward == "social":  # everyone's stores count in everyone's reward
            shared: Floats = hints.potential.mean(axis=1, keepdims=True)
            return shared
        return hints.potential[:, self.seats]
