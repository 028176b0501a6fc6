"""Holds the number of rows drawn at random within 10% of the budget B = keep n, at every row count n.

The caller gives each row a score, and keeps it with probability about score / level. Three things hold the count:

1. The level follows the scores, so that the probabilities average `keep` (`update_level`).
2. A count above its target lowers all probabilities at once, and one below raises them (`limits`).
3. A row that would take the count past a bound is refused, or kept for sure (`limits`).

No fit can do with fewer rows than its p columns, so a small budget is allowed more. The target is 0.5 p + 0.9 B
and the upper bound 4.5 p + 0.2 B, which at B = 5p have come down to B and 1.1 B.
"""

import numpy as np

from censorctl.numerics.arrays import Record
from censorctl.numerics.compiling import inlined

TOLERANCE = 0.1
LEAST_BUDGET = 5
"""The count is within TOLERANCE of any budget of at least this many rows for each column."""

_BUDGET = np.dtype(
    [
        ("keep", np.float64),
        ("features", np.int64),
        ("spent", np.int64),
        ("level", np.float64),
        ("scored", np.int64),  # Rows behind the first level, up to _CALIBRATION.
        ("steps", np.float64),  # Rows that should have been kept since the level was last found far too high.
        ("drift", np.float64),  # An exponentially weighted sum of the rows kept less the rows wanted.
    ]
)
# Rows for each column that the first rows may take: nearly all of the 5.5 allowed at B = 5p, since a burst of
# large residuals may come early. The bound still rises, so a stream that took them all can go on being sampled.
_HEADROOM = 4.5
# Of the p rows that start a fit, this share need not be repaid before B = 5p. More would use up the headroom;
# less would leave too few of the next rows, which matter most when the rows are sorted.
_FREE_START = 0.5
# The rate factor at the upper bound. A smaller one would give the rare row that is still drawn there a weight
# that dominates the others.
_LEAST_FACTOR = 0.1
# The factor at the lower bound. It is mild, to leave budget for the next burst of large residuals.
_MOST_FACTOR = 1.3

# The first level is the geometric mean of this many scores, which is right within about 20%.
_CALIBRATION = 16
# One row too many raises log(level) by a gain that starts at 1/3 and falls as for a running mean. With the least
# gain the level follows the last 300 or so kept rows. That is slow enough for a burst of large residuals to get
# more than its share of the rows, out of the slack between the bounds.
_GAIN_SCALE, _LEAST_GAIN = 4.0, 0.003
_FORGETTING_GAIN = 0.02  # With forgetting the level follows the fit's memory, down to 50 kept rows.
_DRIFT_MEMORY = 20  # Kept rows.
# The level is far too high, and the gain is reset, if over that memory the rate was below this share of keep.
_FAR_BELOW = 0.25


def new_budget(keep: float, features: int) -> Record:
    """Return a budget of which nothing is spent."""
    return np.array([(keep, features, 0, 0.0, 0, 0.0, 0.0)], dtype=_BUDGET)


@inlined
def limits(budget: Record, n: int, rank: int) -> tuple[float, bool, bool]:
    """Return the factor on the n-th row's probability, whether it must be kept, and whether it must not be."""
    rows = budget.keep * n
    startup = max(0.0, budget.features - rows / LEAST_BUDGET)
    least, target = (1 - TOLERANCE) * budget.keep * n, rows + _FREE_START * startup
    most = (1 + TOLERANCE) * rows + _HEADROOM * startup
    # A row that determines a new column is kept whatever the count, so up to half the slack waits for such rows.
    most -= min(budget.features - rank, (most - target) / 2)
    if budget.spent > target:
        factor = max(1 - (budget.spent - target) / (most - target), _LEAST_FACTOR)
    else:
        factor = 1 + (_MOST_FACTOR - 1) * (target - budget.spent) / (target - least)
    return factor, budget.spent < least, budget.spent + 1 > most


@inlined
def calibrate(budget: Record, score: float) -> None:
    """Set the level from this positive score, if it is among the first."""
    if budget.scored < _CALIBRATION:
        budget.scored += 1
        share = 1 / budget.scored
        budget.level = budget.level ** (1 - share) * (score / budget.keep) ** share


@inlined
def update_level(budget: Record, probability: float, rows: float) -> None:
    """Move the level by the gap between `keep` and a row's probability. The fit remembers `rows` rows."""
    gap = probability - budget.keep
    budget.drift += gap - budget.drift * budget.keep / _DRIFT_MEMORY
    budget.steps += budget.keep
    if 1 + budget.drift / _DRIFT_MEMORY < _FAR_BELOW:
        budget.steps = 0
    for_memory = min(1 / (budget.keep * rows + 1), _FORGETTING_GAIN)
    half = 0.5 * gap * max(_LEAST_GAIN, for_memory, _GAIN_SCALE / (budget.steps + 3 * _GAIN_SCALE))
    budget.level *= (1 + half) / (1 - half)  # exp(2 half), near enough and much cheaper.
