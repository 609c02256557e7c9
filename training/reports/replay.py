"""Play a few of an evaluation's episodes again, to see what happened inside them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Bools, Floats, Floats32
from lem_gym.envs.registry import registration
from lem_gym.envs.trace import Trace
from lem_gym.markets.listener import Listener
from lem_gym.markets.market import AnyMarket
from lem_gym.markets.rewards import Outcome
from lem_gym.training.judging.episodes import Lineup, judged_market, play_batch
from lem_gym.training.judging.results import Evaluation

MOST_EPISODES, MOST_SOLVED_EPISODES = 20, 4
MOST_ROWS = 600_000
"""Of the trace, unless one episode has more."""


@dataclass(frozen=True)
class Replay:
    """The first episodes of an evaluation."""

    market: AnyMarket
    trace: pd.DataFrame
    seen: Floats32
    """`[decision, feature]`: what the policy's seats saw, at each step where their action counted."""
    actions: Floats
    """`[decision, action]`: NaN for an action that the seat doesn't use."""

    @property
    def episodes_text(self) -> str:
        count = self.market.num_markets
        return "the first episode" if count == 1 else f"the first {count} episodes"


def replay_first(result: Evaluation, lineup: Lineup) -> Replay:
    options = {**result.options, "workers": 1}
    probe = judged_market(result.env_id, 1, options)
    affordable = MOST_ROWS // (probe.num_agents * (probe.max_cycles or probe.horizon))
    most = MOST_SOLVED_EPISODES if registration(result.env_id).solver_bound else MOST_EPISODES
    count = max(1, min(result.episodes, most, affordable))
    market = judged_market(result.env_id, count, options)
    decisions = _Decisions(market, np.isin(market.agents, result.seats))
    with Trace() as trace:
        trace.follow(market, lineup)
        market.listen(decisions)
        days = None if result.days is None else result.days[:count]
        play_batch(market, lineup.bind(market), result.seed, 0, days=days)
    return Replay(market, trace.table(), np.concatenate(decisions.seen), np.concatenate(decisions.actions))


class _Decisions(Listener):
    """A home with nothing to trade acts too, but what it does then says nothing about its policy."""

    def __init__(self, market: AnyMarket, is_own: Bools) -> None:
        self._market, self._is_own = market, is_own
        self.seen: list[Floats32] = []
        self.actions: list[Floats] = []

    def before_step(self) -> None:
        hints = self._market.learning_hints()
        self._deciding, self._uses_action = hints.decides & self._is_own, hints.uses_action
        self.seen.append(self._market.observe()[self._deciding])

    def after_step(self, actions: ArrayLike, reward: Floats, outcome: Outcome) -> None:
        played = np.where(
            self._uses_action, np.clip(np.asarray(actions, dtype=np.float64), -1.0, 1.0), np.nan
        )
        self.actions.append(played[self._deciding])
