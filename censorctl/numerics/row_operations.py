"""The O(p) steps of a row loop. X is in C order; every other vector is padded with zeros to whole lanes."""

from censorctl.numerics.arrays import Floats
from censorctl.numerics.compiling import inlined
from censorctl.numerics.simd import LANES, add, fma, load, load_first, mul, prefetch, splat, store, total

AHEAD = 512  # Elements to fetch ahead: one 4 kB page, since the hardware's own prefetcher stops at each.


@inlined
def dot(X: Floats, i: int, theta: Floats) -> float:
    """Return row i of X times theta. A NaN or infinity in the row always shows in the result."""
    p = X.shape[1]
    row, whole = i * p, p & -LANES
    even = mul(load_first(X, row + whole, p - whole), load_first(theta, whole, p - whole))
    odd = splat(0.0)
    prefetch(X, row + whole + AHEAD)
    for j in range(0, whole, LANES):
        prefetch(X, row + j + AHEAD)
        even, odd = odd, fma(load(X, row + j), load(theta, j), even)
    return float(total(add(even, odd)))


@inlined
def next_kept(X: Floats, y: Floats, theta: Floats, i: int, stop: int, threshold: float) -> tuple[int, float]:
    """Return the first row in [i, stop) whose residual is not below the threshold, and that residual.

    If there is none, return the row at which the search ended.
    """
    while i < stop:
        e = y[i] - dot(X, i, theta)
        if not abs(e) < threshold:
            return i, e
        i += 1
    return i, 0.0


@inlined
def squared_norm(X: Floats, i: int) -> float:
    """Return the squared length of row i."""
    p = X.shape[1]
    squares = splat(0.0)
    for j in range(0, p, LANES):
        x = load_first(X, i * p + j, p - j)
        squares = fma(x, x, squares)
    return float(total(squares))


@inlined
def add_row(target: Floats, factor: float, X: Floats, i: int) -> None:
    """Add a multiple of row i of X to the target."""
    p = X.shape[1]
    row, whole, scale = i * p, p & -LANES, splat(factor)
    for j in range(0, whole, LANES):
        store(target, j, fma(scale, load(X, row + j), load(target, j)))
    if whole < p:
        store(target, whole, fma(scale, load_first(X, row + whole, p - whole), load(target, whole)))
