"""Tell in one pass, in bounded memory, whether censored rows leave some coefficient without an estimate.

A row with two ends resists any change of its mean. One with only an upper end resists a rise, and one with
only a lower end a fall. The rows are separated if some change d of the coefficients moves a mean and meets
no resistance: the likelihood then rises for ever along d.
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
_ROUNDING = 1e-9  # A row's move along a direction counts as none below this share of the terms in it.
_SLACK = 1e-6  # Just above the tolerance of the linear program.
_PREFIX = "separation_"


@dataclass(frozen=True)
class Separation:
    """What the rows so far resist.

    `pinned` is the triangle of rows that resist both ways. `one_sided` holds other rows, signed so that they
    allow a rise, and only while they move along a direction that is not pinned. `sizes` is each column's
    largest magnitude. Usually the first rows pin every direction, and later ones cost nothing.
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
        return not self._free.shape[1]

    def with_rows(self, X: Floats, has_lower: Mask, has_upper: Mask) -> Self:
        """Return the summary of the earlier rows and these."""
        if self.ruled_out or not len(X):
            return self
        found = self
        if (np.abs(X) > self.sizes).any():
            found = replace(self, sizes=np.maximum(self.sizes, np.abs(X).max(axis=0)))
        found = found._pinning(X[has_lower & has_upper])
        rows = found._moving(
            np.concatenate([self.one_sided, X[has_lower & ~has_upper], -X[has_upper & ~has_lower]])
        )
        while len(rows) > _MOST_ROWS:
            chosen, separated = _deciding_rows(found._moves(rows))
            if separated:
                rows = rows[chosen]
                break
            found = found._pinning(rows[chosen])  # Between them they resist every move of any of them.
            rows = found._moving(np.delete(rows, chosen, axis=0))
        return replace(found, one_sided=rows) if len(rows) or len(self.one_sided) else found

    @cached_property
    def columns(self) -> list[int]:
        """The columns in a direction that meets no resistance, or none if every coefficient has an estimate."""
        direction = _unresisted(self._moves(self.one_sided)) if len(self.one_sided) else None
        if direction is None:
            return []
        shares = np.abs(self._free @ direction) * self.sizes
        return [int(j) for j in np.flatnonzero(shares > _SLACK * shares.max())]

    @cached_property
    def _free(self) -> Floats:
        """A basis of the directions that move no pinned row, scaled so that no row moves by more than 1."""
        R = without_dependent(self.pinned, len(self.pinned))
        loose = np.diag(R) == 0
        basis = np.eye(len(R))[:, loose] - solve_triangular(invertible(R), R[:, loose])
        reach = self.sizes @ np.abs(basis)
        scaled: Floats = basis / np.where(reach > 0, reach, 1)
        return scaled

    def _moves(self, rows: Floats) -> Floats:
        moves = rows @ self._free
        return np.where(np.abs(moves) > _ROUNDING, moves, 0)

    def _moving(self, rows: Floats) -> Floats:
        moving: Floats = rows[self._moves(rows).any(axis=1)]
        return moving

    def _pinning(self, rows: Floats) -> Self:
        rows = self._moving(rows)
        return replace(self, pinned=triangle_of(rows, onto=self.pinned)) if len(rows) else self


def _unresisted(moves: Floats) -> Floats | None:
    """Return a direction in which some row rises and none falls, if there is one."""
    from scipy.optimize import linprog

    moves = moves / np.abs(moves).max(axis=1, keepdims=True)
    bounds = [(-1, 1) if used else (0, 0) for used in moves.any(axis=0)]
    best = linprog(-moves.sum(axis=0), A_ub=-moves, b_ub=np.zeros(len(moves)), bounds=bounds)
    return np.asarray(best.x) if best.success and -best.fun > _SLACK * len(moves) else None


def _deciding_rows(moves: Floats) -> tuple[NDArray[np.intp], bool]:
    """Return a few rows that resist every move of theirs, or else that are separated as all the rows are."""
    moves = moves / np.abs(moves).max(axis=1, keepdims=True)
    spread = np.linspace(0, len(moves) - 1, _MOST_ROWS // 4).astype(np.intp)
    chosen = np.unique([*spread, *moves.argmin(axis=0), *moves.argmax(axis=0)])
    while (direction := _unresisted(moves[chosen])) is not None:
        rises = moves @ direction
        tightest = np.argsort(rises)[: _MOST_ROWS // 10]
        resisting = np.setdiff1d(tightest[rises[tightest] < -_SLACK], chosen)
        chosen = np.union1d(chosen, tightest)
        if not len(resisting):
            return chosen, True
    return chosen, False
