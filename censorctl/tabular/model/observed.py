"""The expected value of a target after it is cut off, as opposed to its latent mean."""

import math

import numpy as np
from scipy.special import ndtr

from censorctl.numerics.arrays import Floats
from censorctl.tabular.rows.limits import Limits


def clipped_mean(mean: Floats, sigma: Floats | float, limits: Limits) -> Floats:
    """Return the mean of a normal variable after it is clipped to the limits.

    >>> clipped_mean(np.array([0.0, -40.0, 40.0]), 1.0, Limits(left=0.0)).round(4).tolist()
    [0.3989, 0.0, 40.0]
    """
    # Noise moves the clipped mean inwards from each limit by a term that is small far from it on either side,
    # so nothing cancels.
    expected: Floats = np.clip(mean, *limits)
    for limit, sign in zip(limits, (1, -1), strict=True):
        if math.isfinite(limit):
            z = np.abs(mean - limit) / sigma
            expected = expected + sign * sigma * (np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z))
    return expected


def chance_within(mean: Floats, sigma: Floats | float, limits: Limits) -> Floats:
    """Return the probability of lying between the limits, which is the slope of `clipped_mean`."""
    chance: Floats = ndtr((mean - limits.left) / sigma)
    return chance - ndtr((mean - limits.right) / sigma) if math.isfinite(limits.right) else chance


def slope_by_sigma(mean: Floats, sigma: Floats, limits: Limits) -> Floats:
    """Return the derivative of `clipped_mean` by sigma."""
    left, right = (np.exp(-(((mean - limit) / sigma) ** 2) / 2) for limit in limits)
    slope: Floats = (left - right) / math.sqrt(2 * math.pi)
    return slope
