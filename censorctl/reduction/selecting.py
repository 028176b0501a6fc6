"""Choosing rows that can be calibrated to a table's moments.

One read of the table draws a pool of rows, in the order in which an ever larger sample would take them (priority
sampling). The first few are calibrated. If that fails, the multipliers say which rows are lacking (column
generation). Those come from the pool if it has them, and else from another read.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censorctl.numerics.arrays import Floats
from censorctl.reduction.drawing import Draw, Pool
from censorctl.reduction.moments import Moments
from censorctl.support.options import Option
from censorctl.tabular.calibration import Calibration, calibrate
from censorctl.tabular.errors import FitError

AGREEMENT = 1e-6
"""The promised agreement of coefficients, in standard errors."""
LEAST_EFFECTIVE_SHARE = 0.25

# Below two rows for each moment, positive weights rarely exist. Of this many, about three get a weight.
_DRAWN_PER_MOMENT = 3.5
# Calibration divides the effective share of the base weights by about Σ w²/b.
_MOST_SPREAD = 3.0
_POOL_VALUES = 1 << 21  # 16 MB.
_MOST_POOL_ROWS = 1 << 16  # Beyond so many, searching the pool costs more than it saves.
_TERMS_IN_A_BLOCK = 1 << 20
_GROWTH = 0.1  # The share of rows added in a round.
_MOST_ROUNDS = 40


class Selection(NamedTuple):
    """The chosen rows in the table's order, their weights, and `Moments.error` of these."""

    rows: Pool
    weights: Floats
    error: float


def effective_share(weights: Floats) -> float:
    """Return Kish's effective sample size as a share of the rows.

    >>> effective_share(np.array([1.0, 3.0]))
    0.8
    """
    return float(weights.sum() ** 2 / (len(weights) * (weights @ weights)))


def select(moments: Moments, read: Callable[[Draw], Pool], width: int, least: int, seed: int) -> Selection:
    """Return at least `least` weighted rows. `read` makes a draw from the table, whose rows have `width` values."""
    size = max(math.ceil(_DRAWN_PER_MOMENT * len(moments)), least)
    capacity = max(2 * size, min(_POOL_VALUES // width, _MOST_POOL_ROWS))
    chance = moments.sampling_form()
    pool = read(Draw(partial(_chances, moments, chance), capacity, (seed, 0)))
    drawn, added = len(pool), np.zeros(len(pool), dtype=bool)
    chances = _chances(moments, chance, pool.values)
    rng = np.random.default_rng(seed)

    def base_weights(size: int) -> Floats:
        threshold = pool.keys[min(size, drawn - 1)] if size < moments.rows else np.inf
        return np.maximum(1, 1 / (chances * threshold)) / moments.rows

    for attempt in range(1, _MOST_ROUNDS):
        chosen = added | (np.arange(len(pool)) < size)
        if chosen.sum() == moments.rows:
            return _unweighted(pool)
        base = base_weights(size)
        weights, multipliers = _calibrated(moments, pool.values[chosen], base[chosen])
        if weights is not None:
            found = _selection(moments, pool.take(np.flatnonzero(chosen)), weights * moments.rows)
            lacking = least - len(found.weights)
            if (
                lacking <= 0
                and effective_share(found.weights) >= LEAST_EFFECTIVE_SHARE
                and found.error < np.inf
            ):
                return found
            size += lacking if lacking > 0 else math.ceil(_GROWTH * size)
            continue
        form = moments.form(multipliers)
        gains = _gains(moments, form, pool.values)
        # By the Cauchy-Schwarz inequality, no weights on the whole pool have a smaller spread than this ratio.
        if (
            drawn < moments.rows
            and (multipliers @ moments.goal) ** 2 > _MOST_SPREAD * base_weights(drawn) @ gains
        ):
            further = read(Draw(partial(_gains, moments, form), size, (seed, attempt)))
            pool = pool.followed_by(further.take(np.flatnonzero(~np.isin(further.ids, pool.ids))))
            added, chosen = (np.pad(mask, (0, len(pool) - len(mask))) for mask in (added, chosen))
            chances, gains = _chances(moments, chance, pool.values), _gains(moments, form, pool.values)
        priority = np.where(chosen, -1, gains * base_weights(size) / rng.random(len(pool)))
        added[np.argsort(-priority)[: math.ceil(_GROWTH * size)]] = True
    raise FitError(
        f"found no positive weights on {chosen.sum():,} rows that match the table, so nothing was written. "
        "Ask for more with ",
        Option("rows", 2 * int(chosen.sum())),
        ".",
    )


def select_all(read: Callable[[Draw], Pool], rows: int) -> Selection:
    """Return every row of a table that has so many."""
    return _unweighted(read(Draw(_equal_sizes, rows, (0, 0))))


def _unweighted(pool: Pool) -> Selection:
    return Selection(pool.take(np.argsort(pool.ids)), np.ones(len(pool)), 0.0)


def _equal_sizes(values: Floats) -> Floats:
    return np.ones(len(values))


def _chances(moments: Moments, form: Floats, values: Floats) -> Floats:
    return np.maximum(moments.coordinates(values).quadratic(form), 0)


def _gains(moments: Moments, form: Floats, values: Floats) -> Floats:
    """Return how much each row would help a calibration that failed with the multipliers of `form`."""
    return _chances(moments, form, values) ** 2


def _calibrated(moments: Moments, values: Floats, base: Floats) -> Calibration:
    def blocks() -> Iterator[tuple[Floats, Floats]]:
        step = _TERMS_IN_A_BLOCK // len(moments)
        for start in range(0, len(values), step):
            yield moments.terms(values[start : start + step]), base[start : start + step]

    tolerance = max(AGREEMENT / 10 / math.sqrt(moments.rows), moments.rounding)
    return calibrate(blocks(), moments.goal, tolerance=tolerance, most_spread=_MOST_SPREAD)


def _selection(moments: Moments, rows: Pool, weights: Floats) -> Selection:
    order: NDArray[np.intp] = np.argsort(rows.ids)
    order = order[weights[order] > 0]
    return Selection(rows.take(order), weights[order], moments.error(rows.values[order], weights[order]))
