"""The inverse of X'X + ridge I, from all rows or a weighted sample, by the cheapest arithmetic that is sound.

The choices, from the cheapest, are a float32 Gram matrix, a float64 one, and QR. A Gram matrix squares the
condition number, so it cannot tell a column that earlier columns explain exactly from one that they explain to 7
digits. Such *suspect* columns are left out of the Cholesky factor, and what remains of them is then measured on
the rows themselves. That keeps ordinary rank-deficient tables off the slow QR route.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from censorctl.estimators.extensions.corrected.batch.passes import PROBES, read_table
from censorctl.numerics.arrays import Floats, Mask, Table
from censorctl.numerics.design import Design
from censorctl.numerics.gram import gram
from censorctl.numerics.qr import invertible
from censorctl.numerics.sampling import Sample
from censorctl.numerics.threads import Threads

# These refer to the Gram matrix scaled to a unit diagonal, so the columns' units do not enter.
# The least eigenvalue that each type resolves: several times its rounding error at 1,000 columns.
_RESOLVED: dict[type, float] = {np.float32: 1e-4, np.float64: 1e-12}
_SUSPECT = 1e-8  # A squared pivot below this may be rounding error, magnified by the terms that cancelled.
_DEPENDENT = 1e-12  # A column is dependent if this share of the terms that cancelled is left, as in `qr`.
_GRAM_ROUNDING = 1e-15  # Over the root of the least eigenvalue, it is what rounding leaves of one.
# Squares below this lose digits to underflow.
_LEAST_SQUARE = {kind: float(np.finfo(kind).tiny / np.finfo(kind).eps) for kind in _RESOLVED}
_ZERO_COLUMN_SCALE = 1e300  # Any value is far too large for a column that was all zero.


class Curvature(NamedTuple):
    """A matrix H near X'X + ridge I, in the form that applies its inverse.

    `factor` is upper triangular, with factor'factor = H on the `determined` columns and the identity on the rest.
    """

    factor: Floats
    determined: Mask
    coupling: Floats
    """For each other column, its entries in the factor of the whole H."""
    near_null_basis: Floats
    """Directions w among the other columns that the rows do determine, though barely, scaled to w'Hw = 1."""
    null_basis: Floats
    """Directions in which the rows are 0 but for rounding, scaled so that w'Hw = 1 is the most rounding allows."""
    moment: Floats
    """X'y, from the same rows."""
    squares: float
    """y'y, from the same rows."""
    norms: Floats
    """About each column's norm."""
    least_eigenvalue: float
    """About the least eigenvalue of the scaled H on the determined columns."""
    gram: Table | None
    """The upper triangle of [X y]'[X y] that it was made from, unless that was done by QR."""

    @property
    def rank(self) -> int:
        return int(len(self.factor) - self.null_basis.shape[1])

    @property
    def triangle(self) -> Floats:
        """The upper triangle R with R'R near H, and a zero row for each column that is not `determined`."""
        if self.determined.all():
            return self.factor
        R = self.factor.copy(order="F")
        others = np.flatnonzero(~self.determined)
        R[:, others] = self.coupling * (np.arange(len(R))[:, None] < others)
        return R

    def is_well_conditioned(self) -> bool:
        """Say whether a float32 Gram matrix would resolve these rows, even with no damping."""
        if self.gram is None:
            return False
        return _cholesky(self.gram, self.norms**2, self.norms > 0)[1] >= _RESOLVED[np.float32]

    def solve(self, gradient: Floats) -> tuple[Floats, float]:
        """Return the Newton step H^-1 g, which is 0 for a dependent column, and g'H^-1 g."""
        half = blas.dtrsv(self.factor, gradient * self.determined, trans=1)
        along = gradient @ self.near_null_basis
        return blas.dtrsv(self.factor, half) + self.near_null_basis @ along, float(
            half @ half + along @ along
        )

    def leverages(self, rows: Floats) -> Floats:
        """Return x'H^-1 x over the determined columns, for each of these rows."""
        half = blas.dtrsm(1.0, self.factor, (rows * self.determined).T, trans_a=1)
        return np.asarray(np.einsum("ij,ij->j", half, half))

    def without_dependent(self, coef: Floats) -> Floats:
        """Return coefficients with the same fitted values, and 0 for each dependent column."""
        others = np.flatnonzero(~self.determined)
        for direction in self.null_basis.T:
            if len(own := others[direction[others] != 0]) == 1:
                coef = coef - coef[own] * (direction / direction[own])
        return coef

    def probes(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random directions W such that |W'x|^2 estimates the leverage x'H^-1 x of a row x.

        A row that leaves the span of the rows behind H gets an enormous value.
        """
        others = np.hstack([self.near_null_basis, self.null_basis])
        draws = rng.standard_normal((len(self.factor) + others.shape[1], count)) / math.sqrt(count)
        own = blas.dtrsm(1.0, self.factor, draws[: len(self.factor)] * self.determined[:, None])
        return np.asarray(own + others @ draws[len(self.factor) :])


def from_gram(
    X: Design,
    y: Floats,
    sample: Sample | None,
    ridge: float,
    threads: Threads,
    kind: type = np.float64,
    damping: Floats | None = None,
) -> Curvature | None:
    """Return the curvature of the sample, or of all rows; or None if this type cannot resolve it.

    `damping` adds that share of each diagonal entry. That serves any rank, but hides smaller eigenvalues.
    """
    whole = gram(X, y, sample, threads, kind)
    diagonal = whole.diagonal()[:-1].astype(np.float64) + ridge
    determined = filled = diagonal > 0
    underflows = diagonal.min(where=filled, initial=math.inf) < _LEAST_SQUARE[kind] * len(X)
    if underflows or not math.isfinite(diagonal.sum() + whole[-1, -1]):
        return None
    R, least = _cholesky(whole, diagonal if damping is None else diagonal * (1 + damping), determined)
    if least < _RESOLVED[kind] and kind is np.float64:
        pivots = _cholesky(whole, diagonal * (1 + _RESOLVED[kind]), filled)[0].diagonal()
        determined = filled & (pivots**2 > _SUSPECT * diagonal)
        R, least = _cholesky(whole, diagonal, determined)
    if not least >= _RESOLVED[kind]:
        return None
    norms = np.sqrt(diagonal)
    coupling = near_null = null = np.empty((len(R), 0))
    if not determined.all():
        others = np.flatnonzero(~determined)
        products = (whole[:-1, others] + whole[others, :-1].T) * determined[:, None]
        coupling = blas.dtrsm(1.0, R, products, trans_a=1)
        share = max(_DEPENDENT, _GRAM_ROUNDING / math.sqrt(least))
        null = _null_directions(R, determined, coupling, norms, share)
        if damping is None and (ridge or sample is not None or not _all_vanish(X, y, null, threads)):
            # A column whose squares are all 0 may only be tiny. One combination of all such columns tells.
            suspect, empty = null[:, filled[others]], null[:, ~filled[others]]
            basis = np.column_stack([suspect, empty @ _generic_vector(empty.shape[1])])
            left = gram(X, y, sample, threads, basis=basis)
            if left[-1, -1] or not np.isfinite(left).all():
                return None
            near_null, rest = _split(suspect, left[:-1, :-1] + ridge * suspect.T @ suspect)
            null = np.hstack([empty, rest])
        if least < _SUSPECT and null[determined].any():  # Rounding is too coarse to call a column dependent.
            return None
    moment = whole[:-1, -1].astype(np.float64)
    return Curvature(
        R, determined, coupling, near_null, null, moment, float(whole[-1, -1]), norms, least, whole
    )


def from_triangle(R: Floats) -> Curvature:
    """Return the curvature that the R of a QR decomposition of [X y] holds, after `qr.without_dependent`."""
    own, determined = R[:-1, :-1], R.diagonal()[:-1] != 0
    factor, coupling = np.asfortranarray(invertible(own * determined)), own[:, ~determined]
    norms = np.abs(own).max(axis=0)
    null = _null_directions(factor, determined, coupling, norms, _DEPENDENT)
    with np.errstate(over="ignore", invalid="ignore"):
        moment, squares = R[:-1, -1] @ own, float(R[:, -1] @ R[:, -1])
    return Curvature(
        factor, determined, coupling, np.empty((len(own), 0)), null, moment, squares, norms, 0.0, None
    )


def _cholesky(whole: Table, diagonal: Floats, columns: Mask) -> tuple[Floats, float]:
    """Factor these columns with this diagonal. Return also about their least scaled eigenvalue, or 0 on failure."""
    matrix = whole[:-1, :-1].copy(order="F")
    if not columns.all():
        matrix[~columns] = matrix[:, ~columns] = 0
    diagonal = np.where(columns, diagonal, 1)
    np.fill_diagonal(matrix, diagonal)
    potrf = lapack.spotrf if matrix.dtype == np.float32 else lapack.dpotrf
    R, failed = potrf(matrix, overwrite_a=1, clean=0)
    R = R.astype(np.float64, copy=False)
    if failed:
        return R, 0.0
    # Two steps of inverse iteration.
    norms, vector = np.sqrt(diagonal), _generic_vector(len(R))
    for _ in range(2):
        before, vector = vector, norms * blas.dtrsv(R, blas.dtrsv(R, norms * vector, trans=1))
    return R, math.sqrt((before @ before) / (vector @ vector)) if np.isfinite(vector).all() else 0.0


def _generic_vector(length: int) -> Floats:
    """Return a fixed vector that is unlikely to be orthogonal to any direction special to a table."""
    return np.asarray(np.cos(np.arange(length) ** 2.0))


def _null_directions(
    factor: Floats, determined: Mask, coupling: Floats, norms: Floats, share: float
) -> Floats:
    """Return, for each undetermined column, the combination of it and the determined ones that cancels.

    It is scaled so that its length is 1 if this share of the terms is left.
    """
    null = -blas.dtrsm(1.0, factor, coupling)
    null[np.flatnonzero(~determined), np.arange(null.shape[1])] = 1
    allowed = share * (norms @ np.abs(null))
    return np.asarray(null / np.maximum(allowed, 1 / _ZERO_COLUMN_SCALE))


def _all_vanish(X: Design, y: Floats, null: Floats, threads: Threads) -> bool:
    """Say whether all rows are 0 in all these directions. One read tells, where measuring each costs three."""
    combinations = null @ _generic_vector(PROBES * null.shape[1]).reshape(-1, PROBES)
    return bool(read_table(X, y, np.zeros(len(null)), threads, probes=combinations).scores.sum() < 1)


def _split(basis: Floats, products: Floats) -> tuple[Floats, Floats]:
    """Split the span of `basis` into near-null and null directions, given the upper triangle of basis'H basis."""
    large = products.diagonal() > 1
    values, vectors = np.linalg.eigh(products[np.ix_(large, large)], UPLO="U")
    rotated, real = basis[:, large] @ vectors, values > max(1, _RESOLVED[np.float64] * values.max(initial=0))
    return rotated[:, real] / np.sqrt(values[real]), np.hstack([rotated[:, ~real], basis[:, ~large]])
