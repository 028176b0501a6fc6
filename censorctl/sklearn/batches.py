"""The adapter's rows, and the view of them that an estimator gets."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from censorctl.numerics.arrays import Floats, SparseRows
from censorctl.numerics.centring import Centring
from censorctl.numerics.design import Design, Rows


class Batch(NamedTuple):
    """Checked rows: X as an array or a CSR matrix, y, and the weights if there are any."""

    X: Any
    y: Floats
    weights: Floats | None

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        """Return all their rows as one batch that shares no memory with them."""
        weights = None
        if any(batch.weights is not None for batch in batches):
            weights = np.concatenate([np.ones(len(b.y)) if b.weights is None else b.weights for b in batches])
        parts = [batch.X for batch in batches]
        if any(map(sparse.issparse, parts)):
            X = sparse.vstack([SparseRows(part).matrix for part in parts], format="csr")
        else:
            X = np.concatenate(parts)
        return cls(X, np.concatenate([batch.y for batch in batches]), weights)

    def take(self, rows: Rows) -> "Batch":
        """Return some of the rows."""
        return Batch(self.X[rows], self.y[rows], None if self.weights is None else self.weights[rows])

    def view(self, centre: Centring | None, constant: float) -> tuple[Any, Floats]:
        """Return X and y for an estimator: centred after a constant column if asked, times the weights' roots."""
        if centre is None and self.weights is None and isinstance(self.X, np.ndarray):
            return self.X, self.y
        roots = None if self.weights is None else np.sqrt(self.weights)
        if centre is None:
            X, y = Design(self.X, scale=roots), self.y
        else:
            X, y = Design(self.X, constant, centre.shift, roots), self.y - centre.target_shift
        return X, y if roots is None else y * roots
