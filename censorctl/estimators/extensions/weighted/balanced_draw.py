"""A row's inclusion probability, and the balancing factor that makes the errors of successive draws cancel.

Keeping a row with weight w moves theta by about w P x e. The probabilities that make those steps vary least are
proportional to |e| sqrt(h). The errors of independent draws would still add up, like a random walk. So the factor
favours rows whose step leads towards the full-data estimate, while the weight stays 1 / probability.
The constants are tuned on real and synthetic tables, sorted and not.
"""

import math

import numpy as np

from censorctl.estimators.extensions.weighted.budget import calibrate, limits, update_level
from censorctl.estimators.extensions.weighted.full_estimate import expected_noise
from censorctl.numerics.arrays import Record
from censorctl.numerics.compiling import inlined, inner

_DRAWS = np.dtype(
    [
        ("rows", np.float64),  # Rows seen, less those forgotten.
        ("shortfall", np.float64),  # That count less the kept rows' total 1 / probability.
        ("size", np.float64),  # The recent mean of |e|.
    ]
)
_SIZE_MEMORY = 2000  # Rows: enough to steady the mean of heavy-tailed residuals.
# Of the budget. It bounds the weights, since rows of small score still carry curvature.
_UNIFORM_SHARE = 0.1
# What counts is the residual at the final theta, so every |e| is raised by a margin, in units of the mean |e|:
# a constant part, and a multiple of the fit's relative error sqrt(p / rows kept).
_MARGIN, _MARGIN_FOR_ERROR = 0.2, 2.0

# The bounds of the balancing factor. Wider ones balance a little better, but let the weights stray further
# from the inverse of a row's true probability.
_LEAST_FACTOR, _MOST_FACTOR = 0.05, 5.0
_FACTOR_SLOPE = 3.5  # This gives a mean factor near 1 once the sample is balanced.
# Weights that add up to 1% too little raise every factor by 0.3, which holds their sum within a few percent.
_SHORTFALL_GAIN = 30.0
_SHORTFALL_ROWS = 100  # Kept rows, before which the sum is too noisy to correct at full gain.


def new_draws() -> Record:
    """Return the record of a stream that has no rows yet."""
    return np.zeros(1, dtype=_DRAWS)


@inner
def draw_probabilities(
    draws: Record, budget: Record, n: int, rank: int, e: float, gap: float, h: float, share: float
) -> tuple[float, float]:
    """Return the n-th row's inclusion probability, whose inverse is its weight, and that after balancing.

    `gap` is the full-data estimate's prediction less theta's, and `share` the row's weight in that estimate.
    """
    rate, is_short, is_full = limits(budget, n, rank)
    probability = balanced = min(1.0, budget.keep * rate)
    score = _score(draws, e, h, share, rank, n, budget.spent)
    if score > 0:  # Rows of zeros, and rows that are fitted exactly, say nothing about the level.
        calibrate(budget, score)
        wanted = score / budget.level + _UNIFORM_SHARE * budget.keep
        probability = balanced = min(1.0, wanted * rate)
        if probability < 1:
            factor = _balancing_factor(draws, budget.keep, probability, e, gap, share * h)
            balanced = min(1.0, probability * factor)
        update_level(budget, min(1.0, wanted) * balanced / probability, draws.rows)
    if is_short:
        return 1.0, 1.0
    return probability, 0.0 if is_full else balanced


@inlined
def record_draw(draws: Record, forgetting: float, weight: float) -> None:
    """Account for a row that stands for `weight` rows: 0 if it was left out."""
    draws.rows = forgetting * draws.rows + 1
    draws.shortfall = forgetting * draws.shortfall + 1 - weight


@inlined
def _score(draws: Record, e: float, h: float, share: float, rank: int, n: int, kept: int) -> float:
    """Return (|e| + margin) sqrt(h), scaled so that it does not fall as rows arrive."""
    size = share * abs(expected_noise(e, share * h))
    draws.size += (size - draws.size) / min(max(n - rank, 1), draws.rows + 1, _SIZE_MEMORY)
    margin = share * draws.size * (_MARGIN + _MARGIN_FOR_ERROR * math.sqrt(rank / (kept + 1)))
    return float((size + margin) * math.sqrt(h * (draws.rows + 1)))


@inlined
def _balancing_factor(draws: Record, keep: float, pi: float, e: float, gap: float, h: float) -> float:
    """Return the balancing factor on a row's inclusion probability pi."""
    # Keeping the row would change its prediction by about e h / pi. If `gap` is over half of that, the
    # step brings theta nearer to the full-data estimate. A row with a small e barely moves theta, so 1 / e is
    # regularised to e / (e^2 + 1), in units of the mean |e|.
    e, gap = e / draws.size, gap / draws.size
    gap_in_steps = gap * pi / h * e / (e * e + 1)
    shortfall = draws.shortfall / (draws.rows + _SHORTFALL_ROWS / keep)
    factor = _FACTOR_SLOPE * gap_in_steps + _SHORTFALL_GAIN * shortfall
    return float(min(factor, _MOST_FACTOR)) if factor > _LEAST_FACTOR else _LEAST_FACTOR
