"""Judging a one-pass Huber fit by Huber's loss on a sample of its rows, which are given as [X y].

A stream weights each row by the fit so far. Such weights are wrong for good if that fit was: during an early burst
of bad values, which is then the majority, or when the rows are sorted. Only the rows themselves can show it.
"""

import math
import warnings

import numpy as np

from censorctl.estimators.extensions.corrected.batch.huber import huber_table
from censorctl.estimators.extensions.corrected.batch.solver import TableFit
from censorctl.estimators.extensions.corrected.batch.steps import Problem
from censorctl.estimators.shared.robust_scale import MEDIAN_OF_ABS_NORMAL
from censorctl.numerics.arrays import Floats, plain
from censorctl.numerics.design import Design
from censorctl.numerics.pivoted_factor import Factored, add_rows
from censorctl.numerics.threads import Threads

_SIGNIFICANT = 3.0  # Standard errors.
_SCORE_MARGIN = 5.0  # For the skew of chi-squared with few degrees of freedom.
_OFFSET_LIMIT = 16.0  # Four standard errors, squared.
_MOST = 0.75  # The share of the rows that a new fit must suit.
# It suits them if their |e| is below the old fit's sigma by the first factor, or within the second of its own sigma.
_FAR_BETTER, _ALIKE = 3.0, 2.0
_BOUND, _LEAST_GAIN = 3.0, 0.1  # In sigmas, and in variances: an offset of a third of sigma costs that much.
_ROUNDING = 1e-10  # A sigma below this share of y's size may be rounding error, which no test should judge.


def residuals(rows: Floats, coef: Floats) -> Floats:
    """Return y - X coef."""
    return np.asarray(rows @ np.append(-coef, 1))


def sigma_of(e: Floats, rank: int = 0) -> float:
    """Estimate sigma from the median |e|, leaving out the `rank` smallest, which a fit can always make 0."""
    middle = (len(e) + rank) // 2
    return float(np.partition(np.abs(e), middle)[middle]) / MEDIAN_OF_ABS_NORMAL if middle < len(e) else 0.0


def huber_fit(rows: Floats, tau: float, ridge: float) -> TableFit | None:
    """Return Huber's fit to these rows, or None if their values are out of range."""
    with Threads() as threads, np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        problem = Problem(Design.of(plain(rows[:, :-1])), plain(rows[:, -1]), ridge, threads)
        try:
            fit = huber_table(problem, len(rows), tau, np.random.default_rng(0))
        except FloatingPointError:
            return None
    return fit if np.isfinite(fit.coef).all() else None


def suits_most_rows(rows: Floats, later_fit: Floats, e: Floats) -> bool:
    """Say whether a fit to the later half of the rows suits most of them much better than the one that left `e`."""
    e_new = residuals(rows, later_fit)
    sigma, most = sigma_of(e), float(np.quantile(np.abs(e_new), _MOST))
    earlier, later = (np.count_nonzero(half > _BOUND * sigma) for half in np.array_split(np.abs(e_new), 2))
    if later - earlier > _SIGNIFICANT * math.sqrt(later + earlier):
        return False  # It is the latest rows that differ, and a restart would learn only from their like.
    if sigma > _FAR_BETTER * most:
        return True
    # If the rows drift or are sorted, the earlier half fits much worse, and dropping it would do harm.
    if most > _ALIKE * sigma_of(e_new[len(rows) // 2 :], len(later_fit)):
        return False
    # Under a bounded loss a fit gains nothing by moving towards a minority of outliers.
    unit = min(sigma, sigma_of(e_new))
    gains = np.minimum(np.abs(e / unit), _BOUND) ** 2 - np.minimum(np.abs(e_new / unit), _BOUND) ** 2
    return bool(gains.mean() > max(_LEAST_GAIN, _SIGNIFICANT * gains.std() / math.sqrt(len(e))))


def is_off_minimum(rows: Floats, coef: Floats, tau: float, ridge: float, allowance: float) -> bool:
    """Say whether the gradient of Huber's loss is significant, and more than an excess of `allowance` would give.

    This is a score test. It takes the variance of the gradient from the differences of successive rows, as suits a
    stratified sample and uneven noise. At the least loss its statistic is chi-squared, with the rank as its mean.
    """
    e = residuals(rows, coef)
    sigma, p = sigma_of(e), len(coef)
    if not _ROUNDING * sigma_of(rows[:, -1]) < sigma < math.inf:
        return False
    clipped = np.clip(e / sigma, -tau, tau)
    # An offset is the commonest fault, and among many columns it needs a test of its own.
    is_offset = clipped.sum() ** 2 > (1 + allowance) * _OFFSET_LIMIT * (clipped @ clipped)
    if is_offset and not ridge and _has_intercept(rows):
        return True
    # The gradient is the sum of the differences, the k-th taken k times. Regressing k on them gives the statistic.
    steps = rows * clipped[:, None]
    steps[:-1] -= steps[1:]
    steps[:, -1] = np.arange(1, len(rows) + 1)
    if ridge:
        steps = np.vstack([steps, math.sqrt(ridge / 2) * np.column_stack([2 * np.eye(p), -coef / sigma])])
    factor = add_rows(Factored(np.zeros((p + 1, p + 1)), np.zeros((p, p + 1)), np.arange(p)), steps).factor
    rank = np.count_nonzero(factor.any(axis=1))
    # As for Hotelling's T-squared, an estimated variance inflates it. A difference is worth two thirds of a row.
    statistic = 2 * (factor[:, -1] @ factor[:, -1]) * (1 - 1.5 * rank / len(rows))
    return bool(statistic > rank + max(allowance * rank, _SIGNIFICANT * math.sqrt(2 * rank) + _SCORE_MARGIN))


def _has_intercept(rows: Floats) -> bool:
    return bool(((rows == rows[0]).all(axis=0) & (rows[0] != 0))[:-1].any())
