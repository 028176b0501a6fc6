"""How the state moves between steps, theta <- F theta + w, and the time update P <- F P F' + Q that follows.

P stays in its factors U D U' (see `numerics.udu`), in units of sigma^2. The sum is written as A'A and brought back
to that form by Householder reflections, so P is never formed and stays positive however long the stream is.

If F is a number, steps cost O(p) each and are applied to P together, when a row next needs it.
"""

import math
from typing import Any

import numpy as np

from censorctl.estimators.core.errors import ParameterError
from censorctl.estimators.shared.recursive import Factored
from censorctl.numerics.arrays import Floats, Record
from censorctl.numerics.compiling import inlined, inner
from censorctl.numerics.row_operations import add_row
from censorctl.numerics.simd import (
    LANES,
    Vector,
    add,
    aligned_zeros,
    broadcast,
    fma,
    load,
    load_first,
    mul,
    padded,
    splat,
    store,
)
from censorctl.numerics.udu import SIZE, SPARE, D, place

Motion = tuple[int, float, Floats, Floats, Floats, Record]
"""Rows in a step; F as a number; F' as a matrix, or no rows; G, with G'G = Q; room for A; the deferred steps.

A is held by panel, row and lane: `A[j // 8, k, j % 8]` is entry j of its row k.
"""

# P is yet to become `decay` P + `walks` Q.
_DEFERRED = np.dtype([("decay", np.float64), ("walks", np.float64)])
_LEAST_VARIANCE = 1e-200  # A variance of 0 would mark an undetermined column.
# A matrix F mixes undetermined directions with the others, so their infinite variance becomes this one, for rows
# of size 1. The prior's bias and the rounding error that it brings are then both near 1e-16.
_VAGUE_VARIANCE = 1e16
_ROUNDING = 1e-10  # A correlation matrix may be this far from symmetric or from positive semidefinite.


def as_numbers(name: str, value: Any) -> Floats:
    """Return `transition` or `walk` as an array of no or two dimensions, or raise ParameterError."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    is_square = array.ndim == 2 and len(array) == array.shape[1] > 0
    if array.dtype.kind not in "fiu" or not (array.ndim == 0 or is_square) or not np.isfinite(array).all():
        raise ParameterError(f"{name} must be a finite number or square matrix, not {value!r}", name)
    return array.astype(np.float64)


def noise_factor(walk: Floats, features: int) -> Floats:
    """Return G, with G'G the walk's covariance. Its row k ends in k zeros, which a time update skips.

    Its least variance has a relative error of about 1e-16 times the condition number of the walk's correlations.
    """
    if walk.ndim == 0:
        if walk < 0:
            raise ParameterError(f"walk is a standard deviation, so it cannot be {walk}", "walk")
        return walk * np.eye(features if walk else 0, features)[:, ::-1]
    scale = np.sqrt(np.abs(np.diag(walk)))
    correlation = walk / np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    values, directions = np.linalg.eigh(correlation)
    if values[0] < -_ROUNDING or np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise ParameterError(
            "walk is a covariance, so it must be symmetric and positive semidefinite", "walk"
        )
    root = np.sqrt(values.clip(0))[:, None] * directions.T * scale
    return np.asarray(np.linalg.qr(root[:, ::-1], mode="r"))[:, ::-1]


def new_motion(
    transition: Floats, walk: Floats, sigma: float, p: int
) -> tuple[float, Floats, Floats, Floats, Record]:
    """Return a `Motion` without its first entry, for p columns."""
    for name, given in (("transition", transition), ("walk", walk)):
        if given.ndim and len(given) != p:
            raise ParameterError(f"{name} is {len(given)} by {len(given)}, but X has {p} columns", name)
    factor = float(transition.flat[0])
    if factor and (transition.ndim == 0 or np.array_equal(transition, factor * np.eye(p))):
        matrix = np.zeros((0, p))
    else:
        matrix = np.ascontiguousarray(transition.T if transition.ndim else np.zeros((p, p)))
    noise = np.ascontiguousarray(noise_factor(walk, p) / sigma)
    A = aligned_zeros(padded(p) // LANES, padded(len(matrix)) + padded(len(noise)), LANES)
    return factor, matrix, noise, A, np.array([(1, 0)], dtype=_DEFERRED)


def covariance(tiles: Floats, vectors: Floats, noise: Floats, deferred: Record) -> Floats:
    """Return P. It is infinite among the coefficients that the rows leave undetermined."""
    p = noise.shape[1]
    U, d = np.eye(p), vectors[D, :p]
    above = np.triu_indices(p, 1)
    U[above] = tiles[place.py_func(*above)]  # type: ignore[attr-defined]
    P: Floats = deferred["decay"] * (U * d) @ U.T + deferred["walks"] * noise.T @ noise
    terms = np.abs(U[:, d == 0]) * vectors[SIZE, :p, None]
    undetermined = (d == 0) | (terms > _ROUNDING * terms.sum(axis=0)).any(axis=1)
    P[np.ix_(undetermined, undetermined)] = np.inf
    return (P + P.T) / 2


@inlined
def first_step(every: int, seen: int) -> int:
    """Return the first row, from `seen` on, before which the state moves. With `every` 0 there is none."""
    return max((seen + every - 1) // every, 1) * every if every else -1


@inner
def step(fit: Factored, motion: Motion) -> None:
    """Move the estimate on by one step. Call `update_covariance` before P is used."""
    theta, tiles, vectors, statuses = fit
    _, factor, matrix, noise, A, deferred = motion
    if not len(matrix):
        for j in range(0, len(theta), LANES):
            store(theta, j, mul(load(theta, j), splat(factor)))
        deferred[0].decay *= factor * factor
        deferred[0].walks = factor * factor * deferred[0].walks + 1
    elif statuses[0].rank:  # Otherwise nothing is known yet, and theta is 0.
        vectors[SPARE] = 0.0
        for j in range(len(matrix)):
            add_row(vectors[SPARE], theta[j], matrix, j)
        for j in range(len(matrix)):
            theta[j] = vectors[SPARE, j]
        if statuses[0].rank < len(matrix):
            _make_vague(tiles, vectors, len(matrix))
            statuses[0].rank = len(matrix)
        _transform(tiles, vectors, matrix, A)
        _add_rows(tiles, vectors, A, len(matrix), noise, 1.0)


@inlined
def update_covariance(fit: Factored, motion: Motion) -> None:
    """Apply the deferred steps to P, if there are any."""
    _, tiles, vectors, _ = fit
    noise, A, deferred = motion[3], motion[4], motion[5][0]
    if deferred.walks:
        for j in range(noise.shape[1]):
            if vectors[D, j] > 0:
                vectors[D, j] = max(vectors[D, j] * deferred.decay, _LEAST_VARIANCE)
        _add_rows(tiles, vectors, A, 0, noise, math.sqrt(deferred.walks))
        deferred.decay, deferred.walks = 1.0, 0.0


@inner
def _make_vague(tiles: Floats, vectors: Floats, p: int) -> None:
    """Give each undetermined column a huge variance, in the units of the rows so far."""
    size = 0.0
    for j in range(p):
        size = max(size, vectors[SIZE, j])
    for j in range(p):
        if vectors[D, j] == 0:
            squares = 0.0
            for i in range(j + 1):
                squares += (size * tiles[place(i, j)]) ** 2
            vectors[D, j] = _VAGUE_VARIANCE / squares


@inner
def _transform(tiles: Floats, vectors: Floats, matrix: Floats, A: Floats) -> None:
    """Make the first rows of A the columns of F U sqrt(D), so that A'A = F P F', and set P to 0."""
    p = len(matrix)
    for j in range(0, p, 4):  # Four at a time, so that each load from F serves four products.
        for panel in range(len(A)):
            a0 = a1 = a2 = a3 = splat(0.0)
            for i in range(min(j + 4, p)):
                f, at = load_first(matrix, i * p + LANES * panel, p - LANES * panel), place(i, j)
                a0, a1 = fma(f, broadcast(tiles, at), a0), fma(f, broadcast(tiles, at + 8), a1)
                a2, a3 = fma(f, broadcast(tiles, at + 16), a2), fma(f, broadcast(tiles, at + 24), a3)
            for k, a in enumerate((a0, a1, a2, a3)):
                store(A, LANES * (panel * A.shape[1] + j + k), mul(a, splat(math.sqrt(vectors[D, j + k]))))
    tiles[:] = 0.0
    for j in range(p):
        tiles[place(j, j)], vectors[D, j] = 1.0, _LEAST_VARIANCE


@inner
def _add_rows(tiles: Floats, vectors: Floats, A: Floats, filled: int, noise: Floats, scale: float) -> None:
    """Put `scale` G in A, after the rows that are `filled`, and add A'A to P.

    From the last column to the first, with s = A[:, j], u = U[:, j] and d = D[j], one reflection gives

        d1 = d + s's
        u1 = (d u + A's) / d1
        A -= s z',  where z = (sqrt(d) u + sqrt(d1) u1) / (sqrt(d) + sqrt(d1))

    For an undetermined column d is infinite, so that u1 = z = u.
    """
    p, height, spare = noise.shape[1], LANES * A.shape[1], SPARE * vectors.shape[1]
    for panel in range(len(A)):
        for k in range(len(noise)):
            row = load_first(noise, k * p + LANES * panel, p - LANES * panel)
            store(A, panel * height + LANES * (filled + k), mul(row, splat(scale)))
    for i in range(0, p, LANES):
        store(vectors, spare + i, _reflect(A, i, splat(0.0), 0, p - 1, filled + min(1, len(noise))))
    for j in range(p - 1, -1, -1):  # SPARE holds A's.
        d, ratio, inverse = vectors[D, j], 1.0, 0.0
        if d > 0:
            vectors[D, j] = d + vectors[SPARE, j]
            inverse = 1 / vectors[D, j]
            ratio = d * inverse
        root, rows = math.sqrt(ratio), filled + min(p - j + 1, len(noise))
        for i in range((j - 1) & -LANES, -1, -LANES):  # The next column's panel first, as the others need it.
            u = load_first(tiles, place(i, j), j - i)
            u1 = fma(u, splat(ratio), mul(load_first(vectors, spare + i, j - i), splat(inverse)))
            store(tiles, place(i, j), u1)
            minus_z = mul(fma(u, splat(root), u1), splat(-1 / (1 + root)))
            store(vectors, spare + i, _reflect(A, i, minus_z, j, j - 1, rows))
        tiles[place(j, j)] = 1.0


@inlined
def _reflect(A: Floats, i: int, change: Vector, j: int, following: int, rows: int) -> Vector:
    """Add column j times `change` to the eight columns from i, and return their products with the `following`."""
    height = LANES * A.shape[1]
    at, s, t = (i >> 3) * height, (j >> 3) * height + (j & 7), (following >> 3) * height + (following & 7)
    m0 = m1 = m2 = m3 = splat(0.0)
    for four in range(0, LANES * rows, 4 * LANES):  # Any row past the last has zeros in both columns.
        for k in (four, four + 8, four + 16, four + 24):
            a = fma(change, broadcast(A, s + k), load(A, at + k))
            store(A, at + k, a)
            m0, m1, m2, m3 = m1, m2, m3, fma(a, broadcast(A, t + k), m0)
    return add(add(m0, m1), add(m2, m3))
