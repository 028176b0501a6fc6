"""What the recursive least-squares estimators share: start-up, a kept row's update, and forgetting.

A kernel takes three steps for each row that it keeps, with e = y - x'theta and a weight w:

    h = leverage(...)                        # x'Px
    if not fit_if_new_direction(...):        # during start-up, while P is infinite in some direction
        update(..., w, w * e / (1 + w * h))  # theta += Px w e / (1 + wh);  P -= Pxx'P w / (1 + wh)
"""

from typing import ClassVar

import numpy as np

from censorctl.estimators.core.stored_state import State
from censorctl.estimators.core.streaming import StreamingEstimator
from censorctl.estimators.shared.forgetting import age, is_noise_after_gap, mask_unexcited, unmask_unexcited
from censorctl.numerics.arrays import Floats, Record
from censorctl.numerics.compiling import inlined, inner
from censorctl.numerics.row_operations import add_row
from censorctl.numerics.simd import aligned_zeros, padded
from censorctl.numerics.udu import (
    GAIN,
    SIZE,
    TERMS,
    UNEXCITED,
    D,
    absorb,
    new_direction,
    new_factor,
    open_direction,
    project,
    set_upper,
    take_row,
)

_STATUS = np.dtype(
    [
        ("features", np.int64),
        ("rank", np.int64),
        ("startup_rows_left", np.int64),  # A row that raises the rank sets it back.
        ("aged", np.int64),  # The row up to which forgetting has been applied.
        ("forgetting", np.float64),
        ("unexcited", np.bool_),  # Whether the projected row may leave some column unexcited.
        # The rest serves `is_noise_after_gap`, with forgetting only.
        ("censors", np.bool_),
        ("rows_after_gap", np.int64),  # For this many more kept rows, a gap in the input counts as recent.
        ("noise", np.float64),  # The recent mean of |e| over kept rows.
    ]
)
# Rows that have brought no new direction in p plus this many will hardly do so soon. Waiting longer would only
# keep rows that could be censored: a kept row can still determine a column later.
_EXTRA_STARTUP_ROWS = 10

Factored = tuple[Floats, Floats, Floats, Record]
"""theta, `tiles`, `vectors` and the status, as kernels take them."""


class Recursive(StreamingEstimator):
    """An estimator that holds theta and the factors of P."""

    _STATE: ClassVar[tuple[str, ...]] = ("_theta", "_tiles", "_vectors", "_status")
    _ADDED_STATE: ClassVar[tuple[str, ...]] = ("book_resting", "book_censors", "book_waking", "book_noise")

    ridge: float = 0.0
    forgetting: float = 1.0

    @property
    def tracks(self) -> bool:
        return self.forgetting < 1

    def _start(self, features: int) -> None:
        super()._start(features)
        features = self._unknowns  # A complex coefficient is two real ones.
        self._theta = aligned_zeros(padded(features))
        self._tiles, self._vectors = new_factor(features)
        status = self._status = np.zeros(1, dtype=_STATUS)
        status["features"], status["forgetting"] = features, self.forgetting
        status["censors"] = self._censors()
        if self.ridge:
            self._vectors[D, :features] = 1 / self.ridge
            status["rank"] = features
        else:
            status["startup_rows_left"] = features + _EXTRA_STARTUP_ROWS

    @property
    def _factored(self) -> Factored:
        return self._theta, self._tiles, self._vectors, self._status

    def _censors(self) -> bool:
        """Say whether these parameters let it leave any row out."""
        return getattr(self, "tau", None) != 0 and not np.all(np.asarray(getattr(self, "keep", 1)) == 1)

    def _migrate(self, released: State) -> None:
        super()._migrate(released)
        self._vectors[[TERMS, UNEXCITED]] = 0  # Format 1 used these rows for something else.

    def _resume(self) -> None:
        super()._resume()
        if self._status["features"][0] != self._unknowns:
            raise ValueError("its counts disagree")

    def _is_finite(self) -> bool:
        variances = self._vectors[D]  # One that underflowed to 0 would pass for an undetermined column.
        sound = np.isfinite(variances).all() and np.count_nonzero(variances) == self._status["rank"][0]
        return bool(sound) and super()._is_finite()


def load_triangle(tiles: Floats, vectors: Floats, R: Floats) -> int:
    """Set P to the inverse of R'R, where R has a zero row for each undetermined column; return the rank."""
    from scipy.linalg import lapack

    if R.shape != (len(R), len(R)) or len(R) > vectors.shape[1]:
        raise ValueError(f"a triangle of shape {R.shape} does not fit this state")
    pivots = np.diag(R)
    inverse = np.divide(1, pivots, out=np.zeros(len(R)), where=pivots != 0)
    set_upper(tiles, np.asfortranarray(lapack.dtrtri(R * inverse[:, None], unitdiag=1)[0]))
    vectors[D, : len(R)] = inverse**2
    vectors[SIZE, : len(R)] = np.abs(R).max(axis=0)
    return int(np.count_nonzero(pivots))


@inlined
def leverage(tiles: Floats, vectors: Floats, status: Record, X: Floats, i: int, n: int) -> float:
    """Project row i of X, which is row n of the stream, and return h = x'Px."""
    take_row(vectors, X, i)
    return stored_leverage(tiles, vectors, status, n)


@inlined
def stored_leverage(tiles: Floats, vectors: Floats, status: Record, n: int) -> float:
    """As `leverage`, for a row that `take_row` has stored."""
    h = project(tiles, vectors)
    return age(tiles, vectors, status, n, h) if status.forgetting < 1 else h


@inlined
def fit_if_new_direction(
    tiles: Floats, vectors: Floats, status: Record, theta: Floats, e: float, h: float, weight: float
) -> bool:
    """Learn from the projected row if it brings a direction of which nothing is known, and say whether it did.

    A direction that no earlier row had is fitted exactly. For one that was forgotten, see `is_noise_after_gap`.
    """
    if status.startup_rows_left > 0:
        status.startup_rows_left -= 1
    if status.rank < status.features and _raise_rank(tiles, vectors, status, theta, e, h, weight):
        return True
    if status.forgetting < 1 and status.censors and is_noise_after_gap(status, e, h, _EXTRA_STARTUP_ROWS):
        _absorb_where_excited(tiles, vectors, status, weight)
        return True
    return False


@inlined
def update(tiles: Floats, vectors: Floats, status: Record, theta: Floats, weight: float, step: float) -> None:
    """Add `weight` times the projected row's information, and move theta by `step` times the former Px."""
    if status.unexcited:
        _absorb_where_excited(tiles, vectors, status, weight)
    else:
        absorb(tiles, vectors, weight, status.features)
    add_row(theta, step, vectors, GAIN)


@inner
def _raise_rank(
    tiles: Floats, vectors: Floats, status: Record, theta: Floats, e: float, h: float, weight: float
) -> bool:
    """Fit the projected row exactly if it leaves the span of the earlier rows, and say whether it did."""
    j = new_direction(tiles, vectors, status.features, h)
    if j < 0:
        return False
    if status.unexcited:
        mask_unexcited(vectors, status.features)
    open_direction(tiles, vectors, j, weight)
    if status.unexcited:
        unmask_unexcited(vectors, status.features)
    add_row(theta, e, vectors, GAIN)
    status.rank += 1
    if status.rank == status.features:
        status.startup_rows_left = 0
    elif status.startup_rows_left > 0:
        status.startup_rows_left = status.features + _EXTRA_STARTUP_ROWS
    return True


@inner
def _absorb_where_excited(tiles: Floats, vectors: Floats, status: Record, weight: float) -> None:
    mask_unexcited(vectors, status.features)
    absorb(tiles, vectors, weight, status.features)
    unmask_unexcited(vectors, status.features)
