"""Each kind of result as sections for people to read."""

from collections.abc import Iterable, Sequence

import numpy as np

from lem_gym.charts import Chart, Series
from lem_gym.training.equilibrium.exploitability import LOWER_BOUND, Exploitability
from lem_gym.training.judging.comparison import Comparison
from lem_gym.training.judging.evaluation import Evaluation, described
from lem_gym.training.judging.intervals import Interval
from lem_gym.training.reports.reproduction import reproduction_sections
from lem_gym.training.reports.sections import Section, number, with_interval
from lem_gym.training.runs.run import Run

__all__ = ["reproduction_sections", "with_interval"]


def setting_text(result: Evaluation, *others: Evaluation) -> str:
    """With other evaluations, only the options that they all share are named."""
    seats = ", ".join(result.seats) if len(result.seats) <= 4 else f"{len(result.seats)} seats"
    lineup = "" if result.against is None else f" The policy holds {seats}, and {result.against} the rest."
    own, *rest = (
        [f"{name}={value}" for name, value in described(one.options).items()] for one in (result, *others)
    )
    options = ", ".join(option for option in own if all(option in theirs for theirs in rest))
    return (
        f"Means of {result.episodes:,} episodes (seed {result.seed}, {options}), with 95% intervals.{lineup}"
    )


def evaluation_sections(result: Evaluation) -> list[Section]:
    rows = [
        [name, *(number(value, name) for value in (interval.mean, interval.low, interval.high))]
        for name, interval in result.metrics.items()
    ]
    return [
        Section(
            f"{result.policy} on {result.env_id}",
            setting_text(result),
            ("metric", "mean", "low", "high"),
            rows,
        ),
        episode_section(result.policy, result),
    ]


def episode_section(label: str, result: Evaluation) -> Section:
    return Section(f"The episode with the most to gain: {label}", charts=result.charts)


def comparison_sections(result: Comparison) -> list[Section]:
    labels, rows = list(result.entries), result.rows()
    metrics = list(dict.fromkeys(row["metric"] for row in rows))

    def table(columns: Sequence[str], keys: Sequence[str], sign: str) -> list[list[str]]:
        cells = {
            (row["metric"], row["entry"]): with_interval(
                Interval(*(row[key] for key in keys)), row["metric"], sign
            )
            for row in rows
        }
        return [[metric, *(cells.get((metric, label), "") for label in columns)] for metric in metrics]

    differences = table(labels[1:], ("difference", "difference_low", "difference_high"), "+")
    return [
        Section(
            "Comparison",
            setting_text(*result.entries.values()),
            ["metric", *labels],
            table(labels, ("mean", "low", "high"), ""),
        ),
        Section(
            f"Differences from {labels[0]}",
            "Paired by episode, with 95% intervals.",
            ["metric", *labels[1:]],
            differences,
            [_spread(result, "efficiency"), _spread(result, "seat_reward")],
        ),
        *(episode_section(label, entry) for label, entry in result.entries.items()),
    ]


def exploitability_sections(result: Exploitability) -> list[Section]:
    rows = [
        [
            seat["seat"],
            number(seat["seat_reward"]),
            with_interval(Interval(seat["mean"], seat["low"], seat["high"])),
            seat["deviation"],
        ]
        for seat in result.by_seat()
    ]
    text = f"Money per episode over {len(result.gain):,} episodes, with 95% intervals. {LOWER_BOUND}"
    title = f"Exploitability of {result.policy} on {result.env_id}"
    return [Section(title, text, ("seat", "reward", "gain", "deviation"), rows)]


def learning_sections(runs: Iterable[tuple[str, object]]) -> list[Section]:
    """The learning curves of those named policies that are saved runs."""
    curves = [_smoothed(name, run) for name, run in runs if isinstance(run, Run) and run.record.curve]
    chart = Chart("Learning curve (moving mean, with exploration)", "samples", "reward per episode", curves)
    return [Section("Training", charts=[chart])] if curves else []


def _smoothed(name: str, run: Run) -> Series:
    """A point is a few episodes, whose days differ more than the policy does."""
    window = max(1, len(run.record.curve) // 5)
    samples, reward = (
        np.convolve(part, np.ones(window) / window, "valid") for part in np.transpose(run.record.curve)
    )
    return Series(name, samples, reward)


def _spread(result: Comparison, metric: str) -> Chart:
    series = [
        Series(
            label, 100 * (np.arange(entry.episodes) + 0.5) / entry.episodes, np.sort(entry.by_episode[metric])
        )
        for label, entry in result.entries.items()
    ]
    name = metric.replace("_", " ")
    return Chart(f"Spread of {name} over episodes", "percentile", name, series)
