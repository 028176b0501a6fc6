"""The statisticians' two standard ways to choose round(keep D) rows of a whole table: OSMAC and IBOSS."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from censorctl.estimators.baselines.sketches import RowSample, least_squares, leverages
from censorctl.estimators.core.base import Estimator, Look
from censorctl.estimators.core.parameters import check_keep
from censorctl.numerics.arrays import Floats, Table, plain, require_finite, spans
from censorctl.numerics.design import Design
from censorctl.numerics.gram import WeightedRows, cholesky
from censorctl.numerics.sampling import proportional_sample, rows_allowed, uniform_sample
from censorctl.numerics.threads import Threads

# The pilot's share of the budget. A larger pilot gives truer residuals, and leaves fewer rows to place by them.
# Between 0.15 and 0.5 the two nearly cancel on real tables.
_PILOT_SHARE = 0.3
# Added to every score, as a share of their mean: a row that the pilot happens to fit may not fit the final line.
_FLOOR = 0.1
_SOUND = 1e-11  # At this reciprocal condition of X'X, leverages from it keep five digits.


class OSMACLS(RowSample):
    """Two-step optimal subsampling (OSMAC; Wang, Zhu and Ma, 2018), for least squares.

    1. Fit a uniform pilot sample, and take every row's residual e at that fit.
    2. Draw the rest of the budget with chances proportional to |e| sqrt(h), where h is the exact leverage.
       Of all chances, these give the least expected |X (theta - theta_LS)|^2 if e is the true residual.
    3. Fit both samples together, weighting each row by the inverse of its chance to be in either.

    Rows are drawn without replacement, which is never worse than the first paper's draws with replacement.
    """

    look = Look("OSMAC LS", "sky", "D", 1)

    def _sketch(self, X: Table, y: Table, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        pilot, pilot_weights = uniform_sample(len(X), rows_allowed(_PILOT_SHARE, count), rng)
        theta = least_squares(*self._gather(X, y, (pilot, pilot_weights)))
        if len(pilot) == count:
            return self._gather(X, y, (pilot, pilot_weights))
        residuals = np.concatenate([y[span] - X[span] @ theta for span in spans(X)])
        scores = np.abs(residuals) * np.sqrt(_quick_leverages(X))
        scores += _FLOOR * scores.mean() or 1.0
        others = np.delete(np.arange(len(X)), pilot)
        drawn, weights = proportional_sample(scores[others], count - len(pilot), rng)
        # A pilot row would have had the second-step chance that its score gives: the same multiple, or 1.
        multiple = np.max(1 / (weights * scores[others[drawn]]))
        index = np.union1d(pilot, others[drawn])
        first, second = len(pilot) / len(X), np.minimum(1, multiple * scores[index])
        return self._gather(X, y, (index, 1 / (first + (1 - first) * second)))


def _quick_leverages(X: Table) -> Floats:
    """Return `leverages`, through X'X where that is sound: on a wide table it is several times faster than QR."""
    with Threads() as threads:
        R = cholesky(WeightedRows(Design.of(X), np.zeros(len(X)), None, threads).gram()[:-1, :-1], _SOUND)
    if R is None:
        return leverages(X)
    inverse = lapack.dtrtri(R)[0]
    whitened = (blas.dtrmm(1.0, inverse, plain(X[span]).T, trans_a=1) for span in spans(X))
    return np.concatenate([np.einsum("ij,ij->j", block, block) for block in whitened])


@dataclass(kw_only=True, eq=False, repr=False)
class IBOSSLS(Estimator):
    """Information-based optimal subdata selection (IBOSS; Wang, Yang and Stufken, 2019).

    Each column in turn takes its share of the budget from the rows not yet chosen: half with its smallest
    values, half with its largest. The fit is unweighted least squares on those rows. A constant column takes no
    rows; as in the paper, its coefficient is then set so that the residuals of all rows have mean 0.

    It trusts the linear model. Where that is wrong, extreme rows have another slope than the table's.
    """

    look = Look("IBOSS LS", "wine", "v", 4)
    selects_rows = False  # The intercept rests on the means of all rows.

    keep: float | None = None

    def check_params(self) -> None:
        super().check_params()
        check_keep(self.keep)

    def _fit(self, X: Table, y: Table) -> None:
        require_finite(X, y)
        self.n_seen_, self.n_kept_ = len(X), rows_allowed(self.keep, len(X))
        varies = np.any([(X[span] != X[0]).any(axis=0) for span in spans(X)], axis=0)
        self.kept_index_ = _extreme_rows(X, np.flatnonzero(varies).tolist() or [0], self.n_kept_)
        self.kept_weights_ = np.ones(self.n_kept_)
        self._theta = least_squares(*(np.asarray(a[self.kept_index_], dtype=np.float64) for a in (X, y)))
        if len(intercepts := np.flatnonzero(~varies & (X[0] != 0))):
            mean_residual = sum((y[span] - X[span] @ self._theta).sum() for span in spans(X)) / len(X)
            self._theta[intercepts[0]] += mean_residual / X[0, intercepts[0]]


def _extreme_rows(X: Table, columns: list[int], count: int) -> NDArray[np.intp]:
    """Return `count` distinct rows in order, shared as evenly as can be among both ends of these columns."""
    # Ties fall in one fixed shuffled order. In file order, sparse columns would all take the table's first rows.
    tie_order, taken = np.random.default_rng(0).permutation(len(X)), np.zeros(len(X), dtype=np.bool_)
    shares = np.diff(np.arange(2 * len(columns) + 1) * count // (2 * len(columns))).reshape(-1, 2)
    for column, (low, high) in zip(columns, shares, strict=True):
        values = X[:, column].astype(np.float64)
        for sign, share in ((1, low), (-1, high)):
            if share:
                free = np.where(taken, np.inf, sign * values)
                edge = np.partition(free, share - 1)[share - 1]
                beyond, tied = np.flatnonzero(free < edge), np.flatnonzero(free == edge)
                wanted = share - len(beyond)
                taken[beyond] = taken[tied[np.argpartition(tie_order[tied], wanted - 1)[:wanted]]] = True
    return np.flatnonzero(taken)
