"""Measure a policy as it learns, always on the same episodes. They are of training days, never test days."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.training.experience.game import Game, act
from lem_gym.training.judging.intervals import mean_interval
from lem_gym.training.policies import Player, player
from lem_gym.training.runs.networks import Network
from lem_gym.training.runs.validation_record import ValidationPoint
from lem_gym.training.settings import Settings

SEED = 2**40
"""Beyond every training seed, so no run learns from these draws. All runs are validated on the same."""
EFFORT = 0.25
"""All validations together play at most about this share of the samples that are learnt from."""

Networks = Mapping[str, Network]


class Played(NamedTuple):
    reward: Floats
    """`[episode]`: the mean over the learner's seats and the opponents."""
    cost: Floats


def episodes_for(game: Game, settings: Settings) -> int:
    """How many episodes a validation plays among each opponent: fewer than asked, if the run is short."""
    probe = game.market(1)
    samples = len(game.seats) * (probe.max_cycles or probe.horizon) * len(_opponents(game))
    affordable = math.ceil(EFFORT * settings.steps / (settings.validations * samples))
    return max(2, min(settings.validation_episodes, affordable, probe.max_seats // probe.num_agents))


def best_point(points: Sequence[ValidationPoint], cost_limit: float | None) -> ValidationPoint:
    """The highest gain among those within the limit on cost; or, if none is, the lowest cost."""
    limit = math.inf if cost_limit is None else cost_limit
    return max(reversed(points), key=lambda point: (-max(point.cost, limit), point.gain))


class Validation:
    """Plays the learner among each of its fixed opponents, beside a baseline in the same seats.

    The baseline is the opponent itself, or the market's default in self-play.

    Args:
        game: The run's market, seats and opponents.
        episodes: How many to play among each opponent.
    """

    def __init__(self, game: Game, episodes: int) -> None:
        options = game.market(1).options
        changed = {"split": "train"} if options.split == "all" else {}
        if options.reward == "marginal":  # which costs far more, and has the same aim
            changed["reward"] = "social"
        self._game, self._market = game, game.market(episodes, **changed)
        self._opponents = _opponents(game)
        self.baseline = ", ".join(opponent.name for opponent in self._opponents)
        self.usual = self._play(None)
        """What the baseline earns."""

    @property
    def ranks_policies(self) -> bool:
        """Whether a higher gain means a better policy. Rivals in self-play gain most by not competing."""
        return self._game.against is not None or self._market.options.reward != "individual"

    def point(self, networks: Networks, steps: int) -> ValidationPoint:
        """How a run's `networks` do, after learning from `steps` samples."""
        played = self._play(networks)
        gain = mean_interval(played.reward - self.usual.reward)
        return ValidationPoint(
            steps=steps,
            reward=played.reward.mean(),
            gain=gain.mean,
            low=gain.low,
            high=gain.high,
            cost=played.cost.mean(),
        )

    def _play(self, networks: Networks | None) -> Played:
        among = [self._play_among(opponent, networks) for opponent in self._opponents]
        return Played(
            reward=np.mean([played.reward for played in among], axis=0),
            cost=np.mean([played.cost for played in among], axis=0),
        )

    def _play_among(self, opponent: Player, networks: Networks | None) -> Played:
        market, seats = self._market, self._game.seats
        is_own = np.isin(np.arange(market.num_agents), seats)
        plays = [
            (network, is_own & np.array([network.plays(agent) for agent in market.agents]))
            for network in (networks or {}).values()
        ]
        theirs = np.arange(market.num_agents) if networks is None else self._game.other_seats(market)
        others = opponent.bind(market, theirs) if len(theirs) else None
        reward, cost = np.zeros((2, market.num_markets))
        observer, observation = self._game.observer(market), market.reset(SEED)
        while not market.done.all():
            live = ~market.done
            actions = np.array(others(observation), float) if others else np.zeros(market.action_shape)
            for network, its_seats in plays:
                act(network, observer(observation), market.learning_hints().decides & its_seats, actions)
            observation, earned, _ = market.step(actions)
            reward += earned[:, seats].mean(axis=1)
            cost += market.cost[:, seats].mean(axis=1) * live
        return Played(reward, cost)


def _opponents(game: Game) -> list[Player]:
    """Earlier selves are left out: they change over a run, so gains among them can't be compared."""
    if game.against is None:
        return [player(game.env_id, None)]
    return [game.against, *(member for member in game.population if member is not None)]
