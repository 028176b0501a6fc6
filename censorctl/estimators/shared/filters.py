"""The base of the adaptive filters: LMS, NLMS, RLS and their forms that censor, for real or complex rows."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from censorctl.estimators.core.errors import DivergenceError
from censorctl.estimators.core.inputs import checked_rows
from censorctl.estimators.core.streaming import StreamingEstimator
from censorctl.numerics.arrays import Floats, Mask, Table, plain, require_finite

Positions = NDArray[np.int64] | None
"""The places in a stream of rows that a sender kept. With None, a kernel decides for itself."""
Errors = Table | None
"""Where a kernel writes its a priori errors. For each argument that is None, numba compiles a shorter loop."""


class AdaptiveFilter(StreamingEstimator):
    """An estimator whose kernel predicts each row, and then corrects theta by the error."""

    takes_complex = True

    def predict_then_learn(self, X: ArrayLike, y: ArrayLike) -> Floats:
        """Do as `partial_fit` does, and return each row's prediction from the rows before it."""
        X, y, columns = checked_rows(self, X, y, self._features, self._columns)
        return self._learn(self._stream_predicting, columns, X, y)

    def _stream_predicting(self, X: Table, y: Table) -> Floats:
        errors = np.empty(len(y), self._dtype)

        def consume(span: slice, kept: Mask) -> int:
            rows = plain(X[span], self._dtype).view(np.float64)
            done = self._filter(rows, plain(y[span], self._dtype), kept, errors[span], None)
            if done < len(kept):
                require_finite(X, y)
            return done

        self._each_block(X, consume)
        if self._fit_check:
            self._fit_check = self._fit_check.add(X, y)
        return y - errors

    def _consume(self, X: Floats, y: Floats, kept: Mask) -> int:
        return self._filter(X.view(np.float64) if self._is_complex else X, y, kept, None, None)

    def _follow(self, X: Floats, y: Floats, rows: NDArray[np.int64], weights: Floats, end: int) -> None:
        if self._filter(X, y, np.empty(len(y), np.bool_), None, rows) < len(y):
            raise DivergenceError(self._likely_cause())

    @abstractmethod
    def _filter(self, X: Floats, y: Floats, kept: Mask, errors: Errors, rows: Positions) -> int:
        """As `_consume`, with X as in `numerics.complex_rows`."""
