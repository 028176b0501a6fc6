"""The randomised Kaczmarz method of Strohmer and Vershynin."""

from dataclasses import dataclass

import numpy as np

from censorctl.estimators.core.base import Estimator, Look
from censorctl.estimators.core.errors import OUT_OF_RANGE, DivergenceError
from censorctl.estimators.core.parameters import check_keep
from censorctl.numerics.arrays import Floats, Table, plain, require_finite, spans
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.row_operations import add_row, dot, squared_norm
from censorctl.numerics.sampling import rows_allowed
from censorctl.numerics.simd import aligned_zeros, padded

_DRAWS_AT_ONCE = 1024  # Rows gathered for one kernel call: enough to hide its cost, and a small copy.
_MOST_KEEP = 1000  # Passes over the table. More is surely a count of rows given as a fraction.


@dataclass(kw_only=True, eq=False, repr=False)
class Kaczmarz(Estimator):
    """Randomised Kaczmarz: fit one row exactly at a time, drawing rows by their squared length.

    The baseline of the paper's Figure 4. For each row drawn:

        theta += (y - x'theta) x / |x|^2

    It makes round(keep D) draws with replacement, so `keep` may pass 1. With the same seed, a smaller `keep`
    stops earlier on the same path.
    """

    look = Look("Randomised Kaczmarz", "red", "h", 2)
    needs_like_sized_columns = True
    selects_rows = False

    keep: float = 1.0
    seed: int | None = 0

    def check_params(self) -> None:
        super().check_params()
        check_keep(self.keep, most=_MOST_KEEP)

    def _fit(self, X: Table, y: Table) -> None:
        sizes = np.empty(len(X))
        for span in spans(X):
            _squared_lengths(plain(X[span]), sizes[span])
        edges = np.cumsum(sizes)
        if not (np.isfinite(edges[-1]) and np.isfinite(y).all()):
            require_finite(X, y)
            raise DivergenceError(f"{self!r} cannot start: {OUT_OF_RANGE}")
        self.n_seen_, self.n_kept_ = len(X), rows_allowed(self.keep, len(X))
        self._theta = aligned_zeros(padded(X.shape[1]))
        rng = np.random.default_rng(self.seed)
        for done in range(0, self.n_kept_, _DRAWS_AT_ONCE):
            draws = rng.random(min(_DRAWS_AT_ONCE, self.n_kept_ - done)) * edges[-1]
            index = np.searchsorted(edges[:-1], draws, side="right")
            _fit_each(plain(X[index]), plain(y[index]), self._theta)


@lean_kernel
def _squared_lengths(X: Floats, sizes: Floats) -> None:
    for i in range(len(X)):
        sizes[i] = dot(X, i, X[i])  # Unlike `squared_norm`, this fetches the next rows ahead.


@lean_kernel
def _fit_each(X: Floats, y: Floats, theta: Floats) -> None:
    for i in range(len(X)):
        size = squared_norm(X, i)
        if size > 0:
            add_row(theta, (y[i] - dot(X, i, theta)) / size, X, i)
