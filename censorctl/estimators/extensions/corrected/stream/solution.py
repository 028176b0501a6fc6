"""What a stream solves from its factor R at a block's end: the coefficients, and probes for the leverage.

With V = R^-1 B for a random B of seven columns, |x'V|^2 estimates the leverage h = x'(R'R)^-1 x in O(p).
Theta is an eighth column, so one read of a row gives both its prediction and its leverage.
"""

from typing import NamedTuple

import numpy as np

from censorctl.estimators.shared.leverage_sketch import random_number
from censorctl.numerics.arrays import Floats
from censorctl.numerics.compiling import inlined, inner, lean_kernel
from censorctl.numerics.pivoted_factor import LEAST_SIZE, Factored, Order
from censorctl.numerics.row_operations import add_row
from censorctl.numerics.simd import (
    LANES,
    Vector,
    add,
    broadcast,
    div,
    fma,
    load,
    load_first,
    mul,
    prefetch,
    splat,
    store,
    total,
    totals,
)

# A row that leaves the span of the kept rows by this share of a column's norm gets a leverage of about 1. That
# is far above the rounding of rows inside the span, 1e-11.
_OUTSIDE_SPAN = 1e-8
_NO_SIZE = 1e-280  # Stands for the norm of a column of zeros: any other value in it overflows the leverage.
# Elements of X to fetch in advance: two 4 kB pages, so that a fetch outlasts a wide row's work.
_AHEAD = 1024


class Solution(NamedTuple):
    """`probes` holds [theta V] as transposed 8 x 8 tiles, for `project`."""

    factored: Factored
    theta: Floats
    probes: Floats
    rank: int


def solve(factored: Factored, gradient: Floats, key: int) -> Solution:
    """Solve R'R theta = R'z + gradient, where z is the factor's target column. A dependent column gets 0."""
    columns, probes = np.zeros((2, LANES * len(factored.gram)))
    rank = _substitute(*factored, gradient.copy(), key, columns, probes)
    return Solution(factored, columns[::LANES][: len(factored.order)].copy(), probes, rank)


def leverages(rows: Floats, probes: Floats) -> Floats:
    """Return an estimate of each row's leverage."""
    found = np.empty(len(rows))
    _fill_leverages(rows, probes, found)
    return found


@inlined
def project(X: Floats, i: int, probes: Floats) -> tuple[float, Vector]:
    """Return row i's prediction, in which any NaN or infinity in the row shows, and its sketch x'V."""
    p = X.shape[1]
    f0 = f1 = f2 = f3 = f4 = f5 = f6 = f7 = splat(0.0)
    for j in range(0, p, LANES):
        prefetch(X, i * p + j + _AHEAD)
        x = load(X, i * p + j) if j + LANES <= p else load_first(X, i * p + j, p - j)
        at = j * LANES
        f0, f1 = fma(load(probes, at), x, f0), fma(load(probes, at + 8), x, f1)
        f2, f3 = fma(load(probes, at + 16), x, f2), fma(load(probes, at + 24), x, f3)
        f4, f5 = fma(load(probes, at + 32), x, f4), fma(load(probes, at + 40), x, f5)
        f6, f7 = fma(load(probes, at + 48), x, f6), fma(load(probes, at + 56), x, f7)
    return float(total(f0)), totals((splat(0.0), f1, f2, f3, f4, f5, f6, f7))


@inlined
def leverage(sketch: Vector) -> float:
    """Return the estimate of a row's leverage: huge or infinite if it leaves the span of the kept rows."""
    h = float(total(mul(sketch, sketch)))
    return h if h < np.inf else np.inf  # Overflow can also give NaN.


@inner
def size_new_columns(X: Floats, i: int, probes: Floats) -> None:
    """Take row i's values as the sizes of columns that were all zero, so that later rows get finite sketches."""
    for j in range(X.shape[1]):
        if abs(X[i, j]) > LEAST_SIZE and abs(probes[_place(j, 1)]) > 1 / _NO_SIZE:
            for lane in range(1, LANES):
                probes[_place(j, lane)] = probes[_place(j, lane)] * _NO_SIZE / abs(X[i, j])


@inlined
def _place(j: int, lane: int) -> int:
    return (j // LANES * LANES + lane) * LANES + j % LANES


@lean_kernel
def _fill_leverages(rows: Floats, probes: Floats, found: Floats) -> None:
    for i in range(len(rows)):
        found[i] = leverage(project(rows, i, probes)[1])


@lean_kernel
def _substitute(
    gram: Floats, R: Floats, order: Order, gradient: Floats, key: int, columns: Floats, probes: Floats
) -> int:
    """Solve R [theta V] = [z + R'^-1 gradient, B] into `columns` and `probes`, and return R's rank."""
    p, width, rank = len(order), R.shape[1], 0
    spread = np.sqrt(12 / (LANES - 1))  # Gives the squares of a row of B a mean sum of 1.
    for i in range(p):
        j = order[i]
        for at in range(j * LANES + 1, (j + 1) * LANES):
            columns[at] = spread * (random_number(key, at) - 0.5)
        if R[i, j] != 0:
            rank += 1
            step = gradient[j] / R[i, j]
            add_row(gradient, -step, R, i)
            columns[j * LANES] = R[i, p] + step
    for i in range(p - 1, -1, -1):
        j, even, odd = order[i], splat(0.0), splat(0.0)
        for k in order[i + 1 :]:
            even, odd = odd, fma(broadcast(R, i * width + k), load(columns, k * LANES), even)
        # A dependent column gets a tiny pivot, so any row that determines it has a huge leverage.
        pivot = R[i, j] or _OUTSIDE_SPAN * max(np.sqrt(gram[j, j]), _NO_SIZE)
        unknown = fma(splat(-1.0), add(even, odd), load(columns, j * LANES))
        store(columns, j * LANES, div(unknown, splat(pivot)))
        for lane in range(LANES):
            probes[_place(j, lane)] = columns[j * LANES + lane]
    return rank
