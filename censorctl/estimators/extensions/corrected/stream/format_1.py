"""Reading the curvature of a `corrected-ls` state of format 1, which held its inverse as P = U D U'."""

import numpy as np
from scipy.linalg import solve_triangular

from censorctl.estimators.core.stored_state import State, fill
from censorctl.numerics.arrays import Floats
from censorctl.numerics.simd import LANES, padded

ATTRIBUTES = ("_tiles", "_vectors", "_status", "_sketch", "_pending", "_gathered")
"""What its pickles hold that has no use after the migration."""

_VECTORS = 10  # The rows of `vectors`. The first is D's diagonal, with 0 for an undetermined column.


def triangle(released: State, features: int) -> Floats:
    """Return R = D^-1/2 U^-1, with a zero row for each undetermined column."""
    panels = padded(features) // LANES
    tiles = np.empty(LANES * LANES * panels * (panels + 1) // 2)
    vectors, pending = np.empty((_VECTORS, padded(features))), np.empty((2, padded(features)))
    fill({"tiles": tiles, "vectors": vectors, "pending": pending}, released, skip=())
    variances = vectors[0, :features]
    if not (np.isfinite(tiles).all() and np.isfinite(variances).all() and variances.min() >= 0):
        raise ValueError("its variances are impossible")
    # U lies in panels of eight columns, each a stack of 8 x 8 column-major tiles down to the diagonal.
    i, j = np.triu_indices(features)
    panel = j // LANES
    U = np.zeros((features, features))
    U[i, j] = tiles[((panel * (panel + 1) // 2 + i // LANES) * LANES + j % LANES) * LANES + i % LANES]
    roots = np.divide(1, np.sqrt(variances), out=np.zeros(features), where=variances > 0)
    return np.asarray(roots[:, None] * solve_triangular(U, np.eye(features), unit_diagonal=True))
