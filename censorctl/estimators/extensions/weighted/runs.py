"""Long runs of repeated rows, which are sampled systematically.

Balancing needs a choice among unlike rows. In a run, random draws would only add noise to the run's total weight,
and a run of large residuals would use up the budget. So rows are kept at even steps, each with the weight that
the run is still owed. The run's total is then right to within one step.

The same record shows whether the stream as a whole is ordered: sorted by y, or made of runs.
"""

import numpy as np

from censorctl.estimators.extensions.weighted.budget import limits
from censorctl.numerics.arrays import Record
from censorctl.numerics.compiling import inlined

_RUN = np.dtype(
    [
        ("prediction", np.float64),  # The previous row's, which stands for its x,
        ("y", np.float64),  # and its target.
        ("length", np.int64),
        ("owed", np.float64),  # The length, less the weights of the run's kept rows.
        ("repeats", np.int64),  # The rows of the whole stream whose x was that of the row before.
        ("mean", np.float64),  # The mean of y over the whole stream,
        ("spread", np.float64),  # the sum of its distances from that mean,
        ("steps", np.float64),  # and the sum of its distances from the y before.
    ]
)
_LONG = 3  # Steps of 1 / keep rows. Shorter runs are better left to the balancing.
_SAME_Y = 0.25  # Of the mean |e|. Rows that share only their x leave the balancing a choice.
SMALL_STEPS = 0.25
"""Steps in y below this share of its spread show order. Independent rows give 1 or more; runs of six, this."""


def new_run() -> Record:
    """Return the record of a stream that has no rows yet."""
    return np.zeros(1, dtype=_RUN)


@inlined
def is_ordered(run: Record, n: int, forgets: bool) -> bool:
    """Say whether the rows before the n-th resemble their neighbours. A tracked signal may well be smooth."""
    return bool(2 * run.repeats >= n or (not forgets and run.steps <= SMALL_STEPS * run.spread))


@inlined
def is_in_long_run(run: Record, n: int, prediction: float, y: float, size: float, keep: float) -> bool:
    """Count the n-th row, and say whether it extends a long run. `size` is the mean |e|."""
    run.mean += (y - run.mean) / n
    run.spread += abs(y - run.mean)
    run.steps += abs(y - run.y) if n > 1 else 0.0
    run.repeats += prediction == run.prediction
    if prediction != run.prediction or abs(y - run.y) > _SAME_Y * size:
        run.length, run.owed = 0, 0.0
    run.prediction, run.y, run.length, run.owed = prediction, y, run.length + 1, run.owed + 1
    return bool(run.length * keep > _LONG)


@inlined
def systematic_draw(run: Record, budget: Record, n: int, rank: int) -> tuple[float, float]:
    """Return the inverse of the n-th row's weight, and 1 to keep it or 0 not to."""
    rate, is_short, is_full = limits(budget, n, rank)
    is_due = run.owed * budget.keep * rate >= 1 and not is_full
    return 1 / max(run.owed, 1.0), 1.0 if is_due or is_short else 0.0
