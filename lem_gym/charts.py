"""Plots described as data, so that one renderer serves every market, report and paper."""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
GREY = COLOURS.index("#999999")
WIDER_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")
"""For letters that matplotlib's own font lacks, as far as they are installed."""

Style = Literal["line", "steps", "points", "dots", "rings", "bars", "band", "step-band", "limit", "ranking"]


@dataclass(frozen=True)
class Series:
    """One mark of a chart.

    Attributes:
        name: For the legend, from which an empty one is left out.
        x: `[point]`. With steps it may have one more value, to close the last step.
        y: `[point]`.
        style: `steps` holds each y from its x to the next. `band` and `step-band` fill from `y` to `upper`.
            `limit` is a thin dashed line. `ranking` has names as x, which it lists downwards, each with a
            horizontal bar of length y and a whisker from `lower` to `upper`. `points` are faint, for a cloud,
            `dots` are solid, and `rings` pick some out.
        upper: `[point]`, for the two kinds of band and a ranking.
        lower: `[point]`, for a ranking.
        colour: A place in `COLOURS`, so that series can share one. By default, the series' own place.
    """

    name: str
    x: ArrayLike
    y: ArrayLike
    style: Style = "line"
    upper: ArrayLike | None = None
    lower: ArrayLike | None = None
    colour: int | None = None

    def __repr__(self) -> str:
        return f"<Series {self.name!r}: {self.style}, {np.size(self.y):,} points>"


@dataclass(frozen=True)
class Chart:
    """One plot, as data. A notebook shows it as a picture.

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

    def __repr__(self) -> str:
        return f"<Chart {self.title!r}: {len(self.series)} series>"

    def _repr_png_(self) -> bytes:
        return to_png(draw([self]))


def draw(charts: Sequence[Chart], columns: int = 2) -> "Figure":
    """The charts on one figure, made without pyplot or a display.

    Args:
        charts: As a market's `charts()` gives them.
        columns: How many stand side by side.

    Returns:
        A matplotlib figure, which a notebook shows as a picture.
    """
    from matplotlib import rc_context, rcParams
    from matplotlib.figure import Figure

    columns = max(1, min(columns, len(charts)))
    rows = max(1, math.ceil(len(charts) / columns))
    figure = Figure(figsize=(6.0 * columns, 3.6 * rows), dpi=100, layout="constrained")
    with rc_context({"font.family": [*rcParams["font.family"], *_wider_fonts()]}):
        for place, chart in enumerate(charts, start=1):
            _draw_chart(figure.add_subplot(rows, columns, place), chart)
    # By itself, a figure shows as a picture only once pyplot has been used.
    figure._repr_png_ = partial(to_png, figure)  # type: ignore[attr-defined]
    return figure


def to_png(figure: "Figure", dpi: float = 100) -> bytes:
    """The bytes of a PNG file of `figure`, at `dpi` dots an inch. A letter that no font has becomes a box."""
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(picture, format="png", dpi=dpi)
    return picture.getvalue()


def to_pixels(figure: "Figure") -> NDArray[np.uint8]:
    """`[row, column, RGB]`."""
    raw = io.BytesIO()
    figure.savefig(raw, format="rgba", dpi=figure.dpi)
    width, height = figure.canvas.get_width_height()
    return np.frombuffer(raw.getvalue(), np.uint8).reshape(height, width, 4)[:, :, :3].copy()


def _draw_chart(axes: "Axes", chart: Chart) -> None:
    for place, series in enumerate(chart.series):
        colour = place if series.colour is None else series.colour
        _draw_series(axes, series, COLOURS[colour % len(COLOURS)])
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
    if x.dtype.kind in "UO":
        x = np.array([_plain(name) if isinstance(name, str) else name for name in x.tolist()])
    upper = y if series.upper is None else np.asarray(series.upper, dtype=float)
    if series.style in ("steps", "step-band") and len(x) == len(y) + 1:
        x, y, upper = (x, np.append(y, y[-1]), np.append(upper, upper[-1])) if len(y) else (y, y, y)
    if series.style == "points":
        axes.scatter(x, y, s=9, color=colour, alpha=0.5, linewidths=0, label=label)
    elif series.style == "dots":
        axes.scatter(x, y, s=14, color=colour, linewidths=0, label=label)
    elif series.style == "rings":
        axes.scatter(x, y, s=60, facecolors="none", edgecolors=colour, zorder=3, label=label)
    elif series.style == "bars":
        width = 0.8 * np.diff(x).min() if len(x) > 1 and x.dtype.kind in "fiu" else 0.8
        axes.bar(x, y, width=width, color=colour, alpha=0.7, label=label)
    elif series.style in ("band", "step-band"):
        step: Literal["post"] | None = "post" if series.style == "step-band" else None
        axes.fill_between(x, y, upper, step=step, color=colour, alpha=0.15, linewidth=0, label=label)
    elif series.style == "ranking":
        lower = y if series.lower is None else np.asarray(series.lower, dtype=float)
        reach = np.nan_to_num([y - lower, upper - y]).clip(min=0.0)
        whiskers = reach if reach.any() else None
        axes.barh(x, y, xerr=whiskers, height=0.6, color=colour, ecolor="#333333", capsize=3, label=label)
        axes.axvline(0.0, color="#333333", linewidth=0.8)
        axes.yaxis.set_inverted(True)
    elif series.style == "limit":
        axes.plot(x, y, color="#555555", linestyle="--", linewidth=0.9, label=label)
    else:
        drawstyle = "steps-post" if series.style == "steps" else "default"
        axes.plot(x, y, color=colour, drawstyle=drawstyle, linewidth=1.4, label=label)


def _plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula, or as a name to leave out of the legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


@cache
def _wider_fonts() -> list[str]:
    from matplotlib.font_manager import fontManager

    installed = {font.name for font in fontManager.ttflist}
    return [name for name in WIDER_FONTS if name in installed]
