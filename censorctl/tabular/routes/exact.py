"""Exact least squares on every row: one pass, and one more for robust standard errors."""

from functools import partial

import numpy as np

from censorctl.numerics.arrays import Floats
from censorctl.tabular.routes.job import Estimate, FitJob
from censorctl.tabular.routes.robust import robust_errors
from censorctl.tabular.routes.squares import Squares, Triangle, sigma_and_r_squared
from censorctl.tabular.rows.spool import Spool
from censorctl.tabular.rows.stream import CentredBlock, Stream


def fit_exact(job: FitJob) -> Estimate:
    """Fold the rows into a QR factor, which holds all that the fit and its classical standard errors need."""
    stream = job.stream
    found = stream.reduce(partial(_triangle, job.kept))
    if "all" in job.state:
        found = Triangle(job.state["all"], job.earlier_schema) + found
    squares, rows = Squares(found.R, stream.shift), job.earlier_rows + stream.rows
    sigma, r_squared = sigma_and_r_squared(
        squares.least(), squares.total(job.settings.intercept), rows - squares.rank
    )
    coef, W = squares.solution(), squares.whitener()
    method = "exact least squares" if job.settings.weights is None else "exact weighted least squares"
    estimate = Estimate(coef, sigma, rows, method, squares.dependent(), r_squared, state={"all": found.R})
    if sigma is not None:
        estimate.covariance, estimate.freedom = sigma**2 * (W @ W.T), rows - squares.rank
    if sigma and job.settings.robust:
        estimate.robust = robust_errors(job, partial(_gradients, coef, W), W)
    return estimate


def _triangle(kept: Spool | None, stream: Stream) -> Triangle:
    found = Triangle.of_no_rows(stream.schema)
    for batch in stream:
        found = found.with_rows(batch.X, batch.y)
        if kept:
            kept.append(np.column_stack([batch.values, np.ones(len(batch.y))]))
    return found


def _gradients(coef: Floats, W: Floats, batch: CentredBlock) -> Floats:
    gradients: Floats = (batch.X @ W) * (batch.y - batch.X @ coef)[:, None]
    return gradients
