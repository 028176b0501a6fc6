"""One read of a table: every row's residual, their gradient, and if asked every row's rough leverage."""

import math
from typing import NamedTuple

import numpy as np

from censorctl.numerics.arrays import Floats, plain
from censorctl.numerics.compiling import inlined, lean_kernel
from censorctl.numerics.design import Design
from censorctl.numerics.simd import (
    LANES,
    Vector,
    aligned_zeros,
    fma,
    load,
    load_first,
    padded,
    prefetch,
    splat,
    store,
    total,
)
from censorctl.numerics.split_rows import SplitRows
from censorctl.numerics.threads import Threads, even_blocks

PROBES = 4
"""How many random directions measure a row's leverage. So few cost little beside fetching the row from memory."""

# In one thread's block: about a millisecond, which hides the cost of handing it over.
_VALUES_IN_PLACE = 1 << 20
_VALUES_CONVERTED = 1 << 17  # A megabyte, so that a converted block is still in cache when it is read.
_AHEAD = 512  # Elements: the hardware's own prefetcher stops at each 4 kB page.

_Sums = tuple[Vector, ...]


class PassSums(NamedTuple):
    """With e = y - X coef, clipped at the limit if there is one: X'e, e'e, and each row's |probes' x|^2."""

    gradient: Floats
    squares: float
    scores: Floats


def read_table(
    X: Design,
    y: Floats,
    coef: Floats,
    threads: Threads,
    *,
    probes: Floats | None = None,
    limit: float = math.inf,
    residuals: Floats | None = None,
) -> PassSums:
    """Read the table once. `probes` has PROBES columns. `residuals`, if given, receives e before clipping."""
    scores = np.empty(0 if probes is None else len(X))
    written = np.empty(0) if residuals is None else residuals
    if X.is_sparse:
        return PassSums(*SplitRows(X, y, None, threads).read(coef, probes, limit, written, scores), scores)
    directions = coef[None] if probes is None else np.vstack([coef, probes.T])
    columns = X.shape[1] - X.leading
    vectors = aligned_zeros(2 + PROBES, padded(columns))
    vectors[0, :columns] = X.centre
    vectors[1 : 1 + len(directions), :columns] = directions[:, X.leading :]
    offsets = X.constant * directions[:, 0] if X.leading else np.zeros(len(directions))

    def read(span: slice) -> Floats:
        sums = aligned_zeros(vectors.shape[1] + 2)
        rows = X.source(span), plain(y[span]), X.scale[span]
        sums[-2:] = _read_rows(*rows, vectors, offsets, limit, sums, written[span], scores[span])
        return sums

    step = max(64, (_VALUES_IN_PLACE if X.in_place else _VALUES_CONVERTED) // columns)
    sums = np.zeros(vectors.shape[1] + 2)
    for part in threads.map(read, even_blocks(len(X), step)):
        sums += part
    return PassSums(np.append([X.constant * sums[-2]][: X.leading], sums[:columns]), float(sums[-1]), scores)


@lean_kernel
def _read_rows(
    X: Floats,
    y: Floats,
    scale: Floats,
    vectors: Floats,
    offsets: Floats,
    limit: float,
    gradient: Floats,
    residuals: Floats,
    scores: Floats,
) -> tuple[float, float]:
    """Add to the gradient of X's own columns. Return that of a column of ones, and e'e.

    The rows of `vectors` are the centre, the coefficients and the probes; `offsets` is the leading column's part.
    """
    # Four rows go together, one from each quarter of the block. That shares the loads of `vectors`, and four
    # streams draw more from memory than one. They join the gradient while the next four are being fetched.
    n, p = X.shape
    quarter, probing, zero = (n + 3) // 4, len(scores) > 0, splat(0.0)
    before, factors = (0, 0, 0, 0), (0.0, 0.0, 0.0, 0.0)
    sum_of_factors = squares = 0.0
    for i in range(quarter + 1):  # One round more, for the gradient of the last four.
        rows = (i, i + quarter, i + 2 * quarter, i + 3 * quarter) if i < quarter else (n, n, n, n)
        at = (min(rows[0], n - 1), min(rows[1], n - 1), min(rows[2], n - 1), min(rows[3], n - 1))
        a = b = c = d = (zero, zero, zero, zero, zero)
        for j in range(0, p, LANES):
            for k in range(4):
                prefetch(X, at[k] * p + j + _AHEAD)
            centre = load(vectors, j)
            x = _centred(X, at, j, centre)
            a, b = _project(x[0], vectors, j, a, probing), _project(x[1], vectors, j, b, probing)
            c, d = _project(x[2], vectors, j, c, probing), _project(x[3], vectors, j, d, probing)
            x, partial = _centred(X, before, j, centre), load(gradient, j)
            for k in range(4):
                partial = fma(splat(factors[k]), x[k], partial)
            store(gradient, j, partial)
        ends = (
            _finish(rows[0], a, y, scale, offsets, limit, residuals, scores),
            _finish(rows[1], b, y, scale, offsets, limit, residuals, scores),
            _finish(rows[2], c, y, scale, offsets, limit, residuals, scores),
            _finish(rows[3], d, y, scale, offsets, limit, residuals, scores),
        )
        before, factors = at, (ends[0][0], ends[1][0], ends[2][0], ends[3][0])
        for factor, square in ends:
            sum_of_factors, squares = sum_of_factors + factor, squares + square
    return sum_of_factors, squares


@inlined
def _centred(X: Floats, rows: tuple[int, ...], j: int, centre: Vector) -> tuple[Vector, ...]:
    """Return eight values of each of four rows from column j on, less the centre."""
    p, minus = X.shape[1], splat(-1.0)
    a, b, c, d = rows[0] * p + j, rows[1] * p + j, rows[2] * p + j, rows[3] * p + j
    left = p - j
    if left >= LANES:
        x = load(X, a), load(X, b), load(X, c), load(X, d)
    else:
        x = load_first(X, a, left), load_first(X, b, left), load_first(X, c, left), load_first(X, d, left)
    return (
        fma(minus, centre, x[0]),
        fma(minus, centre, x[1]),
        fma(minus, centre, x[2]),
        fma(minus, centre, x[3]),
    )


@inlined
def _project(x: Vector, vectors: Floats, j: int, sums: _Sums, probing: bool) -> _Sums:
    """Add x's part of its row's products with the coefficients and, if probing, with each probe."""
    width = vectors.shape[1]
    fit = fma(x, load(vectors, width + j), sums[0])
    if not probing:
        return fit, sums[1], sums[2], sums[3], sums[4]
    return (
        fit,
        fma(x, load(vectors, 2 * width + j), sums[1]),
        fma(x, load(vectors, 3 * width + j), sums[2]),
        fma(x, load(vectors, 4 * width + j), sums[3]),
        fma(x, load(vectors, 5 * width + j), sums[4]),
    )


@inlined
def _finish(
    i: int,
    sums: _Sums,
    y: Floats,
    scale: Floats,
    offsets: Floats,
    limit: float,
    residuals: Floats,
    scores: Floats,
) -> tuple[float, float]:
    """Record row i's residual and score. Return its factor in the gradient, and its clipped square."""
    if i >= len(y):
        return 0.0, 0.0
    factor = scale[i] if len(scale) else 1.0
    e = y[i] - factor * (total(sums[0]) + offsets[0])
    if len(residuals):
        residuals[i] = e
    if len(scores):
        score = 0.0
        for k in range(1, 1 + PROBES):
            score += (factor * (total(sums[k]) + offsets[k])) ** 2
        scores[i] = score
    if abs(e) > limit:
        e = math.copysign(limit, e)
    return factor * e, e * e
