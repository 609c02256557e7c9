"""Play many episodes in batches of bounded size. Episode e is market e of the seed, whatever the batch."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lem_gym._core.arrays import Floats, Floats32, Ints
from lem_gym.envs.episode import BatchPolicy, play_steps
from lem_gym.envs.registry import batch_env, registration
from lem_gym.envs.split.batch import SplitPolicy
from lem_gym.errors import InputError, whole_number
from lem_gym.markets.calendar import day_numbers
from lem_gym.markets.market import AnyMarket
from lem_gym.training.policies import Player
from lem_gym.training.runs.run import Run
from lem_gym.training.runs.stored_options import changed_options

BATCH_SEATS = 12_800
"""Enough to hide Python's overhead, and small enough to stay in the processor's cache."""
BATCH_MARKETS = 256
MAX_EPISODES = 10_000_000

Progress = Callable[[int, int], None]
"""Called with the work done and the work in all."""


@dataclass(frozen=True)
class Lineup:
    """Who plays: `policy` in `seats`, and `others` in the rest."""

    policy: Player
    seats: Ints
    others: Player | None = None

    def bind(self, market: AnyMarket) -> BatchPolicy:
        own = self.policy.bind(market, self.seats)
        rest = np.setdiff1d(np.arange(market.num_agents), self.seats)
        if self.others is None or not len(rest):
            return own
        others = self.others.bind(market, rest)

        def both(observation: Floats32) -> Floats:
            actions = np.array(others(observation), dtype=np.float64)
            actions[:, self.seats] = np.asarray(own(observation))[:, self.seats]
            return actions

        return both

    def names(self) -> list[str]:
        """Of the plain policies that take part."""
        return [part.name for side in (self.policy, self.others) if side for part in side.parts()]

    def who_plays(self, market: AnyMarket) -> Ints:
        """`[market, agent]`: the place among `names` of each seat's policy in this episode."""
        places = self.policy.who_plays(market)
        if self.others is None:
            return places
        is_own = np.isin(np.arange(market.num_agents), self.seats)
        return np.where(is_own, places, len(self.policy.parts()) + self.others.who_plays(market))


def episode_count(env_id: str, episodes: int | None) -> int:
    return whole_number(
        "episodes", registration(env_id).episodes if episodes is None else episodes, 1, MAX_EPISODES
    )


def chosen_days(probe: AnyMarket, days: Any, episodes: int | None) -> Ints | None:
    """The day of each episode: every day of the split for "all", or those listed. None if days are drawn."""
    if days is None:
        return None
    if episodes is not None:
        raise InputError("Give days or episodes, not both: each of the days is played once.")
    calendar, split = probe.day_calendar(), probe.options.split
    if calendar is not None and isinstance(days, str) and days == "all":
        return calendar.days(split)
    numbers = day_numbers(calendar, days, split)
    if not len(numbers):
        raise InputError("The list of days is empty.")
    return numbers


def inherited_options(*players: Player | None) -> dict[str, Any]:
    """Those that the saved policies were trained with, the first one's on top."""
    inherited: dict[str, Any] = {}
    for player in reversed(players):
        inherited |= player.options() if player else {}
    return inherited


def game_options(given: Mapping[str, Any], *players: Player | None) -> dict[str, Any]:
    """The options for judging: those given, over the inherited ones. Days are test days unless said."""
    unsettled = {name: value for name, value in inherited_options(*players).items() if name not in given}
    saved = [part for player in players if player for part in player.parts() if isinstance(part.source, Run)]
    for player in saved if len(saved) > 1 else ():
        if differing := changed_options(player.source.record.env_id, player.options(), unsettled):
            raise InputError(
                f"The saved policies were trained with different {' and '.join(differing)}. "
                "Set that option, to say which market they play."
            )
    return {"split": "test", **unsettled, **given}


def judged_market(env_id: str, num_markets: int, options: Mapping[str, Any]) -> AnyMarket:
    """Rewards are individual here, so that gains are money. The mode changes nothing else in a game."""
    return batch_env(env_id, num_markets, **{**options, "reward": "individual"})


def batches(
    probe: AnyMarket, options: Mapping[str, Any], episodes: int, copies: int = 1
) -> Iterator[tuple[int, AnyMarket]]:
    """The first episode of each batch, and a market that holds `copies` of each of its episodes."""
    most = min(BATCH_MARKETS, BATCH_SEATS // probe.num_agents or 1) * probe.options.workers
    most = min(most, probe.max_seats // probe.num_agents)
    size, market = max(1, most // copies), None
    for first in range(0, episodes, size):
        count = min(size, episodes - first) * copies
        if market is None or market.num_markets != count:
            market = judged_market(probe.env_id, count, options)
        yield first, market


def play_batch(
    market: AnyMarket, policy: BatchPolicy, seed: int, first: int, copies: int = 1, days: Ints | None = None
) -> Floats:
    """One episode in each market, on its one of `days` if given. Returns total rewards, `[market, agent]`."""
    chosen = {} if days is None else {"day": days}
    observation = market.reset(seed, first_market=first, copies=copies, **chosen)
    # Other rewards may mix the parts, and a listener must hear each step of the whole.
    if isinstance(policy, SplitPolicy) and market.options.reward == "individual" and not market.listeners:
        return policy.play_out()
    total = np.zeros((market.num_markets, market.num_agents))
    for step in play_steps(market, policy, observation):
        total += step.reward
    return total
