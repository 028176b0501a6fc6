"""Feedback that holds the fraction of rows kept at its target, with no model of the noise or the row count.

The caller keeps a row when some score passes the threshold `level`, and reports each kept row. The level then
moves by the gap between rows kept and rows wanted, a stochastic approximation of the score's quantile:

    log(level) += gain (rows kept - rate * rows seen) / slope
"""

import math

import numpy as np

from censorctl.numerics.arrays import Record
from censorctl.numerics.compiling import inlined

_BUDGET = np.dtype(
    [
        ("keep", np.float64),
        ("slope", np.float64),  # How fast log(fraction kept) is expected to fall with log(level).
        ("level", np.float64),
        ("rate", np.float64),  # The fraction wanted now: below `keep` while an overspend is being repaid.
        ("spent", np.int64),
        ("last", np.int64),  # The row count at the last adjustment,
        ("due", np.int64),  # and the one at which to adjust even if nothing was kept.
        ("steps", np.float64),  # Adjustments since the level was last found far off.
        ("drift", np.float64),  # An exponentially weighted sum of the gaps, which detects a change.
    ]
)

# The gain is _GAIN_SCALE / (steps + _FIRST_STEPS): a third at first, then falling as for a running mean. The
# factor 16 lets the level keep up while the fit improves and the scores shrink.
_GAIN_SCALE, _FIRST_STEPS = 16, 48
_LEAST_GAIN = 0.02  # The level goes on following the last 50 or so kept rows; the rate jitters by about 10%.
_MOST_FALL = 0.5  # Of half a step in log(level), so that one adjustment divides the level by 3 at most.

_DRIFT_DECAY = 0.95  # A memory of 20 adjustments.
_DRIFT_DEVIATION = 3.2  # 1 / sqrt(1 - 0.95^2): the drift's standard deviation, for gaps of variance 1.
# The gain is reset when the drift passes this many standard deviations. The gaps have a long tail below 0.
_FAR_BELOW, _FAR_ABOVE = 6, 4

# An overspend is repaid over the next quarter of the rows seen so far, so that no length of stream is favoured.
_REPAYMENT = 4
# The rate stays within these multiples of keep. Repayment is gentle, since early rows are worth most.
_LEAST_RATE, _MOST_RATE = 0.7, 2
_EXPECTED_BEFORE_DUE = 4  # Kept rows. With the level right, so long a run without one has a chance of 2%.
_LONGEST_WAIT = 1e15  # Rows: more than any stream has, and within int64.


def new_budget(keep: float, slope: float) -> Record:
    """Return a budget with level 0, which keeps every row until the caller sets a first level."""
    return np.array([(keep, slope, 0.0, keep, 0, 0, 1, 0.0, 0.0)], dtype=_BUDGET)


def check_budget(budgets: Record, seen: int) -> None:
    """Raise ValueError for a stored budget on which a row loop would never end."""
    if not (budgets["due"][0] > seen and 0 < budgets["rate"][0] <= 1 and 0 < budgets["keep"][0] <= 1):
        raise ValueError("its budget is impossible")


@inlined
def adjust(budget: Record, n: int, kept: int) -> None:
    """Account for the rows up to the n-th, of which only that one was kept (1), or none (0)."""
    budget.spent += kept
    if budget.level > 0:
        _move_level(budget, kept - budget.rate * (n - budget.last))
    keep = budget.keep
    wanted = keep - _REPAYMENT * (budget.spent / n - keep)
    budget.rate = min(max(wanted, _LEAST_RATE * keep), _MOST_RATE * keep, (1 + keep) / 2)
    budget.last = n
    budget.due = n + 1 + int(min(_EXPECTED_BEFORE_DUE / budget.rate, _LONGEST_WAIT))


@inlined
def _move_level(budget: Record, gap: float) -> None:
    budget.drift = _DRIFT_DECAY * budget.drift + gap
    budget.steps += 1
    deviation = _DRIFT_DEVIATION * math.sqrt(1 - budget.rate)
    if not -_FAR_BELOW * deviation < budget.drift < _FAR_ABOVE * deviation:
        budget.steps = 0
    half = 0.5 * gap * max(_LEAST_GAIN, _GAIN_SCALE / (budget.steps + _FIRST_STEPS)) / budget.slope
    half = max(half, -_MOST_FALL)
    budget.level *= (1 + half) / (1 - half)  # exp(2 half), near enough and much cheaper.
