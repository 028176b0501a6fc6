"""Standard errors, tests and intervals for the coefficients, wherever they are valid."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtr

from censorctl.numerics.arrays import Floats
from censorctl.tabular.model.stored import Model

# A robust error this far below the classical one is 0 but for rounding. That happens when the model fits
# the mean of every cluster, and then the clusters say nothing about the error.
_DEGENERATE = 1e-7
_KEYS = (
    "standard_errors",
    "standard_error_type",
    "clusters",
    "test",
    "degrees_of_freedom",
    "test_statistics",
    "p_values",
    "confidence_intervals",
)


def with_missing_errors_marked(model: Model, collinear: list[int]) -> Model:
    """Record in the model which coefficients have no standard error."""
    if (uncertainty := model.uncertainty) is None:
        return model
    errors = _errors(model, uncertainty.factor)
    lost = ~np.isfinite(errors)
    if uncertainty.classical is not None:
        lost |= errors < _DEGENERATE * _errors(model, uncertainty.classical)
    undetermined = tuple(j for j in np.flatnonzero(lost).tolist() if j not in collinear)
    marked = replace(
        uncertainty, classical=None, missing=(*collinear, *undetermined), undetermined=undetermined
    )
    return replace(model, uncertainty=marked)


def infer(model: Model) -> dict[str, Any]:
    """Return the fields of the result that say how precise it is. Each is None where it would not be valid."""
    if (uncertainty := model.uncertainty) is None:
        return dict.fromkeys(_KEYS)
    freedom, quantile, missing = uncertainty.freedom, uncertainty.quantile, set(uncertainty.missing)
    sizes = _errors(model, uncertainty.factor).tolist()
    errors = {name: None if j in missing else sizes[j] for j, name in enumerate(model.schema.names)}
    statistics, p_values, intervals = (dict.fromkeys(errors) for _ in range(3))
    for (name, error), coef in zip(errors.items(), model.coef.tolist(), strict=True):
        if error and math.isfinite(statistic := coef / error):
            statistics[name] = statistic
            p_values[name] = 2 * float(stdtr(freedom, -abs(statistic)) if freedom else ndtr(-abs(statistic)))
            intervals[name] = [coef - quantile * error, coef + quantile * error]
    test = "t" if freedom else "z"
    found = errors, uncertainty.kind, uncertainty.clusters, test, freedom, statistics, p_values, intervals
    return dict(zip(_KEYS, found, strict=True))


def _errors(model: Model, factor: Floats) -> Floats:
    # A variance may underflow where its root does not.
    errors: Floats = np.hypot.reduce(model.uncentred(factor), axis=1, initial=0.0)
    return errors
