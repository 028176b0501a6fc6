"""Standard errors, tests and intervals for the coefficients, wherever they are valid."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from censorctl.numerics.arrays import Floats
from censorctl.tabular.model.stored import Model
from censorctl.tabular.routes.job import Estimate
from censorctl.tabular.rows.centring import design_centring

_LEVEL = 0.95
# A robust error this far below the classical one is 0 but for rounding. That happens when the model fits
# the mean of every cluster, and then the clusters say nothing about the error.
_DEGENERATE = 1e-7
_KEYS = "standard_errors", "standard_error_type", "clusters", "test", "degrees_of_freedom"
_KEYS_OF_TESTS = "test_statistics", "p_values", "confidence_intervals"


def infer(model: Model, estimate: Estimate) -> dict[str, Any]:
    """Return the fields of the result that say how precise it is. Each is None where it would not be valid."""
    if estimate.covariance is None:
        return dict.fromkeys(_KEYS + _KEYS_OF_TESTS)
    errors, kind, clusters, freedom = _errors(model, estimate), "classical", None, estimate.freedom
    if estimate.robust:
        clusters = estimate.robust.clusters
        kind = "cluster" if clusters else "hc1"
        freedom = clusters - 1 if clusters and freedom else freedom
    quantile = float(stdtrit(freedom, (1 + _LEVEL) / 2) if freedom else ndtri((1 + _LEVEL) / 2))
    statistics, p_values, intervals = (dict.fromkeys(errors) for _ in range(3))
    for (name, error), coef in zip(errors.items(), model.coef.tolist(), strict=True):
        if error and math.isfinite(statistic := coef / error):
            statistics[name] = statistic
            p_values[name] = 2 * float(stdtr(freedom, -abs(statistic)) if freedom else ndtr(-abs(statistic)))
            intervals[name] = [coef - quantile * error, coef + quantile * error]
    found = errors, kind, clusters, "t" if freedom else "z", freedom, statistics, p_values, intervals
    return dict(zip(_KEYS + _KEYS_OF_TESTS, found, strict=True))


def _errors(model: Model, estimate: Estimate) -> dict[str, float | None]:
    assert estimate.covariance is not None
    centring = design_centring(model.centring, model.schema)

    def errors_of(centred: Floats) -> Floats:
        variances = centring.covariance(centred, intercept=model.schema.intercept).diagonal()
        return np.sqrt(np.maximum(variances, 0))

    errors = classical = errors_of(estimate.covariance)
    if estimate.robust:
        errors = errors_of(estimate.robust.covariance)
        errors[errors < _DEGENERATE * classical] = math.nan
    return {
        name: error if math.isfinite(error) and j not in estimate.dependent else None
        for j, (name, error) in enumerate(zip(model.schema.names, errors.tolist(), strict=True))
    }
