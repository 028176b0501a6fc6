"""The Gram matrix A'A of a table's rows or of a weighted sample of them, and its Cholesky factor."""

from collections.abc import Iterator
from functools import cached_property, reduce
from operator import iadd

import numpy as np
from scipy.linalg import lapack

from censorctl.numerics.arrays import Floats, Table, plain
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.design import Design, Rows
from censorctl.numerics.qr import empty_triangle, fold
from censorctl.numerics.row_operations import dot
from censorctl.numerics.sampling import Sample
from censorctl.numerics.simd import aligned_zeros, padded
from censorctl.numerics.split_kernels import SKETCH_ROWS, SKETCH_SCALE
from censorctl.numerics.threads import Threads, even_blocks

# A block of narrow rows stays in cache between its two products. One of wide rows is long enough that adding its
# p x p product to the others costs little.
_VALUES_IN_BLOCK, _ROWS_IN_BLOCK = 1 << 17, 3072
_VALUES_IN_PART = 1 << 20  # A thread's share at a time, which hides the cost of handing it over.
FEW_DIRECTIONS = 6
"""A row loop multiplies by so few as fast as memory is read. BLAS would first copy the rows."""


class WeightedRows:
    """The matrix A: a sample's rows of [X y] times the roots of their weights, or all rows."""

    def __init__(self, X: Design, y: Floats, sample: Sample | None, threads: Threads) -> None:
        self.X, self.y, self.sample, self.threads = X, y, sample, threads
        self._step = max(_ROWS_IN_BLOCK, _VALUES_IN_BLOCK // X.shape[1])
        count = len(X if sample is None else sample.rows)
        self._parts = even_blocks(count, max(self._step, _VALUES_IN_PART // X.shape[1]))
        self._only_block: dict[type, tuple[Table, Floats]] = {}  # If one holds all rows, it is made once.

    def gram(self, kind: type = np.float64) -> Table:
        """Return A'A in Fortran order and of the float type `kind`. Only its upper triangle may be read."""

        def product_of(part: slice) -> Table:
            product: Table = np.zeros((self.X.shape[1] + 1,) * 2, dtype=kind)
            with np.errstate(over="ignore", invalid="ignore"):
                for count, (X, y) in enumerate(self._blocks(part, kind)):
                    if count:
                        product[:-1, :-1] += X.T @ X
                    else:
                        np.matmul(X.T, X, out=product[:-1, :-1])
                    product[-1, :-1] += y.astype(kind, copy=False) @ X
                    product[-1, -1] += y @ y
            return product

        whole: Table = reduce(iadd, self.threads.map(product_of, self._parts))
        return whole.T

    @cached_property
    def sketch(self) -> Floats:
        """Random combinations S of the rows of A: |S v| estimates |A v| however small that is."""

        def sketch_of(part: slice) -> Floats:
            bits, sums = np.random.SFC64(part.start), np.zeros((SKETCH_ROWS, self.X.shape[1] + 1))
            for X, y in self._blocks(part, np.float64):
                factors = bits.random_raw(len(y)).view(np.int16).reshape(SKETCH_ROWS, -1) + 0.5
                sums += np.column_stack([factors @ X, factors @ y])
            return sums

        return np.asarray(reduce(iadd, self.threads.map(sketch_of, self._parts)) * SKETCH_SCALE)

    def times(self, M: Floats) -> Floats:
        """Return a few rows with the same Gram matrix as A @ M, to the accuracy of QR."""

        @np.errstate(over="ignore", invalid="ignore")
        def triangle(part: slice) -> Floats:
            products = (_block_times(X, y, M) for X, y in self._blocks(part, np.float64))
            return reduce(fold, products, empty_triangle(M.shape[1]))

        return reduce(fold, self.threads.map(triangle, self._parts))

    def _take(self, span: slice) -> tuple[Rows, Floats | None, Floats]:
        """Return these rows' positions in X, their weights' roots, and their y times those."""
        if self.sample is None:
            return span, None, self.y[span]
        index, roots = self.sample.rows[span], np.sqrt(self.sample.weights[span])
        return index, roots, self.y[index] * roots

    def _blocks(self, part: slice, kind: type) -> Iterator[tuple[Table, Floats]]:
        """Yield X and y of these rows of A. A block of X may be overwritten by the next."""
        if kind in self._only_block:
            yield self._only_block[kind]
            return
        X, sample = self.X, self.sample
        needs_copy = sample is not None or kind is not np.float64 or not X.is_bare
        room: Table = np.empty((min(self._step, part.stop - part.start) * needs_copy, X.shape[1]), dtype=kind)
        for start in range(part.start, part.stop, self._step):
            span = slice(start, min(start + self._step, part.stop))
            rows, roots, y = self._take(span)
            if needs_copy:
                X.write(rows, room[: len(y)], roots)
            block = room[: len(y)] if needs_copy else X.source(rows), y
            if len(y) == self._parts[-1].stop:
                self._only_block[kind] = block
            yield block


def _block_times(X: Floats, y: Floats, M: Floats) -> Floats:
    """Return [X y] @ M, in Fortran order."""
    product = np.outer(M[-1], y)
    if M.shape[1] > FEW_DIRECTIONS:
        product += M[:-1].T @ X.T
    else:
        directions = aligned_zeros(M.shape[1], padded(X.shape[1]))
        directions[:, : X.shape[1]] = M[:-1].T
        _add_dots(plain(X), directions, product)
    return product.T


@lean_kernel
def _add_dots(X: Floats, directions: Floats, product: Floats) -> None:
    for i in range(len(X)):
        for k in range(len(directions)):
            product[k, i] += dot(X, i, directions[k])


def cholesky(gram: Floats, least: float) -> Floats | None:
    """Return R from a Gram matrix's upper triangle, or None if its scaled reciprocal condition is below `least`."""
    sizes = np.sqrt(np.diag(gram))
    if not (np.isfinite(sizes).all() and sizes.min() > 1e-140):
        return None
    unit = gram / sizes
    unit /= sizes[:, None]
    norm = 2 * np.abs(unit).sum(axis=0).max()  # Doubled, for the triangle that may be missing.
    R, failed = lapack.dpotrf(unit, overwrite_a=1)
    if failed or not lapack.dpocon(R, norm)[0] > least:
        return None
    R *= sizes
    return np.asarray(R)
