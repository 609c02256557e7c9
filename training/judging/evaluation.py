"""Judge a policy on test days: against the welfare optimum, and against a baseline in the same seats."""

import copy
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.charts import Chart
from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import seat_indices
from lem_gym.errors import ResultWarning, whole_number
from lem_gym.markets.market import AnyMarket
from lem_gym.training.judging import episodes as playing
from lem_gym.training.judging.results import Evaluation, described
from lem_gym.training.judging.warnings import IdleSeats, fallback_counts, fallback_warnings
from lem_gym.training.policies import opponent, player, transformed

if TYPE_CHECKING:
    from lem_gym.envs.trace import Trace

__all__ = ["Evaluation", "described", "evaluate", "gini"]


def evaluate(
    env_id: str,
    policy: Any = None,
    *,
    against: Any = None,
    seats: str | Sequence[str] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    progress: playing.Progress | None = None,
    days: Any = None,
    trace: bool | str | os.PathLike[str] = False,
    transform: Any = None,
) -> Evaluation:
    """Judge a policy against the welfare optimum, and against another policy in the same seats.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`.
        policy: A baseline's or shipped policy's name, a saved run, a function, a model, a `Policy` class, a
            mixture such as `{"zip": 0.3, "zic": 0.7}`, or a dict from seats to policies.
            By default, the market's default baseline.
        against: Who plays the other seats. The same episodes are then played again with it in every seat, for
            the paired `seat_gain` and `advantage`. Without it, `policy` plays every seat.
        seats: The agents that `policy` plays. By default, the market's default seats.
        episodes: How many to play. By default, the id's own number.
        seed: Episode e is market e of this seed.
        options: The market's options, over those that a saved policy was trained with. Days are test days
            unless they say otherwise.
        progress: Called with the work done and the work in all.
        days: In place of `episodes`: `"all"` for each day of the split once, or a list of dates or numbers.
        trace: True to keep a row for each episode, step and agent as the result's `trace`, or a `.parquet` or
            `.csv` file to stream the rows to.
        transform: What `policy` sees in place of the market's observations, if it was trained so.

    Returns:
        Each episode's KPIs and earnings in money, and their means with 95% intervals as `metrics`.

    Raises:
        InputError: If a policy, a seat, a day or an option is unknown, or a policy fails.

    Warns:
        ResultWarning: If a chosen seat never traded, or the market used a fallback.
    """
    count = playing.episode_count(env_id, episodes)
    seed = whole_number("seed", seed, 0)
    own = player(env_id, policy if transform is None else transformed(policy, transform))
    rival = opponent(env_id, against, seats)
    game = playing.game_options(options or {}, own, rival)
    probe = batch_env(env_id, 1, **game)
    places = seat_indices(probe, "all" if rival is None else seats)
    chosen_days = playing.chosen_days(probe, days, episodes)
    count = count if chosen_days is None else len(chosen_days)
    recording = _new_trace(trace)

    lineup = playing.Lineup(own.facing(probe, places, rival), places, rival)
    judge = _Judge(lineup, seed, chosen_days, recording)
    try:
        for first, market in playing.batches(probe, game, count):
            judge.play(market, first)
            if progress:
                progress(first + market.num_markets, count)
    except BaseException:
        if recording is not None:
            recording.close(keep=False)  # part of a trace must not pass for the whole
        raise
    if recording is not None:
        recording.close()

    by_episode = {name: np.concatenate([part[name] for part in judge.parts]) for name in judge.parts[0]}
    fallbacks = fallback_counts(probe, by_episode)
    cautions = fallback_warnings(fallbacks, count, own.name)
    cautions += judge.seats.warnings(probe, f"{count:,} episodes of {own.name}")
    for text in cautions:
        warnings.warn(text, ResultWarning, stacklevel=2)
    return Evaluation(
        env_id=env_id,
        policy=own.name,
        against=None if rival is None else rival.name,
        seats=[probe.agents[place] for place in places],
        options=game,
        seed=seed,
        by_episode=by_episode,
        charts=judge.charts,
        shown_episode=judge.shown_episode,
        shown_date=judge.shown_date,
        days=chosen_days,
        fallbacks=fallbacks,
        warnings=cautions,
        lineup=lineup,
        recording=recording,
    )


class _Judge:
    """Plays an evaluation batch by batch, and keeps what it finds."""

    def __init__(self, lineup: playing.Lineup, seed: int, days: Ints | None, trace: "Trace | None") -> None:
        self._lineup, self._seed, self._days, self._trace = lineup, seed, days, trace
        self.parts: list[dict[str, Floats]] = []
        """For each batch, its episodes' KPIs and earnings."""
        # In self-play nobody chose the seats, and some agents are priced out by design.
        self.seats = IdleSeats(lineup.seats if lineup.others else lineup.seats[:0])
        self.charts: list[Chart] = []
        self.shown_episode = 0
        self.shown_date: str | None = None
        self._most_to_gain = -np.inf

    def play(self, market: AnyMarket, first: int) -> None:
        """The episodes from `first` on, and then the same ones with the rival in every seat."""
        lineup, seats = self._lineup, self._lineup.seats
        days = None if self._days is None else self._days[first : first + market.num_markets]
        policy = lineup.bind(market)
        usual = None if lineup.others is None else lineup.others.bind(market, np.arange(market.num_agents))

        self.seats.watch(market)
        if self._trace is not None:
            self._trace.follow(market, lineup, first)
        reward = playing.play_batch(market, policy, self._seed, first, days=days)
        self.seats.watch(market, on=False)
        if self._trace is not None:
            self._trace.pause()

        part = {**market.kpis(), "gini": gini(reward), "seat_reward": reward[:, seats].mean(axis=1)}
        self._keep_best_episode(market, first, part["optimal_welfare"])
        if usual is not None:
            reward = playing.play_batch(market, usual, self._seed, first, days=days)
            part["baseline_seat_reward"] = reward[:, seats].mean(axis=1)
        self.parts.append(part)

    def _keep_best_episode(self, market: AnyMarket, first: int, optimum: Floats) -> None:
        best = int(optimum.argmax())
        if optimum[best] > self._most_to_gain:
            self._most_to_gain, self.charts = optimum[best], copy.deepcopy(market.charts(best))
            self.shown_episode, self.shown_date = first + best, market.playing_dates()[best]


def _new_trace(trace: bool | str | os.PathLike[str] | None) -> "Trace | None":
    if trace is None or trace is False:
        return None
    from lem_gym.envs.trace import Trace  # which loads pandas

    return Trace(None if trace is True else trace)


def gini(surplus: Floats) -> Floats:
    """`[market]`: inequality of the agents' surplus, from 0 (equal) towards 1.

    The mean difference is taken over the mean absolute value, which keeps it in range when some lose money.
    """
    agents = surplus.shape[1]
    spread = (np.sort(surplus, axis=1) * (2 * np.arange(agents) - agents + 1)).sum(axis=1)
    total = agents * np.abs(surplus).sum(axis=1)
    inequality: Floats = spread / np.where(total > 0, total, 1.0)
    return inequality
