"""The origin and units in which an estimator sees a table."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from censorctl.numerics.arrays import Floats, Mask, plain

_BLOCK_ROWS = 512


@dataclass(frozen=True)
class Centring:
    """A shift and a scale for each column, and a shift for the target, all fixed by some first rows.

    A column far from 0, such as a year, is nearly collinear with the intercept and would cost digits.
    """

    shift: Floats
    scale: Floats
    target_shift: float

    @classmethod
    def at_medians(cls, X: Floats, target_median: float, *, intercept: bool, rescale: bool) -> Self:
        """Centre at a middle value of each column itself, so that a constant column becomes exactly 0."""
        shift = np.sort(X, axis=0)[len(X) // 2] if intercept else np.zeros(X.shape[1])
        spread = np.sqrt(np.mean((X - shift) ** 2, axis=0)) if rescale else np.ones(len(shift))
        scale = np.exp2(np.round(np.log2(np.where(spread > 0, spread, 1.0))))  # It divides without rounding.
        return cls(shift, scale, target_median if intercept else 0.0)

    @classmethod
    def at_means(cls, X: Any, y: Floats, weights: Floats | None) -> Self:
        """Centre an array or a sparse matrix at the weighted means, as scikit-learn's linear models do."""
        weights = np.ones(len(y)) if weights is None or not weights.any() else weights
        shares = weights / weights.sum()
        with np.errstate(invalid="ignore"):  # The estimator reports a value that is not finite.
            if not isinstance(X, np.ndarray):
                shift = shares @ X
            else:  # Not by BLAS, whose rounding may depend on its threads and on how X is held.
                spans = (slice(start, start + _BLOCK_ROWS) for start in range(0, len(y), _BLOCK_ROWS))
                shift = sum(np.einsum("i,ij->j", shares[span], plain(X[span])) for span in spans)
            return cls(shift, np.ones(len(shift)), float((shares * y).sum()))

    def placed(self, columns: Mask, chosen: list[int] | slice = slice(None)) -> Self:
        """Return the centring of a wider design: its marked `columns` are our `chosen`, and the rest stay raw."""
        shift, scale = np.zeros(len(columns)), np.ones(len(columns))
        shift[columns], scale[columns] = self.shift[chosen], self.scale[chosen]
        return type(self)(shift, scale, self.target_shift)

    def coefficients(self, centred: Floats, *, intercept: bool) -> Floats:
        """Return coefficients in the table's own origin and units. An intercept is column 0, with no shift."""
        coef = centred / self.scale
        if intercept:
            coef[0] += self.target_shift - self.shift @ coef
        return coef
