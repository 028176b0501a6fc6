"""Tell from the targets whether a table's rows are in random order."""

import math

import numpy as np

from censorctl.numerics.arrays import Floats
from censorctl.tabular.model.stored import State

ORDERED = "the rows are not in random order (they are sorted, or drift over time)"

# The lag-one correlation of the targets counts if it is both large enough to matter and significant.
_DRIFT_CORRELATION, _DRIFT_STANDARD_ERRORS = 0.1, 5


class TargetOrder:
    """Running sums for the targets' variance and lag-one correlation (von Neumann's ratio)."""

    def __init__(self, state: State) -> None:
        # The rows, the sums of y, of its square and of its squared steps, the last y, and the total weight.
        # A state of format 1 ends before the weight, which there equals the rows.
        stored = state.get("order", np.zeros(5))
        self.sums: Floats = np.append(stored, stored[0])[:6]

    def add(self, y: Floats, scale: Floats | None) -> None:
        """Take targets that have been multiplied by `scale`, the root of their weights."""
        steps = np.diff(y, prepend=self.sums[4] if self.sums[0] else y[0])
        first, weight = (y.sum(), len(y)) if scale is None else (y @ scale, scale @ scale)
        self.sums += np.array([len(y), first, y @ y, steps @ steps, 0, weight])
        self.sums[4] = y[-1]

    def total(self, intercept: bool) -> float:
        """Return the sum of squares of y, about its mean if there is an intercept."""
        _, first, second, _, _, weight = self.sums
        return float(second - intercept * first**2 / weight)

    @property
    def drifts(self) -> bool:
        total = self.total(intercept=True)
        least = max(_DRIFT_CORRELATION, _DRIFT_STANDARD_ERRORS / math.sqrt(self.sums[0]))
        return total > 0 and bool(1 - self.sums[3] / (2 * total) > least)
