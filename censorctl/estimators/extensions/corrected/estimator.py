"""Least squares from every row's residual and a sample's curvature."""

from dataclasses import dataclass

import numpy as np

from censorctl.estimators.core.base import Estimator, Look
from censorctl.estimators.core.errors import OUT_OF_RANGE, DivergenceError
from censorctl.estimators.core.parameters import check_keep
from censorctl.estimators.extensions.corrected.batch.huber import huber_table
from censorctl.estimators.extensions.corrected.batch.solver import correct_table
from censorctl.estimators.extensions.corrected.batch.steps import Problem
from censorctl.estimators.extensions.corrected.stream.solver import CorrectedStream
from censorctl.numerics.arrays import Table, plain
from censorctl.numerics.design import Design
from censorctl.numerics.qr import require_room
from censorctl.numerics.sampling import rows_allowed
from censorctl.numerics.threads import Threads


@dataclass(kw_only=True, eq=False, repr=False)
class CorrectedLS(CorrectedStream):
    """Nearly full least squares at O(dp^2 + Dp): every row's residual, the kept rows' curvature.

    With H the weighted X'X of the kept rows, it takes Newton steps theta += H^-1 X'(y - X theta). It reads every
    row, so it saves arithmetic, not data. `fit` draws the kept rows from the whole table and makes `n_passes_`
    passes over it. `partial_fit` sees each row once and draws as it goes, and is less accurate.

    `fit` pays only for the nonzero cells of a table that is mostly zeros, held as an array or in scipy.sparse.

    Either keeps more than `keep` if the fit would otherwise be unsound, and says so with a `BudgetWarning`. With
    no `keep` it keeps what should be fastest, up to all rows. `ridge` adds ridge |theta|^2 to the squares.
    `tau_outlier` asks for Huber's loss, which clips residuals at that many times the robust estimate `sigma_`.

    >>> X = np.column_stack([np.ones(7), np.arange(7)])
    >>> CorrectedLS(tau_outlier=1.345).fit(X, [1, 3, 5, 700, 9, 11, 13]).coef_.round(6)
    array([1., 2.])
    """

    look = Look("Corrected LS", "indigo", "H", 0)
    takes_sparse = True

    keep: float | None = None
    seed: int | None = 0
    ridge: float = 0.0
    tau_outlier: float | None = None

    def check_params(self) -> None:
        Estimator.check_params(self)
        if self.keep is not None:
            check_keep(self.keep)

    def _fit(self, X: Table, y: Table) -> None:
        require_room(X.shape[1])
        allowed = None if self.keep is None else rows_allowed(self.keep, len(X))
        rng = np.random.default_rng(self.seed)
        try:
            with Threads() as threads, np.errstate(over="ignore", invalid="ignore"):
                problem = Problem(Design.of(X), plain(y), float(self.ridge), threads)
                if self.tau_outlier:
                    fit = huber_table(problem, allowed, float(self.tau_outlier), rng)
                else:
                    fit = correct_table(problem, allowed, rng)
            if not np.isfinite(fit.coef).all():
                raise FloatingPointError
        except FloatingPointError:
            raise DivergenceError(f"{self!r} failed: {OUT_OF_RANGE}") from None
        self._continue_from(fit, len(X))
        self._sample_table(problem)
        if allowed and self.n_kept_ > allowed:
            self._warn(fit.reason)
