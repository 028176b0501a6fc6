"""Fit a target that the table gives only within limits or between bounds."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from censorctl.likelihood.intervals import typical_value
from censorctl.likelihood.maximum import (
    Expansion,
    ExpansionPoint,
    NoMaximumError,
    RowTerms,
    newton,
    row_terms,
)
from censorctl.numerics.arrays import Floats
from censorctl.reader.cells import listed
from censorctl.reader.schema import Schema
from censorctl.support.options import Message, Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.model.uncertainty import Uncertainty
from censorctl.tabular.routes.by_estimator import start_estimator, state_of
from censorctl.tabular.routes.effects import average_effects
from censorctl.tabular.routes.factoring import triangle_of_stream
from censorctl.tabular.routes.job import Estimate, FitJob
from censorctl.tabular.routes.order import ORDERED
from censorctl.tabular.routes.robust import sandwich
from censorctl.tabular.routes.sampled import SampledSquares
from censorctl.tabular.routes.squares import Squares, Triangle
from censorctl.tabular.rows.coded import Whitening, symmetric
from censorctl.tabular.rows.limits import Limits, TargetTally
from censorctl.tabular.rows.stream import CentredBlock, Stream

# The first rows are fitted together. Tables often list all cut-off rows first, so this is generous.
_WARMUP_ROWS = 5_000
_WARMUP_VALUES = 1_000_000


def fit_likelihood(job: FitJob) -> Estimate:
    """Maximise the Gaussian likelihood, with one pass over the rows for each Newton step."""
    stream, sigma = job.stream, job.settings.params.get("sigma")
    first_pass = stream.reduce(partial(_first_pass, sigma), replay=True)
    if (snapped := first_pass.targets.snapped(stream.limits, job.notices)) != stream.limits:
        stream.limits = snapped
        first_pass = stream.reduce(partial(_first_pass, sigma), replay=True)
    targets = first_pass.targets
    _refuse_if_all_at_one_side(targets, stream.rows)
    squares = Squares(first_pass.triangle.R, stream.shift)
    # Newton's tolerances suppose that a row counts about once, so weights on the likelihood get a mean of 1.
    unit = job.weight / job.rows if job.settings.weighs_likelihood else None
    start = squares.R * np.append(squares.independent, True) / math.sqrt(unit or 1)
    try:
        fit = newton(start, stream.rows, lambda point: stream.reduce(partial(_expansion, point, unit)), sigma)
    except NoMaximumError as error:
        if error.columns:
            raise _separated(error.columns, stream.schema) from None
        if not targets.exact and len(job.settings.responses) == 1:
            raise FitError("every row is cut off, so sigma cannot be estimated. Check the limits.") from None
        raise FitError(f"{error}.") from None
    uncertainty = Uncertainty(fit.factor / math.sqrt(job.observations / job.rows), None)
    if job.settings.robust:
        uncertainty = sandwich(
            job, uncertainty, partial(_scores, fit.point, unit), fit.point.W, fit.influence
        )
    details = {
        "rows_censored": stream.rows - targets.exact,
        "log_likelihood": fit.log_likelihood * (unit or 1),
    }
    if sigma is None:
        details["log_sigma"] = math.log(fit.sigma)
        details["log_sigma_standard_error"] = float(np.linalg.norm(uncertainty.factor[-1]))
    limits = _checked_limits(job, targets)
    return Estimate(
        fit.coef,
        fit.sigma,
        stream.rows,
        "Tobit regression by maximum likelihood" + ("" if sigma is None else ", sigma given"),
        squares.dependent(),
        uncertainty=uncertainty,
        limits=limits,
        effects=average_effects(stream, fit.coef, fit.sigma, limits) if limits else None,
        details=details,
    )


@dataclass(frozen=True)
class _FirstPass:
    """What the first pass finds: least squares on typical targets to start from, and where the targets lie."""

    triangle: Triangle
    targets: TargetTally

    def __add__(self, other: Self) -> Self:
        return type(self)(self.triangle + other.triangle, self.targets + other.targets)


def _first_pass(sigma: float | None, stream: Stream) -> _FirstPass:
    tallies = (TargetTally.of(stream.bounds(values), stream.limits) for values in stream.blocks())
    triangle = triangle_of_stream(stream, lambda block: typical_value(*block.bounds, sigma=sigma))
    return _FirstPass(triangle, sum(tallies, TargetTally()))


def _terms(point: ExpansionPoint, unit: float | None, block: CentredBlock) -> RowTerms:
    """Return the rows' weighted terms. With a `unit`, weights multiply them. Otherwise they divide the variance."""
    fitted = block.coded.times(block.coding.placed(point.coef))
    if block.weights is None:
        return row_terms(fitted, *block.bounds, point.sigma)
    if unit is not None:
        return RowTerms(*np.array(row_terms(fitted, *block.bounds, point.sigma)) * (block.weights / unit))
    terms = row_terms(block.scaled(fitted), block.y, block.upper, point.sigma)
    return terms._replace(
        log_likelihood=terms.log_likelihood + (block.y == block.upper) * np.log(block.weights) / 2,
        score=block.scaled(terms.score),
        curvature=terms.curvature * block.weights,
        mixed_curvature=block.scaled(terms.mixed_curvature),
    )


def _expansion(point: ExpansionPoint, unit: float | None, stream: Stream) -> Expansion:
    whitening = Whitening(stream.coding, point.W)
    back = block_diag(whitening.back, 1)
    value, gradient, information = 0.0, np.zeros(len(back)), np.zeros((len(back), len(back)))
    for block in stream.coded_blocks():
        rows, terms = whitening.rows(block.coded), _terms(point, unit, block)
        value += float(terms.log_likelihood.sum())
        gradient += np.append(rows.sums(terms.score), terms.eta_score.sum())
        rows.add_products(information, terms.curvature)
        information[-1] += np.append(rows.sums(terms.mixed_curvature), terms.eta_curvature.sum())
    return Expansion(value, gradient @ back, back.T @ symmetric(information) @ back)


def _scores(point: ExpansionPoint, unit: float | None, block: CentredBlock) -> tuple[Floats, Floats | None]:
    terms = _terms(point, unit, block)
    return terms.score, terms.eta_score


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
    if skipped := job.stream.report.blocks.flags_without_limit:
        job.warnings.append(
            Message(
                f"Skipped {skipped:,} flagged rows that have no value, which biases the fit. Give their limit "
            )
            + Message("as the value, or with ", Option("left"), " or ", Option("right"), ".")
        )
    elif job.settings.censored is not None and targets.exact == job.stream.rows:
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
