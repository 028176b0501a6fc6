"""The row loops of `weighted-ac-rls`: a sender's, which draws rows, and a receiver's, which is given them."""

import math

import numpy as np
from numpy.typing import NDArray

from censorctl.estimators.extensions.weighted import full_estimate
from censorctl.estimators.extensions.weighted.balanced_draw import draw_probabilities, record_draw
from censorctl.estimators.extensions.weighted.full_estimate import Fits, RLSArrays
from censorctl.estimators.extensions.weighted.huber import huber_share
from censorctl.estimators.extensions.weighted.runs import is_in_long_run, is_ordered, systematic_draw
from censorctl.estimators.shared.leverage_sketch import random_number
from censorctl.estimators.shared.recursive import leverage
from censorctl.estimators.shared.robust_scale import huber_weight
from censorctl.numerics.arrays import Floats, Mask, Record
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.row_operations import dot

_Records = tuple[Record, Record, Record, Record, Record, Record]


@lean_kernel
def sweep(
    X: Floats, y: Floats, kept: Mask, weights: Floats, seen: int, key: int, fits: Fits, records: _Records
) -> int:
    """Mark and weight the rows kept, and return how many rows came before one that is out of range."""
    budget, draws, rule, scale = records[0][0], records[1][0], records[2][0], records[3][0]
    run, totals, status = records[4][0], records[5][0], fits.sample.statuses[0]
    for i in range(len(X)):
        n = seen + i + 1
        prediction = dot(X, i, fits.sample.theta)
        e = y[i] - prediction
        if not math.isfinite(e * e):
            return i
        if not is_ordered(run, n, status.forgetting < 1):  # The approximate form needs unlike rows.
            full_estimate.choose_form(fits, n, budget.spent, key)
        h = full_estimate.row_leverage(fits, X, i, n)
        e_full = full_estimate.checked_residual(fits, y[i] - dot(X, i, fits.full.theta), e, h)
        # `share` is the row's weight in the full-data estimate.
        if rule.least == 0 and n <= rule.fade_rows:  # After a restart, a better fit than its own is known.
            share = huber_weight(abs(y[i] - dot(X, i, fits.pilot)), rule.tau * scale.sigma)
        else:
            share = huber_share(rule, scale, y[i], e_full, h, n, status.forgetting < 1)
        is_new = full_estimate.add_to_full(fits, X, i, e_full, h, share)
        is_repeat = is_in_long_run(run, n, prediction, y[i], draws.size, budget.keep)

        pi = balanced = 1.0
        if budget.keep < 1 and h < math.inf and not is_new:
            totals.squares += share * e_full * e_full / (1 + share * h)
            totals.rows += 1
            if is_repeat:
                pi, balanced = systematic_draw(run, budget, n, status.rank)
            else:
                pi, balanced = draw_probabilities(draws, budget, n, status.rank, e, e - e_full, h, share)
        kept[i] = random_number(key, n) < balanced
        record_draw(draws, status.forgetting, kept[i] / pi)
        if kept[i]:
            budget.spent += 1
            weights[i] = share / pi
            full_estimate.add_kept(fits, X, y, i, n, share, weights[i], key + n)
            run.prediction, run.owed = dot(X, i, fits.sample.theta), run.owed - 1 / pi
        else:
            full_estimate.add_left_out(fits, X, i, e_full, h, share)
    return len(X)


@lean_kernel
def replay(X: Floats, y: Floats, rows: NDArray[np.int64], weights: Floats, fit: RLSArrays) -> bool:
    """Learn from a sender's kept rows, and say whether all were in range."""
    for i in range(len(X)):
        e = y[i] - dot(X, i, fit.theta)
        if not math.isfinite(e * e):
            return False
        h = leverage(fit.tiles, fit.vectors, fit.statuses[0], X, i, rows[i] + 1)
        full_estimate.learn(fit, e, h, abs(weights[i]))
    return True
