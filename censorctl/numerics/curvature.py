"""The inverse of X'X + ridge I, from all rows or a weighted sample, by the cheapest arithmetic that is sound.

The choices, from the cheapest, are Cholesky's factor of a float32 Gram matrix, that of a float64 one, the
rank-revealing `pivoted_factor`, and QR for values whose squares leave float64.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from censorctl.numerics.arrays import Floats, Table
from censorctl.numerics.gram import WeightedRows
from censorctl.numerics.pivoted_factor import (
    BASIS_PIVOT,
    DEPENDENT,
    LEAST_SIZE,
    Order,
    cancel_last,
    factor_gram,
)
from censorctl.numerics.qr import empty_triangle, fold

# The least eigenvalue that each type resolves in a Gram matrix scaled to a unit diagonal: several times its
# rounding error at 1,000 columns.
RESOLVED: dict[type, float] = {np.float32: 1e-4, np.float64: 1e-12}
# Smaller squares lose digits to underflow.
_LEAST_SQUARE: dict[type, float] = {np.float32: 1e-31, np.float64: LEAST_SIZE**2}
_ROUNDING = 1e-14  # Of a fitted value, as a share of the terms that make it up.
_ZERO_COLUMN_NORM = 1e-300  # Any value is far too large for a column that was all zero.


class Curvature(NamedTuple):
    """A matrix H near X'X + ridge I, in the form that applies its inverse."""

    factor: Floats
    """An upper triangle R in Fortran order, with R'R = H on the `basis` columns."""
    basis: Order
    coupling: Floats
    """For each of the `dependent` columns, its entries in the factor of the whole H."""
    projection: Floats
    """R'^-1 X'y, from the same rows."""
    squares: float
    """y'y, from the same rows."""
    norms: Floats
    """About each column's norm."""
    least_eigenvalue: float
    """About that of the part that Cholesky's method factored, scaled to a unit diagonal. It limits the accuracy."""

    @property
    def rank(self) -> int:
        return len(self.basis)

    @property
    def dependent(self) -> Order:
        is_dependent = np.ones(len(self.norms), dtype=np.bool_)
        is_dependent[self.basis] = False
        return is_dependent.nonzero()[0]

    @property
    def root(self) -> Floats:
        """A square R with R'R = H and `rank` nonzero rows. It is upper triangular if the basis is in order."""
        rows = np.sort(self.basis)
        if self.rank == len(self.norms) and (rows == self.basis).all():
            return self.factor
        columns = np.zeros((len(self.norms), self.rank))
        columns[self.basis], columns[self.dependent] = self.factor.T, self.coupling.T
        R = np.zeros((len(columns),) * 2)
        R[rows] = columns.T
        return R

    def solution(self) -> Floats:
        """Return the least-squares coefficients of the rows behind H, with 0 for a dependent column."""
        return self._unwhiten(self.projection)

    def solve(self, gradient: Floats) -> tuple[Floats, float]:
        """Return the Newton step H^-1 g, which is 0 for a dependent column, and g'H^-1 g."""
        half = _solve(self.factor, gradient[self.basis], transposed=True)
        return self._unwhiten(half), float(half @ half)

    def rounding(self, coef: Floats) -> float:
        """Return the squared error that rounding the fitted values would cause."""
        return float(_ROUNDING * (np.abs(coef) @ self.norms)) ** 2

    def leverages(self, rows: Floats) -> Floats:
        """Return x'H^-1 x over the basis, for each of these rows."""
        half = _solve(self.factor, rows[:, self.basis].T, transposed=True)
        return np.asarray(np.einsum("ij,ij->j", half, half))

    def with_rows(self, X: Floats, y: Floats) -> "Curvature | None":
        """Return the curvature with a few more rows, at O(p^2) for each; or None if they raise the rank."""
        rank, R = self.rank, empty_triangle(len(self.norms) + 1)
        R[:rank, :rank], R[:rank, rank:-1], R[:rank, -1] = self.factor, self.coupling, self.projection
        R = fold(R, np.column_stack([X[:, self.basis], X[:, self.dependent], y]))
        left = np.abs(R[rank:, rank:-1]).max(axis=0)
        if (
            not np.isfinite(R).all()
            or (left > DEPENDENT * (self.norms @ np.abs(self._null_basis(slice(None))))).any()
        ):
            return None
        factor, norms = R[:rank, :rank].copy(order="F"), np.hypot(self.norms, np.abs(X).max(axis=0))
        squares = self.squares + float(y @ y)
        return Curvature(
            factor, self.basis, R[:rank, rank:-1], R[:rank, -1], squares, norms, self.least_eigenvalue
        )

    def without_dependent(self, coef: Floats) -> Floats:
        """Return coefficients with the same fitted values, and 0 for each column that earlier ones explain."""
        if not self.coupling.any():
            return coef
        return cancel_last(coef, self._null_basis(self.norms[self.dependent] > 0).T, self.norms)

    def probes(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random directions W such that |W'x|^2 estimates the leverage x'H^-1 x of a row x.

        A row that leaves the span of the rows behind H by more than rounding gets an enormous value.
        """
        draws = rng.standard_normal((len(self.norms) + len(self.dependent), count)) / math.sqrt(count)
        if self.rank == len(self.norms):
            return self._unwhiten(draws[self.basis])
        null = self._null_basis(slice(None))
        null /= np.maximum(DEPENDENT * (self.norms @ np.abs(null)), _ZERO_COLUMN_NORM)
        return np.asarray(self._unwhiten(draws[self.basis]) + null @ draws[len(self.norms) :])

    def _unwhiten(self, values: Floats) -> Floats:
        """Return R^-1 times a vector or a matrix, with a zero row for each dependent column."""
        solved = np.zeros((len(self.norms), *values.shape[1:]))
        solved[self.basis] = _solve(self.factor, values)
        return solved

    def _null_basis(self, chosen: Table | slice) -> Floats:
        """Return, for each chosen dependent column, the combination of it and the basis that cancels."""
        null = -self._unwhiten(self.coupling[:, chosen])
        null[self.dependent[chosen], np.arange(null.shape[1])] = 1
        return null


def from_gram(
    rows: WeightedRows, ridge: float, gram: Table | None = None, damping: Floats | float = 0.0
) -> Curvature | None:
    """Return the curvature of these rows, or None if the type of their `gram` cannot resolve it.

    `damping` adds that share of each diagonal entry. That serves any rank, but hides smaller eigenvalues.
    """
    gram = rows.gram() if gram is None else gram
    kind = gram.dtype.type
    diagonal, squares = gram.diagonal()[:-1].astype(np.float64) + ridge, float(gram[-1, -1])
    filled, norms, p = np.flatnonzero(diagonal), np.sqrt(diagonal), len(diagonal)
    underflows = diagonal[filled].min(initial=math.inf) < _LEAST_SQUARE[kind] * len(rows.X)
    if underflows or not math.isfinite(diagonal.sum() + squares):
        return None
    R, least = _cholesky(gram, diagonal * (1 + damping))
    if least < RESOLVED[kind] and kind is np.float32:
        return None
    if len(filled) < p and not np.any(damping) and rows.sketch[:, :-1][:, diagonal == 0].any():
        return None  # A column whose squares are all 0 is only tiny.
    if least >= RESOLVED[kind]:
        projection = _solve(R, gram[filled, -1], transposed=True)
        return Curvature(R, filled, np.zeros((len(R), p - len(R))), projection, squares, norms, least)
    gram = np.array(gram, order="C")
    gram[np.diag_indices(p)] = diagonal

    def times(M: Floats) -> Floats:
        return np.vstack([rows.times(M), math.sqrt(ridge) * M[:-1]]) if ridge else rows.times(M)

    _, factor, order = factor_gram(gram, p, times, None if ridge else lambda: rows.sketch)
    pivots = np.abs(factor[np.arange(p), order])
    rank, basis = np.count_nonzero(pivots), order[pivots**2 > BASIS_PIVOT * diagonal[order]]
    least = _least_eigenvalue(factor[: len(basis)].T[basis].T, norms[basis])
    return _from_rows(factor[:rank], order[:rank], squares, norms, least)


def from_triangle(R: Floats) -> Curvature:
    """Return the curvature that the R of a QR decomposition of [X y] holds, after `qr.without_dependent`."""
    basis = np.flatnonzero(R.diagonal()[:-1])
    return _from_rows(R[basis], basis, float(R[:, -1] @ R[:, -1]), np.abs(R[:, :-1]).max(axis=0), 0.0)


def _from_rows(R: Floats, basis: Order, squares: float, norms: Floats, least: float) -> Curvature:
    coupling = np.delete(R[:, :-1], basis, axis=1)
    return Curvature(R.T[basis].T, basis, coupling, R[:, -1], squares, norms, least)


def _cholesky(gram: Table, diagonal: Floats) -> tuple[Floats, float]:
    """Factor the nonzero features with this diagonal. Return also the least scaled eigenvalue, or 0 on failure."""
    filled = np.flatnonzero(diagonal)
    matrix = gram[:-1, :-1].copy(order="F") if diagonal.all() else gram.T[filled].take(filled, axis=1).T
    np.fill_diagonal(matrix, diagonal[filled])
    potrf = lapack.spotrf if matrix.dtype == np.float32 else lapack.dpotrf
    R, failed = potrf(matrix, overwrite_a=1)
    R = R.astype(np.float64, copy=False)
    return R, 0.0 if failed else _least_eigenvalue(R, np.sqrt(diagonal[filled]))


def _least_eigenvalue(R: Floats, norms: Floats) -> float:
    """Return about that of R'R scaled to a unit diagonal, by two steps of inverse iteration."""
    vector = _generic_vector(len(R))
    for _ in range(2):
        before, vector = vector, norms * _solve(R, _solve(R, norms * vector, transposed=True))
    return math.sqrt((before @ before) / (vector @ vector)) if 0 < vector @ vector < math.inf else 0.0


def _solve(R: Floats, values: Floats, *, transposed: bool = False) -> Floats:
    if not values.size:  # BLAS takes no empty matrix.
        return values
    if values.ndim == 1:
        return np.asarray(blas.dtrsv(R, values, trans=transposed))
    return np.asarray(blas.dtrsm(1.0, R, values, trans_a=transposed))


def _generic_vector(length: int) -> Floats:
    """Return a fixed vector that is unlikely to be orthogonal to any direction special to a table."""
    return np.asarray(np.cos(np.arange(length) ** 2.0))
