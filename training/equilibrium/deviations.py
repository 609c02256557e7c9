"""Search for a simple deviation that pays one seat while every other seat keeps its policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.markets.market import AnyMarket
from lem_gym.training.judging.episodes import batches
from lem_gym.training.policies import Player

MOST_PERIODS = 24
COARSE = np.array([-1, -0.5, -0.25, -0.1, -0.03, 0, 0.03, 0.1, 0.25, 0.5, 1])
REFINEMENTS, FINE_POINTS = 4, 4
"""Each refinement tries this many points between the best value's neighbours."""
NOISE = 1e-9
"""A gain below this share of the seat's earnings is rounding error."""
SEARCH_EPISODES, CHOICE_EPISODES = 2**40, 2**41
"""Where the numbers of the episodes for searching and for choosing start, far from those for measuring."""


@dataclass(frozen=True)
class Deviation:
    """The seat plays `follows * (the policy's action) + shift[period]`."""

    shift: Floats
    """`[period, action]`."""
    follows: bool = True

    def describe(self, action_names: Sequence[str]) -> str:
        if self.follows and not self.shift.any():
            return "none found"
        if (self.shift != self.shift[0]).any():
            return (
                "a shift of the action for each period" if self.follows else "a fixed action for each period"
            )
        spec = "+.3g" if self.follows else ".3g"
        parts = [
            f"{name} {value:{spec}}" for name, value in zip(action_names, self.shift[0], strict=True) if value
        ]
        return f"{'shift' if self.follows else 'fixed action'}: {', '.join(parts) or 'zero'}"


class SeatTrial:
    """Plays deviations of one seat side by side, on the same episodes."""

    def __init__(self, probe: AnyMarket, policy: Player, seat: int, seed: int) -> None:
        self.probe, self.policy, self.seat, self.seed = probe, policy, seat, seed
        self.periods = min(probe.horizon, MOST_PERIODS)
        self.none = Deviation(np.zeros((self.periods, probe.action_shape[2])))
        self.policy_acts = False
        """Whether the policy has been seen to play anything but zero in this seat."""

    def rewards(
        self, deviations: Sequence[Deviation], options: Mapping[str, Any], start: int, episodes: int
    ) -> Floats:
        """The seat's reward, `[episode, deviation, period]`."""
        copies, parts = len(deviations), []
        shift = np.array([deviation.shift for deviation in deviations])
        follows = np.array([deviation.follows for deviation in deviations])
        for first, market in batches(self.probe, options, episodes, copies):
            policy = self.policy.bind(market, np.arange(market.num_agents))
            index = np.arange(market.num_markets)
            which, earned = index % copies, np.zeros((market.num_markets, self.periods))
            observation = market.reset(self.seed, first_market=start + first, copies=copies)
            while not market.done.all():
                period = np.minimum(market.steps * self.periods // market.horizon, self.periods - 1)
                actions = np.array(policy(observation), dtype=np.float64).clip(-1, 1)
                self.policy_acts |= bool(actions[:, self.seat].any())
                actions[:, self.seat] = follows[which, None] * actions[:, self.seat] + shift[which, period]
                observation, reward, _ = market.step(actions)
                earned[index, period] += reward[:, self.seat]
            parts.append(earned.reshape(-1, copies, self.periods))
        return np.concatenate(parts)


def best_deviation(trial: SeatTrial, options: Mapping[str, Any], episodes: int) -> Deviation:
    """Search on one set of episodes, then choose among the finalists on another. Not deviating is one."""
    finalists = [trial.none, *_search(trial, options, episodes, follows=True)]
    if trial.policy_acts:
        finalists += _search(trial, options, episodes, follows=False)
    earned = trial.rewards(finalists, options, CHOICE_EPISODES, 2 * episodes).sum(axis=2).mean(axis=0)
    return finalists[_best(earned, keep=0)]


def _search(trial: SeatTrial, options: Mapping[str, Any], episodes: int, follows: bool) -> list[Deviation]:
    """The best constant deviation, one action at a time, and the best of those tried for each period."""
    constant = np.zeros(trial.none.shift.shape[1])
    tried: list[Floats] = []
    by_period: list[Floats] = []
    for action in range(len(constant)):
        values, earned, fresh = np.zeros(0), np.zeros(0), COARSE
        for _ in range(1 + REFINEMENTS):
            points = np.tile(constant, (len(fresh), 1))
            points[:, action] = fresh
            deviations = [Deviation(np.tile(point, (trial.periods, 1)), follows) for point in points]
            rewards = trial.rewards(deviations, options, SEARCH_EPISODES, episodes).mean(axis=0)
            tried += list(points)
            by_period += list(rewards)
            values, earned = np.append(values, fresh), np.append(earned, rewards.sum(axis=1))
            order = np.argsort(values)
            values, earned = values[order], earned[order]
            best = _best(earned, keep=int(np.argmin(np.abs(values))))
            low, high = max(best - 1, 0), min(best + 1, len(values) - 1)
            if np.ptp(earned[low : high + 1]) <= NOISE * np.abs(earned).max():
                break  # flat here: a finer look finds nothing
            fresh = np.linspace(values[low], values[high], FINE_POINTS + 2)[1:-1]
        constant[action] = values[best]
    neutral = int(np.argmin(np.abs(tried).sum(axis=1)))
    each_period = [tried[_best(earned, keep=neutral)] for earned in np.transpose(by_period)]
    return [
        Deviation(np.tile(constant, (trial.periods, 1)), follows),
        Deviation(np.array(each_period), follows),
    ]


def _best(earned: Floats, keep: int) -> int:
    """The first of the best, but `keep` unless it is really beaten."""
    good_enough = earned >= earned.max() - NOISE * np.abs(earned).max()
    return keep if good_enough[keep] else int(np.argmax(good_enough))
