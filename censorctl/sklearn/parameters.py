"""From the adapter's parameters to an estimator, with sigma estimated if the algorithm needs it."""

import math
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from censorctl.estimators import ParameterError, estimator_class, make_estimator, parameter_names
from censorctl.sklearn.batches import Batch, Centre

_DEFAULT_KEEP = 0.1
_SPARE_ROWS = 10  # Beyond one for each coefficient. With so many, sigma has a standard error of 22%.
_ROUNDING = 1e-12  # A sigma below this share of y's size means an exact fit.
# A ridge penalises every coefficient alike. A constant column of this many times its root needs so small a
# coefficient that the penalty on the intercept is that of 1e-12 rows.
_UNPENALISED = 1e6


class Sigma(NamedTuple):
    """An estimate of sigma. Its value is None if the rows were too few, and arbitrary if they were fitted exactly."""

    value: float | None
    is_exact: bool = False


class CheckedParameters(NamedTuple):
    """An algorithm and its checked parameters. If it `lacks_sigma`, that alone is still to be given."""

    algorithm: str
    params: dict[str, Any]
    lacks_sigma: bool

    @property
    def constant(self) -> float:
        """The value in the intercept's column."""
        return _UNPENALISED * math.sqrt(self.params.get("ridge", 0)) or 1.0

    def estimator(self, sigma: float | None) -> Any:
        """Return a new estimator. If it lacks sigma and none is known, exact least squares stands in for it."""
        if not self.lacks_sigma:
            return make_estimator(self.algorithm, **self.params)
        if sigma is None:
            return make_estimator("ls", ridge=self.params.get("ridge", 0.0))
        return make_estimator(self.algorithm, **self.params | {"sigma": sigma})

    def require_weights_allowed(self) -> None:
        """Raise ValueError unless scaling each row by the root of its weight gives the weighted fit."""
        estimator = self.estimator(1.0)
        for refused, why in (
            (estimator.needs_like_sized_columns, "its step size depends on the rows' length"),
            (estimator.takes_intervals or estimator.censors_non_adaptively, "all its rows share one sigma"),
            (
                getattr(estimator, "tau_outlier", None),
                "with tau_outlier, weights would move the outlier limit",
            ),
        ):
            if refused:
                raise ValueError(f"{self.algorithm} cannot take sample_weight: {why}")


def checked_settings(algorithm: str, params: dict[str, Any], random_state: Any) -> CheckedParameters:
    """Add the seed and the default keep to the given parameters, and check them."""
    known = parameter_names(estimator_class(algorithm))
    if "seed" in known and "seed" not in params:
        is_seed = isinstance(random_state, Integral)
        params["seed"] = random_state if is_seed else check_random_state(random_state).randint(2**31 - 1)
    has_level = "keep" not in known or {"keep", "tau", "censoring_ratio"} & set(params)
    if not has_level and _fault(algorithm, params | {"keep": None}):
        params["keep"] = _DEFAULT_KEEP
    lacks_sigma = "sigma" in known and params.get("sigma") is None and _fault(algorithm, params) is not None
    if fault := _fault(algorithm, params | {"sigma": 1.0} if lacks_sigma else params):
        raise fault
    return CheckedParameters(algorithm, params, lacks_sigma)


def _fault(algorithm: str, params: dict[str, Any]) -> ParameterError | None:
    try:
        make_estimator(algorithm, **params)
    except ParameterError as error:
        return error
    return None


def estimate_sigma(pilot: Batch, centre: Centre | None) -> Sigma:
    """Return the residual standard deviation of least squares."""
    X, y = pilot.view(centre, 1.0)
    spare = (len(y) if pilot.weights is None else np.count_nonzero(pilot.weights)) - X.shape[1]
    if spare < _SPARE_ROWS:
        return Sigma(None)
    sigma = float(np.linalg.norm(y - make_estimator("corrected-ls").fit(X, y).predict(X))) / math.sqrt(spare)
    least = _ROUNDING * float(np.abs(y).max())
    return Sigma(max(sigma, least) or 1.0, sigma <= least)
