"""A triangular factor of weighted rows of any rank: nearly as cheap as Cholesky's, nearly as accurate as QR's.

A Gram matrix costs a quarter of QR's time, but loses whatever is below 1e-8 of a column's norm, such as a
timestamp's variation beside a constant. So Cholesky's method, with pivoting, takes only the basis columns:
those far from the span of the ones before. The residuals of the other, nearly collinear columns are computed from
the rows themselves, and go through QR. Most tables have few such columns, or none.
On tables of 280 to 520 columns, QR alone takes 1.5 to 3.3 times as long.

Rows, Gram matrix and factor are in C order and equally wide: p features, the target, and ignored columns.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from censorctl.numerics.arrays import Floats
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.qr import triangle_of, without_dependent

Order = NDArray[np.intp]

# A column joins the basis if the earlier ones leave this share of its sum of squares. The basis then has a
# scaled condition number of about 1e4 at most, and its factor is exact for rows changed by about 1e-12.
BASIS_PIVOT = 1e-7
DEPENDENT = 1e-11
"""Another column is dependent if less than this share of the terms that cancelled is left: ten times that 1e-12."""
LEAST_SIZE = 1e-140
"""A column of a smaller norm counts as all zero, since its squares underflow."""
# Each column is scaled this much smaller than the one before, so that rounding never chooses among equal pivots.
_TIE_BREAK = 1e-7
# An entry of a null vector, relative to its largest, that is too small to be told from rounding.
_NEGLIGIBLE = 1e-6


class Factored(NamedTuple):
    """The upper triangle of [X y]'[X y], and a factor R with R'R equal to it, but for the entry y'y.

    R has the columns of [X y], and p rows. R[:, order] is upper triangular, and has a zero row for each
    dependent column.
    """

    gram: Floats
    factor: Floats
    order: Order

    def zero_columns(self) -> Order:
        """Return the features that count as all zero."""
        return np.flatnonzero(self.gram.diagonal()[: len(self.order)] <= LEAST_SIZE**2)


def from_triangle(triangle: Floats, theta: Floats, width: int) -> Factored:
    """Return the factored rows of a p x p matrix, often upper triangular, with targets that theta fits exactly."""
    p = len(triangle)
    if np.tril(triangle, -1).any():
        triangle = without_dependent(triangle_of(triangle), p, DEPENDENT)
    factor = np.zeros((p, width))
    factor[:, :p] = triangle
    factor[:, p] = factor[:, :p] @ theta[:p]
    return Factored(blas.dsyrk(1.0, factor.T, lower=1).T, factor, np.arange(p))


def add_rows(old: Factored, rows: Floats) -> Factored:
    """Return the old rows and these, factored, in new arrays."""
    if not len(rows):
        rows = np.zeros((1, len(old.gram)))  # BLAS takes no empty matrix.
    gram = blas.dsyrk(1.0, rows.T, 1.0, old.gram.T, 0, 1).T
    # This order of the product is faster than part @ M.
    return factor_gram(gram, len(old.order), lambda M: np.hstack([M.T @ old.factor.T, M.T @ rows.T]).T)


def factor_gram(
    gram: Floats, p: int, times: Callable[[Floats], Floats], sketch: Callable[[], Floats] | None = None
) -> Factored:
    """Factor the rows behind this upper triangle.

    `times(M)` returns rows @ M, or a matrix with the same Gram matrix. `sketch()` returns a few random
    combinations of the rows. They show which columns are dependent without a call of `times`.
    """
    sizes, unit = np.empty(p + 1), np.empty((p + 1, p + 1))
    nonzero = _scale_to_unit_diagonal(gram, sizes, unit)
    lower, pivots, rank, _ = lapack.dpstrf(unit.T, BASIS_PIVOT, 1, 1)
    new = Factored(gram, np.zeros((p, len(gram))), np.empty(p, dtype=np.intp))
    _unscale(lower.T, pivots, rank, sizes, new.factor, new.order)
    if rank < nonzero:
        _factor_collinear(new, rank, sizes, times, sketch)
    return new


@lean_kernel
def _scale_to_unit_diagonal(gram: Floats, inverse_sizes: Floats, unit: Floats) -> int:
    """Return how many features are not all zero. The target gets 0 on the diagonal, so it is never a pivot."""
    p, nonzero = len(unit) - 1, 0
    for j in range(p + 1):
        size = np.sqrt(gram[j, j])
        inverse_sizes[j] = (1 - _TIE_BREAK * j) / size if size > LEAST_SIZE else 1.0 * (j == p)
        nonzero += j < p and size > LEAST_SIZE
    for i in range(p + 1):
        scaled, plain, others = unit[i, i:], gram[i, i:], inverse_sizes[i:]
        for j in range(len(scaled)):
            scaled[j] = plain[j] * others[j] * others[0]
    unit[p, p] = 0
    return nonzero


@lean_kernel
def _unscale(
    R: Floats, pivots: NDArray[np.int32], rank: int, sizes: Floats, factor: Floats, order: Order
) -> None:
    """Put LAPACK's rows into `factor`, in the columns' own order and units. `sizes` holds inverses on entry."""
    p, placed = len(order), 0
    for j in range(p + 1):
        sizes[j] = 1 / sizes[j] if sizes[j] else 0.0
        if pivots[j] - 1 < p:
            order[placed] = pivots[j] - 1
            placed += 1
    for i in range(rank):
        for j in range(i, p + 1):
            column = np.uintp(pivots[j] - 1)
            factor[i, column] = R[i, j] * sizes[column]


def _factor_collinear(
    new: Factored,
    rank: int,
    sizes: Floats,
    times: Callable[[Floats], Floats],
    sketch: Callable[[], Floats] | None,
) -> None:
    """Fill in the rows of the factor after those of the basis, from the rows themselves."""
    factor, order, p = new.factor, new.order, len(new.order)
    basis, rest = order[:rank], order[rank:].copy()
    collinear, triangle = rest[sizes[rest] > 0], factor[:rank].T[basis].T
    explained = np.square(factor[:rank, collinear]).sum(axis=0) / new.gram[collinear, collinear]
    may_be_dependent = explained > 1 - DEPENDENT
    if sketch is None and may_be_dependent.all():
        # Most often all are exactly dependent, which one irregular combination shows at a fraction of the cost.
        probe = np.zeros(factor.shape[1])
        probe[collinear] = (2 + np.cos(collinear * collinear)) / sizes[collinear]
        probe[basis] = -blas.dtrsv(triangle, factor[:rank] @ probe)
        if np.linalg.norm(times(probe[:, None])) < DEPENDENT:
            return
    combinations = _residual_combinations(factor[:rank], triangle, basis, np.append(collinear, p))
    cancelled = sizes @ np.abs(combinations[: p + 1])
    cancelled[-1] = 1  # The target is not judged, and may be all zero.
    combinations /= cancelled
    if sketch is not None and may_be_dependent.mean() > 0.5:
        # The sketch is rough, so it settles only the columns that are well below the limit.
        doubtful = np.linalg.norm(sketch() @ combinations[:, :-1], axis=0) > DEPENDENT / 4
        if not doubtful.any():
            return
        kept = np.append(doubtful, True)
        collinear, combinations, cancelled = collinear[doubtful], combinations[:, kept], cancelled[kept]
    left = times(combinations)
    independent = np.flatnonzero(np.einsum("ij,ij->j", left, left)[:-1] > DEPENDENT**2)
    if not len(independent):
        return
    R, target, pivots = _pivoted_qr(left[:, np.append(independent, -1)])
    independent, rows = independent[pivots], slice(rank, rank + len(R))
    added = collinear[independent]
    factor[rows, added], factor[rows, p] = R * cancelled[independent], target
    order[rank:] = np.append(added, np.setdiff1d(rest, added, assume_unique=True))


def _residual_combinations(factor: Floats, triangle: Floats, basis: Order, columns: Order) -> Floats:
    """Return, for each of `columns`, the combination of all columns that is its residual on those in `basis`."""
    combinations = np.zeros((factor.shape[1], len(columns)))
    combinations[basis] = blas.dtrsm(-1.0, triangle, factor[:, columns])
    combinations[columns, np.arange(len(columns))] = 1
    return combinations


def _pivoted_qr(rows: Floats) -> tuple[Floats, Floats, Order]:
    """Return R, Q'y and the columns' order for the rows [X y], less the rows below DEPENDENT."""
    # QR with pivoting is slow, so it is given only the small triangle of a plain QR.
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    packed, pivots, reflectors = lapack.dgeqp3(triangle[:, :-1])[:3]
    target = lapack.dormqr("L", "T", packed[:, : len(reflectors)], reflectors, triangle[:, -1:], 1)[0]
    rank = np.count_nonzero(np.abs(packed.diagonal()) > DEPENDENT)
    R = np.triu(packed[:rank])
    dependent = R[:, rank:]
    dependent[np.abs(dependent) <= DEPENDENT] = 0  # Rounding must not tie these columns to the others.
    return R, target[:rank, 0], pivots - 1


def zero_later_columns(factored: Factored, theta: Floats) -> Floats:
    """Return coefficients with the same fit, and 0 for each column that earlier columns explain.

    Pivoting picks which columns of a dependent set get 0 by their size; the other methods pick by position.
    """
    factor, order, p = factored.factor, factored.order, len(theta)
    sizes, determined = np.sqrt(factored.gram.diagonal()[:p]), factor[np.arange(p), order] != 0
    dependent = order[~determined & (sizes[order] > LEAST_SIZE)]
    if not len(dependent):
        return theta
    factor, basis = factor[determined], order[determined]
    null = _residual_combinations(factor, factor[:, basis], basis, dependent)[:p].T
    return cancel_last(theta, null, sizes)


def cancel_last(theta: Floats, null: Floats, sizes: Floats) -> Floats:
    """Return theta plus multiples of the rows of `null`, each of which zeroes the last entry that it can."""
    relative = np.abs(null) * sizes
    largest = relative.max(axis=1, keepdims=True)
    rows = np.ascontiguousarray(np.vstack([theta, null / largest]))
    # Gaussian elimination from the last column back. A pivot row is spent, so the last row takes its place.
    for j in np.flatnonzero((relative > _NEGLIGIBLE * largest).any(axis=0))[::-1]:
        if len(rows) == 1:
            break
        best = 1 + np.abs(rows[1:, j]).argmax()
        if abs(rows[best, j]) * sizes[j] > _NEGLIGIBLE:
            pivot, rows[best] = rows[best] / rows[best, j], rows[-1]
            rows = blas.dger(-1.0, pivot, rows[:-1, j].copy(), a=rows[:-1].T, overwrite_a=1).T
    return np.array(rows[0])
