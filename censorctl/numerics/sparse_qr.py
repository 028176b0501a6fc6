"""The triangular factor of a scipy.sparse table, from its Gram matrix and not from dense blocks.

The normal equations lose twice the digits that QR does. Where that would show, the coefficients are refined against
the rows, and the factor's last column is set to give the refined ones.
"""

import math

import numpy as np

from censorctl.numerics.arrays import Floats, Table, plain
from censorctl.numerics.curvature import Curvature, from_gram
from censorctl.numerics.design import Design
from censorctl.numerics.pivoted_factor import DEPENDENT
from censorctl.numerics.qr import empty_triangle, solve, without_dependent
from censorctl.numerics.split_rows import SplitRows
from censorctl.numerics.threads import Threads

_TWELVE_DIGITS = 1e-4  # The coefficients keep so many with this least eigenvalue.
_NINE_DIGITS = 1e-6  # The residuals' norm keeps so many with this share of y'y in their squares.
_GRAM_ROUNDING = (
    1e-14  # Over the least eigenvalue, it bounds the share of the error that a refinement leaves.
)
_MOST_REFINEMENTS = 6
_MOST_GROWTH = 1e3  # In the terms of the fitted values, when pivoting's order of columns is given up.


@np.errstate(over="ignore", invalid="ignore")
def sparse_triangle(X: Table, y: Table) -> Floats | None:
    """Return the R of [X y], or None if QR is needed, as it is for values that are not finite."""
    with Threads() as threads:
        rows = SplitRows(Design.of(X), plain(y), None, threads)
        curvature = from_gram(rows, 0.0)
        fit = curvature and _refined(rows, curvature)
        if curvature is None or fit is None:
            return None
        (coef, squares), root = fit, curvature.root
        R = empty_triangle(len(root) + 1)
        R[:-1, :-1], R[:-1, -1], R[-1, -1] = root, root @ coef, math.sqrt(max(squares, 0))
        if (np.diff(curvature.basis) > 0).all() and not curvature.coupling.any():
            return R
        R = without_dependent(np.asarray(np.linalg.qr(R, mode="r")), len(root), DEPENDENT)
        same_rank = np.count_nonzero(R.diagonal()[:-1]) == curvature.rank
        terms = [curvature.norms @ np.abs(found) for found in (solve(R), coef)]
        return R if same_rank and terms[0] <= _MOST_GROWTH * terms[1] else None


def _refined(rows: SplitRows, curvature: Curvature) -> tuple[Floats, float] | None:
    """Return the coefficients and the residual sum of squares, or None if refinement does not converge."""
    coef, squares = (
        curvature.solution(),
        curvature.squares - float(curvature.projection @ curvature.projection),
    )
    pivots = curvature.factor.diagonal() / curvature.norms[curvature.basis]
    least = float(np.min(pivots**2, initial=curvature.least_eigenvalue))
    if not curvature.rank or (least > _TWELVE_DIGITS and squares > _NINE_DIGITS * curvature.squares):
        return coef, squares
    for _ in range(_MOST_REFINEMENTS):
        gradient, squares = rows.read(coef)
        step, excess = curvature.solve(gradient)
        coef, squares = coef + step, squares - excess
        # The gradient's own rounding, magnified by the least eigenvalue, is a floor for QR too.
        floor = curvature.rounding(coef) + _GRAM_ROUNDING**2 * abs(squares) / least
        if excess * min(1, _GRAM_ROUNDING / least) ** 2 <= floor:
            return coef, squares
    return None
