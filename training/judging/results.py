"""What an evaluation found: its metrics, its trace, and how it is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.display import html_table, text_table
from lem_gym.charts import Chart
from lem_gym.errors import EpisodeError, whole_number
from lem_gym.training.judging.episodes import Lineup, judged_market, play_batch
from lem_gym.training.judging.intervals import (
    Interval,
    efficiency_samples,
    mean_interval,
    ratio_samples,
    relative_samples,
)

if TYPE_CHECKING:
    import pandas as pd

    from lem_gym.envs.trace import Trace

HEADLINE = ("advantage", "seat_gain", "seat_reward", "efficiency", "welfare", "traded_kwh")
"""The metrics that a result shows by itself. `table()` has them all."""


@dataclass(frozen=True, repr=False)
class Evaluation:
    """What `evaluate` returns. Money is per episode."""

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
    shown_episode: int = 0
    """The one in `charts`."""
    shown_date: str | None = None
    days: Ints | None = None
    """`[episode]`: the days' numbers, if they were chosen."""
    fallbacks: dict[str, int] = field(default_factory=dict)
    """For each fallback that the market used, by its KPI: in how many episodes."""
    warnings: list[str] = field(default_factory=list)
    lineup: Lineup | None = field(default=None, compare=False)
    """Who played. A pickled or copied evaluation lacks it, as a user's policy may not pickle."""
    recording: "Trace | None" = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "lineup": None}

    @cached_property
    def trace(self) -> "pd.DataFrame | None":
        """A row for each episode, step and agent; None unless asked for. One on file is read on first use."""
        return None if self.recording is None else self.recording.table()

    @cached_property
    def trades(self) -> "pd.DataFrame | None":
        """With a trace of an order book: a row for each trade, with its buyer and its seller."""
        return None if self.recording is None else self.recording.trades()

    def setting(self) -> dict[str, Any]:
        """The arguments with which `evaluate` judges another policy on the same seats, episodes and rival."""
        return {
            "against": self.against if self.lineup is None else self.lineup.others,
            "seats": None if self.against is None else self.seats,
            "seed": self.seed,
            "options": self.options,
            **({"episodes": self.episodes} if self.days is None else {"days": self.days}),
        }

    def replay(self, episodes: Sequence[int] | None = None, *, observations: bool = False) -> "pd.DataFrame":
        """Play some episodes again, and return their trace.

        Args:
            episodes: Their numbers. By default, the `shown_episode`.
            observations: Whether to add what each agent saw before it acted, as `observed_<feature>`.

        Raises:
            InputError: If there is no such episode.
            EpisodeError: If this evaluation is a copy, and so has no policies.
        """
        from lem_gym.envs.trace import Trace  # which loads pandas

        if self.lineup is None:
            raise EpisodeError("A pickled or copied evaluation has no policies to replay. Evaluate again.")
        market = judged_market(self.env_id, 1, self.options)
        policy = self.lineup.bind(market)
        with Trace(observations=observations) as trace:
            for given in [self.shown_episode] if episodes is None else episodes:
                episode = whole_number("An episode", given, 0, self.episodes - 1)
                trace.follow(market, self.lineup, episode)
                day = None if self.days is None else self.days[[episode]]
                play_batch(market, policy, self.seed, episode, days=day)
        return trace.table()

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
            **({} if self.days is None else {"days": self.days.tolist()}),
            **({"warnings": self.warnings} if self.warnings else {}),
        }

    def __repr__(self) -> str:
        return text_table(*self._summary())

    def _repr_html_(self) -> str:
        return html_table(*self._summary())

    def _summary(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        """A title, a header, rows and notes."""
        among = "" if self.against is None else f" in {len(self.seats)} seat(s) against {self.against}"
        metrics = self.metrics
        rows = [[name, metrics[name].text()] for name in HEADLINE if name in metrics]
        title = f"{self.policy}{among} on {self.env_id}, {self.episodes:,} episodes"
        notes = [*self.warnings, f"table() has all {len(metrics)} metrics."]
        return title, ["metric", "mean (95% interval)"], rows, notes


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
