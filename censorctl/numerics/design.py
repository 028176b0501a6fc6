"""A regression's design matrix as a view of the caller's X, so that an intercept or weights cost no copy."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censorctl.numerics.arrays import Floats, LazyRows, SparseRows, is_plain, plain
from censorctl.numerics.compiling import inlined, lean_kernel
from censorctl.numerics.simd import LANES, fma, load, load_first, mul, prefetch, splat, store
from censorctl.numerics.sparsity import Sparsity, cheapest_split

Rows = slice | NDArray[np.intp]

NO_VALUES = plain(np.empty(0))
"""Stands for an optional vector that is not given, since a kernel is compiled for one type of each argument."""
_IN_ORDER = np.empty(0, dtype=np.intp)
_AHEAD = 512  # Elements to fetch early: the processor cannot guess which row of a sample comes next.
_NARROW = 32
_FIRST_PATTERN_ROWS, _PATTERN_ROWS, _FULL_SHARE = 16, 256, 0.7


class Design(LazyRows):
    """The matrix whose row i is scale[i] [constant, X[i] - centre], made a block at a time.

    X is an array of any real type and order, or a scipy.sparse matrix. With `constant` 0 there is
    no leading column.

    >>> Design(np.array([[5, 6], [7, 8]]), constant=1, centre=np.array([5.0, 5.0]))[:]
    array([[1., 0., 1.],
           [1., 2., 3.]])
    """

    def __init__(
        self, X: Any, constant: float = 0.0, centre: Floats | None = None, scale: Floats | None = None
    ) -> None:
        self.is_sparse = isinstance(X, SparseRows) or hasattr(X, "tocsr")
        if self.is_sparse:
            X = (X if isinstance(X, SparseRows) else SparseRows(X)).matrix
        self.X, self.constant = X, float(constant)
        self.centre = plain(np.zeros(X.shape[1]) if centre is None else centre)
        self.scale = NO_VALUES if scale is None else plain(scale)
        self.leading = int(constant != 0)
        self.shape = (X.shape[0], self.leading + X.shape[1])
        self.is_bare = not constant and centre is None and scale is None
        self.in_place = is_plain(X)
        # Fortran order, as a data frame gives. numpy transposes all but narrow rows slowly.
        self._by_columns = isinstance(X, np.ndarray) and X.shape[1] > _NARROW and is_plain(X.T)

    @classmethod
    def of(cls, X: Any) -> "Design":
        """Return X as a Design, unchanged if it is one."""
        return X if isinstance(X, cls) else cls(X)

    @cached_property
    def looks_full(self) -> bool:
        """Whether a few rows have so few zeros that `sparsity` is not worth asking for."""
        rows = self._spread_rows(_FIRST_PATTERN_ROWS)
        return bool(np.count_nonzero(rows) > _FULL_SHARE * rows.size)

    @cached_property
    def sparsity(self) -> Sparsity:
        """The split into dense and sparse columns that suits some rows."""
        return cheapest_split(self._spread_rows(min(_PATTERN_ROWS, 1 + len(self) // 32)) != 0)

    def _spread_rows(self, count: int) -> Floats:
        """Return some rows of X. Multiples of the golden ratio spread them evenly, and follow no period."""
        return self.source((np.arange(count) * 0.6180339887498949 % 1 * len(self)).astype(np.intp))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return self._columns(*key) if isinstance(key[0], slice) else self[key[0]][..., key[1]]
        if isinstance(key, int | np.integer):
            return self[np.array([key])][0]
        block = np.empty((len(range(len(self))[key] if isinstance(key, slice) else key), self.shape[1]))
        self.write(key, block)
        return block

    def source(self, rows: Rows) -> Floats:
        """Return these rows of X itself, as kernels read them."""
        if isinstance(rows, slice) and rows.step is None and self._by_columns:
            span = range(len(self))[rows]
            transposed = np.empty((len(span), self.X.shape[1]))
            _transpose(plain(self.X.T), span.start, transposed)
            return plain(transposed)
        block = self.X[rows]
        return plain(block if isinstance(block, np.ndarray) else block.toarray())

    def row_scales(self, rows: Rows, factors: Floats | None) -> Floats:
        """Return these rows' scales times the factors, or no values if there are neither."""
        if not len(self.scale):
            return NO_VALUES if factors is None else factors
        return self.scale[rows] if factors is None else self.scale[rows] * factors

    def write(self, rows: Rows, out: NDArray[Any], factors: Floats | None = None) -> None:
        """Put these rows, each times its factor, in the first columns of `out`: float32 or float64, in C order.

        Its other columns may be set to 0.
        """
        if self.in_place and not isinstance(rows, slice):
            # Indexing a range checks the positions and turns negative ones round. The kernels do neither.
            if len(rows) and not 0 <= rows.min() <= rows.max() < len(self):
                rows = np.arange(len(self))[rows]
            source, index = plain(self.X), np.array(rows, dtype=np.intp)
        else:
            source, index = self.source(rows), _IN_ORDER
        write = _write_single if out.dtype == np.float32 else _write_double
        write(source, index, self.constant, self.centre, plain(self.row_scales(rows, factors)), out)

    def _columns(self, rows: slice, columns: Any) -> Floats:
        chosen = np.arange(self.shape[1])[columns]
        in_X = np.atleast_1d(chosen) - self.leading
        block = self.X[rows][:, in_X]
        values = (block if isinstance(block, np.ndarray) else block.toarray()) - self.centre[in_X]
        values[:, in_X < 0] = self.constant
        if len(self.scale):
            values *= self.scale[rows, None]
        return np.asarray(values if np.ndim(chosen) else values[:, 0])


@lean_kernel
def _transpose(columns: Floats, first: int, out: Floats) -> None:
    """Fill `out` with the rows of columns.T from `first` on, a cache line's worth of columns at a time."""
    (rows, p), length = out.shape, columns.shape[1]
    for j in range(0, p, LANES):
        group = columns[j : j + LANES, first : first + rows]
        for i in range(rows):
            prefetch(columns, (j + LANES + i % LANES) * length + first + i)
            target = out[i, j : j + LANES]
            for k in range(len(target)):
                target[k] = group[k, i]


@lean_kernel
def _write_double(
    X: Floats, index: NDArray[np.intp], constant: float, centre: Floats, scale: Floats, out: Floats
) -> None:
    """Fill `out` from the rows of X that `index` names, or from its first rows if that is empty."""
    # Whole lanes are three times faster on narrow rows. They write zeros into the next rows, which are written
    # later, so the last rows go one value at a time.
    p, (rows, width), leading = X.shape[1], out.shape, int(constant != 0)
    lead, by_lanes, minus = 1 + _AHEAD // p, max(0, rows - 1 - LANES // width), splat(-1.0)
    for k in range(by_lanes):
        i, coming = (index[k], index[min(k + lead, rows - 1)]) if len(index) else (k, k + lead)
        factor = scale[k] if len(scale) else 1.0
        out[k, 0] = factor * constant
        for j in range(0, p, LANES):
            prefetch(X, coming * p + j)
            if j + LANES <= p:
                centred = fma(minus, load(centre, j), load(X, i * p + j))
            else:
                centred = fma(minus, load_first(centre, j, p - j), load_first(X, i * p + j, p - j))
            store(out, k * width + leading + j, mul(splat(factor), centred))
    _write_values(X, index, constant, centre, scale, out, by_lanes)


@lean_kernel
def _write_single(
    X: Floats,
    index: NDArray[np.intp],
    constant: float,
    centre: Floats,
    scale: Floats,
    out: NDArray[np.float32],
) -> None:
    _write_values(X, index, constant, centre, scale, out, 0)


@inlined
def _write_values(
    X: Floats, index: NDArray[np.intp], constant: float, centre: Floats, scale: Floats, out: Any, first: int
) -> None:
    p, leading = X.shape[1], int(constant != 0)
    for k in range(first, len(out)):
        i, coming = (index[k], index[min(k + 1, len(out) - 1)]) if len(index) else (k, k + 1)
        for j in range(0, p, LANES):
            prefetch(X, coming * p + j)
        factor = scale[k] if len(scale) else 1.0
        out[k, 0] = factor * constant
        source, target = X[i], out[k, leading:]
        for j in range(p):
            target[j] = factor * (source[j] - centre[j])
