"""The statisticians' two standard ways to choose round(keep D) rows of a whole table: OSMAC and IBOSS."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from censorctl.estimators.baselines.sketches import RowSample, least_squares, leverages
from censorctl.estimators.core.base import Estimator, Look
from censorctl.estimators.core.parameters import check_keep
from censorctl.numerics.arrays import Floats, Table, require_finite, spans
from censorctl.numerics.sampling import proportional_sample, rows_allowed

# The pilot's share of the budget. A larger pilot gives truer residuals, and leaves fewer rows to place by them.
# On narrow real tables the two nearly cancel from 0.3 to 0.5. On wide ones the larger is better.
_PILOT_SHARE = 0.5
# Added to every score, as a share of their mean: a row that the pilot happens to fit may not fit the final line.
_FLOOR = 0.1


class OSMACLS(RowSample):
    """Two-step optimal subsampling (OSMAC; Wang, Zhu and Ma, 2018), for least squares.

    1. Draw a pilot with chances proportional to sqrt(h), where h is the exact leverage. These are the best chances
       before any residual is known. Fit it, and take every row's residual e.
    2. Draw the rest of the budget with chances proportional to |e| sqrt(h).
       Of all chances, these give the least expected |X (theta - theta_LS)|^2 if e is the true residual.
    3. Fit both samples together, weighting each row by the inverse of its chance to be in either.

    Rows are drawn without replacement, which is never worse than the first paper's draws with replacement.
    That paper's pilot is uniform. On a table with rare columns it fits so badly that its residuals mislead.
    """

    look = Look("OSMAC LS", "sky", "D", 1)

    def _sketch(self, X: Table, y: Table, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        roots = np.sqrt(leverages(X))
        pilot, first = _draw(roots, np.arange(len(X)), rows_allowed(_PILOT_SHARE, count), rng)
        drawn = self._gather(X, y, (pilot, 1 / first[pilot]))
        if len(pilot) == count:
            return drawn
        theta = least_squares(*drawn)
        scores = np.abs(np.concatenate([y[span] - X[span] @ theta for span in spans(X)])) * roots
        later, second = _draw(scores, np.delete(np.arange(len(X)), pilot), count - len(pilot), rng)
        index = np.union1d(pilot, later)
        return self._gather(X, y, (index, 1 / (first + (1 - first) * second)[index]))


def _draw(
    scores: Floats, among: NDArray[np.intp], count: int, rng: np.random.Generator
) -> tuple[NDArray[np.intp], Floats]:
    """Draw from some rows by their scores. Return also the chance that each row's score gives, or would have."""
    scores = scores + (_FLOOR * scores.mean() or 1.0)
    drawn, weights = proportional_sample(scores[among], count, rng)
    return among[drawn], np.minimum(1, scores * np.max(1 / (weights * scores[among[drawn]])))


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
