"""Calling an estimator under a clock."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from censorctl.data.source import Array
from censorctl.estimators.core.errors import DivergenceError
from censorctl.experiment.config.plugins import describe_failure
from censorctl.experiment.errors import DivergedError, RunError
from censorctl.experiment.measure.task import Series
from censorctl.numerics.errors import JitDisabledError

# Beyond this, the squares in a standard error would overflow.
LARGEST_VALUE = 1e150
# An estimate has run away once it misses a typical row that it has seen by this many times the largest target.
# An estimate of 0 misses none by more than 1, so a merely poor fit stays far below.
_RUNAWAY = 1000.0
# That typical miss is the median over the latest rows: enough that a few odd ones cannot decide it.
_LATEST_ROWS = 64


@contextmanager
def blamed_on(series: Series, where: str, notices: dict[str, str]) -> Iterator[None]:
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


class Trial:
    """One estimator, with the rows that it has been given and the time that it has spent on them.

    A `watched` trial also counts as diverged while its estimate is finite but has run away.
    """

    def __init__(self, series: Series, model: Any, *, watched: bool = False) -> None:
        self.series, self.model, self.watched = series, model, watched
        self.rows = 0
        self.seconds = 0.0
        self.regret = np.nan
        self._largest_target = 0.0
        self._latest: tuple[Array, Array] | None = None

    def feed(self, X: Array, y: Array, *, whole: bool = False) -> None:
        """Hand over rows, through `fit` if they are the whole data and the estimator has one."""
        if self.watched:
            self._largest_target = max(self._largest_target, float(np.abs(y).max()))
            self._latest = X[-_LATEST_ROWS:], y[-_LATEST_ROWS:]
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

    def has_run_away(self, coef: Array) -> bool:
        """Tell whether a watched trial's estimate is so far off that it would swamp any mean."""
        if self._latest is None or not self._largest_target:
            return False
        X, y = self._latest
        return bool(np.median(np.abs(y - X @ coef)) > _RUNAWAY * self._largest_target)
