"""The rows of one run, held in memory or made as they are read."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from censorctl.data.observed import least_squares
from censorctl.data.source import Array, Block, LeastSquares, Source

# Up to this many numbers (8 MB), a run's blocks are kept, so that overlays and metrics need not draw them again.
_FEW_NUMBERS = 2**20
# `average_last` scores the estimate at up to this many rows. Neighbouring estimates are much alike, so more
# would cost time and add little.
_AVERAGED_ROWS = 200


class RunRows:
    """Offers `X` and `y` only if `hold` is set; `blocks` always works."""

    def __init__(self, source: Source, seed: int, run: int, *, hold: bool) -> None:
        self.source, self.seed, self.run = source, seed, run
        self.least_errors: dict[tuple[int, ...], Array] = {}
        self._held: list[Block] = []
        if hold:
            dtype = np.complex128 if source.is_complex else np.float64
            self.X: Array = np.empty((source.rows, source.features), dtype)
            self.y: Array = np.empty(source.rows, dtype)
            start = 0
            for block in source.blocks(seed, run):
                rows = slice(start, start + len(block.y))
                self.X[rows], self.y[rows] = block.X, block.y
                self._held.append(Block(self.X[rows], self.y[rows], block.theta))
                start = rows.stop
        elif source.rows * source.features <= _FEW_NUMBERS:
            self._held = list(source.blocks(seed, run))

    def blocks(self) -> Iterator[Block]:
        return iter(self._held) if self._held else self.source.blocks(self.seed, self.run)

    @cached_property
    def least_squares(self) -> LeastSquares:
        """The fit to all rows of the run, made a block at a time so that they need not be held."""
        from censorctl.numerics.qr import empty_triangle, triangle_of

        if self.source.least_squares is not None:
            return self.source.least_squares
        R = empty_triangle(self.source.features + 1)
        for block in self.blocks():
            if self.source.is_complex:
                R = np.asarray(np.linalg.qr(np.vstack([R, np.column_stack([block.X, block.y])]), mode="r"))
            else:
                R = triangle_of(block.X, block.y, onto=R)
        # The rows of R have the same fit, and the same sum of squared residuals, as the rows behind it.
        fit = least_squares(R[:, :-1], R[:, -1])
        return fit._replace(variance=fit.variance * len(R) / self.source.rows)

    @cached_property
    def _held_out(self) -> Block:
        return self.source.held_out(self.seed, self.run)

    def held_out(self, truth: Array) -> tuple[Array, Array]:
        """Return rows that no estimator sees. If theta drifts, their targets follow the `truth` of the moment."""
        X, y, theta = self._held_out
        return X, y + np.einsum("ij,ij->i", X, truth - theta) if self.source.drifts else y

    def truth(self, rows: int) -> Array:
        """Return the true parameter once this many rows have passed."""
        for block in self.blocks():
            if rows <= len(block.y):
                break
            rows -= len(block.y)
        return np.array(block.theta[rows - 1])

    def last_share(self, share: float, rows: int) -> tuple[int, list[int]]:
        """Return how many rows come before the last `share` of them, and the row counts to average over.

        These are ends of steps. If there are many, one is drawn from each of equal stretches: even spacing could
        fall in with a period of the data or of a link, and bias the mean.
        """
        start, every = rows - max(1, round(share * rows)), self.source.dynamics.get("every", 1)
        first, count = start // every + 1, rows // every - start // every
        steps = np.arange(min(count, _AVERAGED_ROWS))
        if count > _AVERAGED_ROWS:
            edges = np.arange(_AVERAGED_ROWS + 1) * count // _AVERAGED_ROWS
            steps = np.random.default_rng([self.seed, self.run]).integers(edges[:-1], edges[1:])
        return start, ((first + steps) * every).tolist() or [rows]

    def head(self, rows: int) -> tuple[Array, Array]:
        """Return a copy of the first rows."""
        parts: list[Block] = []
        for block in self.blocks():
            parts.append(block)
            if sum(len(part.y) for part in parts) >= rows:
                break
        X, y = np.concatenate([part.X for part in parts]), np.concatenate([part.y for part in parts])
        return X[:rows], y[:rows]
