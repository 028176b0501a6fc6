"""Randomised least squares: shrink the table to round(keep D) rows without looking at y, then solve."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, clarkson_woodruff_transform, lstsq

from censorctl.estimators.core.base import Estimator, Look
from censorctl.estimators.core.parameters import check_keep
from censorctl.numerics.arrays import Floats, Table, is_plain, plain, require_finite
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.curvature import from_gram, from_triangle
from censorctl.numerics.design import Design
from censorctl.numerics.gram import cholesky
from censorctl.numerics.qr import block_rows, solve, triangle_of, without_dependent
from censorctl.numerics.sampling import proportional_sample, rows_allowed, uniform_sample
from censorctl.numerics.simd import (
    LANES,
    add,
    aligned_zeros,
    fma,
    load,
    load_first,
    mul,
    padded,
    prefetch,
    splat,
    store,
)
from censorctl.numerics.split_rows import weighted_rows
from censorctl.numerics.threads import Threads, even_blocks

_STRIP = 4 * LANES  # Columns transformed together: four cache lines of each row.
_LEAST_BLOCK = 4096  # Rows taken together, so that the cost of each call is small beside the work.
# The normal equations are several times faster than QR, and keep nine digits at this reciprocal condition.
_WELL_CONDITIONED = 1e-7
_ROUNDING = 1e-12  # A singular value this far below the largest is taken for 0, as in `numerics.qr`.


@dataclass(kw_only=True, eq=False, repr=False)
class Sketch(Estimator):
    """Least squares on the smaller problem that `_sketch` draws."""

    keep: float | None = None
    seed: int | None = 0

    def check_params(self) -> None:
        super().check_params()
        check_keep(self.keep)

    def _fit(self, X: Table, y: Table) -> None:
        require_finite(X, y)
        self.n_seen_, self.n_kept_ = len(X), rows_allowed(self.keep, len(X))
        A, b = self._sketch(X, y, self.n_kept_, np.random.default_rng(self.seed))
        self._theta = least_squares(A, b)

    @abstractmethod
    def _sketch(self, X: Table, y: Table, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return a problem of `count` rows whose solution is near that of X and y."""


class RowSample(Sketch):
    """A sketch that consists of weighted rows of the table."""

    kept_index_: NDArray[np.intp]
    kept_weights_: Floats

    def _gather(self, X: Table, y: Table, sample: tuple[NDArray[np.intp], Floats]) -> tuple[Floats, Floats]:
        """Record the sample's rows and weights, and return those rows scaled for plain least squares."""
        self.kept_index_, self.kept_weights_ = sample
        scale = np.sqrt(self.kept_weights_)
        A = np.asarray(X[self.kept_index_], dtype=np.float64)
        A *= scale[:, None]
        return A, y[self.kept_index_] * scale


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
    """Least squares on d of the D rows, after they are mixed by random signs and fast Walsh-Hadamard transforms.

    The mixing is a D x D orthogonal matrix. The fast transform needs a power of two n, so for other D the rows are
    shuffled, and the first n and then the last n are transformed, each time with new signs. With n > D / 2, every
    row is spread over most others. Padding with zeros instead would spend the budget on redundant rows.
    """

    look = Look("Hadamard LS", "red", "s", 1)
    selects_rows = False

    def _sketch(self, X: Table, y: Table, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        rows, features = X.shape
        size = 1 << (rows.bit_length() - 1)
        signs = rng.choice([-1.0, 1.0], rows) / math.sqrt(size)
        chosen = uniform_sample(rows, count, rng).rows
        places = rng.permutation(rows) if size < rows else np.arange(rows)
        overlap_signs = rng.choice([-1.0, 1.0], (2 * size - rows, 1)) / math.sqrt(size)
        sketch = np.empty((count, features + 1))
        # A strip of columns at a time: it stays in cache, and the table is never copied whole.
        strip = aligned_zeros(rows, min(_STRIP, padded(features + 1)))
        for first in range(0, features + 1, _STRIP):
            width = min(_STRIP, features - first)
            for span in even_blocks(rows, _LEAST_BLOCK):
                block, at = (X[span], first) if is_plain(X) else (X[span, first : first + width], 0)
                _place_rows(plain(block), at, width, signs[span], places[span], strip)
            if width < _STRIP:
                strip[places, width] = y * signs
                width += 1
            walsh_hadamard(strip[:size])
            if size < rows:
                strip[-size:size] *= overlap_signs
                walsh_hadamard(strip[-size:])
            sketch[:, first : first + width] = strip[chosen, :width]
        return sketch[:, :-1], sketch[:, -1]


def least_squares(A: Floats, b: Floats) -> Floats:
    """Return the least-squares coefficients of a small problem of any rank and shape."""
    if len(A) >= A.shape[1]:
        with np.errstate(over="ignore", invalid="ignore"):
            R = cholesky(A.T @ A, _WELL_CONDITIONED)
        if R is None:
            return solve(triangle_of(A, b))
        return np.asarray(cho_solve((R, False), b @ A, check_finite=False))
    # With fewer rows than columns, setting some coefficients to 0 would make a needlessly poor baseline.
    sizes = np.linalg.norm(A, axis=0)
    sizes[sizes == 0] = 1
    shortest: Floats = lstsq(A / sizes, b, cond=_ROUNDING, lapack_driver="gelsy", check_finite=False)[0]
    return np.asarray(shortest / sizes)


def leverages(X: Table) -> Floats:
    """Return each row's leverage h = x'(X'X)^-1 x, at a cost of O(Dp^2)."""
    with Threads() as threads, np.errstate(over="ignore", invalid="ignore"):
        curvature = from_gram(weighted_rows(Design.of(X), np.zeros(len(X)), None, threads), 0.0)
    curvature = curvature or from_triangle(without_dependent(triangle_of(X, np.zeros(len(X))), X.shape[1]))
    spans = even_blocks(len(X), block_rows(X.shape[1]))
    return np.concatenate([curvature.leverages(plain(X[span])) for span in spans])


@lean_kernel
def _place_rows(
    X: Floats, first: int, width: int, signs: Floats, places: NDArray[np.intp], strip: Floats
) -> None:
    """Write `width` columns of X, times each row's sign and then zeros, to these rows of the strip."""
    for i in range(len(X)):
        for j in range(0, strip.shape[1], LANES):
            prefetch(X, (i + LANES) * X.shape[1] + first + j)
            values = load_first(X, i * X.shape[1] + first + j, width - j)
            store(strip, places[i] * strip.shape[1] + j, mul(splat(signs[i]), values))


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
