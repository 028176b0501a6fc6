"""What one pair of axes shows, as plain numbers and words. Nothing here knows matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from censorctl.data.source import Array
from censorctl.experiment.config.plot_schema import Plot
from censorctl.experiment.errors import InputError
from censorctl.experiment.measure.overlays import OVERLAYS
from censorctl.experiment.store.result import Result
from censorctl.report.names import series_names, x_name
from censorctl.report.numbers import in_full

# What places a point: the swept value or row count, the realised keep, one minus that, a time, a metric, or a word.
XKind = Literal["swept", "kept", "censored", "seconds", "metric", "category"]
BAND_CONFIDENCE = 0.95
QUANTILES = (0.1, 0.9)

_MEASURED_X = {
    "kept": "Realised fraction of rows kept, d/D",
    "censored": "Realised fraction of rows censored",
    "seconds": "Time (s)",
}


@dataclass(frozen=True)
class PlottedSeries:
    """One series, its points in the order in which a line joins them."""

    name: str
    method: str
    x: Array
    mean: Array
    kept: Array
    low: Array
    high: Array
    """The ends of the band or the bars, which are equal where there are none."""
    runs: int
    diverged_at: Array
    """The x of each point at which some or all runs diverged."""
    is_theory: bool
    is_level: bool
    """It does not depend on x, and is drawn right across the axes."""
    origin: tuple[int, str] | None = None
    """In an overlay of several results, the number and the name of its own."""

    @property
    def has_spread(self) -> bool:
        return bool((self.high > self.low).any())

    @property
    def legend(self) -> str:
        return f"{self.name}: {self.origin[1]}" if self.origin else self.name


@dataclass(frozen=True)
class Chart:
    """`prefers_log_x` and `prefers_log_y` decide where `plot` leaves a scale on auto."""

    title: str
    plot: Plot
    curves: tuple[PlottedSeries, ...]
    x_kind: XKind
    x_label: str
    y_label: str
    categories: tuple[str, ...]
    prefers_log_x: bool
    prefers_log_y: bool
    x_is_share: bool

    def has_bars(self, curve: PlottedSeries) -> bool:
        """Whether a curve's spread is drawn as a bar at each point, and not as a band."""
        turns_back = {-1, 1} <= set(np.sign(np.diff(curve.x)))  # A band would cross itself.
        wanted = self.plot.spread == "std" or self.x_kind == "seconds"
        return not curve.is_level and (wanted or turns_back or not self.joins(curve))

    @property
    def shows_kept(self) -> bool:
        """Whether each point is labelled with its share of rows kept, which an axis of words does not show."""
        return self.x_kind == "category" and any((c.kept < 1).any() for c in self.curves if not c.is_theory)

    def joins(self, curve: PlottedSeries) -> bool:
        return self.x_kind != "category" and len(np.unique(curve.x)) > 1

    def with_dollars_escaped(self) -> "Chart":
        """Return a chart with maths turned on that shows the same text."""

        def plain(text: str) -> str:
            return text.replace("$", r"\$")

        return replace(
            self,
            title=plain(self.title),
            plot=self.plot.model_copy(update={"math": True}),
            curves=tuple(replace(curve, name=plain(curve.name)) for curve in self.curves),
            x_label=plain(self.x_label),
            y_label=plain(self.y_label),
            categories=tuple(map(plain, self.categories)),
        )


def chart_of(result: Result, title: str, x_metric: Result | None = None) -> Chart:
    """Return the chart of a result's first metric. `x_metric` is that of the metric on the x axis, if one is."""
    config, names = result.config, series_names(result)
    kind: XKind = "metric" if x_metric else _x_kind(result)
    places = [
        _metric_positions(result, index, x_metric) if x_metric else _positions(result, index, kind)
        for index in range(len(names))
    ]
    curves = [_curve(result, index, name, kind, places[index]) for index, name in enumerate(names)]
    return Chart(
        title=title,
        plot=config.plot,
        # Theory takes no time and sends no bytes, so on such an axis it may have no place.
        curves=tuple(c for c in curves if not c.is_theory or c.is_level or np.isfinite(c.x).any()),
        x_kind=kind,
        x_label=config.plot.x_label
        or (x_metric.metric.label if x_metric else _MEASURED_X.get(kind) or x_name(config)),
        y_label=config.plot.y_label or result.metric.label,
        categories=tuple(map(in_full, result.x)) if kind == "category" else (),
        prefers_log_x=_prefers_log_x(result, kind),
        prefers_log_y=not result.metric.is_share,
        x_is_share=x_metric.metric.is_share
        if x_metric
        else kind in ("kept", "censored")
        or (kind == "swept" and config.swept in ("keep", "censoring_ratio")),
    )


def overlaid(charts: Sequence[Chart], title: str = "") -> Chart:
    """Put several charts on the axes of the first. Each curve is then named with its chart's title too."""
    first = charts[0]
    for chart in charts[1:]:
        for axis, one, other in (
            ("x", (first.x_label, *first.categories), (chart.x_label, *chart.categories)),
            ("y", (first.y_label,), (chart.y_label,)),
        ):
            if one != other:
                raise InputError(
                    f"{first.title!r} and {chart.title!r} cannot share axes: {axis} is {', '.join(one)!r} "
                    f"in one and {', '.join(other)!r} in the other; draw them with --panels"
                )
    names = [curve.name for chart in charts for curve in chart.curves]
    ambiguous = len(set(names)) < len(names)
    curves = tuple(
        replace(curve, origin=(number, chart.title) if ambiguous else None)
        for number, chart in enumerate(charts)
        for curve in chart.curves
    )
    return replace(first, title=title, curves=curves)


def _x_kind(result: Result) -> XKind:
    config = result.config
    if config.plot.x in ("kept", "seconds"):
        return "kept" if config.plot.x == "kept" else "seconds"
    if any(isinstance(value, str | bool) for value in result.x):
        return "category"
    if config.plot.x == "auto" and not result.metric.is_share:
        measured: dict[str | None, XKind] = {"keep": "kept", "censoring_ratio": "censored"}
        return measured.get(config.swept, "swept")
    return "swept"


def _prefers_log_x(result: Result, kind: XKind) -> bool:
    config = result.config
    if kind != "swept":
        return kind in ("kept", "seconds", "metric")
    if config.sweep is None:
        return config.curve is None or config.curve.spacing == "log"
    return config.swept not in ("tau", "censoring_ratio") and max(result.x) >= 10 * min(result.x)


def _positions(result: Result, index: int, kind: XKind) -> Array:
    """Return the place on the x axis of every column of a series; NaN where it has none."""
    if kind == "category":
        return np.arange(len(result.x), dtype=np.float64)
    if kind == "seconds" and result.series[index].overlay:
        return np.full(len(result.x), np.nan)
    columns, rows = result.reached(index), result.rows(index)
    # A series that never reports a row as censored has no realised keep to go by.
    unreported = result.config.plot.x == "auto" and all(row.kept == 1 for row in rows)
    if kind == "swept" or unreported:
        return np.array(result.x, dtype=np.float64)
    # Where every run diverged nothing was measured, and the target stands in for the realised level.
    as_swept = (kind, result.config.swept) in (("kept", "keep"), ("censored", "censoring_ratio"))
    places = np.array(result.x, dtype=np.float64) if as_swept else np.full(len(result.x), np.nan)
    if kind == "seconds":
        # The median, since another process now and then delays a run.
        places[columns] = [np.nanmedian(result.seconds[:, index, column]) for column in columns]
    else:
        places[columns] = [row.kept if kind == "kept" else 1 - row.kept for row in rows]
    return places


def _metric_positions(result: Result, index: int, x_metric: Result) -> Array:
    """Return a series' means of the metric on the x axis. An overlay has those of the series that it is about."""
    series, labels = result.series[index], [one.label for one in x_metric.series]
    own = labels.index(series.label) if series.label in labels else series.of
    places = np.full(len(result.x), np.nan)
    kind = OVERLAYS.get(series.name) if series.overlay else None
    if kind and kind.at_target and x_metric.metric.name == "update_rate":
        places[result.reached(index)] = [
            row.kept for row in result.rows(index)
        ]  # Its value is for the target.
    elif own is not None:
        places[x_metric.reached(own)] = [row.mean for row in x_metric.rows(own)]
    return places


def _spread(result: Result, index: int) -> Array:
    """Return the low and the high end of the band or bar at each point that a series reached."""
    spread, rows = result.config.plot.spread, result.rows(index)
    mean = np.array([row.mean for row in rows])
    if spread == "none" or result.series[index].overlay or not rows:
        return np.array([mean, mean])
    if spread == "quantiles":
        return np.asarray(np.nanquantile(result.value[:, index, result.reached(index)], QUANTILES, axis=0))
    half_width = [
        row.std if spread == "std" else row.sem * stdtrit(max(row.runs - 1, 1), (1 + BAND_CONFIDENCE) / 2)
        for row in rows
    ]
    ends = np.array([mean - half_width, mean + half_width])
    return ends.clip(0, 1) if result.metric.is_share else ends


def _curve(result: Result, index: int, name: str, kind: XKind, places: Array) -> PlottedSeries:
    series, rows, x = result.series[index], result.rows(index), places[result.reached(index)]
    mean, kept = np.array([row.mean for row in rows]), np.array([row.kept for row in rows])
    order = (
        np.argsort(kept if kind == "seconds" else x, kind="stable") if result.config.sweep else slice(None)
    )
    low, high = _spread(result, index)[:, order]
    # On an axis of time or of another metric, a method that ignores the sweep is still one point.
    is_placed = kind == "seconds" or (kind == "metric" and not series.overlay)
    diverged = list(result.divergences(index))
    # A curve that has diverged stays so, and one mark says where that began.
    diverged_at = places[diverged if result.config.sweep else diverged[:1]]
    tuned = any(choice.series == index for choice in result.tuned)
    varying = any(not other.flat for other in result.series)
    return PlottedSeries(
        name=name + " (tuned)" * (tuned and series.label not in result.config.plot.legend),
        method=series.name,
        x=x[order],
        mean=mean[order],
        kept=kept[order],
        low=low,
        high=high,
        runs=result.runs,
        diverged_at=diverged_at,
        is_theory=series.overlay,
        is_level=series.flat and varying and not is_placed and bool(rows),
    )
