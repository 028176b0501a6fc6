"""For callers that take an algorithm by name: check its parameters early, and estimate a sigma that it lacks."""

import math
from typing import Any, NamedTuple

import numpy as np

from censorctl.estimators import Estimator, ParameterError, estimator_class, make_estimator, parameter_names
from censorctl.numerics.arrays import Floats
from censorctl.numerics.qr import without_dependent

_ROUNDING = 1e-12  # A sigma below this share of y's root mean square means an exact fit.
_UNPENALISED = 1e6


class SigmaEstimate(NamedTuple):
    """A positive sigma. It is arbitrary if the fit `is_exact`, since no method takes a sigma of 0."""

    value: float
    is_exact: bool


def trial_estimator(algorithm: str, params: dict[str, Any]) -> tuple[Estimator, bool]:
    """Return an unfitted estimator to ask for its traits, and whether it lacks sigma, for which it then has 1.

    Any other fault in the parameters raises as in `make_estimator`.

    >>> trial_estimator("ac-rls", {"keep": 0.1})
    (ACRLS(sigma=1.0, keep=0.1), True)
    """
    try:
        return make_estimator(algorithm, **params), False
    except ParameterError:
        if params.get("sigma") is not None or "sigma" not in parameter_names(estimator_class(algorithm)):
            raise
    return make_estimator(algorithm, **params | {"sigma": 1.0}), True


def intercept_constant(ridge: float) -> float:
    """Return the value for an intercept's column that spares it from a ridge, which penalises all coefficients alike.

    It needs so small a coefficient that the penalty on the intercept is that of 1e-12 rows.
    """
    return _UNPENALISED * math.sqrt(ridge) or 1.0


def estimate_sigma(R: Floats, rows: int) -> SigmaEstimate:
    """Return the residual standard deviation of least squares, from the triangular factor R of [X y]."""
    reduced = without_dependent(R, len(R) - 1)
    freedom = rows - np.count_nonzero(reduced.diagonal()[:-1])
    sigma = abs(float(reduced[-1, -1])) / math.sqrt(freedom) if freedom > 0 else 0.0
    least = _ROUNDING * math.hypot(*R[:, -1]) / math.sqrt(rows)
    return SigmaEstimate(max(sigma, least) or 1.0, sigma <= least)
