"""A stratified sample of a stream's rows, in an array of fixed size.

The stream is cut into strata of 2^level rows, and one random row of each is held. When the array is full, each
pair of strata merges and holds on to one of its two rows. The sample depends only on the rows' numbers.
"""

import numpy as np

from censorctl.estimators.shared.leverage_sketch import random_number
from censorctl.numerics.arrays import Floats, plain
from censorctl.numerics.compiling import inlined, lean_kernel
from censorctl.numerics.design import Design

# The array takes a megabyte, unless the table is so wide that this would not support a fit.
_VALUES, _LEAST_ROWS_A_COLUMN = 2**17, 8


def new_sample(features: int) -> Floats:
    """Return room for an even number of rows of [X y]."""
    rows = max(_VALUES // (features + 1), _LEAST_ROWS_A_COLUMN * features)
    return np.zeros((rows & -2, features + 1))


def sampled_rows(sample: Floats, seen: int) -> tuple[Floats, int]:
    """Return the rows of the complete strata, in the stream's order, and the length of a stratum."""
    level = ((seen - 1) // len(sample)).bit_length()
    return sample[: seen >> level], 1 << level


def sample_table(sample: Floats, X: Design, y: Floats) -> None:
    """Fill an empty sample as a stream of these rows would, reading only the rows that it holds."""
    numbers = np.zeros((len(sample), 1))
    add_to_sample(numbers, plain(np.empty((len(y), 0))), plain(np.arange(len(y))), 0)
    rows = numbers[: len(y), 0].astype(np.intp)
    sample[: len(rows), :-1], sample[: len(rows), -1] = X[rows], y[rows]


@lean_kernel
def add_to_sample(sample: Floats, X: Floats, y: Floats, seen: int) -> None:
    """Offer these rows, which follow `seen` others."""
    n, level, p = seen, 0, X.shape[1]
    while n < seen + len(X):
        while n >= len(sample) << level:
            level += 1
        if level and n == len(sample) << (level - 1):
            for stratum in range(len(sample) // 2):
                half = _chosen_half(level, stratum)
                for j in range(p + 1):
                    sample[stratum, j] = sample[half, j]
        row = stratum = n >> level
        for finer in range(level, 0, -1):
            row = _chosen_half(finer, row)
        if n <= row < seen + len(X):
            for j in range(p):
                sample[stratum, j] = X[row - seen, j]
            sample[stratum, p] = y[row - seen]
        n = (stratum + 1) << level


@inlined
def _chosen_half(level: int, stratum: int) -> int:
    """Return the stratum of the level below that gives this one its row."""
    return 2 * stratum + (random_number(level, stratum) < 0.5)
