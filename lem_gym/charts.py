"""Plots described as data, so that one renderer serves every market, report and paper."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")


@dataclass(frozen=True)
class Series:
    """One mark of a chart.

    Attributes:
        name: For the legend, from which an empty one is left out.
        x: `[point]`. With steps it may have one more value, to close the last step.
        y: `[point]`.
        style: `steps` holds each y from its x to the next. `band` and `step-band` fill from `y` to `upper`.
            `limit` is a thin dashed line.
        upper: `[point]`, for the two kinds of band.
    """

    name: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "steps", "points", "bars", "band", "step-band", "limit"] = "line"
    upper: ArrayLike | None = None


@dataclass(frozen=True)
class Chart:
    """One plot, as data.

    Attributes:
        title: Shown above it.
        x_label: The quantity and unit of the horizontal axis.
        y_label: Those of the vertical axis.
        series: Its marks, in the order in which they are drawn.
        log_y: Whether the vertical axis is logarithmic.
    """

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_y: bool = False


def draw(charts: Sequence[Chart], columns: int = 2) -> "Figure":
    """The charts on one figure, made without pyplot or a display.

    Args:
        charts: As a market's `charts()` gives them.
        columns: How many stand side by side.

    Returns:
        A matplotlib figure.
    """
    from matplotlib.figure import Figure

    columns = max(1, min(columns, len(charts)))
    rows = max(1, math.ceil(len(charts) / columns))
    figure = Figure(figsize=(6.0 * columns, 3.6 * rows), dpi=100, layout="constrained")
    for place, chart in enumerate(charts, start=1):
        _draw_chart(figure.add_subplot(rows, columns, place), chart)
    return figure


def to_pixels(figure: "Figure") -> NDArray[np.uint8]:
    """`[row, column, RGB]`."""
    raw = io.BytesIO()
    figure.savefig(raw, format="rgba", dpi=figure.dpi)
    width, height = figure.canvas.get_width_height()
    return np.frombuffer(raw.getvalue(), np.uint8).reshape(height, width, 4)[:, :, :3].copy()


def _draw_chart(axes: "Axes", chart: Chart) -> None:
    for place, series in enumerate(chart.series):
        _draw_series(axes, series, COLOURS[place % len(COLOURS)])
    axes.set_title(_plain(chart.title), loc="left", fontsize=11)
    axes.set(xlabel=_plain(chart.x_label), ylabel=_plain(chart.y_label))
    if chart.log_y and any((np.asarray(series.y) > 0).any() for series in chart.series):
        axes.set_yscale("log", nonpositive="mask")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=8)


def _draw_series(axes: "Axes", series: Series, colour: str) -> None:
    x, y, label = np.asarray(series.x), np.asarray(series.y, dtype=float), _plain(series.name)
    upper = y if series.upper is None else np.asarray(series.upper, dtype=float)
    if series.style in ("steps", "step-band") and len(x) == len(y) + 1:
        x, y, upper = (x, np.append(y, y[-1]), np.append(upper, upper[-1])) if len(y) else (y, y, y)
    if series.style == "points":
        axes.scatter(x, y, s=9, color=colour, alpha=0.5, linewidths=0, label=label)
    elif series.style == "bars":
        width = 0.8 * np.diff(x).min() if len(x) > 1 and x.dtype.kind in "fiu" else 0.8
        axes.bar(x, y, width=width, color=colour, alpha=0.7, label=label)
    elif series.style in ("band", "step-band"):
        step: Literal["post"] | None = "post" if series.style == "step-band" else None
        axes.fill_between(x, y, upper, step=step, color=colour, alpha=0.15, linewidth=0, label=label)
    elif series.style == "limit":
        axes.plot(x, y, color="#555555", linestyle="--", linewidth=0.9, label=label)
    else:
        drawstyle = "steps-post" if series.style == "steps" else "default"
        axes.plot(x, y, color=colour, drawstyle=drawstyle, linewidth=1.4, label=label)


def _plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula."""
    return text.replace("$", r"\$")
