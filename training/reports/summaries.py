"""Each kind of result as sections for people to read."""

from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np

from lem_gym.charts import Chart, Series
from lem_gym.training.equilibrium.result import LOWER_BOUND, Exploitability
from lem_gym.training.judging.comparison import Comparison
from lem_gym.training.judging.episodes import judged_market
from lem_gym.training.judging.intervals import Interval
from lem_gym.training.judging.results import Evaluation, described
from lem_gym.training.reports.bids import bids_section
from lem_gym.training.reports.headline import comparison_headline, policy_headline, verdict
from lem_gym.training.reports.learning import learning_sections
from lem_gym.training.reports.metrics import OF_THE_SEATS, UNITS_NOTE, describe, in_order
from lem_gym.training.reports.replay import replay_first
from lem_gym.training.reports.seats import seats_section
from lem_gym.training.reports.sections import Section, number, with_interval
from lem_gym.training.reports.voltages import voltage_charts
from lem_gym.training.reports.yardsticks import Yardsticks

__all__ = [
    "comparison_report",
    "comparison_sections",
    "episode_section",
    "evaluation_report",
    "evaluation_sections",
    "exploitability_sections",
    "learning_sections",
    "setting_text",
    "with_interval",
]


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
    """For the terminal."""
    metrics = result.metrics
    rows = [
        [name, *(number(value, name) for value in astuple(metrics[name])), describe(name).unit]
        for name in in_order(list(metrics))
    ]
    title, header = f"{result.policy} on {result.env_id}", ("metric", "mean", "low", "high", "unit")
    return [Section(title, setting_text(result), header, rows, answer=verdict(result.policy, result))]


def evaluation_report(label: str, result: Evaluation, yardsticks: Yardsticks) -> list[Section]:
    """For the page. A few episodes are played again, unless `result` is a copy without its policies."""
    headline = policy_headline(label, result, yardsticks.results, setting_text(result))
    sections = [replace(headline, notes=[*result.warnings, *yardsticks.notes])]
    if result.lineup is None:
        return [*sections, episode_section(label, result), *_metric_sections(result)]
    replay = replay_first(result, result.lineup)
    learners = [(label, result.lineup.policy.source)]
    return [
        *sections,
        seats_section(label, result, replay),
        bids_section(label, replay),
        episode_section(label, result),
        *learning_sections(learners),
        *_metric_sections(result),
    ]


def episode_section(label: str, result: Evaluation) -> Section:
    """The market's own plots of one episode, and the voltages along its feeder."""
    charts = list(result.charts)
    if result.lineup is not None:
        market = judged_market(result.env_id, 1, {**result.options, "workers": 1})
        if under := market.market_grid():
            charts += voltage_charts(result.replay(), under, result.seats)
    episode = f"Episode {result.shown_episode}"
    text = f"{episode}, counted from 0, had the most to gain of the {result.episodes:,} played."
    return Section(f"{result.shown_date or episode}, with {label}", text, charts=charts)


def _metric_sections(result: Evaluation) -> list[Section]:
    metrics, header = result.metrics, ("metric", "mean (95% interval)", "unit", "meaning")
    rows = {
        name: [name, with_interval(metrics[name], name), *describe(name)] for name in in_order([*metrics])
    }
    of_the_seats = [row for name, row in rows.items() if name in OF_THE_SEATS]
    of_the_market = [row for name, row in rows.items() if name not in OF_THE_SEATS]
    return [
        Section("Metrics of the policy's seats", UNITS_NOTE, header, of_the_seats),
        Section("Metrics of the whole market", "", header, of_the_market),
    ]


def comparison_sections(result: Comparison) -> list[Section]:
    """For the terminal."""
    headline = comparison_headline(result.entries, "")
    means, differences = _comparison_tables(result)
    return [replace(means, answer=headline.answer), differences]


def comparison_report(result: Comparison) -> list[Section]:
    """For the page."""
    entries = result.entries
    headline = comparison_headline(entries, setting_text(*entries.values()))
    cautions = dict.fromkeys(text for entry in entries.values() for text in entry.warnings)
    means, differences = _comparison_tables(result)
    spreads = [_spread(result, "efficiency"), _spread(result, "seat_reward")]
    meanings = [[row[0], *describe(str(row[0]))] for row in means.rows]
    learners = {entry.policy: entry.lineup.policy.source for entry in entries.values() if entry.lineup}
    return [
        replace(headline, notes=list(cautions)),
        replace(differences, charts=spreads),
        replace(means, title="Each entry's own figures", text=UNITS_NOTE, folded=True),
        Section("What each metric means", "", ("metric", "unit", "meaning"), meanings, folded=True),
        *learning_sections(learners.items()),
        *(
            replace(episode_section(label, entry), folded=place > 0)
            for place, (label, entry) in enumerate(entries.items())
        ),
    ]


def _comparison_tables(result: Comparison) -> tuple[Section, Section]:
    labels, rows = list(result.entries), result.rows()
    metrics = in_order(list(dict.fromkeys(row["metric"] for row in rows)))

    def table(columns: Sequence[str], keys: Sequence[str], sign: str) -> list[list[str]]:
        cells = {
            (row["metric"], row["entry"]): with_interval(
                Interval(*(row[key] for key in keys)), row["metric"], sign
            )
            for row in rows
        }
        return [
            [name, describe(name).unit, *(cells.get((name, label), "") for label in columns)]
            for name in metrics
        ]

    means = table(labels, ("mean", "low", "high"), "")
    differences = table(labels[1:], ("difference", "difference_low", "difference_high"), "+")
    paired = "Paired by episode, with 95% intervals. Differences of percentages are in points."
    return (
        Section("Comparison", setting_text(*result.entries.values()), ["metric", "unit", *labels], means),
        Section(f"Differences from {labels[0]}", paired, ["metric", "unit", *labels[1:]], differences),
    )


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
    answer = (
        f"The most exploitable of {result.screened} seats is {result.most_exploitable}: "
        f"max_gain {with_interval(result.metrics['max_gain'])}."
    )
    return [Section(title, text, ("seat", "reward", "gain", "deviation"), rows, answer=answer)]


def _spread(result: Comparison, metric: str) -> Chart:
    series = [
        Series(
            label, 100 * (np.arange(entry.episodes) + 0.5) / entry.episodes, np.sort(entry.by_episode[metric])
        )
        for label, entry in result.entries.items()
    ]
    name = metric.replace("_", " ")
    unit = "share of the optimum" if metric == "efficiency" else describe(metric).unit
    return Chart(f"Spread of {name} over episodes", "percentile", f"{name}, {unit}", series)
