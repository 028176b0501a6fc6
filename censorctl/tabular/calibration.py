"""Calibration, as in survey sampling: change sample weights as little as possible to match known totals.

With base weights b that sum to about 1 and a vector of terms a for each row, it minimises Σ w²/b subject to
Σ w a = goal and w >= floor. The solution is w = max(floor, b a'λ), and Newton's method finds the multipliers λ.
"""

from collections.abc import Iterable
from contextlib import closing
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve, lapack, solve_triangular

from censorctl.numerics.arrays import Floats
from censorctl.numerics.qr import fold
from censorctl.tabular.rows.spool import Spool

# The Hessian is singular while too few rows are above the floor, so it gets a ridge in proportion to the gradient.
_DAMPING, _LEAST_DAMPING = 0.01, 1e-12
_CONVERGED = 1e-14  # The gradient's rounding error.
_MOST_EVALUATIONS = 300


class Calibration(NamedTuple):
    """`weights` is None if the goal is out of reach. Rows with a large a'λ would then bring it nearer."""

    weights: Floats | None
    multipliers: Floats


def calibrate(
    blocks: Iterable[tuple[Floats, Floats]],
    goal: Floats,
    *,
    tolerance: float,
    most_spread: float,
    floor: float = 0.0,
) -> Calibration:
    """Calibrate the rows of `blocks`, which yields their terms and base weights.

    A combination of terms that is 0 in every row may miss its goal by about `tolerance`, as rounding makes it
    do. The search is given up once it has proved that Σ w²/b must exceed `most_spread`.
    """
    with closing(Spool()) as rows:
        # Outliers make the terms nearly dependent, so they are orthonormalised. The first rows of the factor are
        # those of a slack variable for each condition.
        R = np.eye(len(goal), order="F")
        R *= tolerance
        for terms, base in blocks:
            scaled = terms * np.sqrt(base)[:, None]
            R = fold(R, scaled)
            rows.append(np.column_stack([scaled, np.sqrt(base)]))
        rows.rewrite(lambda block: np.column_stack([blas.dtrsm(1, R, block[:, :-1], side=1), block[:, -1]]))
        dual = _Dual(rows, R, goal, tolerance, floor)
        point, converged = dual.maximised(most_spread / 2)
        weights = np.concatenate([np.maximum(floor, b[:, -1] * (b[:, :-1] @ point)) for b in rows])
    return Calibration(weights if converged else None, solve_triangular(R, point))


class _Dual:
    """The concave dual function, of the multipliers Rλ. Its value is at most half of any feasible Σ w²/b."""

    def __init__(self, rows: Spool, R: Floats, goal: Floats, tolerance: float, floor: float) -> None:
        self._rows, self._R, self._tolerance, self._floor = rows, R, tolerance, floor
        self._goal: Floats = solve_triangular(R, goal, trans="T")
        # The Hessian with no row at the floor. It is the identity, but for rounding that R's condition magnifies.
        self._hessian = blas.dsyrk(tolerance**2, lapack.dtrtri(R)[0], trans=1)
        for block in rows:
            self._hessian = blas.dsyrk(1, block[:, :-1], 1, self._hessian, trans=1, overwrite_c=True)

    def maximised(self, most: float) -> tuple[Floats, bool]:
        """Return the last point, and whether it is the maximum. A value above `most` ends the search."""
        point, step = self._goal, None  # The solution if no weight is held at the floor.
        value, gradient = self._evaluate(point)
        for _ in range(_MOST_EVALUATIONS):
            size = np.linalg.norm(gradient)
            if value > most or size < _CONVERGED:
                break
            step = self._newton_step(point, gradient) if step is None else step / 2
            new_value, new_gradient = self._evaluate(point + step)
            # Near the maximum the value changes by less than its rounding, and only the gradient shows progress.
            if new_value > value or new_gradient @ step > 0 or np.linalg.norm(new_gradient) < size / 2:
                point, step, value, gradient = point + step, None, new_value, new_gradient
            elif self._is_near_goal(gradient):
                break
        return point, value <= most and self._is_near_goal(gradient)

    def _is_near_goal(self, gradient: Floats) -> bool:
        return bool(np.linalg.norm(gradient @ self._R) < self._tolerance)

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        slack = self._tolerance * solve_triangular(self._R, point, check_finite=False)
        value = point @ self._goal - slack @ slack / 2
        gradient = self._goal - self._tolerance * solve_triangular(self._R, slack, "T", check_finite=False)
        for block in self._rows:
            unbounded = block[:, :-1] @ point
            scaled = np.maximum(unbounded, self._floor / block[:, -1])  # w / √b
            value -= scaled @ (unbounded - scaled / 2)
            gradient -= scaled @ block[:, :-1]
        return float(value), gradient

    def _newton_step(self, point: Floats, gradient: Floats) -> Floats:
        hessian = self._hessian.copy(order="F")
        hessian[np.diag_indices(len(point))] += max(
            _DAMPING * float(np.linalg.norm(gradient)), _LEAST_DAMPING
        )
        for block in self._rows:
            held = block[block[:, -1] * (block[:, :-1] @ point) < self._floor, :-1]
            if len(held):
                hessian = blas.dsyrk(-1, held.T, 1, hessian, overwrite_c=True)
        step: Floats = cho_solve(cho_factor(hessian, overwrite_a=True), gradient, check_finite=False)
        return step
