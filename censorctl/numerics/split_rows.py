"""Products of a table that is mostly zeros, at a cost that follows its nonzero cells.

The columns are split in two. A block's *dense* columns are copied out for BLAS, together with a column of ones
and y. Of the other, *sparse* columns, each row's nonzero cells are listed, and only their products are added. The
split decides the speed and never the result: any cell of any column may be nonzero.

Centring would fill the sparse columns, so it is applied to their sums afterwards. That loses no digits, since
the mean of a column that is mostly zeros is small beside its spread.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy.linalg import blas

from censorctl.numerics.arrays import Floats, Table, plain
from censorctl.numerics.design import NO_VALUES, Design
from censorctl.numerics.gram import FEW_DIRECTIONS, WeightedRows
from censorctl.numerics.qr import empty_triangle, fold
from censorctl.numerics.sampling import Sample
from censorctl.numerics.simd import aligned_zeros, padded
from censorctl.numerics.sparsity import SCAN
from censorctl.numerics.split_kernels import EXTRA_COLUMNS, Block, Sums, split_array, split_csr
from censorctl.numerics.threads import Threads, even_blocks

_VALUES_IN_BLOCK = 1 << 16  # Of the dense columns, which then stay in cache for BLAS.
_VALUES_CONVERTED = 1 << 17
_LEAST_LEFT = 0.1  # Of a sparse column's squares after centring. With less it is treated as dense.
# The least cost of a thread's share: 2 ms, and long beside adding its p^2 sums to the others.
_PART, _PART_PER_SUM = 1e8, 500
_WORTHWHILE = 0.5  # Of the time of X'X. A float32 Gram matrix does as well.


def relative_cost(X: Design) -> float:
    """Return the time of `weighted_rows(X, ...).gram()`, as a share of that of a dense X'X."""
    dense = X.shape[1] * (X.shape[1] + SCAN)
    if not X.is_sparse and (_WORTHWHILE * X.shape[1] < SCAN or X.looks_full):
        return 1.0
    share = _row_cost(X) / dense
    return share if X.is_sparse or share < _WORTHWHILE else 1.0


def is_split(X: Design) -> bool:
    """Say whether `weighted_rows` skips the zeros of X."""
    return X.is_sparse or relative_cost(X) < 1


def weighted_rows(X: Design, y: Floats, sample: Sample | None, threads: Threads) -> WeightedRows:
    """Return the rows in the form whose products cost least."""
    return (SplitRows if is_split(X) else WeightedRows)(X, y, sample, threads)


def _row_cost(X: Design) -> float:
    return X.sparsity.cost + SCAN * X.shape[1] * (not X.is_sparse)


class SplitRows(WeightedRows):
    """`WeightedRows` of an array or a CSR matrix that is mostly zeros."""

    def __init__(self, X: Design, y: Floats, sample: Sample | None, threads: Threads) -> None:
        super().__init__(X, y, sample, threads)
        count, least = self._parts[-1].stop, max(_PART, _PART_PER_SUM * X.shape[1] ** 2)
        parts = 2 ** int(math.log2(max(1, min(count, count * _row_cost(X) / least))))
        self._parts = even_blocks(count, -(-count // parts))
        self._split()

    def _split(self) -> None:
        X, is_dense = self.X, self.X.sparsity.dense
        self._dense = np.flatnonzero(is_dense)
        self._ones, self._width = len(self._dense), padded(len(self._dense) + EXTRA_COLUMNS)
        self._sparse_centre = np.concatenate([np.zeros(X.leading), np.where(is_dense, 0, X.centre), [0]])
        if X.is_sparse:
            self._guide = np.where(is_dense, np.cumsum(is_dense) - 1, self._ones)
        else:
            bits = np.append(~is_dense, np.zeros(-len(is_dense) % 64, dtype=np.bool_))
            self._guide = np.packbits(bits, bitorder="little").view("<i8")
        # Each column of [X y] that is not sparse is a multiple of a column of the block.
        self._columns = np.concatenate([np.arange(X.leading), X.leading + self._dense, [X.shape[1]]])
        self._places = np.concatenate(
            [np.full(X.leading, self._ones), np.arange(self._ones), [self._ones + 1]]
        )
        self._multiples = np.append([X.constant][: X.leading], np.ones(self._ones + 1))

    def gram(self, kind: type = np.float64) -> Table:
        """Like `WeightedRows.gram`, but always in float64. It also makes `sketch`."""
        size, centre = self.X.shape[1] + 1, self._sparse_centre

        @np.errstate(over="ignore", invalid="ignore")
        def sums_of(part: slice) -> tuple[Floats, ...]:
            sums = Sums(np.zeros((size, size)), aligned_zeros(size, self._width))
            products = np.zeros((self._width, self._width))
            for _, block in self._sweep(part, sums):
                products += block.T @ block
            return sums.pairs, sums.cross, products

        lower, cross, products = reduce(_add_in_place, self.threads.map(sums_of, self._parts))
        if centre.any():
            uncentred = lower.diagonal().copy()
            halfway = cross[:, self._ones] - centre * products[self._ones, self._ones] / 2
            blas.dsyr2(-1.0, centre, halfway, a=lower.T, overwrite_a=1)
            if (cancelled := lower.diagonal() < _LEAST_LEFT * uncentred).any():
                self.X.sparsity.dense[cancelled[self.X.leading : -1]] = (
                    True  # Weights can hide a column's zeros.
                )
                self._split()
                return self.gram()
        whole = self._completed(cross, products)
        self.sketch = whole[:, self._ones + 2 : self._ones + EXTRA_COLUMNS].T
        strip, at = whole[:, self._places] * self._multiples, np.arange(size)[:, None]
        lower[:, self._columns] = np.where(at >= self._columns, strip, 0)
        lower[self._columns] = np.where(at <= self._columns, strip, 0).T
        return lower.T

    def times(self, M: Floats) -> Floats:
        if self.X.in_place and self.X.is_bare and M.shape[1] <= FEW_DIRECTIONS:
            return super().times(M)

        @np.errstate(over="ignore", invalid="ignore")
        def triangle(part: slice) -> Floats:
            return reduce(fold, (Z for _, Z in self._project(part, M)), empty_triangle(M.shape[1]))

        return reduce(fold, self.threads.map(triangle, self._parts))

    def read(
        self,
        coef: Floats,
        probes: Floats | None = None,
        limit: float = math.inf,
        residuals: Floats = NO_VALUES,
        scores: Floats = NO_VALUES,
    ) -> tuple[Floats, float]:
        """Return X'e and e'e for a CSR matrix, with e = y - X coef clipped at the limit.

        Unless they are empty, `residuals` receives e before clipping, and `scores` each row's |probes' x|^2.
        """
        if self.X.is_bare and probes is None:  # With nothing to centre, SciPy's loops are faster.
            errors = np.subtract(self.y, self.X.X @ coef, out=residuals if len(residuals) else None)
            errors = errors.clip(-limit, limit)
            return errors @ self.X.X, float(errors @ errors)
        probes = np.empty((len(coef), 0)) if probes is None else probes
        M = np.vstack([np.column_stack([-coef, probes]), np.eye(1, 1 + probes.shape[1])])

        @np.errstate(over="ignore", invalid="ignore")
        def sums_of(part: slice) -> tuple[Floats, ...]:
            sums, products = Sums(cross=aligned_zeros(len(M), self._width)), np.zeros((self._width,) * 2)
            errors = np.empty(part.stop - part.start)
            for span, Z in self._project(part, M):
                errors[span.start - part.start : span.stop - part.start] = Z[:, 0]
                if len(scores):
                    scores[span] = np.einsum("ij,ij->i", Z[:, 1:], Z[:, 1:])
            if len(residuals):
                residuals[part] = errors
            for _, block in self._sweep(part, sums, errors.clip(-limit, limit)):
                products[:, self._ones + 1] += block[:, self._ones + 1] @ block
            products[self._ones + 1] = products[:, self._ones + 1]
            return (self._completed(sums.cross, products)[:, self._ones + 1],)

        (sums,) = reduce(_add_in_place, self.threads.map(sums_of, self._parts))
        return sums[:-1], float(sums[-1])

    def _completed(self, cross: Floats, products: Floats) -> Floats:
        """Return the products of all of [X y] with a block's columns, given those of the sparse and the dense."""
        whole: Floats = cross - np.outer(self._sparse_centre, products[self._ones])
        whole[self._columns] = self._multiples[:, None] * products[self._places]
        return whole

    def _project(self, part: slice, M: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield these rows of A @ M, a block at a time."""
        count = M.shape[1]
        directions, for_block = aligned_zeros(len(M), padded(count)), np.zeros((self._width, count))
        directions[:, :count] = M
        for_block[self._places] = self._multiples[:, None] * M[self._columns]
        for_block[self._ones] -= self._sparse_centre @ M
        sums = Sums(directions=directions, projections=aligned_zeros(self._block_rows(), padded(count)))
        for span, block in self._sweep(part, sums):
            yield span, (for_block.T @ block.T + sums.projections[: len(block), :count].T).T

    def _block_rows(self) -> int:
        converts = not (self.X.in_place or self.X.is_sparse)
        return max(256, _VALUES_CONVERTED // self.X.shape[1] if converts else _VALUES_IN_BLOCK // self._width)

    def _sweep(self, part: slice, sums: Sums, y: Floats | None = None) -> Iterator[tuple[slice, Floats]]:
        """Add these rows' sparse cells to `sums`, and yield each block's dense columns. `y` replaces the part's."""
        X, step = self.X, self._block_rows()
        room, centre = aligned_zeros(min(step, part.stop - part.start), self._width), np.zeros(self._width)
        centre[: self._ones] = X.centre[self._dense]
        cells = np.empty(X.shape[1] + 1, dtype=np.uintp), np.empty(X.shape[1] + 1)
        for start in range(part.start, part.stop, step):
            span = slice(start, min(start + step, part.stop))
            rows, roots, targets = self._take(span)
            targets = targets if y is None else y[start - part.start : span.stop - part.start]
            index = np.arange(start, span.stop) if isinstance(rows, slice) else rows
            scale = plain(X.row_scales(rows, roots))
            block = Block(room[: len(index)], self._dense, centre, scale, plain(targets), X.leading, start)
            if X.is_sparse:
                split_csr(X.X.indptr, X.X.indices, plain(X.X.data), index, self._guide, block, cells, sums)
            elif X.in_place:
                split_array(plain(X.X), index, self._guide, block, cells, sums)
            else:
                split_array(X.source(rows), np.arange(len(index)), self._guide, block, cells, sums)
            yield span, block.values


def _add_in_place(total: tuple[Floats, ...], more: tuple[Floats, ...]) -> tuple[Floats, ...]:
    return tuple(np.add(a, b, out=a) for a, b in zip(total, more, strict=True))
