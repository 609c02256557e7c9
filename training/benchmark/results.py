"""What `score` found, and how it is shown."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from lem_gym._core.display import html_table, text_table
from lem_gym.training.benchmark import tables
from lem_gym.training.benchmark.definition import OPTIMUM, Task
from lem_gym.training.benchmark.playing import Played
from lem_gym.training.benchmark.published import REFERENCE, Published
from lem_gym.training.benchmark.statistics import estimate, plain_mean
from lem_gym.training.judging.intervals import Interval
from lem_gym.training.yardsticks.record import BEST_CLOCK, BEST_CONSTANT
from lem_gym.version import __version__

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
BREACH_MARK = "*"


@dataclass(frozen=True, repr=False)
class Entry:
    """One policy's result on a task.

    Attributes:
        name: Its label in tables.
        played: Its `value` and `cost`, `[run, episode]` each.
        metrics: Each with its 95% bootstrap interval. `score`; `over_best_clock`, which is the score less
            that of `best-clock`; `welfare` and `efficiency`, or else `seat_reward`; and `cost`. All are
            interquartile means over the runs, but for `cost`, which is their plain mean.
        run_scores: Each run's own score.
        within_limit: Whether its `cost` is within the task's limit. None if there is no limit.
        warnings: The task's conditions that its runs broke, and the fallbacks that the market used.
    """

    name: str
    played: Played
    metrics: dict[str, Interval]
    run_scores: list[float]
    within_limit: bool | None
    warnings: Sequence[str] = ()

    def to_json(self) -> dict[str, Any]:
        """Plain values, without the episodes."""
        return {
            "policy": self.name,
            "runs": len(self.run_scores),
            "metrics": {name: asdict(value) for name, value in self.metrics.items()},
            "run_scores": self.run_scores,
            "within_limit": self.within_limit,
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return f"<{self.name}: score {tables.bounded(self.metrics['score'])}>"


def entry(task: Task, anchors: Published, name: str, played: Played, warnings: Sequence[str] = ()) -> Entry:
    """A policy's episodes, on the scale on which `best-constant` is 0 and the task's `top` is 1."""
    value, top = estimate(played.value), estimate(anchors.top[None])
    zero = estimate(anchors.rows[BEST_CONSTANT].value)
    span = top - zero
    metrics = {"score": (value - zero) / span}
    if BEST_CLOCK in anchors.rows:
        metrics["over_best_clock"] = (value - estimate(anchors.rows[BEST_CLOCK].value)) / span
    metrics[task.measure] = value
    if task.top == OPTIMUM:
        metrics["efficiency"] = value / top
    metrics["cost"] = estimate(played.cost, plain_mean)
    return Entry(
        name=name,
        played=played,
        metrics={metric: found.interval() for metric, found in metrics.items()},
        run_scores=((played.value.mean(axis=1) - zero.observed) / span.observed).tolist(),
        within_limit=None if task.cost_limit is None else metrics["cost"].observed <= task.cost_limit,
        warnings=warnings,
    )


@dataclass(frozen=True, repr=False)
class Scores:
    """What `score` returns.

    Attributes:
        task: The task.
        entries: The policies that were played, by name, in the order given.
        published: The anchors and the reference results that ship with the task.
    """

    task: Task
    entries: dict[str, Entry]
    published: Published = field(compare=False)

    @property
    def metrics(self) -> dict[str, Interval]:
        """Those of the first entry; none if nothing was played."""
        return next((found.metrics for found in self.entries.values()), {})

    @cached_property
    def reference(self) -> dict[str, Entry]:
        """The published results, by policy."""
        rows = self.published.rows.items()
        return {name: entry(self.task, self.published, name, played) for name, played in rows}

    @property
    def needs_observations(self) -> bool | None:
        """Whether the first reference learner clearly beats both yardsticks. None if not measured."""
        learner = self.reference.get(REFERENCE + next(iter(self.task.learners)))
        if learner is None or BEST_CLOCK not in self.reference:
            return None
        return learner.metrics["score"].low > 0 and learner.metrics["over_best_clock"].low > 0

    def ranked(self, *, reference: bool = True) -> list[Entry]:
        """The entries, with or without the `reference` rows, best first. Any over the limit come last."""
        rows = (self.reference if reference else {}) | self.entries
        return sorted(rows.values(), key=lambda row: (row.within_limit is False, -row.metrics["score"].mean))

    def table(self) -> "pd.DataFrame":
        """One row a policy, with each metric and its bounds. `published` tells the reference rows apart."""
        import pandas as pd

        rows = []
        for found in self.ranked():
            row = {"task": self.task.id, "policy": found.name, "published": found.name not in self.entries}
            row |= {"runs": len(found.run_scores), "within_limit": found.within_limit}
            for name, interval in found.metrics.items():
                row |= {name: interval.mean, f"{name}_low": interval.low, f"{name}_high": interval.high}
            rows.append(row)
        return pd.DataFrame(rows)

    def to_json(self) -> dict[str, Any]:
        """Plain values. `metrics` are the first entry's, and each entry has its episodes too."""
        return {
            "format_version": FORMAT_VERSION,
            "lem_gym": __version__,
            "task": self.task.id,
            "episodes": self.task.episodes,
            "cost_limit": self.task.cost_limit,
            "needs_observations": self.needs_observations,
            "metrics": {name: asdict(value) for name, value in self.metrics.items()},
            "entries": [
                own.to_json() | {"by_episode": own.played.to_json()} for own in self.entries.values()
            ],
            "reference": [row.to_json() for row in self.reference.values()],
        }

    def markdown(self, *, reference: bool = True) -> str:
        """The table as Markdown, with or without the `reference` rows."""
        return tables.markdown(self.shown(reference=reference))

    def latex(self, *, reference: bool = True) -> str:
        """The table as LaTeX for the package booktabs, with or without the `reference` rows."""
        return tables.latex(self.shown(reference=reference))

    def shown(self, *, reference: bool = True) -> tables.Table:
        """The table as text, with or without the `reference` rows."""
        task, ranked = self.task, self.ranked(reference=reference)
        compared = ["over_best_clock"] * (BEST_CLOCK in self.published.rows)
        rows = []
        for row in ranked:
            name = row.name + BREACH_MARK * bool(row.warnings)
            scores = [tables.bounded(row.metrics[metric]) for metric in ("score", *compared)]
            cost = f"{row.metrics['cost'].mean:.3f}" + " (over the limit)" * (row.within_limit is False)
            rows.append(
                [name, str(len(row.run_scores)), *scores, f"{row.metrics[task.measure].mean:.4g}", cost]
            )
        top = "the optimum" if task.top == OPTIMUM else task.top
        limit = "" if task.cost_limit is None else f" The limit on cost is {task.cost_limit:g}."
        return tables.Table(
            title=f"{task.id}, {task.episodes} test episodes: 0 is {BEST_CONSTANT} and 1 is {top}.{limit}",
            header=["policy", "runs", "score", *[f"over {BEST_CLOCK}"] * len(compared), task.measure, "cost"],
            rows=rows,
            notes=[f"{row.name}{BREACH_MARK}: {text}" for row in ranked for text in row.warnings],
        )

    def __repr__(self) -> str:
        return text_table(*self.shown())

    def _repr_html_(self) -> str:
        return html_table(*self.shown())
