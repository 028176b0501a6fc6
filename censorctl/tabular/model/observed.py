"""The expected value of a target after it is cut off, as opposed to its latent mean."""

import math

import numpy as np
from scipy.special import ndtr

from censorctl.numerics.arrays import Floats
from censorctl.support.options import Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.model.stored import Model
from censorctl.tabular.rows.limits import Limits


def expected_observed(model: Model, latent: Floats, weights: Floats | None = None) -> Floats:
    """Return the expected recorded target of rows with these predictions and, for a weighted model, weights.

    A row without a positive weight gets NaN. Raises FitError if the model has no limits that all rows share.
    """
    if not model.settings.intervals:
        raise FitError(Option("observed"), " needs a Tobit model, and this is not one.")
    if model.limits is None or model.sigma is None:
        raise FitError(
            Option("observed"),
            " needs limits that hold for every row, and this model was fitted to bounds that differ by row.",
        )
    if weights is None:
        return clipped_mean(latent, model.sigma, model.limits)
    usable = np.isfinite(weights) & (weights > 0)
    return clipped_mean(latent, model.sigma / np.sqrt(np.where(usable, weights, np.nan)), model.limits)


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
