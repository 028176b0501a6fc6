"""The inverse information matrix P, held as U D U' and updated a row at a time (Bierman's algorithm).

U is unit upper triangular and D diagonal. An update costs what the plain covariance form costs, but P stays
positive and the error grows with cond(X), not its square.

`tiles` holds U as panels of eight columns, each a stack of 8 x 8 column-major tiles down to the diagonal.
`vectors` holds one padded p-vector in each of the rows named below.

A column that the rows so far leave undetermined has infinite variance. It is marked by d = 0, its
coefficient stays 0, and its column of U is a vector to which all those rows are orthogonal.
"""

import math

from censorctl.numerics.arrays import Floats
from censorctl.numerics.compiling import inlined, inner, lean_kernel
from censorctl.numerics.simd import (
    LANES,
    Vector,
    add,
    aligned_zeros,
    broadcast,
    div,
    fma,
    load,
    load_first,
    magnitude,
    mul,
    padded,
    splat,
    store,
    sums_before,
    total,
    totals,
)

D = 0  # The diagonal of D.
ROW = 1  # The row x last projected.
F = 2  # U'x.
GAIN = 3  # Px, with P as it was before the update.
SPARE = 4  # Scratch space.
# The largest |x| in each column: of the rows that raised the rank or, with forgetting, of recent ones.
SIZE = 5
TERMS = 6  # With forgetting: |U|'SIZE, the size of the terms whose sum is F,
UNEXCITED = 7  # and the variance of each column that the row does not excite, 0 for the others.
_V = 8  # DF.
_SHEAR = 9  # The multiple of the gain so far that is added to each column of U.

ROUNDING = 1e-12
"""A sum this small beside its terms is taken for 0: some thousands of float64's roundings, as a stream gathers."""

_TILE = LANES * LANES


def new_factor(features: int) -> tuple[Floats, Floats]:
    """Return `tiles` and `vectors` for a state in which nothing is determined."""
    panels = padded(features) // LANES
    tiles = aligned_zeros(_TILE * panels * (panels + 1) // 2)
    _set_identity(tiles, features)
    return tiles, aligned_zeros(_SHEAR + 1, padded(features))


@inlined
def place(i: int, j: int) -> int:
    """Return where U[i, j] lies in `tiles`."""
    panel = j >> 3
    return _TILE * (panel * (panel + 1) // 2 + (i >> 3)) + LANES * (j & 7) + (i & 7)


@lean_kernel
def _set_identity(tiles: Floats, features: int) -> None:
    for j in range(features):
        tiles[place(j, j)] = 1.0


@lean_kernel
def set_upper(tiles: Floats, U: Floats) -> None:
    """Copy a dense unit upper triangle into `tiles`."""
    for j in range(len(U)):
        for i in range(j):
            tiles[place(i, j)] = U[i, j]


@inlined
def panel_times_row(tiles: Floats, at: int, count: int, vectors: Floats) -> Vector:
    """Return the products of the stored row with the eight columns of the `count` tiles that start at `at`."""
    row = ROW * vectors.shape[1]
    f0 = f1 = f2 = f3 = f4 = f5 = f6 = f7 = splat(0.0)
    for k in range(count):
        x, tile = load(vectors, row + LANES * k), at + _TILE * k
        f0, f1 = fma(load(tiles, tile), x, f0), fma(load(tiles, tile + 8), x, f1)
        f2, f3 = fma(load(tiles, tile + 16), x, f2), fma(load(tiles, tile + 24), x, f3)
        f4, f5 = fma(load(tiles, tile + 32), x, f4), fma(load(tiles, tile + 40), x, f5)
        f6, f7 = fma(load(tiles, tile + 48), x, f6), fma(load(tiles, tile + 56), x, f7)
    return totals((f0, f1, f2, f3, f4, f5, f6, f7))


@inlined
def take_row(vectors: Floats, X: Floats, i: int) -> None:
    """Store row i of X as the row to project."""
    p, width = X.shape[1], vectors.shape[1]
    for j in range(0, p, LANES):
        store(vectors, ROW * width + j, load_first(X, i * p + j, p - j))


@inner
def project(tiles: Floats, vectors: Floats) -> float:
    """Compute F from the stored row, and return the row's leverage h = x'Px."""
    width = vectors.shape[1]
    h = splat(0.0)
    # During start-up, U is still the identity below the last determined column.
    reach = width
    while reach > 0 and total(load(vectors, D * width + reach - LANES)) == 0:
        reach -= LANES
    for j in range(reach, width, LANES):
        f = panel_times_row(tiles, place(0, j), reach // LANES, vectors)
        store(vectors, F * width + j, add(f, load(vectors, ROW * width + j)))
    # Last panel first: `absorb` ends there and starts at the other end, so each finds some tiles in cache.
    for j in range(reach - LANES, -1, -LANES):
        f = panel_times_row(tiles, place(0, j), j // LANES + 1, vectors)
        store(vectors, F * width + j, f)
        h = fma(mul(load(vectors, D * width + j), f), f, h)
    return float(total(h))


@inner
def size_terms(tiles: Floats, vectors: Floats) -> None:
    """Compute TERMS from SIZE."""
    width = vectors.shape[1]
    for j in range(0, width, LANES):
        t0 = t1 = t2 = t3 = t4 = t5 = t6 = t7 = splat(0.0)
        for i in range(0, j + LANES, LANES):
            size, tile = load(vectors, SIZE * width + i), place(i, j)
            t0, t1 = _add_term(tiles, tile, size, t0), _add_term(tiles, tile + 8, size, t1)
            t2, t3 = _add_term(tiles, tile + 16, size, t2), _add_term(tiles, tile + 24, size, t3)
            t4, t5 = _add_term(tiles, tile + 32, size, t4), _add_term(tiles, tile + 40, size, t5)
            t6, t7 = _add_term(tiles, tile + 48, size, t6), _add_term(tiles, tile + 56, size, t7)
        store(vectors, TERMS * width + j, totals((t0, t1, t2, t3, t4, t5, t6, t7)))


@inlined
def _add_term(tiles: Floats, at: int, size: Vector, terms: Vector) -> Vector:
    return fma(magnitude(load(tiles, at)), size, terms)


@inner
def absorb(tiles: Floats, vectors: Floats, weight: float, columns: int) -> float:
    """Add `weight` times the projected row's information to the first `columns` columns; return 1 + weight h.

    GAIN is left holding Px. A weight of 0 computes just that. With v = Df, alpha = 1 and gain = 0 at first, this
    is Bierman's loop over the columns j, eight at a time:

        before, alpha = alpha, alpha + weight f[j] v[j]
        d[j] *= before / alpha
        U[:, j], gain = U[:, j] - (weight f[j] / before) gain, gain + v[j] U[:, j]
    """
    width = vectors.shape[1]
    alpha = 1.0
    for j in range(0, columns, LANES):
        f, d = load(vectors, F * width + j), load(vectors, D * width + j)
        v, weighted = mul(d, f), mul(f, splat(weight))
        added = mul(v, weighted)
        before = add(splat(alpha), sums_before(added))
        after = add(before, added)
        alpha += total(added)
        store(vectors, _V * width + j, v)
        store(vectors, _SHEAR * width + j, div(mul(weighted, splat(-1.0)), before))
        store(vectors, D * width + j, mul(d, div(before, after)))
        store(vectors, GAIN * width + j, splat(0.0))
    for j in range(0, columns, LANES):
        # Each tile's gain is a chain of dependent steps, so several tiles go together to keep the units busy.
        at, gain, vs, shears = place(0, j), GAIN * width, _V * width + j, _SHEAR * width + j
        end = gain + j + LANES
        while gain + 4 * LANES <= end:
            g0, g1 = load(vectors, gain), load(vectors, gain + 8)
            g2, g3 = load(vectors, gain + 16), load(vectors, gain + 24)
            for c in range(LANES):
                v, shear, here = broadcast(vectors, vs + c), broadcast(vectors, shears + c), at + LANES * c
                g0, g1 = _shear(tiles, here, g0, v, shear), _shear(tiles, here + _TILE, g1, v, shear)
                g2 = _shear(tiles, here + 2 * _TILE, g2, v, shear)
                g3 = _shear(tiles, here + 3 * _TILE, g3, v, shear)
            store(vectors, gain, g0)
            store(vectors, gain + 8, g1)
            store(vectors, gain + 16, g2)
            store(vectors, gain + 24, g3)
            at, gain = at + 4 * _TILE, gain + 4 * LANES
        while gain < end:
            g0 = load(vectors, gain)
            for c in range(LANES):
                v, shear = broadcast(vectors, vs + c), broadcast(vectors, shears + c)
                g0 = _shear(tiles, at + LANES * c, g0, v, shear)
            store(vectors, gain, g0)
            at, gain = at + _TILE, gain + LANES
    return alpha


@inlined
def _shear(tiles: Floats, at: int, gain: Vector, v: Vector, shear: Vector) -> Vector:
    """Update eight entries of one column of U, and return the gain with that column's part added."""
    u = load(tiles, at)
    store(tiles, at, fma(gain, shear, u))
    return fma(u, v, gain)


@inner
def multiply(tiles: Floats, vectors: Floats, vector: Floats, product: Floats) -> None:
    """Set `product` to P times a padded vector."""
    for j in range(len(vector)):
        vectors[ROW, j] = vector[j]
    project(tiles, vectors)
    absorb(tiles, vectors, 0.0, len(vector))
    for j in range(len(vector)):
        product[j] = vectors[GAIN, j]


@inner
def new_direction(tiles: Floats, vectors: Floats, features: int, h: float) -> int:
    """Return the first undetermined column that the stored row determines, or -1."""
    for j in range(features):
        if vectors[D, j] == 0:
            f = size = 0.0
            for i in range(j + 1):
                u, x = tiles[place(i, j)], vectors[ROW, i]
                f += u * x
                size += abs(u) * (abs(x) + vectors[SIZE, i])
            if abs(f) > ROUNDING * math.sqrt(1 + h) * size:
                return j
    return -1


@inner
def open_direction(tiles: Floats, vectors: Floats, j: int, weight: float) -> None:
    """Absorb a projected row that determines column j: the limit of `absorb` as that variance grows.

    GAIN is left holding the step in the coefficients that fits this row's residual and changes no earlier one.
    """
    width, height = vectors.shape[1], (j & -LANES) + LANES
    pivot = vectors[F, j]
    for i in range(width):
        vectors[SIZE, i] = max(vectors[SIZE, i], abs(vectors[ROW, i]))
        vectors[SPARE, i] = tiles[place(i, j)] / pivot if i <= j else 0.0
    for k in range(j + 1, width):
        f, top = splat(-vectors[F, k]), place(0, k)
        for i in range(0, height, LANES):
            at = top + LANES * i
            store(tiles, at, fma(load(vectors, SPARE * width + i), f, load(tiles, at)))
        vectors[F, k] = 0.0
    vectors[D, j] = absorb(tiles, vectors, weight, height) / (weight * pivot * pivot)
    for i in range(width):
        vectors[GAIN, i] = vectors[SPARE, i]
