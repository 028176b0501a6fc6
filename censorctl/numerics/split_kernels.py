"""The row loops of `split_rows`: one for an array, and one for a CSR matrix.

Each takes the rows that `index` names. It centres and scales their dense columns into `block`, lists the other
nonzero cells in `cells`, in order, and adds their products to `sums`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from censorctl.numerics.arrays import Floats
from censorctl.numerics.compiling import inlined, lean_kernel
from censorctl.numerics.simd import (
    LANES,
    fma,
    load,
    load_first,
    lowest_bit,
    mul,
    nonzero_lanes,
    prefetch,
    splat,
    store,
)

SKETCH_ROWS = 4  # With so many, a norm is underestimated a hundredfold once in 50 million times.
SKETCH_SCALE = (3 / SKETCH_ROWS) ** 0.5 / 2**15
"""It turns 16 random bits into one of a row's factors in the sketch."""
EXTRA_COLUMNS = 2 + SKETCH_ROWS
"""After a block's dense columns come the ones, y, and each row's random factors in the sketch."""
_AHEAD = 1024  # Elements to fetch early, so that memory is read while products are added.
_NONE = np.empty((0, 0))

_Index = NDArray[np.intp]
_Cells = tuple[NDArray[np.uintp], Floats]


class Block(NamedTuple):
    """Where some rows' dense columns go, and what else they are made from."""

    values: Floats
    dense: _Index
    centre: Floats
    """That of the dense columns, padded with zeros to the block's width."""
    scale: Floats
    """For each row, or empty."""
    y: Floats
    leading: int
    """How many columns of the design come before those of X."""
    first: int
    """The number of the first row."""


class Sums(NamedTuple):
    """What a kernel adds each row's sparse cells to. It skips an empty array."""

    pairs: Floats = _NONE
    """The lower triangle of their products with each other."""
    cross: Floats = _NONE
    """Their products with the block's dense columns."""
    directions: Floats = _NONE
    projections: Floats = _NONE
    """For each row of the block, their products with `directions`."""


@lean_kernel
def split_array(
    X: Floats, index: _Index, sparse_bits: NDArray[np.int64], block: Block, cells: _Cells, sums: Sums
) -> None:
    """`sparse_bits` has a bit for each column, set if it is sparse."""
    p, (columns, values), (out, dense, centre, scales, _, leading, _) = X.shape[1], cells, block
    lead = 1 + _AHEAD // p
    for k in range(len(index)):
        at, coming = index[k] * p, index[min(k + lead, len(index) - 1)] * p
        row, scale, count = X[index[k]], scales[k] if len(scales) else 1.0, 0
        for word in range(len(sparse_bits)):
            start, bits = 64 * word, 0
            if start + 64 <= p:
                for j in range(0, 64, LANES):
                    prefetch(X, coming + start + j)
                    bits |= nonzero_lanes(load(X, at + start + j)) << j
            else:
                for j in range(0, p - start, LANES):
                    prefetch(X, coming + start + j)
                    bits |= nonzero_lanes(load_first(X, at + start + j, p - start - j)) << j
            bits &= sparse_bits[word]
            while bits:
                j = start + lowest_bit(bits)
                columns[np.uintp(count)], values[np.uintp(count)] = leading + j, scale * row[np.uintp(j)]
                bits, count = bits & (bits - 1), count + 1
        for c in range(len(dense)):
            out[k, c] = scale * (row[np.uintp(dense[c])] - centre[c])
        _add_row(block, k, scale, cells, count, sums)


@lean_kernel
def split_csr(
    starts: NDArray[Any],
    indices: NDArray[Any],
    data: Floats,
    index: _Index,
    places: _Index,
    block: Block,
    cells: _Cells,
    sums: Sums,
) -> None:
    """`places` has each dense column's place in the block, and that of the ones for a sparse column."""
    (columns, values), (out, dense, centre, scales, _, leading, _) = cells, block
    width, spare = out.shape[1], len(dense)
    for k in range(len(index)):
        first, end = starts[index[k]], starts[index[k] + 1]
        row, scale = out[k], scales[k] if len(scales) else 1.0
        for j in range(0, width, LANES):
            store(out, k * width + j, splat(0.0))
        # Every cell is written to both places, and counts in one. A branch would often be mispredicted.
        count, last, in_order = 0, -1, end - first < len(columns)
        for at in range(first, end if in_order else first):
            j, value = indices[np.uintp(at)], data[np.uintp(at)]
            place = places[np.uintp(j)]
            row[np.uintp(place)] = value
            columns[np.uintp(count)], values[np.uintp(count)] = leading + j, scale * value
            count, last, in_order = count + (place == spare), j, in_order & (j > last)
        if not in_order:
            row[:], count = 0, 0
            for at in range(first, end):
                row[places[indices[at]]] += data[at]
                if places[indices[at]] == spare:
                    count = _insert(cells, count, np.uintp(leading + indices[at]), scale * data[at])
        for j in range(0, spare, LANES):
            centred = fma(splat(-1.0), load(centre, j), load(out, k * width + j))
            store(out, k * width + j, mul(splat(scale), centred))
        _add_row(block, k, scale, cells, count, sums)


@inlined
def _insert(cells: _Cells, count: int, column: np.uintp, value: float) -> int:
    """List a cell that comes out of order, or add it to one of the same column. Return the new count."""
    (columns, values), place = cells, count
    while place and columns[place - 1] > column:
        place -= 1
    if place and columns[place - 1] == column:
        values[place - 1] += value
        return count
    for moved in range(count, place, -1):
        columns[moved], values[moved] = columns[moved - 1], values[moved - 1]
    columns[place], values[place] = column, value
    return count + 1


@inlined
def _add_row(block: Block, k: int, scale: float, cells: _Cells, count: int, sums: Sums) -> None:
    (columns, values), (pairs, cross, directions, projections) = cells, sums
    extra = block.values[k, len(block.dense) :]
    extra[0], extra[1] = scale, block.y[k]
    if len(pairs):
        _draw_factors(extra[2:], block.first + k)
        for b in range(count):
            row, value = pairs[columns[b]], values[b]
            for a in range(b + 1):
                row[columns[a]] += value * values[a]
    width = cross.shape[1]
    for j in range(0, width, LANES):
        x = load(block.values, k * width + j)
        for a in range(count):
            at = np.intp(columns[a]) * width + j
            store(cross, at, fma(splat(values[a]), x, load(cross, at)))
    width = directions.shape[1]
    for j in range(0, width, LANES):
        x = splat(0.0)
        for a in range(count):
            x = fma(splat(values[a]), load(directions, np.intp(columns[a]) * width + j), x)
        store(projections, k * width + j, x)


@inlined
def _draw_factors(out: Floats, number: int) -> None:
    """Write a row's factors in the sketch: uniform, with squares that add up to 1 on average (SplitMix64)."""
    bits = np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    for j in range(SKETCH_ROWS):
        out[j] = (np.int16(bits >> np.uint64(16 * j)) + 0.5) * SKETCH_SCALE
