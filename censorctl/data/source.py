"""The interface between an experiment and its source of rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Of float64, or of complex128 in the rows of a complex source."""


class Block(NamedTuple):
    """Consecutive rows. `theta[i]` is the true parameter at row i (a broadcast view unless it drifts)."""

    X: Array
    y: Array
    theta: Array


class LeastSquares(NamedTuple):
    """The fit to all of a table's rows: R^H R = X^H X, and `variance` is the mean squared residual."""

    R: Array
    theta: Array
    rank: int
    variance: float


class Source(ABC):
    """Rows that depend on nothing but a seed and a run number. `sigma` is the noise's standard deviation."""

    rows: int
    features: int
    sigma: float
    held_out_rows: int
    is_complex: bool = False
    """Whether X, y and theta are complex. Then y = x^T theta + noise, with no conjugate, and E|noise|^2 = sigma^2."""

    @abstractmethod
    def blocks(self, seed: int, run: int) -> Iterator[Block]:
        """Yield the rows of one run."""

    @abstractmethod
    def held_out(self, seed: int, run: int) -> Block:
        """Return further rows like those of the run, which no estimator sees."""

    def check_held_out(self) -> None:
        """Raise ValueError, saying what to set, if `held_out` has no rows to give."""
        if not self.held_out_rows:
            raise ValueError(
                "needs rows that no estimator sees: set data.held_out, such as 0.2 for a fifth of them"
            )

    @property
    def truth_is_known(self) -> bool:
        """False where least squares on all rows stands in for the true parameter."""
        return True

    @property
    def least_squares(self) -> LeastSquares | None:
        """The fit to all rows, if every run has the same ones."""
        return None

    @property
    def held_bytes(self) -> int:
        """The memory that the source itself takes during a run."""
        return 0

    @property
    def drifts(self) -> bool:
        """Whether the true parameter changes from row to row."""
        return False

    @property
    def dynamics(self) -> dict[str, Any]:
        """The `transition`, `walk` and `every` to tell a state-space estimator; empty if theta does not move so."""
        return {}

    def for_tuning(self) -> "Source":
        """Return the source of the runs on which parameters are tuned."""
        return self

    def second_moments(self) -> Array | None:
        """Return the expected value of X^H X / rows, if it is known."""
        return None

    def digest(self) -> str | None:
        """Return a hash of whatever decides the rows and is not in the config: a file, or a user's code."""
        return None

    def check_fixed_gaussian_model(self) -> None:
        """Raise ValueError if bounds for a fixed parameter and Gaussian noise say nothing about these rows."""
        if self.drifts:
            raise ValueError("holds only for a parameter that does not drift")
        if not self.sigma > 0:
            raise ValueError("needs data with a sigma above 0")

    def gaussian_covariance(self) -> Array:
        """Return the rows' covariance, or raise ValueError unless they are independent and Gaussian."""
        raise ValueError("needs 'generator: gaussian' with no input, no intercept and no idle rows")

    def state_space(self) -> tuple[Array, Array, Array]:
        """Return F, the covariance of w and a step's mean information, or raise ValueError if there are none."""
        raise ValueError("needs simulated data with drift.walk")


def row_count(wanted: float | None, rows: int) -> int:
    """Return how many rows a key such as `data.held_out` means: a share if it is below 1, and else a count.

    >>> row_count(0.2, 50), row_count(7, 50), row_count(None, 50)
    (10, 7, 0)
    """
    return 0 if wanted is None else max(1, round(wanted * rows if wanted < 1 else wanted))


def block_rows(features: int) -> int:
    """Return how many rows make a block of about 2 MB. It must not depend on the machine."""
    return max(1, 2**18 // features)


def random_stream(seed: int, run: int, purpose: int) -> np.random.Generator:
    """Return independent random numbers for one purpose, so that turning on an option changes no other draw."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run, purpose)))
