"""Exact least squares on every row: one pass, and one more for robust standard errors."""

from functools import partial

import numpy as np

from censorctl.numerics.arrays import Floats
from censorctl.tabular.model.uncertainty import Uncertainty
from censorctl.tabular.routes.factoring import triangle_of_stream
from censorctl.tabular.routes.job import Estimate, FitJob
from censorctl.tabular.routes.robust import sandwich
from censorctl.tabular.routes.squares import Squares, Triangle, sigma_and_r_squared
from censorctl.tabular.rows.stream import CentredBlock


def fit_exact(job: FitJob) -> Estimate:
    """Fold the rows into a QR factor, which holds all that the fit and its classical standard errors need."""
    stream = job.stream
    found = stream.reduce(triangle_of_stream)
    if "all" in job.state:
        found = Triangle(job.state["all"], job.earlier_schema) + found
    squares = Squares(found.R, stream.shift)
    total = squares.total(job.settings.intercept)
    sigma, r_squared = sigma_and_r_squared(squares.least(), total, job.divisor(squares.rank))
    coef, W = squares.solution(), squares.whitener()
    method = "exact least squares" if job.settings.weights is None else "exact weighted least squares"
    estimate = Estimate(coef, sigma, job.rows, method, squares.dependent(), r_squared, state={"all": found.R})
    if sigma is not None:
        estimate.uncertainty = Uncertainty(sigma * W, job.observations - squares.rank)
        if sigma and job.settings.robust:
            scores = partial(_scores, stream.coding.placed(coef))
            estimate.uncertainty = sandwich(job, estimate.uncertainty, scores, W, W)
    if job.kept:
        for values in stream.blocks():
            job.kept.append(np.column_stack([values, np.ones(len(values))]))
    return estimate


def _scores(coef: Floats, block: CentredBlock) -> tuple[Floats, None]:
    residuals = block.bounds[0] - block.coded.times(coef)
    return residuals if block.weights is None else residuals * block.weights, None
