"""Fit a target that the table gives only within limits or between bounds."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from censorctl.likelihood.intervals import typical_value
from censorctl.likelihood.maximum import (
    Expansion,
    ExpansionPoint,
    NoMaximumError,
    expand,
    newton,
    row_gradients,
)
from censorctl.numerics.arrays import Floats
from censorctl.reader.cells import listed
from censorctl.reader.schema import Schema
from censorctl.support.options import Message, Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.routes.by_estimator import start_estimator, state_of
from censorctl.tabular.routes.effects import average_effects
from censorctl.tabular.routes.job import Estimate, FitJob
from censorctl.tabular.routes.order import ORDERED
from censorctl.tabular.routes.robust import robust_errors
from censorctl.tabular.routes.sampled import SampledSquares
from censorctl.tabular.routes.squares import Squares, Triangle
from censorctl.tabular.rows.limits import Limits, TargetTally
from censorctl.tabular.rows.stream import CentredBlock, Stream

# The first rows are fitted together. Tables often list all cut-off rows first, so this is generous.
_WARMUP_ROWS = 5_000
_WARMUP_VALUES = 1_000_000


def fit_likelihood(job: FitJob) -> Estimate:
    """Maximise the Gaussian likelihood, with one pass over the rows for each Newton step."""
    stream, sigma = job.stream, job.settings.params.get("sigma")
    first_pass = stream.reduce(partial(_first_pass, sigma))
    if (snapped := first_pass.targets.snapped(stream.limits, job.notices)) != stream.limits:
        stream.limits = snapped
        first_pass = stream.reduce(partial(_first_pass, sigma))
    _refuse_if_all_at_one_side(first_pass.targets, stream.rows)
    squares = Squares(first_pass.triangle.R, stream.shift)
    start = squares.R * np.append(squares.independent, True)
    try:
        fit = newton(start, stream.rows, lambda point: stream.reduce(partial(_expansion, point)), sigma)
    except NoMaximumError as error:
        if error.columns:
            raise _separated(error.columns, stream.schema) from None
        if not first_pass.targets.exact and len(job.settings.responses) == 1:
            raise FitError("every row is cut off, so sigma cannot be estimated. Check the limits.") from None
        raise FitError(f"{error}.") from None
    features = len(fit.coef)
    estimate = Estimate(
        fit.coef,
        fit.sigma,
        stream.rows,
        "Tobit regression by maximum likelihood" + ("" if sigma is None else ", sigma given"),
        squares.dependent(),
        covariance=fit.covariance[:features, :features],
        limits=_checked_limits(job, first_pass.targets),
    )
    estimate.details = {
        "rows_censored": stream.rows - first_pass.targets.exact,
        "log_likelihood": fit.log_likelihood + first_pass.log_scales,
    }
    covariance = fit.covariance
    if job.settings.robust:
        robust = robust_errors(job, partial(_gradients, fit.point), fit.influence)
        covariance = robust.covariance
        estimate.robust = robust._replace(covariance=covariance[:features, :features])
    if sigma is None:
        estimate.details["log_sigma"] = float(np.log(fit.sigma))
        estimate.details["log_sigma_standard_error"] = float(np.sqrt(covariance[-1, -1]))
    if estimate.limits:
        estimate.effects = average_effects(stream, fit.coef, fit.sigma, estimate.limits)
    return estimate


@dataclass(frozen=True)
class _FirstPass:
    """What the first pass finds: least squares on typical targets to start from, and where the targets lie."""

    triangle: Triangle
    targets: TargetTally
    log_scales: float
    """What weighting adds to the log likelihood: the density of an exact row grows with its scale."""

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.triangle + other.triangle, self.targets + other.targets, self.log_scales + other.log_scales
        )


def _first_pass(sigma: float | None, stream: Stream) -> _FirstPass:
    triangle, targets, log_scales = Triangle.of_no_rows(stream.schema), TargetTally(), 0.0
    for batch in stream:
        triangle = triangle.with_rows(batch.X, typical_value(batch.y, batch.upper, sigma=sigma))
        targets += TargetTally.of(stream.bounds(batch.values), stream.limits)
        if batch.scale is not None:
            log_scales += float(np.log(batch.scale[batch.y == batch.upper]).sum())
    return _FirstPass(triangle, targets, log_scales)


def _expansion(point: ExpansionPoint, stream: Stream) -> Expansion:
    return sum(
        (expand(point, batch.X, batch.y, batch.upper) for batch in stream), Expansion.of_no_rows(point)
    )


def _gradients(point: ExpansionPoint, batch: CentredBlock) -> Floats:
    return row_gradients(point, batch.X, batch.y, batch.upper)


def fit_intervals_in_one_pass(job: FitJob) -> Estimate:
    """Take a stochastic-approximation step for each row."""
    stream, features, sigma = job.stream, len(job.stream.shift), job.settings.params["sigma"]
    warmup = max(min(_WARMUP_ROWS, _WARMUP_VALUES // features), 2 * features)
    estimator, sample = start_estimator(job, warmup=warmup), SampledSquares(features, job.state)
    first = TargetTally.of(stream.bounds(stream.first_rows(_WARMUP_ROWS)), stream.limits)
    stream.limits, targets = first.snapped(stream.limits, job.notices), TargetTally()
    for batch in stream:
        estimator.partial_fit_intervals(batch.X, batch.y, batch.upper)
        sample.add(batch.X, typical_value(batch.y, batch.upper, sigma=sigma), batch.scale)
        targets += TargetTally.of(stream.bounds(batch.values), stream.limits)
    if not job.earlier_rows:
        _refuse_if_all_at_one_side(targets, stream.rows)
    if columns := estimator.separated_columns_:
        raise _separated(columns, stream.schema)
    if sample.order.drifts and estimator.n_seen_ > estimator.n_startup_:
        job.warnings.append(
            Message(f"One pass may be far from the maximum likelihood, because {ORDERED}. ")
            + Message("Shuffle them, or leave ", Option("algorithm"), " out.")
        )
    coef = estimator.coef_
    return Estimate(
        coef,
        sigma,
        estimator.n_seen_,
        f"Tobit regression by {job.settings.algorithm}, one pass, sigma given",
        {j: by for j, by in Squares(sample.R, stream.shift).dependent().items() if coef[j] == 0},
        details={"rows_censored": estimator.n_seen_ - estimator.n_kept_},
        state=state_of(estimator) | sample.state,
        limits=_checked_limits(job, targets),
    )


def _checked_limits(job: FitJob, targets: TargetTally) -> Limits | None:
    """Warn of doubtful limits, and return the limits if all rows have the same."""
    job.warnings += targets.limit_warnings(job.stream.limits)
    if cells := job.stream.report.tally.limit_cells:
        job.notices.append(
            f"Read each target that starts with < or > as its row's limit; there were {cells:,}."
        )
    if targets.beyond:
        job.notices.append(
            f"{targets.beyond:,} rows have a target beyond a limit, and count as cut off at that limit."
        )
    if job.settings.censored is not None and targets.exact == job.stream.rows:
        job.warnings.append(Message(Option("censored", job.settings.censored), " flags no row."))
    return targets.common_limits(job.stream.limits) if len(job.settings.responses) == 1 else None


def _refuse_if_all_at_one_side(targets: TargetTally, rows: int) -> None:
    for side, end in (("left", targets.low), ("right", targets.high)):
        if end.cut_off == rows:
            raise FitError(f"every row is cut off on the {side}, so no estimate exists. Check the limits.")


def _separated(columns: list[int], schema: Schema) -> FitError:
    """Name the columns along which the likelihood rises without a maximum."""
    names = {j: schema.names[j] for j in columns if j or not schema.intercept}
    for i, feature in enumerate(schema.features):
        own = [j for j, (owner, _) in enumerate(schema.terms) if owner == i]
        # The intercept less all of a text column's indicators is the indicator of its first category.
        if feature.categories and own and len(names) < len(columns) and set(own) == set(names):
            names = {0: f"{feature.name}={min(feature.categories)}"}
    named = listed(list(names.values()) or schema.names[:1])
    return FitError(
        f"the likelihood has no maximum, so no estimate exists for {named}: "
        "the rows that would fix it are all cut off on one side, and it can grow without bound. "
        "Leave those rows out, or merge their group with another."
    )
