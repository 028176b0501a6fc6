"""Stochastic-approximation maximum likelihood: the receiver of non-adaptively censored rows."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from censorctl.estimators.core.base import Look
from censorctl.estimators.core.errors import DivergenceError
from censorctl.estimators.core.restoring import unsuitable_on_fault
from censorctl.estimators.core.streaming import SelectsRows
from censorctl.estimators.paper.sa_mle.sensor import NonAdaptiveCensor, NonAdaptiveSettings
from censorctl.estimators.paper.sa_mle.separation import Separation
from censorctl.estimators.paper.sa_mle.steps import gradient_steps, newton_steps
from censorctl.estimators.shared.recursive import Recursive, load_triangle
from censorctl.likelihood.intervals import FAR, as_intervals, median_end, typical_value
from censorctl.likelihood.maximum import NoMaximumError, maximise
from censorctl.numerics.arrays import Floats, Mask, Table, as_named_matrix, plain, require_finite
from censorctl.numerics.qr import solve, triangle_of, without_dependent
from censorctl.numerics.simd import aligned_zeros, padded
from censorctl.theory.truncated_normal import interval_terms


class _Receiver(NonAdaptiveSettings, SelectsRows):
    """Holds the first K rows, starts from their batch fit, then takes a step for each later row."""

    takes_intervals = has_receiver = needs_every_x = True

    _ADJUSTABLE = ("sigma", "step")
    # Followed only in a stream that began with intervals: the sensor's own always have two ends.
    _separation: Separation | None = None

    @property
    def separated_columns_(self) -> list[int]:
        """The columns that have no estimate so far, because their rows are all censored on one side."""
        self._require_rows()
        found = self._separation
        if found and self.n_seen_ < len(self._first_rows):
            found = self._separation_with(*_parts(self._first_rows[: self.n_seen_]), self._estimate())
        return list(found.columns) if found else []

    @property
    def n_startup_(self) -> int:
        """How many rows went into the first fit. They count as seen and, where exact, as kept."""
        return min(self.n_seen_, self.warmup_rows(self._require_rows()))

    def partial_fit_intervals(self, X: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Self:
        """Learn from rows that were censored elsewhere. Equal ends are an exact y; an infinite end is open."""
        if self.sigma is None:
            raise ValueError("give sigma, the noise's standard deviation: intervals are judged against it")
        rows, columns = as_named_matrix(X, self._features, self._columns)
        self._learn(self._take_intervals, columns, rows, *as_intervals(rows, lower, upper))
        return self

    def get_state(self) -> dict[str, NDArray[Any]]:
        return super().get_state() | (self._separation.as_state() if self._separation else {})

    def set_state(self, state: Mapping[str, ArrayLike]) -> Self:
        with unsuitable_on_fault(self):
            separation = Separation.from_state(state)
        super().set_state(state)
        self._separation = separation
        return self

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_separation": self._separation and astuple(self._separation)}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__(attributes)
        if isinstance(arrays := attributes.get("_separation"), tuple):
            self._separation = Separation(*arrays)

    def _start(self, features: int) -> None:
        warmup = self.warmup_rows(features)
        super()._start(features)
        self._theta = aligned_zeros(padded(features))
        self._first_rows = np.zeros((warmup, features + 2))
        self._separation = None
        self._start_sensor(features)

    def _resume(self) -> None:
        super()._resume()
        self._start_sensor(self._require_rows())

    def _take_new_parameters(self) -> None:
        super()._take_new_parameters()
        self._start_sensor(self._require_rows())

    def _start_sensor(self, features: int) -> None:
        self._sensor = self._new_censor()
        self._sensor._start(features)

    def _take_intervals(self, X: Table, lower: Table, upper: Table) -> None:
        if not self.n_seen_:
            self._separation = Separation.of_no_rows(X.shape[1])
        self._each_block(
            X, lambda span, kept: self._receive(plain(X[span]), plain(lower[span]), plain(upper[span]), kept)
        )

    def _stream(self, X: Table, y: Table) -> None:
        require_finite(X, y)
        super()._stream(X, y)

    def _consume(self, X: Floats, y: Floats, kept: Mask) -> int:
        lower, upper = self._current_sensor()._transmit(X, y)
        return self._receive(X, plain(lower), plain(upper), kept)

    def _follow(self, X: Floats, y: Floats, rows: NDArray[np.int64], weights: Floats, end: int) -> None:
        known, index = np.full(len(X), np.nan), rows - self.n_seen_
        known[index] = y
        if np.isnan(known[: max(len(self._first_rows) - self.n_seen_, 0)]).any():
            raise ValueError("a warm-up row is missing")
        lower, upper = self._current_sensor()._intervals(X, known)
        lower[index] = upper[index] = y
        self._sensor.n_seen_ = end
        if self._receive(X, plain(lower), plain(upper), np.empty(len(X), np.bool_)) < len(X):
            raise DivergenceError(self._likely_cause())

    def _current_sensor(self) -> NonAdaptiveCensor:
        """Return the sensor, brought up to date if it is new or rows have come as intervals."""
        if self._sensor.n_seen_ != self.n_seen_:
            rows = np.column_stack([self._first_rows[:, :-2], _typical(self._first_rows, self.sigma or 1.0)])
            self._sensor.set_state(
                {"counts": [rows.shape[1] - 1, self.n_seen_, self.n_kept_], "first_rows": rows}
            )
        return self._sensor

    def _receive(self, X: Floats, lower: Floats, upper: Floats, kept: Mask) -> int:
        np.equal(lower, upper, out=kept)
        first_rows = self._first_rows[self.n_seen_ : self.n_seen_ + len(X)]
        if first := len(first_rows):
            first_rows[:] = np.column_stack([X[:first], lower[:first], upper[:first]])
            if self.n_seen_ + first == len(self._first_rows):
                self._theta[: X.shape[1]], curvature = _first_fit(self._first_rows, self.sigma or 1.0)
                self._take_information(self._first_rows[:, :-2] * np.sqrt(curvature)[:, None])
                self._separation = self._separation_with(*_parts(self._first_rows), self._theta)
        done = self._step(X, lower, upper, first)
        self._separation = self._separation_with(
            X[first:done], lower[first:done], upper[first:done], self._theta
        )
        return done

    def _separation_with(self, X: Floats, lower: Floats, upper: Floats, theta: Floats) -> Separation | None:
        """Return the check for separation with these rows added. Of a wide interval only the nearer end counts."""
        if self._separation is None or self._separation.ruled_out:
            return self._separation
        fitted = X @ theta[: X.shape[1]]
        narrow = upper <= lower + 2 * FAR * (self.sigma or 1.0)
        below, above = fitted - lower, upper - fitted
        return self._separation.with_rows(X, narrow | (below < above), narrow | (above < below))

    def _coefficients(self) -> Floats:
        if columns := self.separated_columns_:
            problem = NoMaximumError.separated(columns)
            warnings.warn(f"{problem}, so those coefficients are no estimates", RuntimeWarning, stacklevel=3)
        return self._estimate()

    def _estimate(self) -> Floats:
        if self.n_seen_ < len(self._first_rows):
            return _first_fit(self._first_rows[: self.n_seen_], self.sigma or 1.0)[0]
        return super()._coefficients()

    @abstractmethod
    def _take_information(self, rows: Floats) -> None:
        """Start the step size from the first rows, each scaled by the root of its curvature."""

    @abstractmethod
    def _step(self, X: Floats, lower: Floats, upper: Floats, first: int) -> int:
        """Step through the rows from `first` on, and return how far that went without diverging."""


def _parts(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Split rows of (x, lower, upper)."""
    return rows[:, :-2], rows[:, -2], rows[:, -1]


def _typical(rows: Floats, sigma: float) -> Floats:
    """Return a typical target for each row of (x, lower, upper)."""
    _, lower, upper = _parts(rows)
    return typical_value(lower, upper, median_end(lower, upper) if len(rows) else 0.0, sigma)


def _first_fit(rows: Floats, sigma: float) -> tuple[Floats, Floats]:
    """Return the fit to rows of (x, lower, upper), and each row's curvature there."""
    X, lower, upper = _parts(rows)
    informative = np.isfinite(lower) | np.isfinite(upper)
    R = triangle_of(X, _typical(rows, sigma), informative.astype(np.float64))
    if np.array_equal(lower, upper) or not informative.any():
        return solve(R), informative.astype(np.float64)
    # So few rows may have no maximum. A prior at the plain fit, worth one row, gives them one.
    share = 1 / (len(X) + 1)
    prior = R[:-1] * math.sqrt(share)
    coef = maximise(lambda: [(X, lower, upper), (prior[:, :-1], prior[:, -1], prior[:, -1])], sigma).coef
    curvature = interval_terms((lower - X @ coef) / sigma, (upper - X @ coef) / sigma)[2]
    return coef, np.maximum(curvature, share * informative)


@dataclass(kw_only=True, eq=False, repr=False)
class SAMLE(_Receiver):
    """First-order SA-MLE, the paper's Algorithm 1: a gradient step for every row, at O(p) a row.

    theta starts as the fit to the first K = `warmup` rows. Then for each row, kept or censored:

        beta  = (E[y | what is known of y] - x'theta) / sigma^2,  for y normal about x'theta
        theta = theta + mu beta x

    For a kept row beta is (y - x'theta) / sigma^2, and the step is that of LMS.

    The paper's step is mu = 1 / (M n) for a suitable M. Here M n is the Fisher information per coordinate
    gathered so far, the first K rows included, and mu is at most sigma^2 / |x|^2, which fits the row exactly.
    `step` fixes mu instead, as the regret bound assumes.
    """

    look = Look("First-order SA-MLE", "orange", "<", 1)
    needs_like_sized_columns = True

    step: float | None = None

    _STATE = ("_theta", "_first_rows", "_tally")

    def _start(self, features: int) -> None:
        super()._start(features)
        self._tally = np.zeros(1, dtype=[("information", np.float64), ("largest_y", np.float64)])

    def _take_information(self, rows: Floats) -> None:
        largest = np.abs(_typical(self._first_rows, self.sigma or 1.0)).max()
        self._tally[0] = np.square(rows).sum(), max(largest, self.sigma or 0.0)

    def _step(self, X: Floats, lower: Floats, upper: Floats, first: int) -> int:
        settings = float(self.sigma or 1.0), float(self.step or 0.0)
        return gradient_steps(X, lower, upper, first, *settings, (self._theta, self._tally))

    def _likely_cause(self) -> str:
        if self.step is None:
            return super()._likely_cause()
        return "the step is too large. Keep it below about 2 sigma^2 / mean |x|^2, or leave it unset."


class SAMLE2(_Receiver, Recursive):
    """Second-order SA-MLE, the paper's Algorithm 2: a Newton step for every row, at O(p^2) a row.

    theta starts as the fit to the first K = `warmup` rows, and C as sigma^2 (X'X)^-1 of those rows. Then for
    each row, kept or censored, with y normal about x'theta:

        beta  = (E[y | what is known of y] - x'theta) / sigma^2
        gamma = (1 - Var[y | what is known of y] / sigma^2) / sigma^2
        C     = C - C x x' C / (1 / gamma + x' C x)
        theta = theta + beta C x

    For a kept row gamma is 1 / sigma^2, and the step is that of RLS.

    C is the inverse of the summed information. The paper prints that of its mean, whose steps would not shrink,
    and gamma with the opposite sign. C is held as UDU' factors, which keep it positive definite.
    """

    look = Look("Second-order SA-MLE", "indigo", ">", 0)

    _STATE = (*Recursive._STATE, "_first_rows")

    def _take_information(self, rows: Floats) -> None:
        R = without_dependent(triangle_of(rows), rows.shape[1])
        self._status["rank"] = load_triangle(self._tiles, self._vectors, R)

    def _step(self, X: Floats, lower: Floats, upper: Floats, first: int) -> int:
        return newton_steps(X, lower, upper, first, float(self.sigma or 1.0), self._factored)
