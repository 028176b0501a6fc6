"""Fit a table with one of the library's estimators: in one pass, or with all rows in memory."""

from typing import Any

import numpy as np

from censorctl.estimators import make_estimator
from censorctl.estimators.core.poor_fit import TOLERATED_EXCESS, describe_excess, relative_excess
from censorctl.estimators.preparing import estimate_sigma, intercept_constant
from censorctl.numerics.arrays import Floats
from censorctl.support.machine import installed_bytes
from censorctl.support.options import Message, Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.model.stored import State
from censorctl.tabular.routes.job import Estimate, FitJob
from censorctl.tabular.routes.kept_rows import weighted_fit
from censorctl.tabular.routes.order import ORDERED
from censorctl.tabular.routes.sampled import SampledSquares
from censorctl.tabular.routes.squares import Squares, sigma_and_r_squared
from censorctl.tabular.rows.stream import Stream

EXCESS_FOUND = "The residual sum of squares is"

_PREFIX = "estimator."
# A sketch holds a padded and a transformed copy beside the rows.
_COPIES = 4
_DEFAULT_CENSORING = Message(Option("keep"), " without ", Option("algorithm"))


def start_estimator(job: FitJob, **params: Any) -> Any:
    """Return the job's estimator, new or as the resumed model left it."""
    estimator: Any = make_estimator(job.settings.algorithm, **(params | job.settings.params))
    stored = {key.removeprefix(_PREFIX): value for key, value in job.state.items() if key.startswith(_PREFIX)}
    return estimator.set_state(stored) if stored else estimator


def state_of(estimator: Any) -> State:
    """Return an estimator's state, named as `start_estimator` looks for it."""
    return {_PREFIX + key: value for key, value in estimator.get_state().items()}


def intercept_column(job: FitJob) -> float:
    """Return the value that an estimator sees in the intercept's column, which exempts it from a ridge."""
    if job.state:  # Releases before 0.2 stored none, and penalised the intercept.
        return float(job.state.get("intercept_column", 1.0))
    return intercept_constant(job.settings.params.get("ridge", 0)) if job.settings.spares_intercept else 1.0


def kept_rows(estimator: Any, rows: int) -> tuple[Any, Floats]:
    """Return the positions and weights of the rows that the latest call kept."""
    if hasattr(estimator, "kept_index_"):
        return estimator.kept_index_, estimator.kept_weights_
    return np.arange(rows), np.ones(rows)


def sampled_sigma(stream: Stream) -> float:
    """Return the residual standard deviation of least squares on a sample, as a positive number."""
    sample = SampledSquares(len(stream.shift), {})
    for batch in stream:
        sample.add(batch.X, batch.y, batch.scale)
    return estimate_sigma(Squares(sample.R, stream.shift).reduced, sample.weight).value


def fit_one_pass(job: FitJob) -> Estimate:
    """Give each batch to the estimator, and to the sample that checks it."""
    estimator, sample = start_estimator(job), SampledSquares(len(job.stream.shift), job.state)
    constant = intercept_column(job)
    for batch in job.stream:
        X = batch.X if constant == 1 else np.column_stack([constant * batch.X[:, 0], batch.X[:, 1:]])
        estimator.partial_fit(X, batch.y)
        sample.add(batch.X, batch.y, batch.scale)
        if job.kept:
            index, weights = kept_rows(estimator, len(batch.y))
            job.kept.append(np.column_stack([batch.values[index], weights]))
    # A method that discounts its earlier rows does so by raising the later weights.
    if job.kept and (unit := getattr(estimator, "weight_unit_", 1.0)) != 1:
        job.kept.rewrite(lambda block: np.column_stack([block[:, :-1], block[:, -1] / unit]))
    estimate = _checked_estimate(job, estimator, sample, "one pass")
    estimate.state = state_of(estimator) | sample.state
    if constant != 1:
        estimate.state["intercept_column"] = np.array(constant)
    return estimate


def fit_in_memory(job: FitJob) -> Estimate:
    """Gather the rows for an estimator that needs them all at once."""
    rows, features = job.stream.rows, len(job.stream.shift)
    needed, installed = _COPIES * 8 * rows * (features + 1), installed_bytes()
    if installed is not None and needed > installed:
        raise FitError(
            f"{job.settings.algorithm} needs all rows at once, and {rows:,} rows of {features:,} columns "
            f"take about {needed / 1e9:.3g} GB of this machine's {installed / 1e9:.3g} GB. Leave ",
            Option("algorithm"),
            " out, or choose one that streams.",
        )
    estimator, sample = start_estimator(job), SampledSquares(features, {})
    X, y, start = np.empty((rows, features)), np.empty(rows), 0
    for batch in job.stream:
        span = slice(start, start := start + len(batch.y))
        X[span], y[span] = batch.X, batch.y
        sample.add(batch.X, batch.y, batch.scale)
    X[:, 0] *= intercept_column(job)
    estimator.fit(X, y)
    if job.kept:
        index, weights = kept_rows(estimator, rows)
        weight_of, start = np.bincount(index, weights, minlength=rows), 0
        for batch in job.stream:
            block = np.column_stack([batch.values, weight_of[start : (start := start + len(batch.y))]])
            job.kept.append(block[block[:, -1] > 0])
    return _checked_estimate(job, estimator, sample, "all rows in memory")


def _checked_estimate(job: FitJob, estimator: Any, sample: SampledSquares, how: str) -> Estimate:
    settings, coef = job.settings, estimator.coef_
    coef[0] *= intercept_column(job)
    squares = Squares(sample.R, job.stream.shift)
    if not (sample.sampled_rows or estimator.shrinks):
        # Some estimators share an effect among collinear columns. The earlier columns get all of it.
        columns, weights = squares.relations()
        coef += weights @ coef[columns]
        coef[columns] = 0
    total, divisor = squares.total(settings.intercept), job.divisor(squares.rank) * sample.weight / job.rows
    sigma, r_squared = sigma_and_r_squared(squares.residual(coef), total, divisor)
    if sample.sampled_rows:
        job.notices.append(f"sigma and R^2 are measured on an even sample of {sample.sampled_rows:,} rows.")

    def excess_of(coef: Floats) -> float:
        optimism = sample.optimism(squares.rank)
        return relative_excess(squares.residual(coef), squares.least(), squares.total(False), optimism)

    if (excess := excess_of(coef)) > TOLERATED_EXCESS:
        found = f"{EXCESS_FOUND} {describe_excess(excess)}"
        drifts = sample.order.drifts and how == "one pass"
        if estimator.aims_elsewhere:
            job.notices.append(f"{found}, which is not this fit's aim.")
        else:
            found += f", and {ORDERED}. Shuffle them, or use " if drifts else ". Use "
            job.warnings.append(found + _DEFAULT_CENSORING + " for a fit close to least squares.")
    if job.kept and not job.earlier_rows:
        excess = excess_of(weighted_fit(job.kept, job.stream))
        if excess > TOLERATED_EXCESS:
            found = "Weighted least squares on the saved rows gives a residual sum of squares "
            found += f"{describe_excess(excess)}. "
            job.warnings.append(found + _DEFAULT_CENSORING + " saves rows that reproduce its fit.")
    dependent = {j: by for j, by in squares.dependent().items() if coef[j] == 0}
    return Estimate(coef, sigma, estimator.n_kept_, f"{settings.algorithm}, {how}", dependent, r_squared)
