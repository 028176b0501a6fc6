"""Targets that are known only to lie between two ends: checking them, and a value to start a fit from."""

import numpy as np
from numpy.typing import ArrayLike

from censorctl.numerics.arrays import Floats, Table, as_vector, require_finite

FAR = 10.0
"""An end this many sigmas from the mean cuts off a probability of 1e-23, so it acts as an open end."""


def as_intervals(X: Table, lower: ArrayLike, upper: ArrayLike) -> tuple[Table, Table]:
    """Return the ends as arrays, after checking them and X."""
    lower, upper = as_vector("lower", lower, len(X)), as_vector("upper", upper, len(X))
    require_finite(X)
    sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not sound.all():
        i = int(np.argmin(sound))
        raise ValueError(
            f"row {i} has lower {lower[i]} and upper {upper[i]}, which is no interval. "
            "Use -inf or inf for an open end, and equal ends for an exact value."
        )
    return lower, upper


def median_end(lower: Floats, upper: Floats) -> float:
    """Return the median of all ends. Far ends do not move it, even if every row has one.

    >>> median_end(np.array([3.0, 4.0, 5.0]), np.array([1e30, 1e30, np.inf]))
    5.0
    """
    ends = np.sort(np.concatenate([lower, upper]))
    middle = float(min(ends[len(lower) - 1 : len(lower) + 1], key=abs))
    return middle if np.isfinite(middle) else 0.0


def typical_value(lower: Floats, upper: Floats, centre: float = 0.0, sigma: float | None = None) -> Floats:
    """Return one point of each interval: its middle if it is known to be narrow, else the nearest to `centre`.

    The middle of a bracket from 4 to 9999 says nothing about where its target lies.

    >>> typical_value(np.array([1.0, 4.0, -np.inf]), np.array([2.0, 9999.0, -3.0]), sigma=1.0).tolist()
    [1.5, 4.0, -3.0]
    """
    value: Floats = np.clip(centre, lower, upper)
    if sigma:
        narrow = upper <= lower + 2 * FAR * sigma
        value[narrow] = (lower[narrow] + upper[narrow]) / 2
    return value
