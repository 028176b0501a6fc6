"""Drawing a chart's curves on one pair of axes, and saying what its marks mean."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.path import Path

from censorctl.data.source import Array
from censorctl.report.figures.axes import Axis, spread_ends
from censorctl.report.figures.chart import BAND_CONFIDENCE, QUANTILES, Chart, PlottedSeries
from censorctl.report.figures.style import Style
from censorctl.report.numbers import percent, run_counts

# Of a category's width, the share over which its series stand side by side. The rest parts it from the next.
_CATEGORY_FILL = 0.8
# A line with more points than this gets only about half as many markers.
_MOST_MARKERS = 16
# Markers whose tips touch the bottom and the top of the axes. No method's marker looks like them.
_ARROWS = [
    Path(
        [(0, 2 * up), (0, 0), (-0.5, 0.8 * up), (0, 0), (0.5, 0.8 * up)],
        [Path.MOVETO, Path.LINETO, Path.MOVETO, *[Path.LINETO] * 2],
    )
    for up in (1, -1)
]


def draw_curves(axes: Any, chart: Chart, styles: Mapping[str, Style], y: Axis) -> None:
    """Draw on axes whose scales and limits are set."""
    beside = [curve.legend for curve in chart.curves if not curve.is_level]
    shares: dict[float, str] = {}
    for number, curve in enumerate(chart.curves):
        style, shift = styles[curve.legend], 0.0
        if chart.x_kind == "category" and not curve.is_level:
            shift = _CATEGORY_FILL * ((beside.index(curve.legend) + 0.5) / len(beside) - 0.5)
        x, mean = curve.x + shift, y.place(curve.mean)
        if not (curve.is_level or curve.is_theory):
            shares |= zip(x, map(percent, curve.kept), strict=True)
        if curve.has_spread:
            _draw_spread(axes, chart, curve, x, style, y)
        line = line_style(chart, curve, style)
        if curve.is_level:
            axes.axhline(mean[0], **line)
        else:
            # Markers start at a different point in each series, so that curves that coincide stay apart.
            every = 1 if len(x) <= _MOST_MARKERS or not chart.joins(curve) else len(x) // (_MOST_MARKERS // 2)
            axes.plot(x, mean, markevery=(number % every, every), zorder=4 if curve.is_theory else 3, **line)
        for edge, off in _off_the_axis(chart, curve, y).items():
            _mark_edge(axes, x[off], edge, _ARROWS[edge], style)
        # Stacked, so that two series that diverge at one point both show.
        earlier = sum(len(other.diverged_at) > 0 for other in chart.curves[:number]) * (not shift)
        _mark_edge(axes, curve.diverged_at + shift, 0.96 - 0.05 * earlier, "x", style)
    if chart.shows_kept:
        top = axes.secondary_xaxis("top")
        top.set_xticks(list(shares), shares.values(), rotation=90, size=0.75 * mpl.rcParams["font.size"])
        top.tick_params(length=0, pad=2)
        top.spines["top"].set_visible(False)
    if chart.x_kind == "category":
        axes.grid(False, axis="x")
        for place in range(1, len(chart.categories), 2):
            axes.axvspan(place - 0.5, place + 0.5, color="#808080", alpha=0.09, linewidth=0, zorder=0)


def line_style(chart: Chart, curve: PlottedSeries, style: Style) -> dict[str, Any]:
    """Return a curve's line and marker, for the axes and the legend alike."""
    if curve.is_level:
        return style.line() | {"marker": ""}
    if chart.joins(curve):
        return style.line()
    # With no line to follow, the marker alone tells the series, so it is larger.
    marker = (style.marker or "_") if len(curve.x) or not len(curve.diverged_at) else "x"
    return style.line() | {
        "linestyle": "none",
        "marker": marker,
        "markersize": 1.25 * mpl.rcParams["lines.markersize"],
    }


def _draw_spread(axes: Any, chart: Chart, curve: PlottedSeries, x: Array, style: Style, y: Axis) -> None:
    low, high = (y.place(end) for end in spread_ends(chart, curve, y.scale))
    shaded = {"color": style.colour, "alpha": 0.18, "linewidth": 0}
    bottom, top = np.clip(low, y.low, y.high), np.clip(high, y.low, y.high)
    if curve.is_level:
        axes.axhspan(bottom[0], top[0], **shaded)
    elif not chart.has_bars(curve):
        axes.fill_between(x, low, high, **shaded)
    else:
        thin = 0.65 * mpl.rcParams["lines.linewidth"]
        axes.vlines(x, bottom, top, colors=[style.colour], linewidth=thin)
        # A cap says that the bar ends there, so a bar that runs off the axis has none.
        xs, ends = np.tile(x, 2), np.concatenate([low, high])
        capped = (y.low < ends) & (ends < y.high) & np.tile(curve.high > curve.low, 2)
        axes.plot(xs[capped], ends[capped], "_", color=style.colour, markeredgewidth=thin, gid="caps")


def _off_the_axis(chart: Chart, curve: PlottedSeries, y: Axis) -> dict[int, Any]:
    """Return which points lie below (0) and above (1) the axis with no line to show where they went."""
    if chart.joins(curve) and not curve.is_level:
        return {}
    mean = y.place(curve.mean)
    return {edge: off for edge, off in enumerate((mean < y.low, mean > y.high)) if off.any()}


def _has_cut_bar(chart: Chart, curve: PlottedSeries, y: Axis) -> bool:
    low, high = (y.place(end) for end in spread_ends(chart, curve, y.scale))
    crosses = ((low < y.low) & (y.low < high)) | ((low < y.high) & (y.high < high))
    return chart.has_bars(curve) and bool(crosses.any())


def _mark_edge(axes: Any, x: Array, height: float, marker: Any, style: Style) -> None:
    """Draw marks at a share of the axes' height. One whose x was never measured goes to the right end."""
    low, high = axes.get_xlim()
    x = np.nan_to_num(x, nan=high)
    if len(x := x[(low <= x) & (x <= high)]):
        axes.plot(
            x,
            np.full(len(x), height),
            linestyle="none",
            marker=marker,
            color=style.colour,
            markerfacecolor="none",
            markersize=mpl.rcParams["lines.markersize"] * (1.25 if marker == "x" else 4.5),
            markeredgewidth=mpl.rcParams["lines.linewidth"],
            transform=axes.get_xaxis_transform(),
            clip_on=False,
            in_layout=False,
            zorder=5,
        )


def notes(drawn: Sequence[tuple[Chart, Axis]]) -> list[str]:
    """Return the sentences that explain the bands, bars and marks of charts with their y axes."""
    curves = [(chart, curve, y) for chart, y in drawn for curve in chart.curves]
    sentences = []
    for spread, meaning in (
        ("band", f"{BAND_CONFIDENCE:.0%} confidence interval of the mean of"),
        ("std", "one standard deviation over"),
        ("quantiles", f"the {QUANTILES[0]:.0%} to {QUANTILES[1]:.0%} quantiles of"),
    ):
        shown = [(c, curve) for c, curve, _ in curves if c.plot.spread == spread and curve.has_spread]
        if shown:
            shapes = " and ".join(sorted({"bars" if c.has_bars(curve) else "bands" for c, curve in shown}))
            count = run_counts(curve.runs for _, curve in shown)
            sentences.append(f"{shapes.capitalize()}: {meaning} {count}.")
    if any(chart.shows_kept for chart, _ in drawn):
        sentences.append("Above each point: the share of rows really kept.")
    if any(_has_cut_bar(*one) for one in curves):
        sentences.append("A bar with no cap runs off the axis.")
    if any(_off_the_axis(*one) for one in curves):
        sentences.append("Arrows: beyond the axis.")
    if any(len(curve.diverged_at) for _, curve, _ in curves):
        sentences.append("Crosses at the top: diverged runs, left out of the mean.")
    return sentences
