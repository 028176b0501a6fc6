"""Synthetic rows y = x'theta + noise, made block by block so that any length fits in memory."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from censorctl.data.noise import NoiseLaw
from censorctl.data.signals import NextRows, Recording, autoregressive_rows
from censorctl.data.source import Array, Block, Source, block_rows, random_stream

# Each purpose has its own random stream. Held-out rows use a second set of streams, offset by _PURPOSES.
_PARAMETER, _STEPS, _REGRESSORS, _TAILS, _NOISE, _IS_OUTLIER, _OUTLIERS, _PURPOSES = range(8)
HELD_OUT_ROWS = 2000  # Their mean squared error is then known to 3% in each run, under Gaussian noise.


@dataclass(frozen=True)
class Synthetic(Source):
    """Gaussian or multivariate-t regressors with covariance `scale * rho**|i - j|`, or a filter's delay line.

    theta is drawn for each run, from N(0, I) by default. A shorter stream is a prefix of a longer one with the
    same seed and run.
    """

    rows: int
    features: int
    sigma: float = 1.0
    dof: float | None = None
    scale: float = 1.0
    rho: float = 0.0
    intercept: bool = False
    noise: NoiseLaw = field(default_factory=NoiseLaw)
    x_dependence: float = 0.0
    outlier_probability: float = 0.0
    outlier_sigma: float = 0.0
    walk: float = 0.0
    changes: tuple[int, ...] = ()
    idle: tuple[tuple[int, int, int], ...] = ()
    """(start, stop, active): after row `start` and up to row `stop`, all but `active` columns are 0."""
    delay_line: bool = False
    """Rows are the latest samples of one signal: the `recording`, or an AR(1) process with pole `rho`."""
    recording: Recording | None = None
    shuffle: bool = False
    theta: tuple[float, ...] | None = None
    decay: float | None = None
    """Coefficient k is multiplied by exp(-k / decay), as in an echo path."""
    nonzero: int | None = None
    power: float | None = None
    """If set, each theta is scaled so that x'theta has this mean square."""
    held_out_rows: int = HELD_OUT_ROWS

    def covariance(self) -> Array:
        """Return the covariance of the Gaussian rows (the scale matrix of t rows)."""
        index = np.arange(self.features)
        return np.asarray(self.scale * self.rho ** np.abs(index[:, None] - index), dtype=np.float64)

    def at_snr(self, decibels: float) -> "Synthetic":
        """Return this source with the sigma that gives this signal-to-noise ratio in every run."""
        if self.theta is not None:
            power = float(np.array(self.theta) @ self._second_moments @ self.theta)
        else:
            share = (self.nonzero or self.features) / self.features
            power = share * float(np.diag(self._second_moments) @ self._envelope**2)
        if not power > 0:
            raise ValueError("the signal is 0, so it has no ratio to the noise")
        sigma = math.sqrt(power) * 10 ** (-decibels / 20)
        return replace(self, sigma=sigma, power=power if self.theta is None else None)

    @property
    def drifts(self) -> bool:
        return bool(self.walk or self.changes)

    def digest(self) -> str | None:
        """Hash the recording and theta, which may come from files."""
        samples = b"" if self.recording is None else self.recording.samples.tobytes()
        return (
            hashlib.sha256(samples + repr(self.theta).encode()).hexdigest() if samples or self.theta else None
        )

    def check_fixed_gaussian_model(self) -> None:
        super().check_fixed_gaussian_model()
        if self.noise.is_heavy_tailed:
            raise ValueError("does not hold under heavy-tailed noise")

    def gaussian_covariance(self) -> Array:
        if self.dof is not None or self.intercept or self.idle or self.delay_line:
            return super().gaussian_covariance()
        return self.covariance()

    def blocks(self, seed: int, run: int) -> Iterator[Block]:
        return self._blocks([random_stream(seed, run, purpose) for purpose in range(_PURPOSES)])

    def held_out(self, seed: int, run: int) -> Block:
        """Return new rows under the run's first theta; of a recording, those that follow the run's own."""
        first = self._draw_theta(random_stream(seed, run, _PARAMETER))
        rest = self.recording and Recording(self.recording.samples[self.rows :])
        fixed = replace(self, walk=0.0, changes=(), idle=(), power=None, theta=tuple(first), recording=rest)
        rngs = [random_stream(seed, run, _PURPOSES + purpose) for purpose in range(_PURPOSES)]
        blocks = replace(fixed, rows=self.held_out_rows)._blocks(rngs)
        return Block(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))

    def _blocks(self, rngs: list[np.random.Generator]) -> Iterator[Block]:
        theta, next_rows = self._draw_theta(rngs[_PARAMETER]), self._regressors(rngs[_REGRESSORS])
        for start, stop in self._spans():
            count = stop - start
            if start in self.changes:
                theta = self._draw_theta(rngs[_PARAMETER])
            X, noise = next_rows(count), self.noise.draw(rngs[_NOISE], count)
            if self.x_dependence:  # The last column is still standard normal, so the variance stays 1.
                noise *= np.exp(self.x_dependence * X[:, -1] - self.x_dependence**2)
            noise *= self.sigma
            X *= math.sqrt(self.scale)
            if self.dof is not None and not self.delay_line:
                X /= np.sqrt(rngs[_TAILS].chisquare(self.dof, count) / self.dof)[:, None]
            if self.intercept:
                X[:, 0] = 1.0
            for first, last, active in self.idle:
                X[max(first - start, 0) : max(last - start, 0), active:] = 0.0
            if self.outlier_probability:
                is_outlier = rngs[_IS_OUTLIER].random(count) < self.outlier_probability
                noise += is_outlier * self.outlier_sigma * rngs[_OUTLIERS].standard_normal(count)
            if self.walk:
                path = theta + np.cumsum(self.walk * rngs[_STEPS].standard_normal(X.shape), axis=0)
                theta = path[-1]
            else:
                path = np.broadcast_to(theta, X.shape)
            yield Block(X, np.einsum("ij,ij->i", X, path) + noise, path)

    @property
    def _envelope(self) -> Array:
        return np.exp(-np.arange(self.features) / (self.decay or math.inf))

    @cached_property
    def _second_moments(self) -> Array:
        """E[xx'], outside any idle stretch."""
        if self.recording is not None:
            return self.recording.second_moments(self.features, self.rows)
        if self.dof is not None and self.dof <= 2:
            raise ValueError("rows with 2 degrees of freedom or fewer have infinite power; give sigma")
        moments = self.covariance() * (1 if self.dof is None else self.dof / (self.dof - 2))
        if self.intercept:
            moments[0] = moments[:, 0] = 0
            moments[0, 0] = 1
        return moments

    def _draw_theta(self, rng: np.random.Generator) -> Array:
        if self.theta is not None:
            return np.array(self.theta)
        theta = rng.standard_normal(self.features) * self._envelope
        if self.nonzero is not None:
            theta[rng.permutation(self.features)[self.nonzero :]] = 0.0
        if self.power is not None:
            theta *= math.sqrt(self.power / (theta @ self._second_moments @ theta))
        return theta

    def _regressors(self, rng: np.random.Generator) -> NextRows:
        if self.recording is not None:
            windows = self.recording.windows(self.features)
            order = iter(rng.permutation(self.rows) if self.shuffle else range(self.rows))
            return lambda count: windows[np.fromiter(order, np.intp, count)]
        if not self.delay_line:
            return lambda count: self._correlated(rng, count)
        dof = self.dof
        return autoregressive_rows(
            lambda count: rng.standard_t(dof, count) if dof else rng.standard_normal(count),
            self.rho,
            self.features,
        )

    def _spans(self) -> Iterator[tuple[int, int]]:
        """Cut the stream into blocks, and also at every abrupt change."""
        start = 0
        while start < self.rows:
            later = (row for row in self.changes if row > start)
            stop = min(start + block_rows(self.features), self.rows, *later)
            yield start, stop
            start = stop

    def _correlated(self, rng: np.random.Generator, count: int) -> Array:
        """Draw rows of unit variance. The covariance is that of an AR(1) process, so O(p) a row is enough."""
        X = rng.standard_normal((count, self.features))
        if self.rho:
            X[:, 1:] *= math.sqrt(1 - self.rho**2)
            for j in range(1, self.features):
                X[:, j] += self.rho * X[:, j - 1]
        return X
