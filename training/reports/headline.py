"""A report's answer: one sentence, and one plot of the policy among its yardsticks."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lem_gym.charts import GREY, Chart, Series
from lem_gym.training.judging.intervals import Interval, mean_interval
from lem_gym.training.judging.results import Evaluation
from lem_gym.training.reports.metrics import SHARE, describe
from lem_gym.training.reports.sections import Section, number, with_interval

MOST_RANKED = 14
LONGEST_LABEL = 36
SAME = 1e-9
"""A smaller difference is rounding error."""


class _Measure(NamedTuple):
    """The metric that ranks policies."""

    name: str
    axis: str

    @property
    def scale(self) -> float:
        return 100.0 if describe(self.name).unit == SHARE else 1.0


def verdict(label: str, result: Evaluation) -> str:
    """What one evaluation found, in a sentence."""
    metrics = result.metrics
    efficiency = with_interval(metrics["efficiency"], "efficiency")
    if result.against is None:
        return f"With {label} in every seat, the market reaches {efficiency} of its optimal welfare."
    name = _measure([result]).name
    gain, unit = metrics[name], "" if name == "advantage" else " per seat and episode"
    usual = f"{result.against} does in the same {'seat' if len(result.seats) == 1 else 'seats'}"
    if _is_same(gain):
        return f"{label} earns the same as {usual}."
    if not _is_clear(gain):
        difference = f"the difference is {with_interval(gain, name, '+')}{unit}"
        return f"{label} earns neither clearly more nor less than {usual}: {difference}."
    direction = "more" if gain.mean > 0 else "less"
    return f"{label} earns {with_interval(_size(gain), name)} {direction}{unit} than {usual}."


def policy_headline(
    label: str, result: Evaluation, yardsticks: Mapping[str, Evaluation], text: str
) -> Section:
    """How one policy did, and how that compares with the best of its `yardsticks`."""
    measure, answer = _measure([result, *yardsticks.values()]), verdict(label, result)
    if yardsticks:
        best = _ranked(yardsticks, measure)[0]
        if best != result.against:
            answer += f" It is {_standing(result, yardsticks[best], measure)} the best yardstick, {best}."
        elif len(yardsticks) > 1:
            answer += f" Of the yardsticks below, none does better there than {best} itself."
    return _ranking_section(answer, text, {**yardsticks, label: result}, label, measure)


def comparison_headline(entries: Mapping[str, Evaluation], text: str) -> Section:
    """Which of several entries did best, and whether its lead is clear."""
    measure = _measure(list(entries.values()))
    best, second, *_ = _ranked(entries, measure)
    value = with_interval(entries[best].metrics[measure.name], measure.name)
    standing = _standing(entries[best], entries[second], measure)
    answer = f"'{best}' has the highest {measure.name}: {value}."
    answer += f" It is {standing} the next, '{second}'."
    return _ranking_section(answer, text, entries, best, measure)


def _measure(results: Sequence[Evaluation]) -> _Measure:
    against = results[0].against
    if against is None:
        return _Measure("efficiency", "efficiency, % of the optimal welfare")
    if all(math.isfinite(result.metrics["advantage"].mean) for result in results):
        return _Measure("advantage", f"advantage over {_short(against)}, %")
    return _Measure("seat_gain", f"gain over {_short(against)}, money per seat and episode")


def _ranked(entries: Mapping[str, Evaluation], measure: _Measure) -> list[str]:
    return sorted(entries, key=lambda label: -entries[label].metrics[measure.name].mean)


def _standing(result: Evaluation, other: Evaluation, measure: _Measure) -> str:
    """As in "2.1 points (1.5 to 2.7) ahead of". The interval is paired, so it is narrower than their own."""
    lead = mean_interval(measure.scale * (result.samples()[measure.name] - other.samples()[measure.name]))
    unit = "percentage points" if measure.scale > 1 else "per seat and episode"
    if _is_same(lead):
        return "level with"
    if not _is_clear(lead):
        return f"not clearly apart, at {with_interval(lead, sign='+', digits=2)} {unit}, from"
    return f"{with_interval(_size(lead), digits=2)} {unit} {'ahead of' if lead.mean > 0 else 'behind'}"


def _is_same(difference: Interval) -> bool:
    return abs(difference.mean) < SAME and not difference.high > SAME


def _is_clear(difference: Interval) -> bool:
    """One episode has no interval, and so shows nothing clearly."""
    return difference.low > 0 or difference.high < 0


def _size(difference: Interval) -> Interval:
    return (
        difference if difference.mean > 0 else Interval(-difference.mean, -difference.high, -difference.low)
    )


def _ranking_section(
    answer: str, text: str, entries: Mapping[str, Evaluation], featured: str, measure: _Measure
) -> Section:
    ranked = _ranked(entries, measure)
    metrics = {label: entries[label].metrics for label in ranked}
    beside = [name for name in ("seat_reward", "efficiency") if name != measure.name]
    rows = [
        [
            label,
            with_interval(metrics[label][measure.name], measure.name),
            *(number(metrics[label][name].mean, name) for name in beside),
        ]
        for label in ranked
    ]

    # Random play can lose so much that the other bars would vanish beside it.
    plotted = ranked[:-1] if len(ranked) > 2 and ranked[-1] == "random" != featured else ranked
    bars, names = [], set[str]()
    for place, label in enumerate(plotted):
        if place < MOST_RANKED or label == featured:
            found, name = metrics[label][measure.name], _short(label)
            name += f" ({place + 1})" if name in names else ""
            names.add(name)
            mean, low, high = (measure.scale * value for value in (found.mean, found.low, found.high))
            colour = 0 if label == featured else GREY
            bars.append(Series("", [name], [mean], "ranking", upper=[high], lower=[low], colour=colour))
    charts = (
        [Chart("On the same episodes, with 95% intervals", measure.axis, "", bars)] if len(bars) > 1 else []
    )
    return Section("", text, ("policy", measure.name, *beside), rows, charts, answer=answer)


def _short(label: str) -> str:
    half = LONGEST_LABEL // 2
    return label if len(label) <= LONGEST_LABEL else f"{label[: half - 1]}…{label[-half:]}"
