"""How an axis is scaled, how far it reaches, and how it is ticked."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import ticker

from censorctl.data.source import Array
from censorctl.report.figures.chart import Chart, PlottedSeries
from censorctl.report.numbers import power_of_ten

Scale = Literal["linear", "log", "db"]
# The room beyond the outermost point, as a share of the axis: enough for a marker.
_MARGIN = 0.05
# A band or bar widens a log axis by at most this factor around its mean, or one noisy point would flatten all else.
_WIDEST_SPREAD = 10.0


class Axis(NamedTuple):
    """A scale and its two ends, which are in dB if the scale is."""

    scale: Scale
    low: float
    high: float

    def place(self, values: Array) -> Array:
        """Return values in the axis' units. What a log or dB axis cannot show lies far below it."""
        if self.scale == "linear":
            return values
        positive = np.maximum(values, np.finfo(float).tiny)
        return 10 * np.log10(positive) if self.scale == "db" else positive


def spread_ends(chart: Chart, curve: PlottedSeries, scale: Scale) -> tuple[Array, Array]:
    """Return the ends of a curve's band or bars. On a log or dB axis a confidence interval is taken on logs."""
    if scale == "linear" or chart.plot.spread != "band":
        return curve.low, curve.high
    relative = np.divide(
        curve.high - curve.mean, curve.mean, out=np.zeros(len(curve.mean)), where=curve.mean > 0
    )
    factor = np.exp(np.minimum(relative, 50))
    return curve.mean / factor, curve.mean * factor


def x_axis(charts: Sequence[Chart]) -> Axis:
    """Return one x axis for charts that share it. The first decides its scale and limits."""
    first = charts[0]
    if first.x_kind == "category":
        return Axis("linear", -0.5, len(first.categories) - 0.5)
    curves = [curve for chart in charts for curve in chart.curves if not curve.is_level]
    values = np.concatenate([[], *(curve.x for curve in curves), *(curve.diverged_at for curve in curves)])
    values = values[np.isfinite(values)]
    log = _is_log(first.plot.x_scale, first.prefers_log_x, values, first.plot.x_limits)
    if len(values) and np.ptp(values) < 0.1 * values.min():
        # Or chance differences in keep would fill the axis.
        values = np.array([values.min() / 1.2, values.max() * 1.2])
    return _around(values, "log" if log else "linear", first.plot.x_limits)


def y_axis(charts: Sequence[Chart], x: Axis | None = None) -> Axis:
    """Return one y axis for charts that share it, wide enough for the points that `x` leaves in view."""
    first = charts[0]
    pairs = [(chart, curve) for chart in charts for curve in chart.curves]
    means = np.concatenate([[], *(curve.mean for _, curve in pairs)])
    log = _is_log(first.plot.y_scale, first.prefers_log_y, means, first.plot.y_limits)
    scale: Scale = "db" if first.plot.y_scale == "db" else "log" if log else "linear"
    values = [np.empty(0)]
    for chart, curve in pairs:
        low, high = spread_ends(chart, curve, scale)
        if scale != "linear" and chart.plot.spread != "quantiles":
            # An end at or below 0 runs off the axis, and needs only enough room to be seen doing so.
            low = np.where(low > 0, np.maximum(low, curve.mean / _WIDEST_SPREAD), curve.mean / 2)
            high = np.minimum(high, curve.mean * _WIDEST_SPREAD)
        in_view = slice(None) if x is None or curve.is_level else (x.low <= curve.x) & (curve.x <= x.high)
        values += [low[in_view], curve.mean[in_view], high[in_view]]
    return _around(np.concatenate(values), scale, first.plot.y_limits)


def _is_log(wanted: str, preferred: bool, values: Array, limits: tuple[float | None, float | None]) -> bool:
    """A value of 0 or less makes an axis linear, unless a low limit above 0 leaves it out anyway."""
    lowest = limits[0] if limits[0] is not None else values.min() if len(values) else 0
    possible = lowest > 0 and (limits[1] is None or limits[1] > 0)
    return bool(possible) and (wanted == "log" or (wanted == "auto" and preferred))


def _around(values: Array, scale: Scale, limits: tuple[float | None, float | None]) -> Axis:
    """Return an axis that holds the values, except where a limit is given."""
    if scale != "linear":
        values = np.log10(values[values > 0]) * (10 if scale == "db" else 1)
    values = values[np.isfinite(values)]
    given = [math.log10(end) if end is not None and scale == "log" else end for end in limits]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    low = given[0] if given[0] is not None else low if given[1] is None else min(low, given[1])
    high = given[1] if given[1] is not None else max(high, low)
    margin = _MARGIN * (high - low) or (0.25 if scale == "log" else 0.1 * abs(low) or 1)
    low, high = low - margin * (given[0] is None), high + margin * (given[1] is None)
    if scale == "log":
        return Axis(scale, 10 ** max(low, -300), 10 ** min(high, 300))
    return Axis(scale, low, high)


def set_ticks(target: Any, axis: Axis, *, room: float, decimals: bool, as_maths: bool) -> None:
    """Tick a matplotlib axis that has room for so many labels.

    Every figure follows one rule: a log axis is labelled in powers of ten, unless it shows a share of the rows
    (`decimals`); a linear one in plain numbers.
    """
    most = max(2, min(int(room), 8))
    if axis.scale != "log":
        target.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10]))
        target.set_major_formatter(partial(_plain, as_maths, axis.high - axis.low))
        return
    target.set_major_locator(_LogLocator(most, minor=False))
    target.set_minor_locator(_LogLocator(most, minor=True))
    target.set_major_formatter("{x:g}" if decimals else partial(_scientific, as_maths))
    target.set_minor_formatter(ticker.NullFormatter())


class _LogLocator(ticker.LogLocator):
    """Follows the axis, so that the ticks stay right if a user changes a figure's limits."""

    def __init__(self, most: int, *, minor: bool) -> None:
        super().__init__()
        self.most, self.minor = most, minor

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        return _log_ticks(Axis("log", min(vmin, vmax), max(vmin, vmax)), self.most)[self.minor]


def _log_ticks(axis: Axis, most: int) -> tuple[list[float], list[float]]:
    """Return the labelled ticks and the others: whole decades, or finer steps if fewer than two are in view."""
    decades = range(math.floor(math.log10(axis.low)), math.ceil(math.log10(axis.high)) + 1)

    def multiples(factors: Sequence[int], stride: int = 1) -> list[float]:
        values = (
            float(f"{factor}e{power}") for power in decades if power % stride == 0 for factor in factors
        )
        return [value for value in values if axis.low * (1 - 1e-9) <= value <= axis.high * (1 + 1e-9)]

    whole = multiples([1])
    if len(whole) >= 2:
        stride = next((step for step in (1, 2, 3, 5, 10, 20, 50) if step * most >= len(whole)), 100)
        major = multiples([1], stride)
    elif len(major := multiples([1, 2, 5])) < 3:
        steps = ticker.MaxNLocator(min(most, 5), steps=[1, 2, 5, 10]).tick_values(axis.low, axis.high)
        major = [float(value) for value in steps if axis.low <= value <= axis.high]
    # Beyond five decades the steps between them run together.
    minor = multiples(range(1, 10)) if len(whole) <= 5 else whole if len(whole) <= 30 else []
    return major, [value for value in minor if value not in major]


def _plain(as_maths: bool, span: float, value: float, _position: object = None) -> str:
    # A tick meant to be 0 is often 1e-17.
    value = 0.0 if abs(value) < 1e-9 * span else value
    text = f"{value:,.10g}"
    return _scientific(as_maths, value) if "e" in text else text.replace("-", "−")


def _scientific(as_maths: bool, value: float, _position: object = None) -> str:
    """Write a number with a power of ten. Maths suits any font; plain text spares loading the maths parser.

    >>> _scientific(False, 0.001), _scientific(False, 2e5)
    ('10⁻³', '2×10⁵')
    """
    digits, _, exponent = f"{value:.6e}".partition("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}×".replace("-", "−")
    if as_maths:
        return rf"$\mathdefault{{{factor}10^{{{int(exponent)}}}}}$"
    return factor + power_of_ten(int(exponent))
