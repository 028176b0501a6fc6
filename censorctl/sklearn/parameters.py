"""From the adapter's parameters to an estimator."""

from numbers import Integral
from typing import Any, NamedTuple

from sklearn.utils import check_random_state

from censorctl.estimators import ParameterError, estimator_class, make_estimator, parameter_names
from censorctl.estimators.preparing import trial_estimator

_DEFAULT_KEEP = 0.1


class CheckedParameters(NamedTuple):
    """An algorithm and its checked parameters. If it `lacks_sigma`, that alone is still to be given."""

    algorithm: str
    params: dict[str, Any]
    lacks_sigma: bool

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
            (estimator.discounts_outliers, "with tau_outlier, weights would move the outlier limit"),
        ):
            if refused:
                raise ValueError(f"{self.algorithm} cannot take sample_weight: {why}")


def checked_parameters(algorithm: str, params: dict[str, Any], random_state: Any) -> CheckedParameters:
    """Add the seed and the default keep to the given parameters, and check them."""
    known = parameter_names(estimator_class(algorithm))
    if "seed" in known and "seed" not in params:
        is_seed = isinstance(random_state, Integral)
        params["seed"] = random_state if is_seed else check_random_state(random_state).randint(2**31 - 1)
    if "keep" in known and not {"keep", "tau", "censoring_ratio"} & set(params):
        try:
            trial_estimator(algorithm, params | {"keep": None})
        except ParameterError:
            params["keep"] = _DEFAULT_KEEP
    return CheckedParameters(algorithm, params, lacks_sigma=trial_estimator(algorithm, params)[1])
