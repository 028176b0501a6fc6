"""The sensor's side of non-adaptive censoring."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from censorctl.estimators.core.base import Estimator, parameter_names
from censorctl.estimators.core.errors import ParameterError
from censorctl.estimators.core.parameters import Keep, check_choice, check_level
from censorctl.estimators.core.streaming import StreamingEstimator
from censorctl.estimators.shared.levels import level_pattern
from censorctl.estimators.shared.recursive import load_triangle
from censorctl.numerics.arrays import (
    Floats,
    Mask,
    Table,
    as_named_matrix,
    as_vector,
    plain,
    require_finite,
    spans,
)
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.qr import solve, triangle_of, without_dependent
from censorctl.numerics.row_operations import dot
from censorctl.numerics.simd import aligned_zeros, padded
from censorctl.numerics.udu import new_factor, project, take_row
from censorctl.theory.thresholds import nac_tau

# The default K is 2p + 10. At 2p the first fit predicts with an error about as large as the noise; the ten keep
# that so for small p, where it would otherwise have heavy tails.
_WARMUP_PER_FEATURE, _WARMUP_EXTRA = 2, 10


@dataclass(kw_only=True, eq=False, repr=False)
class NonAdaptiveSettings(Estimator):
    """The parameters that a sensor and its receiver agree on. With no level, nothing is censored."""

    sigma: float | None = None
    tau: float | None = None
    keep: Keep = None
    rule: str = "exact"
    warmup: int | None = None

    censors_non_adaptively = True

    def check_params(self) -> None:
        super().check_params()
        if self.tau is not None or self.keep is not None:
            check_level(self.sigma, self.tau, self.keep)
        check_choice("rule", self.rule, ("exact", "paper", "per-row"))

    def warmup_rows(self, features: int) -> int:
        """Return K, the number of first rows that are sent uncensored."""
        if self.warmup is not None and self.warmup < features:
            raise ParameterError(
                f"warmup must be at least the number of features ({features}), not {self.warmup}", "warmup"
            )
        return _WARMUP_PER_FEATURE * features + _WARMUP_EXTRA if self.warmup is None else int(self.warmup)

    def _new_censor(self) -> "NonAdaptiveCensor":
        return NonAdaptiveCensor(**{name: getattr(self, name) for name in parameter_names(NonAdaptiveCensor)})


class NonAdaptiveCensor(NonAdaptiveSettings, StreamingEstimator):
    """Sends the first `warmup` rows, fits them, and from then on sends y only if that fit misses it.

    The paper's rule (4), where theta_K is least squares on the first K = `warmup` rows:

        if |y - x'theta_K| >= tau sigma:
            send y
        else:
            send the interval x'theta_K +- tau sigma

    With `keep`, the `rule` sets tau. "paper" is equation (19), and "exact", the default, corrects its approximation:
    see `theory.thresholds.nac_tau`. "per-row" is equation (17), from each row's leverage, which needs no
    assumption about the rows and costs O(p^2) for each.

    >>> sensor = NonAdaptiveCensor(sigma=1.0, tau=1.0, warmup=1)
    >>> sensor.transmit([[1.0], [1.0], [1.0]], [5.0, 5.5, 9.0])
    (array([5., 4., 9.]), array([5., 6., 9.]))
    """

    _STATE = ("_first_rows",)

    def transmit(self, X: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """Return the next rows' lower and upper ends: both equal to y, or an interval that holds it."""
        rows, columns = as_named_matrix(X, self._features, self._columns)
        return self._learn(self._transmit, columns, rows, as_vector("y", y, len(rows)))

    def _transmit(self, X: Table, y: Table) -> tuple[Floats, Floats]:
        require_finite(X, y)
        lower, upper = np.empty((2, len(X)))
        for span in spans(X):
            lower[span], upper[span] = self._intervals(plain(X[span]), plain(y[span]))
            self.n_seen_ += len(y[span])
        self.n_kept_ += int(np.count_nonzero(lower == upper))
        return lower, upper

    def _start(self, features: int) -> None:
        warmup = self.warmup_rows(features)
        super()._start(features)
        self._first_rows = np.zeros((warmup, features + 1))
        self._theta = aligned_zeros(padded(features))
        taus, keeps = level_pattern(self.tau, self.keep)
        self._per_row = self.keep is not None and self.rule == "per-row"
        if self.keep is not None and not self._per_row:
            distinct, which = np.unique(keeps, return_inverse=True)
            taus = np.array([nac_tau(keep, features, warmup, self.rule) for keep in distinct])[which]
        self._limits = taus * (self.sigma or 0.0)
        self._tiles, self._vectors = new_factor(features if self._per_row else 1)

    def _resume(self) -> None:
        if self.n_seen_ >= len(self._first_rows):
            self._fit_first_rows()

    def _fit_first_rows(self) -> None:
        R = triangle_of(self._first_rows)
        self._theta = aligned_zeros(len(self._theta))
        self._theta[: len(R) - 1] = solve(R)
        if self._per_row:
            load_triangle(self._tiles, self._vectors, without_dependent(R[:-1, :-1], len(R) - 1))

    def _intervals(self, X: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Store the rows that belong to the warm-up, and censor the rest."""
        lower, upper = y.copy(), y.copy()
        first_rows = self._first_rows[self.n_seen_ : self.n_seen_ + len(X)]
        if first := len(first_rows):
            first_rows[:, :-1], first_rows[:, -1] = X[:first], y[:first]
            if self.n_seen_ + first == len(self._first_rows):
                self._fit_first_rows()
        fit = self._theta, self._tiles, self._vectors
        _censor_rows(
            X[first:], lower[first:], upper[first:], self.n_seen_ + first, self._limits, self._per_row, fit
        )
        return lower, upper

    def _stream(self, X: Table, y: Table) -> None:
        require_finite(X, y)
        super()._stream(X, y)

    def _consume(self, X: Floats, y: Floats, kept: Mask) -> int:
        np.equal(*self._intervals(X, y), out=kept)
        return len(X)


@lean_kernel
def _censor_rows(
    X: Floats,
    lower: Floats,
    upper: Floats,
    seen: int,
    limits: Floats,
    per_row: bool,
    fit: tuple[Floats, Floats, Floats],
) -> None:
    """Widen both ends, which arrive equal to y, wherever the first fit predicts y well."""
    theta, tiles, vectors = fit
    for i in range(len(X)):
        prediction, limit = dot(X, i, theta), limits[(seen + i) % len(limits)]
        if per_row:
            take_row(vectors, X, i)
            limit *= np.sqrt(1 + project(tiles, vectors))
        if not abs(lower[i] - prediction) >= limit:  # A receiver passes NaN for a censored y.
            lower[i], upper[i] = prediction - limit, prediction + limit
