"""What a policy does in which situation: each action, against the features that say most about it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.charts import Chart, Series
from lem_gym.training.reports.replay import Replay
from lem_gym.training.reports.sections import Section, number

BINS = 10
FEW_VALUES = 3
"""A feature with no more, such as buyer or seller, gets a line for each and not an axis."""
LEAST_EXPLAINED = 0.05
"""A feature that accounts for less of an action's variance is not worth showing."""
LEAST_IN_BIN = 5
STEADY = 1e-6
MOST_CHARTS = 4
USUAL_RANGE = (0.1, 0.9)


class _Pattern(NamedTuple):
    """How an action goes with one feature."""

    feature: str
    explained: float


def bids_section(label: str, replay: Replay) -> Section:
    market, rows, plots = replay.market, [], []
    for place, name in enumerate(market.action_names):
        used = np.isfinite(replay.actions[:, place])
        if not used.any():
            continue
        action = replay.actions[used, place]
        if np.ptp(action) < STEADY:
            rows.append([name, number(action[0], digits=2), "always the same", ""])
            continue
        features = dict(zip(market.observation_names, replay.seen[used].T.astype(float), strict=True))
        bins = {feature: _bins(values) for feature, values in features.items()}
        patterns = _patterns(action, bins)
        low, high = (number(value, digits=2) for value in np.quantile(action, USUAL_RANGE))
        leading = ", ".join(f"{one.feature} ({one.explained:.0%})" for one in patterns[:3])
        if not leading:
            leading = "no one feature" if len(action) >= BINS * LEAST_IN_BIN else "too few decisions to tell"
        rows.append([name, number(action.mean(), digits=2), f"{low} to {high}", leading])

        on_an_axis = [one for one in patterns if bins[one.feature].max() >= FEW_VALUES] or patterns
        for rank, one in enumerate(on_an_axis[:2]):
            plots.append(((rank, -action.std()), _chart(name, action, one.feature, features, bins)))

    text = (
        f"From the {len(replay.actions):,} decisions of {replay.episodes_text}. An action runs from -1 to 1, "
        "and 0 is the plain one. A percentage is the share of the action's variance that one feature "
        "accounts for. Features are scaled as the market gives them, and its page in the manual has each."
    )
    if plots:
        text += " A line is the mean action, and its band holds 80% of the decisions."
    charts = [chart for _, chart in sorted(plots, key=lambda plot: plot[0])[:MOST_CHARTS]]
    header = ("action", "mean", "80% of decisions", "goes most with")
    return Section(f"What {label} does in which situation", text, header, rows, charts)


def _bins(values: Floats) -> Ints:
    """Numbers from 0: one for each value, or for each tenth of the values if there are many."""
    distinct, places = np.unique(values, return_inverse=True)
    if len(distinct) <= BINS:
        return places
    edges = np.quantile(values, np.arange(1, BINS) / BINS)
    return np.unique(np.searchsorted(edges, values), return_inverse=True)[1]


def _explained(action: Floats, groups: Ints) -> float:
    """The adjusted R² of the groups' means, which is about 0 where they differ only by chance."""
    _, groups, counts = np.unique(groups, return_inverse=True, return_counts=True)
    if len(action) < LEAST_IN_BIN * len(counts):
        return 0.0
    rest = action - (np.bincount(groups, action) / counts)[groups]
    return float(1.0 - (rest @ rest) / (len(action) - len(counts)) / action.var(ddof=1))


def _patterns(action: Floats, bins: Mapping[str, Ints]) -> list[_Pattern]:
    found = [_Pattern(feature, _explained(action, groups)) for feature, groups in bins.items()]
    return sorted((one for one in found if one.explained >= LEAST_EXPLAINED), key=lambda one: -one.explained)


def _chart(
    name: str, action: Floats, feature: str, features: Mapping[str, Floats], bins: Mapping[str, Ints]
) -> Chart:
    """With a line for each value of the few-valued feature that adds most, if any adds enough."""
    along = bins[feature]
    together = {
        other: _explained(action, along * FEW_VALUES + groups)
        for other, groups in bins.items()
        if len(np.unique(features[other])) <= FEW_VALUES
    }
    split = max(together, key=together.__getitem__, default=None)
    lines = {"": np.ones(len(action), dtype=bool)}
    if split is not None and together[split] >= _explained(action, along) + LEAST_EXPLAINED:
        lines = {f"{split} = {value:.3g}": features[split] == value for value in np.unique(features[split])}

    series = []
    for colour, (line, chosen) in enumerate(lines.items()):
        cells = [
            cell for place in np.unique(along) if (cell := chosen & (along == place)).sum() >= LEAST_IN_BIN
        ]
        if cells:
            x = [features[feature][cell].mean() for cell in cells]
            mean = [action[cell].mean() for cell in cells]
            low, high = np.transpose([np.quantile(action[cell], USUAL_RANGE) for cell in cells])
            series.append(Series("", x, low, "band", upper=high, colour=colour))
            series.append(Series(line, x, mean, colour=colour))
            series.append(Series("", x, mean, "dots", colour=colour))  # where the decisions lie
    return Chart(f"{name} by {feature}", f"observed {feature}", f"action {name}", series)
