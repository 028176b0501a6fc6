"""Judging a claim from the runs of stored results.

The uncertainty comes from the delta method, done numerically: each run in turn gets slightly more weight, in
both series at once. So it profits from their having seen the same data, and it covers the interpolation to
equal realised keep.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from censorctl.data.source import Array
from censorctl.experiment.store.result import Result
from censorctl.report.claims.manifest import Claim, Verdict
from censorctl.report.numbers import in_full

CONFIDENCE = 0.99
# How far, as a factor of keep, a series may be extended beyond its last point.
_MOST_EXTRAPOLATION = 1.15
# The extra weight of one run: small enough for the response to be linear, large enough to survive rounding.
_WEIGHT_STEP = 1e-4


class ClaimEstimate(NamedTuple):
    """A claim's quantity at one point, with its confidence interval."""

    x: float | str
    kept: float
    value: float
    low: float
    high: float


class Judgement(NamedTuple):
    """`worst` is the point that decides the verdict. `remark` says why there is none."""

    verdict: Verdict
    worst: ClaimEstimate | None = None
    points: tuple[ClaimEstimate, ...] = ()
    remark: str | None = None


class _UnmeasurableError(Exception):
    pass


def judge(claim: Claim, result: Result, other: Result) -> Judgement:
    """Judge a claim. `other` holds the series `to`; mostly it is `result` itself."""
    runs = min(result.runs, other.runs)
    try:
        result = _of_metric(result, claim.metric)
        other = _of_metric(other, claim.metric)
        if divergence := _divergence(claim, result, other):
            return divergence
        with np.errstate(all="ignore"):
            columns, replicates = _replicates(claim, result, other, runs)
    except _UnmeasurableError as error:
        return Judgement("inconclusive", remark=str(error))
    kept = result.kept[:runs, _index(result, claim.of)].mean(axis=0)
    on_logs = claim.to is not None and claim.compare == "ratio" and bool((replicates > 0).all())
    scaled = np.log(replicates) if on_logs else replicates
    standard_error = (scaled[1:] - scaled[0]).std(axis=0) / _WEIGHT_STEP / np.sqrt(max(runs - 1, 1))

    def intervals(risk: float) -> list[ClaimEstimate]:
        half = stdtrit(max(runs - 1, 1), 1 - risk / 2) * standard_error
        ends = np.array([scaled[0] - half, scaled[0] + half])
        low, high = np.exp(np.minimum(ends, 700)) if on_logs else ends
        rows = zip(
            [result.x[column] for column in columns], kept[columns], replicates[0], low, high, strict=True
        )
        return [ClaimEstimate(x, *map(float, numbers)) for x, *numbers in rows]

    least = -np.inf if claim.at_least is None else claim.at_least
    most = np.inf if claim.at_most is None else claim.at_most
    points = intervals(1 - CONFIDENCE)
    # To hold, every point must pass, which needs no correction. To fail one is enough, so the risk is shared.
    widened = intervals((1 - CONFIDENCE) / len(points))
    broken = [
        point for point, wide in zip(points, widened, strict=True) if wide.high < least or wide.low > most
    ]
    doubtful = [point for point in points if point.low < least or point.high > most]
    worst = max(broken or doubtful or points, key=lambda point: max(least - point.value, point.value - most))
    if runs < claim.min_runs:
        return Judgement("inconclusive", worst, tuple(points), f"needs {claim.min_runs} runs and has {runs}")
    return Judgement("fails" if broken else "inconclusive" if doubtful else "holds", worst, tuple(points))


def _of_metric(result: Result, metric: str | None) -> Result:
    try:
        return result.only(metric or result.metric.name)
    except ValueError as error:
        raise _UnmeasurableError(str(error)) from None


def _divergence(claim: Claim, result: Result, other: Result) -> Judgement | None:
    """Judge a claim about points where runs diverged: a mean of the other runs would flatter the method.

    Its error there is without bound, which breaks a claim that it is small, and decides no other.
    """
    chosen = [x for x in result.x if _is_chosen(claim, x)]
    sides = [(result, claim.of, chosen, claim.at_most)]
    if claim.to is not None:
        sides.append((other, claim.to, chosen if claim.to_x is None else [claim.to_x], claim.at_least))
    remarks, broken = [], False
    for source, label, points, bound in sides:
        counts = {source.x[c]: count for c, count in source.divergences(_index(source, label)).items()}
        if hit := [x for x in points if x in counts]:
            remarks.append(f"{label} diverged in {counts[hit[0]]} of {source.runs} runs at {in_full(hit[0])}")
            broken = bound is not None and claim.quantity == "value" and claim.kept is None
    if not remarks:
        return None
    return Judgement("fails" if broken and len(remarks) == 1 else "inconclusive", remark="; ".join(remarks))


def _is_chosen(claim: Claim, x: object) -> bool:
    return _within(x, claim.x) if claim.x_names is None else x in claim.x_names


def _index(result: Result, label: str) -> int:
    labels = [series.label for series in result.series]
    if label not in labels:
        raise _UnmeasurableError(f"the result has no series {label!r}")
    return labels.index(label)


def _within(value: object, bounds: tuple[float | None, float | None] | None) -> bool:
    if bounds is None:
        return True
    low, high = bounds
    return (
        isinstance(value, int | float) and (low is None or value >= low) and (high is None or value <= high)
    )


def _means(values: Array) -> Array:
    """Return the mean over all runs in row 0, and then the mean moved slightly towards each run in turn."""
    mean = values.mean(axis=0)
    return np.vstack([mean, mean + _WEIGHT_STEP * (values - mean)])


def _quantity(claim: Claim, result: Result, index: int, runs: int) -> Array:
    if claim.quantity == "kept":
        return _means(result.kept[:runs, index])
    if claim.quantity == "kept_over_target":
        if result.config.swept != "keep":
            raise _UnmeasurableError("the result is not a sweep of keep")
        return _means(result.kept[:runs, index]) / np.array(result.x, dtype=np.float64)
    values = result.value[:runs, index]
    if claim.quantity == "value":
        return _means(values)
    centred = values - values[0]
    return np.asarray(np.sqrt(np.maximum(_means(centred**2) - _means(centred) ** 2, 0)) / _means(values))


def _replicates(claim: Claim, result: Result, other: Result, runs: int) -> tuple[list[int], Array]:
    """Return the chosen points, and the claim's quantity at them for each row of `_means`."""
    index = _index(result, claim.of)
    kept = _means(result.kept[:runs, index])
    columns = [
        column
        for column in result.reached(index)
        if _is_chosen(claim, result.x[column]) and _within(float(kept[0, column]), claim.kept)
    ]
    for name in claim.x_names or ():
        if name not in [result.x[column] for column in result.reached(index)]:
            raise _UnmeasurableError(f"{claim.of!r} has no point named {name!r}")
    if not columns:
        raise _UnmeasurableError("the result has no point in the claim's range")
    quantity = _quantity(claim, result, index, runs)[:, columns]
    if claim.to is not None:
        base = _index(other, claim.to)
        baseline, reached = _quantity(claim, other, base, runs), other.reached(base)
        by_keep = result.config.swept in ("keep", "censoring_ratio", "tau") and claim.equal == "auto"
        if by_keep and claim.to_x is None and not other.series[base].flat and len(other.x) > 1:
            there = _means(other.kept[:runs, base])[:, reached]
            baseline = np.array(
                [_at_keep(*row) for row in zip(kept[:, columns], there, baseline[:, reached], strict=True)]
            )
        else:
            wanted = [result.x[column] if claim.to_x is None else claim.to_x for column in columns]
            if not set(wanted) <= {other.x[column] for column in reached}:
                raise _UnmeasurableError(f"{claim.to!r} has no point to compare with")
            baseline = baseline[:, [other.x.index(x) for x in wanted]]
        quantity = quantity / baseline if claim.compare == "ratio" else quantity - baseline
    if not np.isfinite(quantity).all():
        raise _UnmeasurableError("the series cannot be compared at every point of the claim's range")
    return columns, quantity


def _at_keep(wanted: Array, keeps: Array, values: Array) -> Array:
    """Interpolate on log axes, where error against keep is close to a straight line; NaN if out of reach."""
    keeps, first = np.unique(keeps, return_index=True)
    if len(keeps) < 2:
        return np.full(len(wanted), np.nan)
    right = np.clip(np.searchsorted(keeps, wanted), 1, len(keeps) - 1)
    share = np.log(wanted / keeps[right - 1]) / np.log(keeps[right] / keeps[right - 1])
    found = values[first][right - 1] ** (1 - share) * values[first][right] ** share
    return np.where(
        (wanted >= keeps[0] / _MOST_EXTRAPOLATION) & (wanted <= keeps[-1] * _MOST_EXTRAPOLATION),
        found,
        np.nan,
    )
