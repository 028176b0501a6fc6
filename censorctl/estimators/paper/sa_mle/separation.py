"""Tell in one pass, in bounded memory, whether censored rows leave some coefficient without an estimate.

This is separation, as in logistic regression. Along a direction d of the coefficients, a row with two ends loses
likelihood in the end unless x'd = 0. One with only a lower end needs x'd >= 0, and one with only an upper end
x'd <= 0. The rows are separated if some d meets all these constraints with x'd nonzero for some row: the
likelihood then rises for ever along d.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solve_triangular

from censorctl.numerics.arrays import Floats, Mask
from censorctl.numerics.qr import empty_triangle, invertible, triangle_of, without_dependent

# More one-sided rows than this are thinned. A linear program of this size takes a few milliseconds.
_MOST_ROWS = 1_000
_ROUNDING = 1e-9  # x'd counts as 0 below this share of the terms in it.
_SLACK = 1e-6  # Just above the tolerance of the linear program.
_PREFIX = "separation_"


@dataclass(frozen=True)
class Separation:
    """The constraints that the rows so far put on d.

    `pinned` is the QR triangle of the rows that need x'd = 0. `one_sided` holds other rows, signed so that they
    need x'd >= 0, unless they lie in the span of the first kind. `sizes` is each column's largest magnitude.
    Usually the first rows leave only d = 0, and later ones cost nothing.
    """

    pinned: Floats
    one_sided: Floats
    sizes: Floats

    @classmethod
    def of_no_rows(cls, features: int) -> Self:
        return cls(empty_triangle(features), np.empty((0, features)), np.zeros(features))

    @classmethod
    def from_state(cls, state: Mapping[str, ArrayLike]) -> Self | None:
        """Return what `as_state` put in an estimator's state, or None if it is not there."""
        if not any(name.startswith(_PREFIX) for name in state):
            return None
        arrays = [np.array(state[_PREFIX + field.name], dtype=np.float64) for field in fields(cls)]
        p = int(np.asarray(state["counts"])[0])
        shapes = arrays[0].shape, arrays[1].shape[1:], arrays[2].shape
        if shapes != ((p, p), (p,), (p,)) or not all(np.isfinite(array).all() for array in arrays):
            raise ValueError("its record of one-sided rows is damaged")
        return cls(*arrays)

    def as_state(self) -> dict[str, Floats]:
        return {_PREFIX + field.name: getattr(self, field.name).copy() for field in fields(self)}

    @property
    def ruled_out(self) -> bool:
        """Whether no further rows could bring separation."""
        return not self._null_basis.shape[1]

    def with_rows(self, X: Floats, has_lower: Mask, has_upper: Mask) -> Self:
        """Return the summary of the earlier rows and these."""
        if self.ruled_out or not len(X):
            return self
        found = self
        if (np.abs(X) > self.sizes).any():
            found = replace(self, sizes=np.maximum(self.sizes, np.abs(X).max(axis=0)))
        found = found._with_equalities(X[has_lower & has_upper])
        rows = found._outside_span(
            np.concatenate([self.one_sided, X[has_lower & ~has_upper], -X[has_upper & ~has_lower]])
        )
        while len(rows) > _MOST_ROWS:
            chosen, separated = _deciding_rows(found._projections(rows))
            if separated:
                rows = rows[chosen]
                break
            found = found._with_equalities(rows[chosen])  # Together they force x'd = 0 for each.
            rows = found._outside_span(np.delete(rows, chosen, axis=0))
        return replace(found, one_sided=rows) if len(rows) or len(self.one_sided) else found

    @cached_property
    def columns(self) -> list[int]:
        """The columns in a separating direction, or none if every coefficient has an estimate."""
        direction = _separating_direction(self._projections(self.one_sided)) if len(self.one_sided) else None
        if direction is None:
            return []
        shares = np.abs(self._null_basis @ direction) * self.sizes
        return [int(j) for j in np.flatnonzero(shares > _SLACK * shares.max())]

    @cached_property
    def _null_basis(self) -> Floats:
        """A basis of the null space of `pinned`, scaled so that |x'd| <= 1 for every row."""
        R = without_dependent(self.pinned, len(self.pinned))
        free = np.diag(R) == 0
        basis = np.eye(len(R))[:, free] - solve_triangular(invertible(R), R[:, free])
        reach = self.sizes @ np.abs(basis)
        scaled: Floats = basis / np.where(reach > 0, reach, 1)
        return scaled

    def _projections(self, rows: Floats) -> Floats:
        projections = rows @ self._null_basis
        return np.where(np.abs(projections) > _ROUNDING, projections, 0)

    def _outside_span(self, rows: Floats) -> Floats:
        outside: Floats = rows[self._projections(rows).any(axis=1)]
        return outside

    def _with_equalities(self, rows: Floats) -> Self:
        rows = self._outside_span(rows)
        return replace(self, pinned=triangle_of(rows, onto=self.pinned)) if len(rows) else self


def _separating_direction(projections: Floats) -> Floats | None:
    """Return a d with x'd >= 0 for every row and above 0 for some, if there is one."""
    from scipy.optimize import linprog

    projections = projections / np.abs(projections).max(axis=1, keepdims=True)
    bounds = [(-1, 1) if used else (0, 0) for used in projections.any(axis=0)]
    best = linprog(
        -projections.sum(axis=0), A_ub=-projections, b_ub=np.zeros(len(projections)), bounds=bounds
    )
    return np.asarray(best.x) if best.success and -best.fun > _SLACK * len(projections) else None


def _deciding_rows(projections: Floats) -> tuple[NDArray[np.intp], bool]:
    """Return a few rows whose constraints force x'd = 0 for each, or else that are separated as all the rows are."""
    projections = projections / np.abs(projections).max(axis=1, keepdims=True)
    spread = np.linspace(0, len(projections) - 1, _MOST_ROWS // 4).astype(np.intp)
    chosen = np.unique([*spread, *projections.argmin(axis=0), *projections.argmax(axis=0)])
    while (direction := _separating_direction(projections[chosen])) is not None:
        margins = projections @ direction
        tightest = np.argsort(margins)[: _MOST_ROWS // 10]
        violated = np.setdiff1d(tightest[margins[tightest] < -_SLACK], chosen)
        chosen = np.union1d(chosen, tightest)
        if not len(violated):
            return chosen, True
    return chosen, False
