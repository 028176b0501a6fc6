"""Least squares through the triangular factor R of a QR decomposition, built a block of rows at a time.

`empty_triangle`, `fold`, `without_dependent` and `solve` also take complex values.
"""

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lapack, solve_triangular

from censorctl.numerics.arrays import REAL, Floats, Table
from censorctl.support.machine import installed_bytes

# A column is dependent if what is left of it, once the earlier ones are taken out, is below _ROUNDING times the
# terms that cancelled: some thousands of float64's roundings, as a long table gathers. Finding those terms costs
# a triangular solve, so it is done only where less than _SUSPECT of the column is left.
_ROUNDING = 1e-12
_SUSPECT = 1e-5
# A block of half a megabyte stays in cache. Shorter ones than _FEWEST_ROWS no longer hide a LAPACK call's cost,
# and longer ones than _MOST_ROWS gain nothing.
_BLOCK_VALUES, _FEWEST_ROWS, _MOST_ROWS = 65_536, 512, 4096
_SQUARES_HELD = 5


def block_rows(columns: int) -> int:
    """Return how many rows to fold in at once."""
    return max(_FEWEST_ROWS, min(_MOST_ROWS, _BLOCK_VALUES // columns))


def require_room(columns: int) -> None:
    """Raise ValueError if the few p x p matrices of a direct solver would not fit in memory."""
    needed = _SQUARES_HELD * 8 * columns**2
    if needed > 1e9 and needed > (installed := installed_bytes() or needed):
        raise ValueError(
            f"least squares on {columns:,} columns holds dense {columns:,} x {columns:,} matrices, about "
            f"{needed / 1e9:.3g} GB of this machine's {installed / 1e9:.3g} GB. Use fewer columns, or an "
            "iterative solver such as scipy.sparse.linalg.lsqr."
        )


def empty_triangle(columns: int, dtype: DTypeLike = REAL) -> Floats:
    """Return the R of no rows."""
    return np.zeros((columns, columns), dtype, order="F")


def fold(R: Floats, rows: Floats) -> Floats:
    """Return the R of the rows behind R together with these."""
    if not len(rows):
        return R.copy(order="F")
    tpqrt = lapack.ztpqrt if R.dtype.kind == "c" else lapack.dtpqrt
    folded: Floats = tpqrt(0, _panel_width(len(R)), R, rows)[0]
    return folded


def _panel_width(columns: int) -> int:
    """Return how many columns LAPACK reflects at once: wider panels use matrix products better, but add work."""
    return min(columns, 4 if columns < 64 else 16 if columns < 512 else 48)


def triangle_of(
    X: Table, y: Table | None = None, scale: Floats | None = None, onto: Floats | None = None
) -> Floats:
    """Return the R of X, or of [X y], with each row multiplied by its `scale`, added to the rows behind `onto`."""
    R = empty_triangle(X.shape[1] + (y is not None)) if onto is None else onto
    step = block_rows(len(R))
    for start in range(0, len(X), step):
        span = slice(start, start + step)
        rows = np.empty((len(X[span]), len(R)), order="F")
        rows[:, : X.shape[1]] = X[span]
        if y is not None:
            rows[:, -1] = y[span]
        if scale is not None:
            rows *= scale[span, None]
        R = fold(R, rows)
    return R


def without_dependent(R: Floats, features: int, rounding: float = _ROUNDING) -> Floats:
    """Return R with a zero row for each of the first `features` columns that earlier columns explain.

    The test compares what is left of a column with the terms that cancelled, so units do not enter it.
    """
    R = R.copy(order="F")
    sizes = np.abs(R).max(axis=0)
    for j in range(features):
        left = abs(R[j, j])
        if left > _SUSPECT * sizes[j]:
            continue
        if left > rounding * sizes[j]:
            cancelled = np.abs(_back_substitute(R[:j, :j], R[:j, j])) @ sizes[:j]
            if left > rounding * cancelled:
                continue
        if R[j, j + 1 :].any():
            R[j + 1 :, j + 1 :] = fold(R[j + 1 :, j + 1 :], R[j : j + 1, j + 1 :])
        R[j] = 0
    return R


def solve(R: Floats) -> Floats:
    """Return the least-squares coefficients from the R of [X y], with 0 for each dependent column."""
    R = without_dependent(R, len(R) - 1)
    return _back_substitute(R[:-1, :-1], R[:-1, -1])


def invertible(R: Floats) -> Floats:
    """Return the output of `without_dependent` with 1 on the diagonal of its zero rows."""
    filled: Floats = R + np.diag(np.diag(R) == 0)
    return filled


def whitener(R: Floats) -> Floats:
    """Return W, with a column for each independent column of X, such that XW has orthonormal columns."""
    R = without_dependent(R, len(R))
    inverse: Floats = lapack.dtrtri(invertible(R))[0]
    return inverse[:, np.diag(R) != 0]


def _back_substitute(R: Floats, right: Floats) -> Floats:
    solution: Floats = solve_triangular(invertible(R), right, check_finite=False)
    return solution
