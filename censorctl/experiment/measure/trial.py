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

    @property
    def kept(self) -> float:
        count = getattr(self.model, "n_kept_", None)
        if count is not None and not 0 <= count < np.inf:
            raise RunError(f"n_kept_ is {count}, which is no count of rows")
        return self.rows if count is None else float(count)

    def coefficients(self, features: int) -> Array:
        start = time.perf_counter()
        coef = getattr(self.model, "coef_", None)
        self.seconds += time.perf_counter() - start  # Some estimators solve only when asked.
        if coef is None:
            raise RunError(f"the estimator has no coef_ after {self.rows:,} rows")
        coef = np.array(coef, dtype=np.float64)
        if coef.size != features:
            raise RunError(f"coef_ has shape {coef.shape}, but the data have {features} columns")
        if not np.abs(coef).max() < np.sqrt(LARGEST_VALUE):
            raise DivergedError(
                f"diverged: coef_ is huge or not finite after {self.rows:,} rows. "
                "The likely cause is a step too large for the size of the rows"
            )
        return coef.ravel()

    def has_diverged(self, coef: Array) -> bool:
        """Tell whether a finite estimate is so far off that it would dominate any mean. False unless checked."""
        return self._check is not None and self._check.has_diverged(coef)
