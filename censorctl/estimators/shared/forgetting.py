"""Exponential forgetting on the factors P = U D U', exact whenever the recent rows determine theta.

Multiplying every earlier row's weight by the forgetting factor divides D by it. That is all, as long as rows
keep arriving in every direction. A direction that no row excites has a variance that grows without end, and
then two things go wrong in floating point: it overflows, and before that the rounding error in f = U'x, times
that variance, moves theta at random.

So a column whose entry of f is no larger than rounding error could make it is *unexcited* by this row: the row
is taken to say nothing about it, and its variance stops at what such rounding errors would give. This limit
follows the size of the recent rows and decays with their weights, so no earlier row can freeze a coefficient.
"""

import math

from censorctl.numerics.arrays import Floats, Record
from censorctl.numerics.compiling import inlined, inner
from censorctl.numerics.simd import LANES, load, mul, splat, store
from censorctl.numerics.udu import ROUNDING, ROW, SIZE, TERMS, UNEXCITED, D, F, place, size_terms

# An entry of U stops converging once its step is lost in rounding, up to a memory's worth of roundings from
# its limit. This is eight times float64's rounding, to stay clear of that.
_ROUNDING_PER_ROW = 8 * 2.0**-52
# A column of zeros keeps this size. Its variance then stops near 1e164, which leaves room in float64 for the
# leverage of a later row with entries up to 1e70.
_LEAST_SIZE = 1e-70
# Rows are forgotten no further than this at one step, nor is a variance grown to give a column a larger share
# of a row's leverage. It is far beyond what 16 digits can tell from infinity, and its square is finite.
_MOST_GROWTH = 1e100

# A row with this leverage shows that some direction has been all but forgotten; a steady stream gives about
# p (1 - forgetting) / keep.
_FORGOTTEN_LEVERAGE = 1e4
# Until about p rows have been kept again, each has a leverage above this and would be fitted almost exactly.
_HIGH_LEVERAGE = 1.0
_NOISE_MULTIPLE = 4.0  # Normal noise passes this many times its mean size in about one row of 700.
_NOISE_MEMORY = 32  # Rows over which that mean is taken: enough to know it within about 10%.


@inner
def age(tiles: Floats, vectors: Floats, status: Record, n: int, h: float) -> float:
    """Forget up to the projected row, which is row n of the stream, and return what its leverage h becomes.

    Censored rows age P too, but pay for it here, all at once.
    """
    rows = max(n - status.aged, 0)
    growth = 1 / status.forgetting if rows == 1 else min(status.forgetting ** -float(rows), _MOST_GROWTH)
    status.aged = n
    _follow_sizes(vectors, status.features, 1 / math.sqrt(growth))
    size_terms(tiles, vectors)
    memory = min(n + 1.0, 1 / (1 - status.forgetting))
    rounding = max(ROUNDING, _ROUNDING_PER_ROW * memory)
    if h * growth <= _MOST_GROWTH and _all_excited(vectors, status.features, rounding):
        width = vectors.shape[1]
        for j in range(0, width, LANES):
            store(vectors, D * width + j, mul(load(vectors, D * width + j), splat(growth)))
            store(vectors, UNEXCITED * width + j, splat(0.0))
        status.unexcited = False
        return h * growth
    status.unexcited, h = True, 0.0
    for j in range(status.features):
        if 0 < vectors[D, j] < math.inf:  # Otherwise undetermined, or out of range, which the caller reports.
            error = rounding * vectors[TERMS, j]
            if abs(vectors[F, j]) > error:
                h += _age_excited(vectors, j, growth)
            else:
                _age_unexcited(tiles, vectors, j, growth, error, memory)
    return h


@inlined
def _all_excited(vectors: Floats, features: int, rounding: float) -> bool:
    """Say whether the row is of the usual kind, which needs no care: no zero in x, and no unexcited column."""
    unusual = 0
    for j in range(features):
        unusual += (abs(vectors[F, j]) <= rounding * vectors[TERMS, j]) | (vectors[ROW, j] == 0)
    return unusual == 0


@inlined
def _age_excited(vectors: Floats, j: int, growth: float) -> float:
    """Age a column that the row excites, and return its share of the leverage."""
    d, f = vectors[D, j], vectors[F, j]
    d = d * growth if d * growth * f * f <= _MOST_GROWTH else max(d, _MOST_GROWTH / (f * f))
    vectors[D, j], vectors[UNEXCITED, j] = d, 0.0
    if vectors[ROW, j] == 0:  # The update will cancel f in this column of U, and leave rounding errors of f.
        vectors[SIZE, j] = max(vectors[SIZE, j], abs(f))
    return float(d * f * f)


@inlined
def _age_unexcited(
    tiles: Floats, vectors: Floats, j: int, growth: float, error: float, memory: float
) -> None:
    """Age an unexcited column, but leave it the information of a memory's worth of rounding errors."""
    if vectors[UNEXCITED, j] == 0 or (vectors[ROW, j] == 0 and vectors[F, j] != 0):
        # Entries of U that are mere rounding error would pass for real ones once SIZE had decayed. They would
        # also decay into the subnormal numbers, whose arithmetic is many times slower.
        for i in range(j):
            if abs(tiles[place(i, j)]) * vectors[SIZE, i] <= error:
                vectors[F, j] -= tiles[place(i, j)] * vectors[ROW, i]
                tiles[place(i, j)] = 0.0
        if abs(vectors[F, j]) <= ROUNDING * error:
            vectors[F, j] = 0.0
    vectors[D, j] = vectors[UNEXCITED, j] = min(vectors[D, j] * growth, 1 / (memory * error * error))


@inlined
def _follow_sizes(vectors: Floats, features: int, decay: float) -> None:
    """Keep SIZE at the largest recent |x| of each column, decaying as the root of a row's weight does."""
    for j in range(features):
        x, size = abs(vectors[ROW, j]), vectors[SIZE, j]
        least = x if x > 0 else min(size, _LEAST_SIZE) if size > 0 else _LEAST_SIZE
        vectors[SIZE, j] = max(size * decay, least)


@inlined
def mask_unexcited(vectors: Floats, features: int) -> None:
    """Give the unexcited columns no variance, so that an update moves their columns of U but not theta."""
    for j in range(features):
        if vectors[UNEXCITED, j] > 0:
            vectors[D, j] = 0.0


@inlined
def unmask_unexcited(vectors: Floats, features: int) -> None:
    """Undo `mask_unexcited`."""
    for j in range(features):
        if vectors[UNEXCITED, j] > 0:
            vectors[D, j] = vectors[UNEXCITED, j]


@inner
def is_noise_after_gap(status: Record, e: float, h: float, extra_rows: int) -> bool:
    """Say whether this kept row comes just after a gap in the input, and has a residual e that noise alone explains.

    With all forgotten, weighted least squares fits the first p rows exactly, noise included, and for a few rows
    it is far worse than no estimate. A censoring method, which keeps the noisiest rows, would be worse still.
    So such a row adds its information to P and leaves theta alone, as if its y had been the predicted one.
    A larger residual means that theta has changed, and is followed in full.
    """
    if h > _FORGOTTEN_LEVERAGE:
        status.rows_after_gap = status.features + extra_rows
    elif status.rows_after_gap > 0 and h > 0:
        status.rows_after_gap -= 1
    if h > _HIGH_LEVERAGE:
        return bool(status.rows_after_gap > 0 and abs(e) < _NOISE_MULTIPLE * status.noise)
    if h > 0:
        status.noise += (abs(e) - status.noise) / _NOISE_MEMORY
    return False
