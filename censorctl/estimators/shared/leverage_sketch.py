"""Two facts about a row in O(p), from random projections of P = U D U', which would give them in O(p^2).

- Its leverage h = |sqrt(D) U'x|^2. The sketch S sums the columns of U sqrt(D), with random signs, into eight, so
  |S'x|^2 is h on average, within about 50%. It is exact for p <= 8.
- Whether it leaves the span of the kept rows. The probe is a random vector in their null space.
"""

import numpy as np

from censorctl.numerics.arrays import Floats
from censorctl.numerics.compiling import inlined, inner
from censorctl.numerics.row_operations import dot
from censorctl.numerics.simd import LANES, aligned_zeros, fma, load, mul, padded, splat, store, total
from censorctl.numerics.udu import ROUNDING, SIZE, SPARE, D, new_direction, panel_times_row, place, take_row

_TILE = LANES * LANES
_SCREENING = 0.1  # The screening tolerance, relative to the rank test's: the probe's terms may partly cancel.
# Stands for the size of a column that has held only zeros, so that any other value shows.
_LEAST_SIZE = 1e-200


def new_sketch(features: int) -> Floats:
    """Return room for the p x 8 sketch, laid out as one panel of tiles."""
    return aligned_zeros(LANES * padded(features))


def random_key(seed: int | None) -> int:
    """Return the key from which `random_number` derives a stream's draws."""
    return int(np.random.default_rng(seed).integers(2**52))  # Exact in a store that holds only float64.


@inlined
def random_number(key: int, counter: int) -> float:
    """Return the uniform draw with this number, so that a row's draw needs no generator state.

    This is SplitMix64, with its published constants. The top 53 bits make the fraction.
    """
    z = np.uint64(key) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inner
def refresh_sketch(sketch: Floats, tiles: Floats, vectors: Floats, key: int) -> None:
    """Sum the columns of U sqrt(D), with new random signs, into the eight columns of the sketch."""
    width = vectors.shape[1]
    for j in range(width):
        vectors[SPARE, j] = np.copysign(np.sqrt(vectors[D, j]), random_number(key, j) - 0.5)
    for at in range(0, len(sketch), LANES):
        store(sketch, at, splat(0.0))
    for j in range(0, width, LANES):
        panel = place(0, j)
        for at in range(0, _TILE * (j // LANES + 1), LANES):
            factor = splat(vectors[SPARE, j + (at // LANES) % LANES])
            store(sketch, at, fma(load(tiles, panel + at), factor, load(sketch, at)))


@inlined
def sketched_leverage(sketch: Floats, vectors: Floats, X: Floats, i: int) -> float:
    """Store row i as the row to project, and return an unbiased estimate of its leverage."""
    take_row(vectors, X, i)
    projections = panel_times_row(sketch, 0, vectors.shape[1] // LANES, vectors)
    return float(total(mul(projections, projections)))


@inner
def refresh_probe(probe: Floats, tiles: Floats, vectors: Floats, features: int, key: int) -> None:
    """Sum the undetermined columns of U, each over the size of its terms and times a draw between 1 and 2."""
    probe[:] = 0
    for j in range(features):
        if vectors[D, j] == 0:
            size = _LEAST_SIZE
            for i in range(j + 1):
                size += abs(tiles[place(i, j)]) * vectors[SIZE, i]
            factor = (1 + random_number(key, j)) / size
            for i in range(j + 1):
                probe[i] += factor * tiles[place(i, j)]


@inlined
def leaves_span(probe: Floats, tiles: Floats, vectors: Floats, X: Floats, i: int, h: float) -> bool:
    """Say whether row i, which is the stored row, determines a new column. Few other rows get the exact test."""
    if abs(dot(X, i, probe)) <= _SCREENING * ROUNDING:
        return False
    return bool(new_direction(tiles, vectors, X.shape[1], h) >= 0)
