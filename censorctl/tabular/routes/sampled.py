"""Sums of squares on a sample of the rows that does not depend on which of them an estimator kept."""

import numpy as np

from censorctl.numerics.arrays import Floats
from censorctl.numerics.qr import empty_triangle
from censorctl.tabular.model.stored import State
from censorctl.tabular.routes.order import TargetOrder
from censorctl.tabular.routes.squares import with_rows

# The sample takes every row up to this many, which gives sigma to 0.3%. A wide table gets fewer, to keep
# within about a second of arithmetic, but never fewer than 20 rows for each column.
_FULL_ROWS, _FULL_OPERATIONS, _ROWS_PER_COLUMN = 50_000, 500_000_000, 20
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class SampledSquares:
    """The sums of squares of the first c rows and, after them, of row n with probability c / n.

    The kept rows alone overstate sigma, since they are kept for their large residuals. This sample
    ignores residuals, and its cost grows only with the logarithm of the row count.
    """

    def __init__(self, features: int, state: State) -> None:
        self._full = max(_ROWS_PER_COLUMN * features, min(_FULL_ROWS, _FULL_OPERATIONS // features**2))
        self.R = state.get("audit", empty_triangle(features + 1))
        self.order = TargetOrder(state)
        # The rows met, the rows taken, and the sum of their weights and of their squared weights.
        self._counts = state.get("audit_counts", np.zeros(4)).copy()

    def add(self, X: Floats, y: Floats, scale: Floats | None) -> None:
        """Take rows that have been multiplied by `scale`, the root of their weights."""
        self.order.add(y, scale)
        numbers = np.arange(1, len(y) + 1, dtype=np.uint64) + np.uint64(self._counts[0])
        weights = np.maximum(numbers / self._full, 1)
        # Multiples of the golden ratio spread evenly, follow no period in the data, and need no stored seed.
        taken = np.flatnonzero((numbers * _GOLDEN) / 2.0**64 * weights <= 1)
        weights = weights[taken]
        self.R = with_rows(self.R, X[taken], y[taken], weights)
        self._counts += len(y), len(taken), weights.sum(), weights @ weights

    @property
    def state(self) -> State:
        return {"audit": self.R, "audit_counts": self._counts, "order": self.order.sums}

    @property
    def sampled_rows(self) -> int | None:
        """The size of the sample, or None while it is every row."""
        return int(self._counts[1]) if self._counts[1] < self._counts[0] else None

    @property
    def weight(self) -> int:
        """How many rows the sample stands for."""
        return round(float(self._counts[2]))

    def optimism(self, rank: int) -> float:
        """Return the fraction by which least squares on the sample understates its residual on all rows."""
        return float(rank * (self._counts[3] - self._counts[2]) / self._counts[2] ** 2)
