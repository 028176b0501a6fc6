"""Which columns of a table `split_rows` should treat as dense, and what a row then costs.

Costs are counted in BLAS's time for one row and one cell of X'X, about 0.02 ns. Only their rough size matters,
since near a boundary both choices cost the same.
"""

from typing import NamedTuple

import numpy as np

from censorctl.numerics.arrays import Mask
from censorctl.numerics.simd import LANES
from censorctl.numerics.split_kernels import EXTRA_COLUMNS

SCAN = 20
"""The cost of looking at a cell of an array. BLAS pays about as much to pack one."""
_PAIR, _CELL, _DENSE_CELL = 20, 100, 100  # A product of two sparse cells; listing one; copying a dense one.
# A column is dense if more than one of these shares of its cells are nonzero.
_SHARES = np.array([0.7, 0.35, 0.15])


class Sparsity(NamedTuple):
    dense: Mask
    cost: float


def cheapest_split(nonzero: Mask) -> Sparsity:
    """Choose the dense columns from the pattern of some rows' nonzero cells."""
    pattern = nonzero.astype(np.float32)  # BLAS counts several times faster than numpy's sums of booleans.
    dense = np.ones(len(pattern), np.float32) @ pattern > len(pattern) * _SHARES[:, None]
    cells = (~dense).astype(np.float32) @ pattern.T
    width = -(-(dense.sum(axis=1) + EXTRA_COLUMNS) // LANES) * LANES
    sparse = (cells * (_PAIR / 2 * cells + _CELL + 3 * width[:, None])).mean(axis=1)
    costs = width * (width + _DENSE_CELL) + sparse
    return Sparsity(dense[costs.argmin()], float(costs.min()))
