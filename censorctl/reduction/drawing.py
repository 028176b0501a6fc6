"""Priority sampling of a table's rows, in one read and in bounded memory.

A row's key is a uniform random number over its size, and a sample is the rows with the smallest keys. So the
samples of several files merge into that of all their rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.numerics.arrays import Floats
from censorctl.tabular.rows.stream import Stream
from censorctl.tabular.stacking import stacked

_POSITION_BITS = 40  # A row's id is its file's number, followed by its position in the file.
_BLOCK_VALUES = 1 << 16  # The coordinates of a block stay in the processor's cache.


@dataclass(frozen=True)
class Pool:
    """Rows as the reader gave them, with their copied columns. Adding two keeps the `capacity` smallest keys."""

    capacity: int
    keys: Floats
    ids: NDArray[np.int64]
    values: Floats
    copied: pl.DataFrame | None = None

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, rows: NDArray[np.intp]) -> Self:
        """Return the rows at these positions."""
        copied = None if self.copied is None else self.copied[rows]
        return type(self)(self.capacity, self.keys[rows], self.ids[rows], self.values[rows], copied)

    def followed_by(self, *others: "Pool") -> Self:
        """Return all rows of all pools, in their order."""
        pools: list[Pool] = [self, *others]
        keys, ids, values = (
            np.concatenate([getattr(p, name) for p in pools]) for name in ("keys", "ids", "values")
        )
        frames = [pool.copied for pool in pools if pool.copied is not None]
        return type(self)(self.capacity, keys, ids, values, stacked(frames) if frames else None)

    def smallest(self) -> Self:
        """Return as many rows as the capacity allows, in the order of their keys."""
        return self.take(np.argsort(self.keys, kind="stable")[: self.capacity])

    def __add__(self, other: Self) -> Self:
        return self.followed_by(other).smallest()


@dataclass(frozen=True)
class Draw:
    """A sample to draw. `sizes` gives the size of each row of a block, and must pickle."""

    sizes: Callable[[Floats], Floats]
    capacity: int
    seed: tuple[int, int]

    def __call__(self, stream: Stream) -> Pool:
        pool = self._without_copies(stream)
        pool = pool.take(np.argsort(pool.ids))
        return replace(pool, copied=stream.copied(pool.ids % (1 << _POSITION_BITS))).smallest()

    def _without_copies(self, stream: Stream) -> Pool:
        width, part = len(stream.schema.features) + len(stream.settings.responses), stream.part
        rng = np.random.default_rng([*self.seed, part])
        pool = Pool(self.capacity, np.empty(0), np.empty(0, dtype=np.int64), np.empty((0, width)))
        waiting: list[Pool] = []
        first, threshold, step = part << _POSITION_BITS, np.inf, max(_BLOCK_VALUES // width, 256)
        for values in (
            block[at : at + step] for block in stream.blocks() for at in range(0, len(block), step)
        ):
            sizes = self.sizes(values)
            with np.errstate(divide="ignore"):
                keys = rng.random(len(values)) / sizes
            rows = np.flatnonzero(keys < threshold)
            waiting.append(Pool(self.capacity, keys[rows], first + rows, values[rows]))
            first += len(values)
            if sum(map(len, waiting)) > self.capacity or len(waiting) > 256:
                pool, waiting = pool.followed_by(*waiting).smallest(), []
                threshold = pool.keys[-1] if len(pool) == self.capacity else np.inf
        return pool.followed_by(*waiting).smallest()
