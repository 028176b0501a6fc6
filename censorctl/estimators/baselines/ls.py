"""Exact least squares on a stream."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censorctl.estimators.core.base import Look
from censorctl.estimators.core.streaming import StreamingEstimator
from censorctl.numerics.arrays import Floats, Mask, SparseRows, Table
from censorctl.numerics.qr import block_rows, empty_triangle, fold, require_room, solve, without_dependent


@dataclass(kw_only=True, eq=False, repr=False)
class LS(StreamingEstimator):
    """Exact least squares on every row, by a streaming QR decomposition.

    Rows may be complex. A long scipy.sparse batch costs only its nonzero cells, and is solved as a whole, so
    there the cuts between batches change the last digits.

    >>> LS().fit([[1, 0], [1, 1], [1, 2]], [1, 3, 5]).coef_.round(12)
    array([1., 2.])
    """

    look = Look("Full LS", "grey", "+", 3)
    takes_complex = takes_sparse = True

    ridge: float = 0.0

    _STATE = ("_triangle", "_waiting", "_count")

    @property
    def is_least_squares(self) -> bool:
        return not self.ridge

    def triangular_factor(self) -> Floats:
        """Return R, the (p + 1) x (p + 1) upper triangle with R'R = [X y]'[X y], plus any ridge.

        For complex rows, ' is the conjugate transpose.
        """
        self._require_rows()
        return fold(self._triangle, self._waiting[: self._count[0]])

    @property
    def dependent_(self) -> NDArray[np.intp]:
        """The columns that earlier columns explain, all-zero ones included. Their coefficients are 0."""
        R = self.triangular_factor()
        return np.flatnonzero(np.diag(without_dependent(R, len(R) - 1))[:-1] == 0)

    def _start(self, features: int) -> None:
        require_room(features)
        super()._start(features)
        self._triangle = empty_triangle(features + 1, self._dtype)
        np.fill_diagonal(self._triangle[:-1, :-1], math.sqrt(self.ridge))
        # Rows wait for a full block, so that rounding does not depend on how the stream was cut.
        self._waiting = np.zeros((block_rows(features + 1), features + 1), self._dtype, order="F")
        self._count = np.zeros(1, dtype=np.int64)

    def _stream(self, X: Table, y: Table) -> None:
        is_sparse = isinstance(X, SparseRows) or getattr(X, "is_sparse", False)
        # Folding in a batch's triangle costs as much as folding in that many rows.
        if is_sparse and len(X) > 2 * len(self._triangle) and not self._is_complex:
            from censorctl.numerics.sparse_qr import sparse_triangle  # Dense rows need no compiler.

            if (R := sparse_triangle(X, y)) is not None:
                self._triangle = fold(self._triangle, R) if self.n_seen_ or self.ridge else R
                self.n_seen_, self.n_kept_ = self.n_seen_ + len(X), self.n_kept_ + len(X)
                return
        super()._stream(X, y)

    def _consume(self, X: Floats, y: Floats, kept: Mask) -> int:
        done = 0
        while done < len(X):
            count = int(self._count[0])
            rows = self._waiting[count : count + len(X) - done]
            rows[:, :-1], rows[:, -1] = X[done : done + len(rows)], y[done : done + len(rows)]
            if not np.isfinite(rows).all():
                return done
            done += len(rows)
            self._count[0] = (count + len(rows)) % len(self._waiting)
            if not self._count[0]:
                self._triangle = fold(self._triangle, self._waiting)
        kept[:] = True
        return done

    def _coefficients(self) -> Floats:
        return solve(self.triangular_factor())

    def _is_finite(self) -> bool:
        return bool(np.isfinite(np.diag(self._triangle)).all())

    def _state_arrays(self) -> dict[str, NDArray[Any]]:
        # A stored state holds no raw rows.
        return {"triangle": self.triangular_factor() if self._count[0] else self._triangle}
