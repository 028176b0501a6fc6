"""The row loop of one-pass corrected least squares: which rows are kept, and when a block ends.

Both depend on the rows alone, never on where a batch begins.
"""

import math

import numpy as np

from censorctl.estimators.extensions.corrected.stream.runs import add_to_run, compare_with_run
from censorctl.estimators.extensions.corrected.stream.solution import leverage, project, size_new_columns
from censorctl.estimators.shared.leverage_sketch import random_number
from censorctl.estimators.shared.robust_scale import first_rows, huber_weight, track_scale
from censorctl.numerics.arrays import Floats, Record
from censorctl.numerics.compiling import inlined, lean_kernel
from censorctl.numerics.qr import block_rows
from censorctl.numerics.row_operations import add_row, squared_norm
from censorctl.numerics.simd import LANES, load_first, mul, splat, store

_BLOCK = np.dtype(
    [
        ("start", np.int64),  # The rows seen when the block began.
        ("rank", np.int64),  # The rank of the rows kept by then.
        ("waiting", np.int64),  # Kept rows that are not yet in the curvature.
        ("leverage_sum", np.float64),  # The sum of the block's leverages, each capped at 1.
        ("size_sum", np.float64),  # Of the sizes of all prediction errors so far,
        ("size_count", np.int64),  # and their number.
        ("squares", np.float64),  # Of the earlier blocks' residuals, each from the fit at its block's end,
        ("square_count", np.int64),  # and their number.
    ]
)

_Settings = tuple[int, int, float, float, bool]
_Arrays = tuple[Record, Record, Floats, Floats, Floats, Floats, Floats]
# With Huber's loss, the columns of `row_weights`: what it takes to weight a waiting row again.
PREDICTION, OWN_WEIGHT, PROXY_WEIGHT = WEIGHT_PARTS = range(3)

# A row's probability is at least this times its leverage h, whatever the budget. No weighted row then adds over
# a third to the curvature in any direction, which keeps the sample's curvature near the true one.
_OVERSAMPLING = 3.0
# This share of the budget is spread evenly, since a residual can be small by luck. It caps weights at 3 / keep.
_UNIFORM_SHARE = 1 / 3
# Ending a block costs about as much as 2p kept rows, and a stale fit costs accuracy if the rows drift. So a block
# ends once the rows have grown by a share that rises with p, between these bounds.
_LEAST_GROWTH, _GROWTH_PER_COLUMN, _MOST_GROWTH = 0.15, 1 / 400, 0.5
# It also ends once its leverages sum to this many times p: by then 2p rows were kept for want of a newer fit.
_MOST_LEVERAGE = 2.0
_ROOM = 6  # Kept rows that may wait, for each column: enough that ending blocks is the smaller cost.
_RUN_LEVERAGE = 2.0  # A row of this many times the mean leverage may belong to a run. Others skip that test.
_LARGEST_SQUARE = 1e280  # Leaves room for the weights, and for the sum over any stream.


def new_block() -> Record:
    """Return the record of a stream's first block."""
    return np.zeros(1, dtype=_BLOCK)


def first_block_rows(features: int, robust: bool) -> int:
    """Return how many rows are kept before there is a fit to judge rows by. Up to 2p, a leverage is 1 or more."""
    return first_rows(features) if robust else 2 * features + 10


def buffer_rows(features: int, robust: bool) -> int:
    """Return how many kept rows may wait for a block's end."""
    return max(_ROOM * features, block_rows(features + 1), first_block_rows(features, robust))


@lean_kernel
def sweep(
    X: Floats, y: Floats, weights: Floats, seen: int, settings: _Settings, state: _Arrays
) -> tuple[int, bool]:
    """Take rows until the block ends or one is out of range. Return how many, and whether the block has ended.

    `weights` gets the inverse probability of each kept row. `tau` is Huber's threshold in sigmas, or 0 for none.
    If `exact`, every row gives its curvature, and the draw only picks the rows to report.
    """
    blocks, scales, probes, gradient, run, waiting, row_weights = state
    (first_block, key, keep, tau, exact), block, scale = settings, blocks[0], scales[0]
    # Otherwise every row is simply kept, in blocks as long as there is room for.
    needs_fit = keep < 1 or tau > 0
    growth = min(max(_LEAST_GROWTH, _GROWTH_PER_COLUMN * X.shape[1]), _MOST_GROWTH)
    last_row = max(first_block, int((1 + growth) * block.start))
    most_leverage = _MOST_LEVERAGE * X.shape[1] if block.start else np.inf
    # The inverses of the mean leverage, and of the root mean square of the fit's own residuals.
    per_leverage = max(block.start, 1) / max(block.rank, 1)
    per_residual = math.sqrt(block.square_count / block.squares) if block.squares > 0 else 0.0
    for i in range(len(X)):
        n = seen + i
        if block.waiting == len(waiting) or (
            needs_fit and (n >= last_row or block.leverage_sum >= most_leverage)
        ):
            return i, True
        prediction, sketch, h = 0.0, splat(0.0), np.inf
        if needs_fit and block.start:
            prediction, sketch = project(X, i, probes)
            h = leverage(sketch)
            if h == np.inf:
                size_new_columns(X, i, probes)
        e = y[i] - prediction
        if not math.isfinite(e):
            return i, False

        huber, multiple, explained = 1.0, 0.0, 0.0
        # One outlier in a run would make the rest look like outliers, so Huber's loss follows no runs.
        may_be_run = tau == 0 and _RUN_LEVERAGE < h * per_leverage < np.inf
        if may_be_run:
            multiple, h, explained = compare_with_run(run, sketch, h)
        block.leverage_sum += min(h, 1.0)
        size = abs(e - explained) / math.sqrt(1 + h) if needs_fit else 0.0
        if tau > 0:
            huber = huber_weight(size, tau * scale.sigma)
            track_scale(scale, size, False)

        probability = 1.0
        if keep < 1 and h < 1:
            share = _share_of_budget(block, huber * size, per_residual, h * per_leverage)
            probability = max(huber * keep * share, _OVERSAMPLING * h)
        is_kept = probability >= 1 or random_number(key, n) < probability
        if not is_kept and not exact:
            add_row(gradient, huber * (e - explained), X, i)
            continue

        if not squared_norm(X, i) + y[i] * y[i] < _LARGEST_SQUARE:
            return i, False
        probability = min(1.0, probability)
        weights[i] = is_kept / probability
        if is_kept and may_be_run:
            add_to_run(run, sketch, e, 1 / probability, multiple)
        if exact:
            probability = 1.0
        # At its weight, this target gives the row the same gradient x e as if it had not been kept.
        target = y[i] - (1 - probability) * (e - explained)
        _put_row(waiting, block.waiting, X, i, target, y[i], huber / probability)
        if tau > 0:
            parts = row_weights[block.waiting]
            parts[PREDICTION] = prediction
            parts[OWN_WEIGHT], parts[PROXY_WEIGHT] = huber, huber / probability - huber
        block.waiting += 1
    return len(X), False


@inlined
def _share_of_budget(block: Record, size: float, per_residual: float, relative_leverage: float) -> float:
    """Record a residual's size, and return the row's probability as a multiple of `keep`.

    A row that is not kept costs sqrt(h) times the error of its prediction. The residual is the only sign of that
    error, so probabilities follow |e| sqrt(h), as in optimal subsampling. If the rows drift, predictions err by
    more than the fit's own residuals do. Then the multiples average more than 1, which keeps the fit accurate.
    """
    block.size_sum += size
    block.size_count += 1
    relative_size = size * max(block.size_count / block.size_sum, per_residual) if block.size_sum > 0 else 1.0
    return float(_UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * relative_size * math.sqrt(relative_leverage))


@inlined
def _put_row(waiting: Floats, row: int, X: Floats, i: int, target: float, y: float, weight: float) -> None:
    """Store sqrt(weight) [x, target, y]."""
    p, root = X.shape[1], math.sqrt(weight)
    for j in range(0, p, LANES):
        store(waiting, row * waiting.shape[1] + j, mul(splat(root), load_first(X, i * p + j, p - j)))
    waiting[row, p], waiting[row, p + 1] = root * target, root * y
