"""Judge a policy on test days: against the welfare optimum, and against a baseline in the same seats."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.charts import Chart
from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import seat_indices
from lem_gym.errors import whole_number
from lem_gym.training.judging import episodes as playing
from lem_gym.training.judging.intervals import (
    Interval,
    efficiency_samples,
    mean_interval,
    ratio_samples,
    relative_samples,
)
from lem_gym.training.policies import opponent, player

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Evaluation:
    env_id: str
    policy: str
    against: str | None
    seats: list[str]
    options: dict[str, Any]
    seed: int
    by_episode: dict[str, Floats]
    """Every KPI and the seats' earnings, `[episode]` each."""
    charts: list[Chart]
    """Plots of the episode with the most to gain."""

    @property
    def episodes(self) -> int:
        return len(self.by_episode["welfare"])

    def samples(self) -> dict[str, Floats]:
        """For each metric, samples whose mean is the metric. Ratios are ratios of totals."""
        samples = dict(self.by_episode)
        samples["efficiency"] = efficiency_samples(samples["welfare"], samples["optimal_welfare"])
        # An episode without trade has no price and no gains to share. Its zeros must not enter a mean.
        traded, gained = samples["traded_kwh"], 1.0 * ((samples["gini"] > 0) | (samples["welfare"] != 0))
        for name, weight in (("mean_price", traded), ("price_volatility", traded), ("gini", gained)):
            if name in samples:
                samples[name] = ratio_samples(samples[name] * weight, weight)
        if self.against is not None:
            usual = samples["baseline_seat_reward"]
            samples["seat_gain"] = samples["seat_reward"] - usual
            samples["advantage"] = relative_samples(samples["seat_gain"], usual)
        return samples

    @property
    def metrics(self) -> dict[str, Interval]:
        return {name: mean_interval(samples) for name, samples in self.samples().items()}

    def table(self) -> "pd.DataFrame":
        """One row a metric, with its mean and 95% interval."""
        import pandas as pd

        return pd.DataFrame([{"metric": name, **asdict(value)} for name, value in self.metrics.items()])

    def to_json(self) -> dict[str, Any]:
        return {
            "env_id": self.env_id,
            "policy": self.policy,
            "against": self.against,
            "seats": self.seats,
            "options": described(self.options),
            "episodes": self.episodes,
            "seed": self.seed,
            "metrics": {name: asdict(value) for name, value in self.metrics.items()},
        }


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
) -> Evaluation:
    """Judge a policy against the welfare optimum, and against another policy in the same seats.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`.
        policy: A baseline's or shipped policy's name, a saved run, a function, a model or a `Policy` class.
            By default, the market's default baseline.
        against: Who plays the other seats. The same episodes are then played again with it in every seat, for
            the paired `seat_gain` and `advantage`. Without it, `policy` plays every seat.
        seats: The agents that `policy` plays. By default, every tenth.
        episodes: How many to play. By default, the id's own number.
        seed: Episode e is market e of this seed.
        options: The market's options, over those that a saved policy was trained with. Days are test days
            unless they say otherwise.
        progress: Called with the work done and the work in all.

    Returns:
        Each episode's KPIs and earnings in money, and their means with 95% intervals as `metrics`.

    Raises:
        InputError: If a policy, a seat or an option is unknown, or a policy fails.
    """
    count = playing.episode_count(env_id, episodes)
    seed = whole_number("seed", seed, 0)
    own = player(env_id, policy)
    rival = opponent(env_id, against, seats)
    game = playing.game_options(options or {}, own, rival)
    probe = batch_env(env_id, 1, **game)
    places = seat_indices(probe, "all" if rival is None else seats)
    everyone = np.arange(probe.num_agents)

    parts: list[dict[str, Floats]] = []
    most_to_gain, charts = -np.inf, []
    for first, market in playing.batches(probe, game, count):
        reward = playing.play_batch(market, playing.Lineup(own, places, rival).bind(market), seed, first)
        part = {**market.kpis(), "gini": gini(reward), "seat_reward": reward[:, places].mean(axis=1)}
        if part["optimal_welfare"].max() > most_to_gain:
            most_to_gain = part["optimal_welfare"].max()
            charts = copy.deepcopy(market.charts(int(part["optimal_welfare"].argmax())))
        if rival is not None:
            usual = playing.play_batch(market, rival.bind(market, everyone), seed, first)
            part["baseline_seat_reward"] = usual[:, places].mean(axis=1)
        parts.append(part)
        if progress:
            progress(first + market.num_markets, count)
    return Evaluation(
        env_id=env_id,
        policy=own.name,
        against=None if rival is None else rival.name,
        seats=[probe.agents[place] for place in places],
        options=game,
        seed=seed,
        by_episode={name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        charts=charts,
    )


def gini(surplus: Floats) -> Floats:
    """`[market]`: inequality of the agents' surplus, from 0 (equal) towards 1.

    The mean difference is taken over the mean absolute value, which keeps it in range when some lose money.
    """
    agents = surplus.shape[1]
    spread = (np.sort(surplus, axis=1) * (2 * np.arange(agents) - agents + 1)).sum(axis=1)
    total = agents * np.abs(surplus).sum(axis=1)
    inequality: Floats = spread / np.where(total > 0, total, 1.0)
    return inequality


def described(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options for display: an object is shown by its path or its type."""
    plain = (str, int, float, bool, type(None))
    return {
        name: value
        if isinstance(value, plain)
        else str(value)
        if len(str(value)) < 200
        else type(value).__name__
        for name, value in options.items()
    }
