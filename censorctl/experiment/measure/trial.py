"""Calling and timing an estimator."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from censorctl.data.source import Array
from censorctl.estimators.core.errors import DivergenceError
from censorctl.estimators.core.poor_fit import FitCheck
from censorctl.experiment.config.plugins import describe_failure
from censorctl.experiment.errors import DivergedError, RunError
from censorctl.experiment.measure.task import Series
from censorctl.numerics.errors import JitDisabledError

# Beyond this, the squares in a standard error would overflow.
LARGEST_VALUE = 1e150
_LARGEST_ROOT = LARGEST_VALUE**0.5


@contextmanager
def attributed_to(series: Series, where: str, notices: dict[str, str]) -> Iterator[None]:
    """Put the series' name on what goes wrong inside, and note where it first gave each kind of warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except (JitDisabledError, MemoryError):
            raise  # No fault of this series.
        except (Exception, SystemExit) as error:
            cause = error if isinstance(error, RunError) else describe_failure(error, series.method.bundle)
            diverged = isinstance(error, DivergedError | DivergenceError | OverflowError | FloatingPointError)
            raise (DivergedError if diverged else RunError)(f"{series.label}{where}: {cause}") from None
    for warning in caught:
        if not issubclass(warning.category, (DeprecationWarning, ResourceWarning)):
            notices.setdefault(warning.category.__name__, f"{where}: {warning.message}")


class Meter(Protocol):
    """The state of a metric that depends on more than the latest estimate."""

    def restart(self) -> None:
        """Measure the rows from here on, and forget the earlier ones."""

    def update(self, X: Array, y: Array) -> None:
        """Take the rows that the estimator is about to learn."""

    def get(self) -> float:
        """Return the metric's value now."""


class Trial:
    """One estimator in one run: the rows that it was given, its time on them, and its metrics' state."""

    def __init__(self, series: Series, model: Any, *, checks_divergence: bool = False) -> None:
        self.series, self.model = series, model
        self.rows = 0
        self.seconds = 0.0
        self.meters: dict[str, Meter] = {}
        self._check = FitCheck() if checks_divergence else None
        self._dtype = np.complex128 if series.circular else np.float64

    def feed(self, X: Array, y: Array, *, whole: bool = False) -> None:
        """Hand over rows, through `fit` if they are the whole data and the estimator has one."""
        for meter in self.meters.values():
            meter.update(X, y)
        self._check = self._check and self._check.add(X, y)
        if self.series.method.is_users:
            X, y = X.copy(), y.copy()  # The other series must not see what it does to them.
        fits = whole and self.series.method.fits and not self.series.one_pass
        call = self.model.fit if fits else self.model.partial_fit
        start = time.perf_counter()
        call(X, y)
        self.seconds += time.perf_counter() - start
        self.rows += len(y)

    def restart_meters(self) -> None:
        for meter in self.meters.values():
            meter.restart()

    @property
    def kept(self) -> float:
        count = getattr(self.model, "n_kept_", None)
        if count is not None and not 0 <= count < np.inf:
            raise RunError(f"n_kept_ is {count}, which is no count of rows")
        return self.rows if count is None else float(count)

    @property
    def predicts_itself(self) -> bool:
        """Whether predictions come from a user's `predict`, which need not be X times `coef_`."""
        return self.series.method.is_users and callable(getattr(self.model, "predict", None))

    def coefficients(self, features: int) -> Array:
        if (coef := self.coefficients_if_any(features)) is None:
            raise RunError(f"the estimator has no coef_ of {features} numbers")
        return coef

    def coefficients_if_any(self, features: int) -> Array | None:
        """Return `coef_`; None for a class that predicts without one coefficient for each column."""
        start = time.perf_counter()
        coef = getattr(self.model, "coef_", None)
        self.seconds += time.perf_counter() - start  # Some estimators solve only when asked.
        if self.predicts_itself and (coef is None or np.size(coef) != features):
            return None
        if coef is None:
            raise RunError(f"the estimator has no coef_ after {self.rows:,} rows, and no predict")
        return self.checked(coef, features)

    def checked(self, coef: Any, features: int) -> Array:
        """Return a `coef_` as a new vector, if it is a sound one."""
        coef = np.array(coef, dtype=self._dtype)
        if coef.size != features:
            raise RunError(f"coef_ has shape {coef.shape}, but the data have {features} columns")
        return self.bounded(coef.ravel(), "coef_")

    def predict(self, X: Array) -> Array:
        if not self.predicts_itself:
            return X @ self.coefficients(X.shape[1])
        predictions = np.asarray(self.model.predict(X.copy()), dtype=self._dtype)
        if predictions.size != len(X):
            raise RunError(f"predict returned shape {predictions.shape} for {len(X):,} rows")
        return self.bounded(predictions.ravel(), "a prediction")

    def bounded(self, values: Array, name: str) -> Array:
        """Return the values, unless they show that the estimator has diverged."""
        if not np.abs(values).max() < _LARGEST_ROOT:
            raise DivergedError(
                f"diverged: {name} is huge or not finite after {self.rows:,} rows. "
                "The likely cause is a step too large for the size of the rows"
            )
        return values

    def has_diverged(self) -> bool:
        """Tell whether a finite estimate is so far off that it would dominate any mean. False unless checked."""
        return self._check is not None and self._check.has_diverged(self.predict)
