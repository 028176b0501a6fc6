"""A row's chance to be kept, and the lean that makes the errors of successive draws cancel.

Keeping a row with weight w moves theta by about w P x e. The chances that make those steps vary least are
proportional to |e| sqrt(h). Independent draws would still add up their errors, like a random walk. So the draw
leans towards rows whose step leads to the guide, and away from the others, while the weight stays 1 / chance.

The constants come from a random search on real and synthetic tables, sorted and not.
"""

import math

import numpy as np

from censorctl.estimators.extensions.weighted.budget import allowance, calibrate, follow, is_full, is_short
from censorctl.estimators.extensions.weighted.full_estimate import noise_part
from censorctl.numerics.arrays import Record
from censorctl.numerics.compiling import inlined, inner

_DRAWS = np.dtype(
    [
        ("rows", np.float64),  # Rows seen, less those forgotten.
        ("shortfall", np.float64),  # That count less the kept rows' total 1 / chance.
        ("size", np.float64),  # The recent mean of |e|.
    ]
)
_SIZE_MEMORY = 2000  # Rows: enough to steady the mean of heavy-tailed residuals.
# Of the budget. It bounds the weights, since rows of small score still carry curvature.
_UNIFORM_SHARE = 0.1
# What counts is the residual at the final theta, so every |e| is raised by a margin, in units of the mean |e|:
# a constant part, and a multiple of the fit's relative error sqrt(p / rows kept).
_MARGIN, _MARGIN_FOR_ERROR = 0.2, 2.0

# The lean is _LEAN_SLOPE times the merit, within these bounds. Wider ones balance a little better, but let
# the weights stray further from the inverse of a row's true chance.
_LEAST_LEAN, _MOST_LEAN = 0.05, 5.0
_LEAN_SLOPE = 3.5  # This gives a mean lean near 1 once the sample is balanced.
# Weights that add up to 1% too little raise every lean by 0.3, which holds their sum within a few percent.
_SHORTFALL_GAIN = 30.0
_SHORTFALL_ROWS = 100  # Kept rows, before which the sum is too noisy to correct at full gain.


def new_draws() -> Record:
    """Return the record of a stream that has no rows yet."""
    return np.zeros(1, dtype=_DRAWS)


@inner
def chances(
    draws: Record, budget: Record, n: int, rank: int, e: float, gap: float, h: float, share: float
) -> tuple[float, float]:
    """Return the n-th row's chance, whose inverse is its weight, and that chance after leaning.

    `gap` is the guide's prediction less theta's, and `share` the row's weight in the fit to all rows.
    """
    allowed = allowance(budget, n, rank)
    chance = leaned = min(1.0, budget.keep * allowed)
    score = _score(draws, e, h, share, rank, n, budget.spent)
    if score > 0:  # Rows of zeros, and rows that are fitted exactly, have no scale to offer.
        calibrate(budget, score)
        wanted = score / budget.level + _UNIFORM_SHARE * budget.keep
        chance = leaned = min(1.0, wanted * allowed)
        if chance < 1:
            leaned = min(1.0, chance * _lean(draws, budget.keep, chance, e, gap, share * h))
        follow(budget, min(1.0, wanted) * leaned / chance, draws.rows)
    if is_short(budget, n):
        return 1.0, 1.0
    return chance, 0.0 if is_full(budget, n, rank) else leaned


@inlined
def record_draw(draws: Record, forgetting: float, weight: float) -> None:
    """Account for a row that stands for `weight` rows: 0 if it was left out."""
    draws.rows = forgetting * draws.rows + 1
    draws.shortfall = forgetting * draws.shortfall + 1 - weight


@inlined
def _score(draws: Record, e: float, h: float, share: float, rank: int, n: int, kept: int) -> float:
    """Return (|e| + margin) sqrt(h), scaled so that it does not fall as rows arrive."""
    size = share * abs(noise_part(e, share * h))
    draws.size += (size - draws.size) / min(max(n - rank, 1), draws.rows + 1, _SIZE_MEMORY)
    margin = share * draws.size * (_MARGIN + _MARGIN_FOR_ERROR * math.sqrt(rank / (kept + 1)))
    return float((size + margin) * math.sqrt(h * (draws.rows + 1)))


@inlined
def _lean(draws: Record, keep: float, chance: float, e: float, gap: float, h: float) -> float:
    """Return the factor on a row's chance."""
    # Keeping the row would change its prediction by about e h / chance, and the merit is `gap` over that change.
    # Above 1/2, the step brings theta nearer to the guide. A row with a small e barely moves theta, so 1 / e is
    # tempered to e / (e^2 + 1), in units of the mean |e|.
    e, gap = e / draws.size, gap / draws.size
    merit = gap * chance / h * e / (e * e + 1)
    shortfall = draws.shortfall / (draws.rows + _SHORTFALL_ROWS / keep)
    lean = _LEAN_SLOPE * merit + _SHORTFALL_GAIN * shortfall
    return float(min(lean, _MOST_LEAN)) if lean > _LEAST_LEAN else _LEAST_LEAN
