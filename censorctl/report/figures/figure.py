"""Figures of stored results: one alone, several as panels, or several on one pair of axes."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from censorctl.experiment.config.plot_schema import X_CHOICES
from censorctl.experiment.store.result import Result
from censorctl.report.figures.chart import Chart, chart_of, overlaid
from censorctl.report.figures.fonts import families_for
from censorctl.report.figures.layout import StyledFigure, lay_out, text_of
from censorctl.report.names import title_of, titles_of
from censorctl.report.restyling import restyled
from censorctl.report.stored import one_metric
from censorctl.support.files import write_atomically
from censorctl.support.messages import suggestion

# No dates, so that drawing the same result again gives the same bytes.
_METADATA: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
# A PNG is at least this many pixels wide, which gives a journal's column more than the usual 300 an inch.
_LEAST_PIXELS, _LEAST_DPI = 1200, 200


def draw(result: Result, metric: str | None = None, **plot: Any) -> StyledFigure:
    """Return a result's matplotlib figure, with a panel for each metric. Keywords replace its `plot` keys."""
    return draw_panels([restyled(result, plot)], metric=metric)


def draw_panels(
    results: Sequence[Result],
    titles: Sequence[str] = (),
    columns: int | None = None,
    metric: str | None = None,
) -> StyledFigure:
    """Return a figure with a panel for each metric of each result, or for one `metric`, under one legend."""
    titles = titles or titles_of(results)
    charts = [_charts(result, title, metric) for result, title in zip(results, titles, strict=True)]
    counts = set(map(len, charts))
    if len(results) == 1 and counts != {1}:
        # The axes tell the panels apart, and the title stands over them all.
        untitled = [replace(chart, title="") for chart in charts[0]]
        return lay_out(untitled, columns, titles[0] * results[0].config.plot.show_title)
    if columns is None and len(counts) == 1 and counts != {1}:
        [columns] = counts
    return lay_out(_with_one_maths_setting([chart for own in charts for chart in own]), columns)


def draw_overlay(
    results: Sequence[Result],
    titles: Sequence[str] = (),
    columns: int | None = None,
    metric: str | None = None,
) -> StyledFigure:
    """Return a figure with all results on the same axes: one pair for each metric of the first."""
    titles = titles or titles_of(results, brief=True)
    charts = [_charts(result, title, metric) for result, title in zip(results, titles, strict=True)]
    panels = [
        # A result that lacks the metric offers its first, which `overlaid` then refuses by name.
        overlaid(
            _with_one_maths_setting(
                [next((c for c in own if c.y_label == first.y_label), own[0]) for own in charts]
            )
        )
        for first in charts[0]
    ]
    return lay_out(panels, columns)


def _charts(result: Result, title: str, metric: str | None = None) -> list[Chart]:
    """Return a chart for each metric but that on the x axis. A config's y label and limits are for the first."""
    x = result.config.plot.x
    x_metric = None if x in X_CHOICES else one_metric(result, x, "plot.x")
    views = [view for view in result.views() if view.metric.name != x] or result.views()
    first, *others = [one_metric(result, metric)] if metric else views
    charts = [chart_of(first, title, x_metric)]
    for other in others:
        keys: dict[str, Any] = {"y_label": None, "y_limits": (None, None)}
        keys |= {"y_scale": "auto"} if other.metric.is_share else {}
        charts.append(chart_of(restyled(other, keys), title, x_metric))
    return charts


def _with_one_maths_setting(charts: list[Chart]) -> list[Chart]:
    """A figure has maths on or off. If one chart turns it on, the dollar signs of the others must stay text."""
    if not any(chart.plot.math for chart in charts):
        return charts
    return [chart if chart.plot.math else chart.with_dollars_escaped() for chart in charts]


def images(figure: StyledFigure, formats: Iterable[str]) -> dict[str, bytes]:
    """Return a figure as png, pdf or svg files."""
    found = {}
    dpi = max(_LEAST_DPI, 100 * -(-_LEAST_PIXELS // (100 * figure.get_figwidth())))
    for kind in formats:
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=dpi, metadata=_METADATA[kind])
        found[kind] = buffer.getvalue()
    return found


def render(result: Result, formats: Iterable[str]) -> dict[str, bytes]:
    return images(draw(result), formats)


def save_figure(result: Result, folder: Path, formats: Iterable[str] = ("png", "pdf")) -> list[Path]:
    """Write `figure.<format>` into a folder, and return the paths."""
    paths = []
    for kind, content in render(result, formats).items():
        paths.append(folder / f"figure.{kind}")
        write_atomically(paths[-1], content)
    return paths


def figure_warnings(result: Result) -> list[str]:
    """Return what a result's figure cannot show as its config asks."""
    labels = [series.label for series in result.series]
    found = [
        f"plot.legend: no series is labelled {label!r}. {suggestion(label, labels)}"
        for label in result.config.plot.legend
        if label not in labels
    ]
    charts = _charts(result, title_of(result))
    drawn = {curve.method for chart in charts for curve in chart.curves}
    if result.config.plot.x not in X_CHOICES:
        found += [
            f"plot.x: the overlay {series.label!r} has no {result.config.plot.x}, so it is not drawn"
            for series in result.series
            if series.name not in drawn
        ]
    if letters := families_for(text_of(charts))[1]:
        found.append(f"no installed font has {letters!r}; install one, or use `censorctl plot --format svg`")
    return found
