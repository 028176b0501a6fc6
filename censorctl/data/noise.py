"""The distributions of the noise in synthetic rows."""

import math
from dataclasses import dataclass

import numpy as np

from censorctl.data.source import Array


@dataclass(frozen=True)
class NoiseLaw:
    """Gaussian, or else one of: centred gamma of this `skew`, Student's t with `dof`, or `alpha`-stable."""

    skew: float = 0.0
    dof: float | None = None
    alpha: float | None = None

    @property
    def is_heavy_tailed(self) -> bool:
        return self.dof is not None or (self.alpha or 2) < 2

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw noise centred on 0, with variance 1 where the law has a variance and else with scale 1."""
        if self.skew:
            shape = 4 / self.skew**2
            return (rng.standard_gamma(shape, count) - shape) * (self.skew / 2)
        if self.dof is not None:
            return rng.standard_t(self.dof, count) * _t_scale(self.dof)
        if self.alpha is not None:
            return _stable(self.alpha, rng, count)
        return rng.standard_normal(count)

    def draw_circular(self, rng: np.random.Generator, count: int) -> Array:
        """Draw complex noise of uniform phase. Its real and imaginary parts each have this law over sqrt(2)."""
        if self.dof is not None:
            return circular_t(self.dof, rng, count) * _t_scale(self.dof)
        if self.alpha is not None:
            return _circular_stable(self.alpha, rng, count)
        return standard_normal(rng, (count,), circular=True)


def standard_normal(rng: np.random.Generator, shape: tuple[int, ...], circular: bool) -> Array:
    """Draw real or circular complex normal values with E|z|^2 = 1."""
    if not circular:
        return rng.standard_normal(shape)
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * math.sqrt(0.5)


def circular_t(dof: float, rng: np.random.Generator, count: int) -> Array:
    """Draw a circular normal over sqrt(chi^2 / dof), by inverting the distribution of its squared modulus."""
    phase, uniform = rng.random((count, 2)).T
    return np.asarray(np.sqrt(dof / 2 * ((1 - uniform) ** (-2 / dof) - 1)) * np.exp(2j * np.pi * phase))


def _t_scale(dof: float) -> float:
    return math.sqrt(1 - 2 / dof) if dof > 2 else 1.0


def _circular_stable(alpha: float, rng: np.random.Generator, count: int) -> Array:
    """Draw a circular normal whose variance is positive (alpha / 2)-stable, by Kanter's formula."""
    phase, first, second, third = rng.random((count, 4)).T
    a, angle, exponential = alpha / 2, np.pi * (1 - first), -np.log1p(-second)
    tail = (np.sin((1 - a) * angle) / exponential) ** ((1 - a) / a)
    variance = np.sin(a * angle) / np.sin(angle) ** (1 / a) * tail
    return np.asarray(np.sqrt(-variance * np.log1p(-third)) * np.exp(2j * np.pi * phase))


def _stable(alpha: float, rng: np.random.Generator, count: int) -> Array:
    """Draw by the method of Chambers, Mallows and Stuck, scaled so that alpha = 2 gives N(0, 1)."""
    first, second = rng.random((count, 2)).T
    angle, exponential = np.pi * (first - 0.5), -np.log1p(-second)
    tail = (np.cos((1 - alpha) * angle) / exponential) ** ((1 - alpha) / alpha)
    return np.asarray(np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha) * tail / math.sqrt(2))
