"""How a saved policy learnt."""

from collections.abc import Iterable

import numpy as np

from lem_gym.charts import Chart, Series
from lem_gym.training.judging.intervals import Interval
from lem_gym.training.reports.sections import Section, with_interval
from lem_gym.training.runs.run import Run
from lem_gym.training.runs.validation_record import ValidationRecord

UNVALIDATED = (
    "{name} was trained without validation. Its curve is of training episodes, whose days and exploration "
    "can hide what it learnt, so judge it by the results above."
)


def learning_sections(runs: Iterable[tuple[str, object]]) -> list[Section]:
    """The learning curves of those named policies that are saved runs."""
    texts, charts = [], []
    for name, run in runs:
        if not isinstance(run, Run):
            continue
        if (validation := run.record.validation) and validation.points:
            texts.append(_validation_text(name, run, validation))
            charts.append(_validation_chart(name, validation))
        elif run.record.curve:
            texts.append(UNVALIDATED.format(name=name))
            charts.append(_training_chart(name, run))
    return [Section("Training", " ".join(texts), charts=charts)] if charts else []


def _validation_text(name: str, run: Run, validation: ValidationRecord) -> str:
    points = validation.points
    kept = next((point for point in points if point.steps == validation.kept_steps), points[-1])
    first, last = (
        with_interval(Interval(one.gain, one.low, one.high), sign="+", digits=3) for one in (points[0], kept)
    )
    text = (
        f"{name} and {validation.baseline} played the same seats on the same {validation.episodes} episodes "
        f"of training days, without exploration. The gain went from {first} at the start to {last} after "
        f"{kept.steps:,} samples."
    )
    if validation.kept_steps is not None:
        text += " That point was kept as the best, so its gain flatters it a little."
    elif run.record.against is None:
        text += " Rivals that learn to compete can all earn less, so in self-play a gain may fall."
    return text


def _validation_chart(name: str, validation: ValidationRecord) -> Chart:
    points = validation.points
    samples = [point.steps for point in points]
    series = [
        Series(
            "95% interval", samples, [one.low for one in points], "band", upper=[one.high for one in points]
        ),
        Series(name, samples, [point.gain for point in points], colour=0),
        Series(validation.baseline, [samples[0], samples[-1]], [0.0, 0.0], "limit"),
    ]
    for point in points:
        if point.steps == validation.kept_steps:
            series.append(Series("the saved policy", [point.steps], [point.gain], "rings", colour=1))
    return Chart("Learning curve on fixed episodes", "samples", "gain, money per seat and episode", series)


def _training_chart(name: str, run: Run) -> Chart:
    window = max(1, len(run.record.curve) // 5)
    samples, reward = (
        np.convolve(part, np.ones(window) / window, "valid") for part in np.transpose(run.record.curve)
    )
    title = "Learning curve (moving mean, with exploration)"
    return Chart(title, "samples", "reward per episode", [Series(name, samples, reward)])
