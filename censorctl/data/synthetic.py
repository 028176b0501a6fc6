"""Synthetic rows y = x'theta + noise, made block by block so that any length fits in memory."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from censorctl.data.drift import StateModel
from censorctl.data.noise import NoiseLaw, circular_t, standard_normal
from censorctl.data.signals import NextRows, Recording, autocorrelation, autoregressive_rows
from censorctl.data.source import Array, Block, Source, block_rows, random_stream

# Each purpose has its own random stream. Held-out rows use a second set of streams, offset by _PURPOSES.
_PARAMETER, _STEPS, _REGRESSORS, _TAILS, _NOISE, _IS_OUTLIER, _OUTLIERS, _PURPOSES = range(8)
HELD_OUT_ROWS = 2000  # Their mean squared error is then known to 3% in each run, under Gaussian noise.


@dataclass(frozen=True)
class Synthetic(Source):
    """Gaussian or multivariate-t regressors with covariance `scale * rho**|i - j|`, or a filter's delay line.

    theta is drawn for each run, from N(0, I) by default. A shorter stream is a prefix of a longer one with the
    same seed and run. If it `is_complex`, every random draw is circular and has the real one's mean square.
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
    state_model: StateModel = field(default_factory=StateModel)
    changes: tuple[int, ...] = ()
    """The rows after which theta is drawn anew."""
    flips: tuple[int, ...] = ()
    """The rows after which theta becomes -theta."""
    idle: tuple[tuple[int, int, int], ...] = ()
    """(start, stop, active): after row `start` and up to row `stop`, all but `active` columns are 0."""
    ar: tuple[float, ...] = ()
    """If set, rows are the latest samples of one signal: the `recording`, or else this autoregressive process."""
    recording: Recording | None = None
    shuffle: bool = False
    theta: tuple[complex, ...] | None = None
    decay: float | None = None
    """Coefficient k is multiplied by exp(-k / decay), as in an echo path."""
    nonzero: int | None = None
    power: float | None = None
    """If set, each theta is scaled so that x'theta has this mean square."""
    held_out_rows: int = HELD_OUT_ROWS
    is_complex: bool = False

    def covariance(self) -> Array:
        """Return the covariance of the Gaussian rows (the scale matrix of t rows)."""
        index = np.arange(self.features)
        correlation = autocorrelation(self.ar or (self.rho,), self.features)
        return np.asarray(self.scale * correlation[np.abs(index[:, None] - index)])

    def at_snr(self, decibels: float) -> "Synthetic":
        """Return this source with the sigma that gives this signal-to-noise ratio in every run."""
        if self.theta is not None:
            power = self._signal_power(np.array(self.theta))
        else:
            share = (self.nonzero or self.features) / self.features
            power = share * float(np.diag(self._second_moments) @ self._envelope**2)
        if not power > 0:
            raise ValueError("the signal is 0, so it has no ratio to the noise")
        sigma = math.sqrt(power) * 10 ** (-decibels / 20)
        return replace(self, sigma=sigma, power=power if self.theta is None else None)

    @property
    def drifts(self) -> bool:
        return bool(self.state_model.moves or self.changes or self.flips)

    @property
    def dynamics(self) -> dict[str, Any]:
        return asdict(self.state_model) if self.state_model.moves else {}

    def second_moments(self) -> Array | None:
        return None if self.idle or (self.dof or 3) <= 2 else self._second_moments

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
        if self.is_complex:
            raise ValueError("holds only for real rows")
        if self.dof is not None or self.intercept or self.idle or self.ar:
            return super().gaussian_covariance()
        return self.covariance()

    def state_space(self) -> tuple[Array, Array, Array]:
        if not np.any(self.state_model.walk):
            return super().state_space()
        if self.changes or self.flips:
            raise ValueError("does not hold for a theta that jumps (drift.changes, drift.flip)")
        if self.noise.is_heavy_tailed or self.outlier_probability or self.x_dependence or not self.sigma:
            raise ValueError("needs noise with one sigma above 0, and no heavy tails or outliers")
        if self.recording is not None or (moments := self.second_moments()) is None:
            raise ValueError(
                "needs stationary rows of finite power: no recording, idle rows, or dof of 2 or less"
            )
        return *self.state_model.matrices(self.features), self.state_model.every * moments / self.sigma**2

    def blocks(self, seed: int, run: int) -> Iterator[Block]:
        return self._blocks([random_stream(seed, run, purpose) for purpose in range(_PURPOSES)])

    def held_out(self, seed: int, run: int) -> Block:
        """Return new rows under the run's first theta; of a recording, those that follow the run's own."""
        first = self._draw_theta(random_stream(seed, run, _PARAMETER))
        rest = self.recording and Recording(self.recording.samples[self.rows :])
        fixed = replace(self, state_model=StateModel(), changes=(), flips=(), idle=(), power=None)
        rngs = [random_stream(seed, run, _PURPOSES + purpose) for purpose in range(_PURPOSES)]
        blocks = replace(fixed, rows=self.held_out_rows, theta=tuple(first), recording=rest)._blocks(rngs)
        return Block(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))

    def _blocks(self, rngs: list[np.random.Generator]) -> Iterator[Block]:
        theta, next_rows = self._draw_theta(rngs[_PARAMETER]), self._regressors(rngs[_REGRESSORS])
        draw_noise = self.noise.draw_circular if self.is_complex else self.noise.draw
        for start, stop in self._spans():
            count = stop - start
            if start in self.changes:
                theta = self._draw_theta(rngs[_PARAMETER])
            if start in self.flips:
                theta = -theta
            X, noise = next_rows(count), draw_noise(rngs[_NOISE], count)
            if self.x_dependence:  # The last column is still standard normal, so the variance stays 1.
                z = X[:, -1].real * math.sqrt(1 + self.is_complex)
                noise *= np.exp(self.x_dependence * z - self.x_dependence**2)
            noise *= self.sigma
            X *= math.sqrt(self.scale)
            if self.dof is not None and not self.ar:
                X /= np.sqrt(rngs[_TAILS].chisquare(self.dof, count) / self.dof)[:, None]
            if self.intercept:
                X[:, 0] = 1.0
            for first, last, active in self.idle:
                X[max(first - start, 0) : max(last - start, 0), active:] = 0.0
            if self.outlier_probability:
                is_outlier = rngs[_IS_OUTLIER].random(count) < self.outlier_probability
                noise += is_outlier * self.outlier_sigma * self._normal(rngs[_OUTLIERS], (count,))
            path = self.state_model.path(theta, range(start, stop), partial(self._normal, rngs[_STEPS]))
            theta = path[-1]
            yield Block(X, np.einsum("ij,ij->i", X, path) + noise, path)

    def _normal(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return standard_normal(rng, shape, self.is_complex)

    def _signal_power(self, theta: Array) -> float:
        return float((theta.conj() @ self._second_moments @ theta).real)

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
            return np.array(self.theta, dtype=complex if self.is_complex else float)
        theta = self._normal(rng, (self.features,)) * self._envelope
        if self.nonzero is not None:
            theta[rng.permutation(self.features)[self.nonzero :]] = 0.0
        if self.power is not None:
            theta *= math.sqrt(self.power / self._signal_power(theta))
        return theta

    def _regressors(self, rng: np.random.Generator) -> NextRows:
        if self.recording is not None:
            windows = self.recording.windows(self.features)
            order = iter(rng.permutation(self.rows) if self.shuffle else range(self.rows))
            return lambda count: windows[np.fromiter(order, np.intp, count)]
        if not self.ar:
            return partial(self._correlated, rng)
        return autoregressive_rows(partial(self._innovations, rng), self.ar, self.features)

    def _innovations(self, rng: np.random.Generator, count: int) -> Array:
        if self.dof is None:
            return self._normal(rng, (count,))
        return circular_t(self.dof, rng, count) if self.is_complex else rng.standard_t(self.dof, count)

    def _spans(self) -> Iterator[tuple[int, int]]:
        """Cut the stream into blocks, and also at every abrupt change."""
        start = 0
        while start < self.rows:
            later = (row for row in (*self.changes, *self.flips) if row > start)
            stop = min(start + block_rows(self.features), self.rows, *later)
            yield start, stop
            start = stop

    def _correlated(self, rng: np.random.Generator, count: int) -> Array:
        """Draw rows of unit variance. The covariance is that of an AR(1) process, so O(p) a row is enough."""
        X = self._normal(rng, (count, self.features))
        if self.rho:
            X[:, 1:] *= math.sqrt(1 - self.rho**2)
            for j in range(1, self.features):
                X[:, j] += self.rho * X[:, j - 1]
        return X
