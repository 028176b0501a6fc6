"""Huber's regression on a whole table, from every row's clipped residual and a sample's curvature.

With e = y - X coef and psi(e) = e clipped at tau sigma, it solves X'psi(e) = ridge coef together with
sigma = median |e| / 0.6745. The steps are Polak and Ribiere's conjugate gradients, with exact line searches.
"""

import math
import warnings

import numpy as np
from scipy.optimize import brentq

from censorctl.estimators.extensions.corrected.batch.passes import read_table
from censorctl.estimators.extensions.corrected.batch.plan import FLOAT32_FIRST
from censorctl.estimators.extensions.corrected.batch.solver import TableFit, correct_table
from censorctl.estimators.extensions.corrected.batch.steps import Problem
from censorctl.estimators.shared.robust_scale import MEDIAN_OF_ABS_NORMAL
from censorctl.numerics.arrays import Floats, require_finite
from censorctl.numerics.sampling import Sample

_TOLERANCE = 1e-3  # The gradient left, as a share of its own statistical error, both squared.
_MOST_STEPS = 200  # Ordinary tables take about 5, and a target that is mostly one value takes dozens.
# The sample is weighted anew after so many steps, or that change in sigma.
_STALE_STEPS, _STALE_SIGMA = 8, 2.0
_WINSOR_RANGES = 3.0  # The start ignores how far y lies beyond this many times the range of its central 80%.
_ROUNDING = 1e-13  # A sigma below this share of y's size means that most rows are fitted exactly.


def huber_table(problem: Problem, allowed: int | None, tau: float, rng: np.random.Generator) -> TableFit:
    """Like `correct_table`, with Huber's loss. The sample is drawn without regard to y, so outliers cost no rows."""
    X, y, ridge = problem.X, problem.y, problem.ridge
    require_finite(X[:0], y)
    winsorised = Problem(X, _winsorise(y), ridge, problem.threads)
    fit = correct_table(winsorised, allowed, rng)
    floor = _ROUNDING * float(np.abs(winsorised.y).mean())
    coef, passes, single = fit.coef, fit.passes + 1, X.shape[1] >= FLOAT32_FIRST
    rank = int(np.count_nonzero(fit.triangle.any(axis=1)))
    residuals, change = np.empty((2, len(X)))
    read_table(X, y, coef, problem.threads, residuals=residuals)
    reweighted_at, reweighted_sigma = 0, math.inf
    for count in range(_MOST_STEPS):
        sigma = _sigma(residuals, rank)
        if sigma <= floor:
            if len(y) > 2 * rank and 0.5 < np.mean(y == np.median(y)) < 1:
                _warn(
                    "over half of y is one value, so Huber's loss takes all others for outliers. Drop tau_outlier."
                )
            break
        limit, passes = tau * sigma, passes + 1
        gradient, squares, _ = read_table(X, y, coef, problem.threads, limit=limit, residuals=residuals)
        gradient = gradient - ridge * coef
        if (
            count >= reweighted_at + _STALE_STEPS
            or not 1 / _STALE_SIGMA < sigma / reweighted_sigma < _STALE_SIGMA
        ):
            shares = limit / np.maximum(np.abs(residuals[fit.kept]), limit)
            curvature = winsorised.curvature(Sample(fit.kept, fit.weights * shares), single=single)
            fit, reweighted_at, reweighted_sigma = fit._replace(triangle=curvature.root), count, sigma
            direction, earlier_gradient, earlier_excess = np.zeros(len(coef)), gradient, math.inf
        step, excess = curvature.solve(gradient)
        if not math.isfinite(excess + squares) or squares == 0:
            raise FloatingPointError
        if excess < _TOLERANCE * rank * squares / len(X):
            break
        direction = step + max(0, (excess - float(step @ earlier_gradient)) / earlier_excess) * direction
        if direction @ gradient <= 0:  # A change in sigma can turn the old direction uphill.
            direction = step
        earlier_gradient, earlier_excess, passes = gradient, excess, passes + 1
        # With a target of 0, the residuals are what a unit step adds to the real ones.
        read_table(X, np.zeros(len(X)), direction, problem.threads, residuals=change)
        penalty = ridge * float(coef @ direction), ridge * float(direction @ direction)
        length = _best_length(residuals, change, limit, *penalty)
        if not length:
            break
        coef = coef + length * direction
        residuals += length * change
    else:
        _warn(
            f"it did not reach the least of Huber's loss in {_MOST_STEPS} steps. Raise keep or tau_outlier."
        )
    if reweighted_sigma < math.inf:
        coef = curvature.without_dependent(coef)
    return fit._replace(coef=coef, passes=passes, sigma=max(sigma, floor))


def _warn(cause: str) -> None:
    warnings.warn(f"corrected-ls: {cause}", RuntimeWarning, stacklevel=5)


def _winsorise(y: Floats) -> Floats:
    """Clip y far outside its bulk. Each step gains about a digit, so a code like 1e30 would cost dozens."""
    low, high = np.quantile(y, [0.1, 0.9])
    return (
        np.clip(y, low - _WINSOR_RANGES * (high - low), high + _WINSOR_RANGES * (high - low))
        if high > low
        else y
    )


def _sigma(residuals: Floats, rank: int) -> float:
    """Return the scale from the median |e|, leaving out the `rank` least, which a fit can always make 0."""
    middle = (len(residuals) + rank) // 2
    if middle >= len(residuals):
        return 0.0
    return float(np.partition(np.abs(residuals), middle)[middle]) / MEDIAN_OF_ABS_NORMAL


def _best_length(residuals: Floats, change: Floats, limit: float, offset: float, growth: float) -> float:
    """Return the t that minimises the loss of residuals + t change, plus a ridge of slope offset + t growth."""
    moved = np.empty(len(residuals))

    def slope(t: float) -> float:
        np.add(np.multiply(change, t, out=moved), residuals, out=moved)
        return float(moved.clip(-limit, limit, out=moved) @ change + offset + t * growth)

    if not slope(0) < 0:
        return 0.0
    high = 2.0
    while slope(high) < 0:
        high *= 4
    return float(brentq(slope, 0, high, rtol=0.01))
