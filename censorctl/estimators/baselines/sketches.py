"""Randomised least squares: shrink the table to round(keep D) rows without looking at y, then solve."""

import math

import numpy as np
from scipy.linalg import clarkson_woodruff_transform

from censorctl.estimators.baselines.sketching import RowSample, Sketch, leverages
from censorctl.estimators.core.base import Look
from censorctl.numerics.arrays import Floats, Table, plain, spans
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.sampling import proportional_sample, uniform_sample
from censorctl.numerics.simd import LANES, add, aligned_zeros, fma, load, padded, splat, store

_STRIP = 4 * LANES  # Columns transformed together: four cache lines of each row.
_LEAST_BLOCK = 4096  # Rows hashed together, so that scipy's cost for each call is small beside the work.


class UniformLS(RowSample):
    """Least squares on a uniform sample of the rows, drawn without replacement."""

    look = Look("Uniform LS", "green", "^", 2)

    def _sketch(self, X: Table, y: Table, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self._gather(X, y, uniform_sample(len(X), count, rng))


class LeverageLS(RowSample):
    """Weighted least squares on rows drawn by their exact leverage, which costs O(Dp^2) to find."""

    look = Look("Leverage LS", "indigo", "p", 3)

    def _sketch(self, X: Table, y: Table, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self._gather(X, y, proportional_sample(leverages(X), count, rng))


class CountSketchLS(Sketch):
    """Least squares after adding every row, with a random sign, into one of d buckets."""

    look = Look("CountSketch LS", "wine", "X", 5)
    selects_rows = False

    def _sketch(self, X: Table, y: Table, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        A, b = np.zeros((count, X.shape[1])), np.zeros(count)
        step = max(2 * count, _LEAST_BLOCK)  # Each block costs a pass over the sketch.
        for start in range(0, len(X), step):
            span, seed = slice(start, start + step), int(rng.integers(2**32))
            A += clarkson_woodruff_transform(plain(X[span]), count, seed)
            b += clarkson_woodruff_transform(plain(y[span])[:, None], count, seed)[:, 0]
        return A, b


class HadamardLS(Sketch):
    """Least squares on d rows of a randomly signed fast Walsh-Hadamard transform of the table."""

    look = Look("Hadamard LS", "red", "s", 1)
    selects_rows = False

    def _sketch(self, X: Table, y: Table, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        rows, features = X.shape
        size = 1 << (rows - 1).bit_length()
        signs = rng.choice([-1.0, 1.0], rows)[:, None] / math.sqrt(count)
        chosen = uniform_sample(size, count, rng)[0]
        sketch = np.empty((count, features + 1))
        # A strip of columns at a time: it stays in cache, and the table is never copied whole.
        strip = aligned_zeros(size, min(_STRIP, padded(features + 1)))
        for first in range(0, features + 1, _STRIP):
            width = min(_STRIP, features - first)
            strip[rows:] = strip[:rows, width:] = 0
            for span in spans(X):
                np.multiply(X[span, first : first + width], signs[span], out=strip[:rows][span, :width])
            if width < _STRIP:
                strip[:rows, width] = y * signs[:, 0]
                width += 1
            walsh_hadamard(strip)
            sketch[:, first : first + width] = strip[chosen, :width]
        return sketch[:, :-1], sketch[:, -1]


@lean_kernel
def walsh_hadamard(A: Floats) -> None:
    """Multiply A in place by the Hadamard matrix. It has 2^k rows, each of whole lanes."""
    rows, width = A.shape
    # Each pair of finished halves is joined at once, while they are still in cache.
    for end in range(2, rows + 1, 2):
        half = 1
        while end % (2 * half) == 0:
            for at in range((end - 2 * half) * width, (end - half) * width, LANES):
                top, bottom = load(A, at), load(A, at + half * width)
                store(A, at, add(top, bottom))
                store(A, at + half * width, fma(bottom, splat(-1.0), top))
            half *= 2
