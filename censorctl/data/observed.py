"""A real table as a source of rows. Unless the true parameter is given, least squares stands in for it."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censorctl.data.source import Array, Block, LeastSquares, Source, block_rows, random_stream


@dataclass(frozen=True, eq=False)
class Observed(Source):
    """Fixed rows, in file order or shuffled anew for each run. Those after the first `rows` are held out.

    The regressors are `values / divisor`.
    """

    values: NDArray[Any]
    divisor: int
    y: Array
    rows: int
    held_out_rows: int
    features: int
    fit: LeastSquares
    true_theta: Array | None
    sigma: float
    shuffle: bool
    is_complex: bool = False
    tuning: "Observed | None" = None
    """Other rows of the same table, which only tuning sees."""

    @property
    def theta(self) -> Array:
        return self.fit.theta if self.true_theta is None else self.true_theta

    @property
    def truth_is_known(self) -> bool:
        return self.true_theta is not None

    @property
    def least_squares(self) -> LeastSquares:
        return self.fit

    @property
    def held_bytes(self) -> int:
        return self.values.nbytes + self.y.nbytes + (self.tuning.held_bytes if self.tuning else 0)

    def for_tuning(self) -> Source:
        return self.tuning or self

    def digest(self) -> str:
        """Return a hash of the numbers, whatever file they came from."""
        digest = hashlib.sha256(repr(self.values.shape).encode())
        for array in (self.values, self.y, *([] if self.true_theta is None else [self.true_theta])):
            digest.update(array.data)
        return digest.hexdigest() + (self.tuning.digest() if self.tuning else "")

    def blocks(self, seed: int, run: int) -> Iterator[Block]:
        order = random_stream(seed, run, 0).permutation(self.rows) if self.shuffle else np.arange(self.rows)
        size = block_rows(self.features)
        return (self._block(order[start : start + size]) for start in range(0, self.rows, size))

    def held_out(self, seed: int, run: int) -> Block:
        return self._block(np.arange(self.rows, len(self.y)))

    def _block(self, chosen: NDArray[np.intp]) -> Block:
        X = np.divide(self.values[chosen], self.divisor, dtype=self.y.dtype)
        return Block(X, self.y[chosen], np.broadcast_to(self.theta, X.shape))


def observe(
    values: NDArray[Any],
    y: Array,
    divisor: int = 1,
    *,
    shuffle: bool = False,
    held_out: int = 0,
    theta: Array | None = None,
) -> Observed:
    """Make a source of a table. Its sigma is the root mean squared residual.

    The last `held_out` rows are set aside, or with `shuffle` that many from all over: the same in every run.
    """
    rows, features = len(y) - held_out, values.shape[1]
    if rows <= features:
        raise ValueError(f"{max(rows, 0)} rows are too few for {features} columns")
    if held_out and shuffle:
        order = random_stream(0, 0, 1).permutation(len(y))
        values, y = values[order], y[order]
    is_complex = np.iscomplexobj(y)
    values, y = np.ascontiguousarray(values), np.ascontiguousarray(y, dtype=complex if is_complex else float)
    X = np.divide(values[:rows], divisor, dtype=y.dtype)
    fit = least_squares(X, y[:rows])
    variance = fit.variance if theta is None else np.mean(np.abs(y[:rows] - X @ theta) ** 2)
    return Observed(
        values,
        divisor,
        y,
        rows,
        held_out,
        features,
        fit,
        theta,
        float(np.sqrt(variance)),
        shuffle,
        is_complex,
    )


def least_squares(X: Array, y: Array) -> LeastSquares:
    """Fit by QR. A column that is a combination of earlier ones gets coefficient 0, as in the estimators."""
    from censorctl.numerics.qr import without_dependent

    features = X.shape[1]
    R = np.zeros((features + 1, features + 1), dtype=np.result_type(X, y, np.float64))
    R[: min(len(y), len(R))] = np.linalg.qr(np.column_stack([X, y]), mode="r")
    parts = 1 + np.iscomplexobj(R)
    used = np.flatnonzero(np.diag(without_dependent(as_real(R), parts * features))[::parts][:features])
    if not len(used):
        raise ValueError("every regressor is 0")
    lengths = np.linalg.norm(R[:, used], axis=0)
    theta = np.zeros(features, dtype=R.dtype)
    theta[used] = np.linalg.lstsq(R[:, used] / lengths, R[:, features], rcond=0.0)[0] / lengths
    return LeastSquares(R[:-1, :-1], theta, len(used), float(np.mean(np.abs(y - X @ theta) ** 2)))


def as_real(matrix: Array) -> Array:
    """Return a complex matrix as the real one that acts alike on (re, im) pairs; a real one as it is."""
    if not np.iscomplexobj(matrix):
        return matrix
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])
