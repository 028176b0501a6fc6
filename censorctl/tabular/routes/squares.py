"""Least squares from the triangular factor R of [X y], where R'R = [X y]'[X y]."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack, solve_triangular

from censorctl.numerics.arrays import Floats
from censorctl.numerics.qr import empty_triangle, fold, invertible, triangle_of, without_dependent
from censorctl.reader.reading import united_features
from censorctl.reader.schema import Schema

_ROUNDING = 4e-15  # Relative to the terms that cancelled: about 20 roundings, all that a perfect fit leaves.
# The test for dependence allows for 1e-12 of a column's size. Of this share of the shift that is 2e-15, a few
# roundings of the value as it stood in the file.
_SHIFT_RESTORED = 2e-3
_LEAST_SHARE = 1e-6  # A column with a smaller share in another is there by rounding.
# Sums of products cost a third of a QR, but lose as many digits as their condition number has. This leaves 12.
_MOST_CONDITION = 1e4
_ROWS_PER_COLUMN = 100  # With fewer, factoring the sums costs what they save.
_SMALLEST_SUM = 1e-250  # Below this, the squares in it may have underflowed.


@dataclass(frozen=True)
class Triangle:
    """The R of some rows. That of further rows adds, even if they have other categories."""

    R: Floats
    schema: Schema

    def __add__(self, other: Self) -> Self:
        schema = Schema(united_features([self.schema.features, other.schema.features]), self.schema.intercept)
        return type(self)(
            fold(*(with_categories(part.R, part.schema, schema) for part in (self, other))), schema
        )


def extended(R: Floats, X: Floats, y: Floats) -> Floats:
    """Return what `with_rows` does, but from the rows' sums of products if those keep enough digits."""
    root = _root_of_products(X, y) if len(X) > _ROWS_PER_COLUMN * len(R) else None
    return with_rows(R, X, y) if root is None else fold(R, root)


def _root_of_products(X: Floats, y: Floats) -> Floats | None:
    """Return a square matrix with the same sums of products as [X y], or None if that would lose digits."""
    sums = np.zeros((X.shape[1] + 1,) * 2)
    with np.errstate(over="ignore", invalid="ignore"):
        sums[:-1, :-1], sums[-1, -1] = X.T @ X, y @ y
        sums[-1, :-1] = sums[:-1, -1] = y @ X
    used = len(sums) - (not (sums[-1, -1] or y.any()))  # A table without a target has zeros for one.
    if not (used and np.isfinite(sums).all() and sums.diagonal()[:used].min() > _SMALLEST_SUM):
        return None
    sizes = np.sqrt(sums.diagonal()[:used])
    scaled = sums[:used, :used] / sizes / sizes[:, None]
    # The norm bounds the largest eigenvalue, and a Cholesky factor exists only if the least exceeds the shift.
    shift = np.linalg.norm(scaled, 1) / _MOST_CONDITION
    if lapack.dpotrf(scaled - shift * np.eye(used))[1]:
        return None
    sums[:used, :used] = lapack.dpotrf(scaled)[0] * sizes
    return sums


class Squares:
    """The sums of squares behind one R, with the collinear columns set aside."""

    def __init__(self, R: Floats, shift: Floats) -> None:
        self.R = R
        # A column was rounded at its size in the file, not at its size after centring. Some of the shift
        # is put back, so that the test for dependence allows for that. Only the intercept's row changes.
        restored = np.append(shift, 0.0) * (_SHIFT_RESTORED * R[0, 0])
        reduced = R.copy(order="F")
        reduced[0] += restored
        self.reduced = without_dependent(reduced, len(R) - 1)
        if restored.any():
            self.reduced[0] = R[0]
        self.independent = np.diag(self.reduced)[:-1] != 0
        self.rank = int(self.independent.sum())
        self._upper = invertible(self.reduced[:-1, :-1])

    def solution(self) -> Floats:
        """Return the least-squares coefficients, 0 for each collinear column."""
        coef: Floats = solve_triangular(self._upper, self.reduced[:-1, -1])
        return coef

    def whitener(self) -> Floats:
        """Return W such that WW' is the inverse of X'X on the independent columns."""
        inverse: Floats = solve_triangular(self._upper, np.eye(len(self._upper)))
        return inverse[:, self.independent]

    def residual(self, coef: Floats) -> float:
        """Return the residual sum of squares of any coefficients."""
        return self.above_rounding(float(np.sum((self.R @ np.append(coef, -1)) ** 2)), coef)

    def least(self) -> float:
        """Return the least residual sum of squares."""
        return self.above_rounding(float(self.reduced[-1, -1] ** 2), self.solution())

    def above_rounding(self, residual: float, coef: Floats) -> float:
        """Return a residual sum of squares, or 0 if rounding alone accounts for it."""
        terms = np.linalg.norm(self.R, axis=0) @ np.abs(np.append(coef, 1))
        return residual if math.sqrt(max(residual, 0)) > _ROUNDING * terms else 0.0

    def total(self, intercept: bool) -> float:
        """Return the sum of squares of y, about its mean if there is an intercept."""
        return float(np.sum(self.R[int(intercept) :, -1] ** 2))

    def relations(self) -> tuple[list[int], Floats]:
        """Return the collinear columns, and for each a column of weights on the others that gives it."""
        columns = np.flatnonzero(~self.independent)
        return columns.tolist(), solve_triangular(self._upper, self.reduced[:-1, columns])

    def dependent(self) -> dict[int, list[int]]:
        """Return, for each collinear column, the earlier columns that explain it."""
        columns, weights = self.relations()
        sizes = np.linalg.norm(self.R[:, :-1], axis=0)
        return {
            j: np.flatnonzero(np.abs(weights[:, k]) * sizes > _LEAST_SHARE * sizes[j]).tolist()
            for k, j in enumerate(columns)
        }


def with_rows(R: Floats, X: Floats, y: Floats, weights: Floats | None = None) -> Floats:
    """Return the R of the rows behind R together with these."""
    return triangle_of(X, y, None if weights is None else np.sqrt(weights), onto=R)


def sigma_and_r_squared(residual: float, total: float, divisor: float) -> tuple[float | None, float | None]:
    """Return sigma and R squared, or None for one that the rows do not define."""
    sigma = math.sqrt(residual / divisor) if divisor > 0 else None
    return sigma, 1 - residual / total if total > 0 else None


def with_categories(R: Floats | None, old: Schema, new: Schema) -> Floats:
    """Return the R of the same rows under a schema with more categories. None stands for no rows."""
    if R is None:
        return empty_triangle(len(new.terms) + 1)
    if old.terms == new.terms:
        return np.asfortranarray(R)
    position = {term: j for j, term in enumerate(old.terms)}
    owner = np.array([i for i, _ in old.terms])
    first_text = next(i for i, feature in enumerate(old.features) if feature.categories is not None)
    ones = R[:, :-1] @ (owner == (-1 if old.intercept else first_text))
    rows = np.zeros((len(R), len(new.terms) + 1))
    rows[:, -1] = R[:, -1]
    for j, (i, category) in enumerate(new.terms):
        if (i, category) in position:
            rows[:, j] = R[:, position[i, category]]
        elif category in (old.features[i].categories or ()):  # It was the reference category.
            rows[:, j] = ones - R[:, :-1] @ (owner == i)
    return fold(empty_triangle(rows.shape[1]), rows)
