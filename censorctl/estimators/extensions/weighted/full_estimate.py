"""The running estimate of least squares on all rows, against which `weighted-ac-rls` balances its sample.

It takes one of two forms.

- Exact: recursive least squares on every row, at O(p^2) a row. Narrow tables use it throughout, and so
  follow even sorted rows. Wide tables use it for their first rows, and for as long as the rows are ordered.
- Approximate, at O(p) a row that is left out: every row's gradient x e, times the P of the kept rows.

      theta += P x e                  for a kept row of weight 1
      theta += P x e / (1 + c h)      for a row that is left out, with c = 1.5

  The gradients of the rows left out are summed, and applied together at the next kept row.
"""

import math
from typing import NamedTuple

import numpy as np

from censorctl.estimators.shared.forgetting import mask_unexcited, unmask_unexcited
from censorctl.estimators.shared.leverage_sketch import (
    leaves_span,
    refresh_probe,
    refresh_sketch,
    sketched_leverage,
)
from censorctl.estimators.shared.recursive import fit_if_new_direction, leverage, update
from censorctl.numerics.arrays import Floats, Record
from censorctl.numerics.compiling import inlined, inner, lean_kernel
from censorctl.numerics.row_operations import add_row, dot
from censorctl.numerics.simd import aligned_zeros, padded
from censorctl.numerics.udu import GAIN, D, multiply, place

# Up to this many columns the exact form takes at most two or three times as long as the approximate one.
_NARROW = 64
# Rows for each column that a wide table fits exactly. The approximate form relies on the kept rows' P,
# which is sound from about three of them for each column: at the usual keep of 0.1, after this many. Fewer are
# quicker, but on drifting rows 10 has up to 2.4 times the error.
_EXACT_ROWS = 30
# With outliers, the exact form lasts until the fade-in of `huber_share` is long over, and until the kept rows
# can stand in for its P. Before that, the approximate form recovers too slowly from an outlier in the first rows.
_EXACT_ROWS_ROBUST, _KEPT_ROWS_ROBUST = 40, 4
# A residual is the row's noise plus the error of the estimate, whose variance is about this many times
# h sigma^2: once for least squares' own error, and half as much for sampling. Only the noise belongs in the sum.
_ERROR_MULTIPLE = 1.5
# A step overshoots once the leverages of its rows add up to 1, and diverges at 2. Like rows often come in runs.
_MOST_WAITING = 0.7

# The approximate form can diverge when nearly collinear columns give it huge coefficients. It restarts from
# the sample's fit if, over about this many rows, its mean |e| is this many times the sample's.
_CHECK_ROWS, _DIVERGED = 400, 2.0

_GRADIENT, _STEP, _PROBE = range(3)
_FORM = np.dtype(
    [
        ("exact", np.bool_),
        ("rows", np.float64),  # The exact form lasts until this many rows are seen,
        ("kept", np.int64),  # and this many kept.
        ("waiting", np.float64),  # The total leverage of the rows in the gradient.
        ("checked", np.int64),  # Rows that the approximate form has seen.
        ("misfit", np.float64),  # The recent mean |e| of this estimate,
        ("sample_misfit", np.float64),  # and of the sample's fit.
    ]
)


class RLSArrays(NamedTuple):
    """The arrays of a recursive least-squares fit: see `recursive`."""

    theta: Floats
    tiles: Floats
    vectors: Floats
    statuses: Record


class Fits(NamedTuple):
    """The fit to the kept rows, and the full-data estimate. The approximate form uses only the theta of `full`."""

    sample: RLSArrays
    full: RLSArrays
    forms: Record
    sums: Floats
    sketch: Floats
    pilot: Floats  # With Huber's loss, the coefficients that judge the first rows after a restart.


def new_full_estimate(features: int, robust: bool) -> tuple[Record, Floats]:
    """Return `forms` and `sums` for an estimate that has seen no rows."""
    rows = math.inf if features <= _NARROW else features * (_EXACT_ROWS_ROBUST if robust else _EXACT_ROWS)
    form = np.array([(True, rows, robust * _KEPT_ROWS_ROBUST * features, 0, 0, 0, 0)], dtype=_FORM)
    return form, aligned_zeros(3, padded(features))


@lean_kernel
def squared_predictions(fit: RLSArrays, coef: Floats) -> float:
    """Return the weighted sum of (x'coef)^2 over a fit's rows, which is coef' P^-1 coef. `coef` is overwritten."""
    total = 0.0
    for j in range(len(coef) - 1, -1, -1):
        for i in range(j):
            coef[i] -= fit.tiles[place(i, j)] * coef[j]
        if fit.vectors[D, j] > 0:
            total += coef[j] * coef[j] / fit.vectors[D, j]
    return total


@inlined
def expected_noise(e: float, h: float) -> float:
    """Return how much of a residual is expected to be left once the fit has converged."""
    return e / (1 + _ERROR_MULTIPLE * h)


@inlined
def choose_form(fits: Fits, n: int, kept: int, key: int) -> None:
    """Go over to the approximate form before the n-th row, if it is time."""
    form, (_, tiles, vectors, statuses) = fits.forms[0], fits.sample
    if form.exact and n > form.rows and kept >= form.kept:
        form.exact = False
        refresh_sketch(fits.sketch, tiles, vectors, key + n)
        refresh_probe(fits.sums[_PROBE], tiles, vectors, statuses[0].features, key)


@inlined
def row_leverage(fits: Fits, X: Floats, i: int, n: int) -> float:
    """Return h for row i of X, which is row n of the stream. Call this first for each row."""
    if fits.forms[0].exact:
        return leverage(fits.full.tiles, fits.full.vectors, fits.full.statuses[0], X, i, n)
    return sketched_leverage(fits.sketch, fits.sample.vectors, X, i)


@inlined
def checked_residual(fits: Fits, e: float, e_sample: float, h: float) -> float:
    """Return the row's full-data residual: `e`, or `e_sample` if the estimate has diverged and restarts."""
    form = fits.forms[0]
    if form.exact:
        return e
    form.misfit += (abs(expected_noise(e, h)) - form.misfit) / _CHECK_ROWS
    form.sample_misfit += (abs(expected_noise(e_sample, h)) - form.sample_misfit) / _CHECK_ROWS
    form.checked += 1
    if form.checked < _CHECK_ROWS or form.misfit <= _DIVERGED * form.sample_misfit:
        return e
    for j in range(len(fits.sample.theta)):
        fits.full.theta[j], fits.sums[_GRADIENT, j] = fits.sample.theta[j], 0.0
    form.misfit, form.waiting = form.sample_misfit, 0.0
    return e_sample


@inlined
def add_to_full(fits: Fits, X: Floats, i: int, e: float, h: float, share: float) -> bool:
    """Say whether the row determines a new column. The exact form learns from it here, at weight `share`."""
    if fits.forms[0].exact:
        return learn(fits.full, e, h, share)
    _, tiles, vectors, statuses = fits.sample
    return statuses[0].rank < statuses[0].features and leaves_span(fits.sums[_PROBE], tiles, vectors, X, i, h)


@inner
def learn(fit: RLSArrays, e: float, h: float, weight: float) -> bool:
    """Add the projected row to a fit, and say whether that raised its rank."""
    status = fit.statuses[0]
    rank = status.rank
    if not fit_if_new_direction(fit.tiles, fit.vectors, status, fit.theta, e, h, weight):
        update(fit.tiles, fit.vectors, status, fit.theta, weight, e / (1 / weight + h))
    return bool(status.rank > rank)


@inlined
def add_left_out(fits: Fits, X: Floats, i: int, e: float, h: float, share: float) -> None:
    """Add a row that the sample leaves out to the approximate form. `e` is its full-data residual."""
    form = fits.forms[0]
    if not form.exact:
        add_row(fits.sums[_GRADIENT], share * expected_noise(e, share * h), X, i)
        form.waiting += expected_noise(share * h, share * h)
        if form.waiting > _MOST_WAITING:
            apply_gradient(fits)


@inner
def apply_gradient(fits: Fits) -> None:
    """Take the step for the summed gradient, if there is one."""
    if fits.forms[0].waiting > 0:
        features = fits.sample.statuses[0].features
        mask_unexcited(fits.sample.vectors, features)
        multiply(fits.sample.tiles, fits.sample.vectors, fits.sums[_GRADIENT], fits.sums[_STEP])
        unmask_unexcited(fits.sample.vectors, features)
        add_row(fits.full.theta, 1.0, fits.sums, _STEP)
        fits.sums[_GRADIENT] = 0
        fits.forms[0].waiting = 0


@inner
def add_kept(fits: Fits, X: Floats, y: Floats, i: int, n: int, share: float, weight: float, key: int) -> None:
    """Add row i of X, which is row n of the stream, to the sample and to the approximate form."""
    apply_gradient(fits)
    theta, tiles, vectors, statuses = fits.sample
    h = leverage(tiles, vectors, statuses[0], X, i, n)
    is_new = learn(fits.sample, y[i] - dot(X, i, theta), h, weight)
    if fits.forms[0].exact:
        return
    # The sample's weight counts this row in full. The excess over `share` stands for rows that were left out,
    # whose own gradients are already counted, so it is subtracted again, shrunk as theirs were.
    e = y[i] - dot(X, i, fits.full.theta)
    weighted = weight * e - (weight - share) * expected_noise(e, share * h)
    add_row(fits.full.theta, e if is_new else weighted / (1 + weight * h), vectors, GAIN)
    refresh_sketch(fits.sketch, tiles, vectors, key)
    if is_new:
        refresh_probe(fits.sums[_PROBE], tiles, vectors, statuses[0].features, key)
