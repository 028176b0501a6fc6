"""What the methods share that shrink a whole table to round(keep D) rows and solve the smaller problem."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, lstsq

from censorctl.estimators.core.base import Estimator
from censorctl.estimators.core.parameters import check_keep
from censorctl.numerics.arrays import Floats, Table, require_finite
from censorctl.numerics.gram import cholesky
from censorctl.numerics.qr import block_rows, solve, triangle_of, whitener
from censorctl.numerics.sampling import rows_allowed

# The normal equations are several times faster than QR, and keep nine digits at this reciprocal condition.
_WELL_CONDITIONED = 1e-7
_ROUNDING = 1e-12  # A singular value this far below the largest is taken for 0, as in `numerics.qr`.


@dataclass(kw_only=True, eq=False, repr=False)
class Sketch(Estimator):
    """Least squares on the smaller problem that `_sketch` draws."""

    keep: float | None = None
    seed: int | None = 0

    def check_params(self) -> None:
        super().check_params()
        check_keep(self.keep)

    def _fit(self, X: Table, y: Table) -> None:
        require_finite(X, y)
        self.n_seen_, self.n_kept_ = len(X), rows_allowed(self.keep, len(X))
        A, b = self._sketch(X, y, self.n_kept_, np.random.default_rng(self.seed))
        self._theta = least_squares(A, b)

    @abstractmethod
    def _sketch(self, X: Table, y: Table, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return a problem of `count` rows whose solution is near that of X and y."""


class RowSample(Sketch):
    """A sketch that consists of weighted rows of the table."""

    kept_index_: NDArray[np.intp]
    kept_weights_: Floats

    def _gather(self, X: Table, y: Table, sample: tuple[NDArray[np.intp], Floats]) -> tuple[Floats, Floats]:
        """Record the sample's rows and weights, and return those rows scaled for plain least squares."""
        self.kept_index_, self.kept_weights_ = sample
        scale = np.sqrt(self.kept_weights_)
        A = np.asarray(X[self.kept_index_], dtype=np.float64)
        A *= scale[:, None]
        return A, y[self.kept_index_] * scale


def least_squares(A: Floats, b: Floats) -> Floats:
    """Return the least-squares coefficients of a small problem of any rank and shape."""
    if len(A) >= A.shape[1]:
        with np.errstate(over="ignore", invalid="ignore"):
            R = cholesky(A.T @ A, _WELL_CONDITIONED)
        if R is None:
            return solve(triangle_of(A, b))
        return np.asarray(cho_solve((R, False), b @ A, check_finite=False))
    # With fewer rows than columns, setting some coefficients to 0 would make a needlessly poor baseline.
    sizes = np.linalg.norm(A, axis=0)
    sizes[sizes == 0] = 1
    shortest: Floats = lstsq(A / sizes, b, cond=_ROUNDING, lapack_driver="gelsy", check_finite=False)[0]
    return np.asarray(shortest / sizes)


def leverages(X: Table) -> Floats:
    """Return each row's exact leverage h = x'(X'X)^-1 x, at a cost of O(Dp^2)."""
    W, step = whitener(triangle_of(X)), block_rows(X.shape[1])
    return np.concatenate([np.square(X[at : at + step] @ W).sum(axis=1) for at in range(0, len(X), step)])
