"""Holds the number of rows drawn at random within 10% of the budget B = keep n, at every row count n.

The caller gives each row a score, and keeps it with a chance of about score / level. Three things hold the count:

1. The level follows the scores, so that the chances average `keep` (`follow`).
2. A count above its aim lowers all chances at once, and one below it raises them (`allowance`).
3. A row that would take the count past a bound is refused, or kept for sure (`is_full`, `is_short`).

No fit can do with fewer rows than its p columns, so a small budget is allowed more. The aim is 0.5 p + 0.9 B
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
        ("drift", np.float64),  # A fading sum of the rows kept less the rows wanted.
    ]
)
# Rows for each column that the first rows may take: nearly all of the 5.5 allowed at B = 5p, since a burst of
# large residuals may come early. The bound still rises, so a stream that took them all can go on being sampled.
_HEADROOM = 4.5
# Of the p rows that start a fit, this share need not be repaid before B = 5p. More would use up the headroom;
# less would leave too few of the next rows, which matter most when the rows are sorted.
_FREE_START = 0.5
# The factor on the chances at the upper bound. A smaller one would give the rare row that is still drawn there a
# weight that swamps the others.
_LEAST_ALLOWANCE = 0.1
# The factor at the lower bound. It is mild, since rows that are saved in a quiet stretch pay for the next burst.
_MOST_ALLOWANCE = 1.3

# The first level is the geometric mean of this many scores, which is right within about 20%.
_CALIBRATION = 16
# One row too many raises log(level) by _REACH / (steps + 3 _REACH): fast at first, then averaging. With the least
# gain the level follows the last 300 or so kept rows. That is slow enough for a burst of large residuals to get
# more than its share of the rows, out of the slack between the bounds.
_REACH, _LEAST_GAIN = 4.0, 0.003
_FORGETTING_GAIN = 0.02  # With forgetting the level follows the fit's memory, down to 50 kept rows.
_DRIFT_MEMORY = 20  # Kept rows.
# The level is far too high, and the gain starts again, if over that memory the rate was below this share of keep.
_FAR_BELOW = 0.25


def new_budget(keep: float, features: int) -> Record:
    """Return a budget of which nothing is spent."""
    return np.array([(keep, features, 0, 0.0, 0, 0.0, 0.0)], dtype=_BUDGET)


@inlined
def _aim(budget: Record, n: int) -> float:
    rows = budget.keep * n
    return float(rows + _FREE_START * max(0.0, budget.features - rows / LEAST_BUDGET))


@inlined
def _least(budget: Record, n: int) -> float:
    return float((1 - TOLERANCE) * budget.keep * n)


@inlined
def _most(budget: Record, n: int, rank: int) -> float:
    rows = budget.keep * n
    most = (1 + TOLERANCE) * rows + _HEADROOM * max(0.0, budget.features - rows / LEAST_BUDGET)
    # A row that determines a new column is kept whatever the count, so up to half the slack waits for such rows.
    return float(most - min(budget.features - rank, (most - _aim(budget, n)) / 2))


@inlined
def is_full(budget: Record, n: int, rank: int) -> bool:
    """Say whether keeping the n-th row would pass the upper bound."""
    return bool(budget.spent + 1 > _most(budget, n, rank))


@inlined
def is_short(budget: Record, n: int) -> bool:
    """Say whether leaving out the n-th row would pass the lower bound."""
    return bool(budget.spent < _least(budget, n))


@inlined
def allowance(budget: Record, n: int, rank: int) -> float:
    """Return the factor on the n-th row's chance: 1 if the count is at its aim, and linear on either side."""
    aim = _aim(budget, n)
    if budget.spent > aim:
        return float(max(1 - (budget.spent - aim) / (_most(budget, n, rank) - aim), _LEAST_ALLOWANCE))
    return float(1 + (_MOST_ALLOWANCE - 1) * (aim - budget.spent) / (aim - _least(budget, n)))


@inlined
def calibrate(budget: Record, score: float) -> None:
    """Set the level from this positive score, if it is among the first."""
    if budget.scored < _CALIBRATION:
        budget.scored += 1
        share = 1 / budget.scored
        budget.level = budget.level ** (1 - share) * (score / budget.keep) ** share


@inlined
def follow(budget: Record, chance: float, rows: float) -> None:
    """Move the level by the gap between `keep` and the chance that it gave a row. The fit remembers `rows` rows."""
    gap = chance - budget.keep
    budget.drift += gap - budget.drift * budget.keep / _DRIFT_MEMORY
    budget.steps += budget.keep
    if 1 + budget.drift / _DRIFT_MEMORY < _FAR_BELOW:
        budget.steps = 0
    for_memory = min(1 / (budget.keep * rows + 1), _FORGETTING_GAIN)
    half = 0.5 * gap * max(_LEAST_GAIN, for_memory, _REACH / (budget.steps + 3 * _REACH))
    budget.level *= (1 + half) / (1 - half)  # exp(2 half), near enough and much cheaper.
