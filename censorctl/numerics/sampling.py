"""Drawing rows from a whole table."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censorctl.numerics.arrays import Floats


class Sample(NamedTuple):
    """Distinct rows in order, and the inverse of each one's chance to be among them."""

    rows: NDArray[np.intp]
    weights: Floats


def rows_allowed(keep: float | None, rows: int) -> int:
    """Return how many rows a fraction allows: at least one."""
    return max(1, round((keep or 0) * rows))


def uniform_sample(rows: int, count: int, rng: np.random.Generator) -> Sample:
    """Return `count` rows, all with the same chance."""
    return Sample(
        np.sort(rng.choice(rows, count, replace=False, shuffle=False)), np.full(count, rows / count)
    )


def proportional_sample(scores: Floats, count: int, rng: np.random.Generator) -> Sample:
    """Like `uniform_sample`, with chances proportional to the scores, or 1 where that would be more."""
    scores = scores + (1e-9 * scores.mean() or 1.0)
    order = np.argsort(scores)
    # The `certain` largest scores get chance 1; the rest share what is left of the count.
    sums = np.cumsum(scores[order])[::-1][:count]
    certain = int(np.argmax(scores[order[::-1][:count]] * np.arange(count, 0, -1) <= sums))
    chances = np.minimum(1, scores * (count - certain) / sums[certain])
    # Equal steps along the shuffled chances draw exactly the count, and no row twice.
    rest = rng.permutation(order[: len(order) - certain])
    hits = np.searchsorted(np.cumsum(chances[rest]), rng.random() + np.arange(count - certain))
    index = np.union1d(rest[np.minimum(hits, len(rest) - 1)], order[len(order) - certain :])
    return Sample(index, 1 / chances[index])


class GrowingSample:
    """A sample that starts uniform and gains rows by their scores, with weights that keep its sums unbiased."""

    def __init__(self, rows: int, count: int, rng: np.random.Generator) -> None:
        self.drawn, self._rng = uniform_sample(rows, count, rng), rng
        self._count, self._rows = count, rows

    @cached_property
    def _left_out(self) -> Floats:
        """Each row's chance not to have been drawn so far."""
        return np.full(self._rows, 1 - self._count / self._rows)

    def __len__(self) -> int:
        return len(self.drawn.rows)

    def include(self, rows: NDArray[np.intp]) -> None:
        """Add undrawn rows for certain. The others keep their weights."""
        self._left_out[rows] = 0
        index = np.sort(np.append(self.drawn.rows, rows))
        self.drawn = Sample(index, 1 / (1 - self._left_out[index]))

    def add(self, scores: Floats, count: int) -> None:
        """Draw `count` more rows, with chances proportional to the positive scores, or 1 where that is more.

        This is priority sampling (Duffield, Lund and Thorup): it takes the rows with the least u / score, where
        u is uniform. `count` must leave some row undrawn, and cover the infinite scores.
        """
        keys = (1 - self._rng.random(len(scores))) / scores
        keys[self.drawn.rows] = -1
        size = len(self) + count
        threshold = np.partition(keys, size)[size]
        index = np.flatnonzero(keys < threshold)
        self._left_out *= np.maximum(0, 1 - threshold * scores)
        self.drawn = Sample(index, 1 / (1 - self._left_out[index]))
