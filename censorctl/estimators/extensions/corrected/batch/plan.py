"""How many rows `corrected-ls` samples from a whole table, and how, judged before the table is read."""

import math
from typing import NamedTuple

import numpy as np

from censorctl.numerics.arrays import Floats
from censorctl.numerics.design import Design
from censorctl.numerics.sampling import uniform_sample
from censorctl.numerics.split_rows import is_split, relative_cost

_INSPECTED_ROWS = 256  # They show whether row norms are even. The first read finds rarer exceptions.
_EVEN = 0.5  # The most variance, over the squared mean, of even squared norms. Gaussian rows of 4 columns have 0.5.

# Costs are shares of the time of X'X. Only their rough size matters: near a boundary both routes cost the same.
_READ = 32  # One read costs as much as X'X would with this many columns,
_CONVERTED_READ = 80  # or this many, if each block must first be made float64 in C order.
_ROWS_PER_COLUMN = 12  # With fewer in a uniform sample, the further reads cost more than the rows would.
_EVEN_READS, _EVEN_COST = 3, 0.8  # The second is that of the sample over its share of X'X: float32 halves it.
_MOST_EVEN_COST = 0.8  # The sample may yet need more reads, and X'X of such rows seldom needs further work.
# Uneven rows take about as long as 2.4 + 11 p / d such reads, with d in the sample. A pilot adds to its cost.
_UNEVEN_READS, _UNEVEN_READS_PER_COLUMN, _UNEVEN_COST = 2.4, 11, 1.6
_UNEVEN_ROWS_PER_COLUMN = 3  # With fewer, the further reads cost as much as the rows would.

# A float32 Gram matrix takes half the time, but is wasted if it proves too coarse.
_FLOAT32_PAYS = 128  # With fewer columns it saves too little beside the reads.
FLOAT32_FIRST = 384  # With so many, a pilot often lacks a direction by chance, so that does not rule it out.


def least_rows(features: int) -> int:
    """Return the smallest sample whose curvature is stable. Its eigenvalues are then within a factor 4 of true."""
    return 4 * features + 10


def tries_float32(X: Design) -> bool:
    """Say whether a float32 Gram matrix would save time. That of a table of mostly zeros is always float64."""
    return X.shape[1] >= _FLOAT32_PAYS and not is_split(X)


def first_count(X: Design, allowed: int | None, *, even: bool) -> int:
    """Return the size of the first sample, or all rows. With no budget it is the one that should cost least."""
    rows, features = X.shape
    if allowed is not None:
        return max(allowed, least_rows(features))
    read = (_READ if X.in_place else _CONVERTED_READ) / features
    whole = relative_cost(X)
    if even:
        # Rows that cost half a read are always worth having.
        count = max(_ROWS_PER_COLUMN * features, round(rows * read / (2 * _EVEN_COST)))
        pays = _EVEN_READS * read + _EVEN_COST * whole * count / rows < _MOST_EVEN_COST * whole
    else:
        further = _UNEVEN_READS_PER_COLUMN * features * read  # Over d, it is the cost of the further reads.
        count = max(_UNEVEN_ROWS_PER_COLUMN * features, round(math.sqrt(further * rows / _UNEVEN_COST)))
        cost = _UNEVEN_READS * read + further / count + _UNEVEN_COST * whole * count / rows
        pays = features >= _FLOAT32_PAYS and cost < whole
    return count if pays else rows


class PilotSummary(NamedTuple):
    """What a small uniform sample shows."""

    even: bool
    """Whether rows lie equally far from the mean, in each column's own units, so that a uniform sample serves."""
    spread: Floats
    """Each column's variance over its mean square: near 0 for a constant, and 1 for a column around 0."""


def inspect_pilot_rows(X: Design, rng: np.random.Generator) -> PilotSummary:
    """Judge from a few rows whether leverages are nearly equal."""
    rows = X[uniform_sample(len(X), min(len(X), _INSPECTED_ROWS), rng).rows]
    sizes = np.einsum("ij,ij->j", rows, rows)
    rows -= rows[0].copy()  # Leaves a constant column exactly 0, which its rounded mean would not.
    rows -= rows.mean(axis=0)
    squares = np.square(rows, out=rows)
    sums = squares.sum(axis=0)
    lengths = squares @ np.divide(1, sums, out=np.zeros(len(sums)), where=sums > 0)
    # A rare column varies in at most one of these rows. So does a constant, of which one is allowed.
    has_rare = np.count_nonzero(squares.max(axis=0) >= sums / 2) > sizes[sums == 0].any()
    even = not has_rare and lengths.var() <= _EVEN * lengths.mean() ** 2
    return PilotSummary(bool(even), np.divide(sums, sizes, out=np.ones(len(sums)), where=sizes > 0))
