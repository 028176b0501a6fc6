"""The row loops of SA-MLE. Each goes from row `first` on, and returns how far it got without diverging.

In both, `score` is the paper's beta times sigma, and `curvature` its gamma times sigma squared.
"""

import math

from censorctl.estimators.core.errors import RUNAWAY
from censorctl.estimators.shared.recursive import Factored, fit_if_new_direction, leverage, update
from censorctl.likelihood.intervals import FAR
from censorctl.numerics.arrays import Floats, Record
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.row_operations import add_row, dot, squared_norm
from censorctl.theory.truncated_normal import one_interval


@lean_kernel
def gradient_steps(
    X: Floats, lower: Floats, upper: Floats, first: int, sigma: float, step: float, fit: tuple[Floats, Record]
) -> int:
    theta, tally = fit[0], fit[1][0]
    for i in range(first, len(X)):
        prediction, size = dot(X, i, theta), squared_norm(X, i)
        _, score, curvature = one_interval((lower[i] - prediction) / sigma, (upper[i] - prediction) / sigma)
        if not math.isfinite(score * size):
            return i
        if lower[i] == upper[i]:
            tally.largest_y = max(tally.largest_y, abs(lower[i]))
        if step:
            if abs(score) * sigma > RUNAWAY * tally.largest_y and step * size > 2 * sigma * sigma:
                return i
            add_row(theta, step * score / sigma, X, i)
        elif size > 0:
            tally.information += curvature * size
            add_row(theta, sigma * score * min(X.shape[1] / tally.information, 1 / size), X, i)
    return len(X)


@lean_kernel
def newton_steps(X: Floats, lower: Floats, upper: Floats, first: int, sigma: float, fit: Factored) -> int:
    theta, tiles, vectors, statuses = fit
    status = statuses[0]
    for i in range(first, len(X)):
        prediction = dot(X, i, theta)
        if lower[i] < prediction - FAR * sigma and prediction + FAR * sigma < upper[i]:
            continue  # Both ends are as good as open, so the row says nothing.
        _, score, curvature = one_interval((lower[i] - prediction) / sigma, (upper[i] - prediction) / sigma)
        if not math.isfinite(score):
            return i
        h = leverage(tiles, vectors, status, X, i, 0)
        # A row that opens a new direction is all there is to go on, so one point of its interval stands for it.
        if upper[i] - lower[i] <= 2 * FAR * sigma:
            value = (lower[i] + upper[i]) / 2
        else:
            value = lower[i] if prediction - lower[i] < upper[i] - prediction else upper[i]
        if not fit_if_new_direction(tiles, vectors, status, theta, value - prediction, h, 1.0):
            update(tiles, vectors, status, theta, curvature, sigma * score / (1 + curvature * h))
    return len(X)
