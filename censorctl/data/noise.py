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
            return rng.standard_t(self.dof, count) * (math.sqrt(1 - 2 / self.dof) if self.dof > 2 else 1.0)
        if self.alpha is not None:
            return _stable(self.alpha, rng, count)
        return rng.standard_normal(count)


def _stable(alpha: float, rng: np.random.Generator, count: int) -> Array:
    """Draw by the method of Chambers, Mallows and Stuck, scaled so that alpha = 2 gives N(0, 1)."""
    first, second = rng.random((count, 2)).T
    angle, exponential = np.pi * (first - 0.5), -np.log1p(-second)
    tail = (np.cos((1 - alpha) * angle) / exponential) ** ((1 - alpha) / alpha)
    return np.asarray(np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha) * tail / math.sqrt(2))
