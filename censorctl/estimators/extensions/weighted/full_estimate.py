"""The guide: an estimate of least squares on all rows, towards which `weighted-ac-rls` steers its sample.

It takes one of two forms.

- Exact: recursive least squares on every row, at O(p^2) a row. Narrow tables use it throughout, since nothing
  cheaper can follow rows that are sorted. Wide tables use it for their first rows.
- Approximate, at O(p) a row that is left out: every row's gradient x e, times the P of the kept rows.

      guide += P x e                  for a kept row of weight 1
      guide += P x e / (1 + c h)      for a row that is left out, with c = 1.5

  The gradients of the rows left out wait in a sum, and are spent together at the next kept row.
"""

import math
from typing import NamedTuple

import numpy as np

from censorctl.estimators.shared.forgetting import hide_resting, restore_resting
from censorctl.estimators.shared.leverage_sketch import leaves_span, refresh, refresh_probe, sketched_leverage
from censorctl.estimators.shared.recursive import fit_if_new_direction, leverage, update
from censorctl.numerics.arrays import Floats, Record
from censorctl.numerics.compiling import inlined, inner
from censorctl.numerics.row_operations import add_row
from censorctl.numerics.simd import aligned_zeros, padded
from censorctl.numerics.udu import GAIN, multiply

# Up to this many columns the exact form takes at most two or three times as long as the approximate one.
_NARROW = 64
# Rows for each column that a wide table fits exactly. The approximate form relies on the kept rows' P,
# which is sound from about three of them for each column: at the usual keep of 0.1, after this many. Fewer are
# quicker, but on drifting rows 10 gave up to 2.4 times the error.
_EXACT_ROWS = 30
# With outliers, the exact form lasts until the fade-in of `huber_share` is long over, and until the kept rows
# can stand in for its P. Before that, the approximate form recovers too slowly from an outlier in the first rows.
_EXACT_ROWS_ROBUST, _KEPT_ROWS_ROBUST = 40, 4
# A residual is the row's noise plus the error of the estimate, whose variance is about this many times
# h sigma^2: once for least squares' own error, and half as much for sampling. Only the noise belongs in the sum.
_ERROR_MULTIPLE = 1.5
# A step overshoots once the leverages of its rows add up to 1, and diverges at 2. Like rows often come in runs.
_MOST_WAITING = 0.7

# The approximate form can go astray when nearly collinear columns give it huge coefficients. It starts again from
# the sample's fit if, over about this many rows, its mean |e| is this many times the sample's.
_CHECK_ROWS, _ASTRAY = 400, 2.0

_GRADIENT, _STEP, _PROBE = range(3)
_FORM = np.dtype(
    [
        ("exact", np.bool_),
        ("rows", np.float64),  # The exact form lasts until this many rows are seen,
        ("kept", np.int64),  # and this many kept.
        ("waiting", np.float64),  # The total leverage of the rows in the gradient.
        ("checked", np.int64),  # Rows that the approximate form has seen.
        ("misfit", np.float64),  # The recent mean |e| of the guide,
        ("sample_misfit", np.float64),  # and of the sample's fit.
    ]
)


class RLSArrays(NamedTuple):
    """The arrays of a recursive least-squares fit: see `recursive`."""

    theta: Floats
    tiles: Floats
    vectors: Floats
    statuses: Record


class Guide(NamedTuple):
    """The guide's arrays. The approximate form uses only the theta of `fit`."""

    fit: RLSArrays
    forms: Record
    sums: Floats
    sketch: Floats


def new_guide(features: int, robust: bool) -> tuple[Record, Floats]:
    """Return `forms` and `sums` for a guide that has seen no rows."""
    rows = math.inf if features <= _NARROW else features * (_EXACT_ROWS_ROBUST if robust else _EXACT_ROWS)
    form = np.array([(True, rows, robust * _KEPT_ROWS_ROBUST * features, 0, 0, 0, 0)], dtype=_FORM)
    return form, aligned_zeros(3, padded(features))


@inlined
def noise_part(e: float, h: float) -> float:
    """Return how much of a residual is expected to be left once the fit has settled."""
    return e / (1 + _ERROR_MULTIPLE * h)


@inlined
def choose_form(guide: Guide, sample: RLSArrays, n: int, kept: int, key: int) -> None:
    """Go over to the approximate form before the n-th row, if it is time."""
    form = guide.forms[0]
    if form.exact and n > form.rows and kept >= form.kept:
        form.exact = False
        refresh(guide.sketch, sample.tiles, sample.vectors, key + n)
        refresh_probe(guide.sums[_PROBE], sample.tiles, sample.vectors, sample.statuses[0].features, key)


@inlined
def row_leverage(guide: Guide, sample: RLSArrays, X: Floats, i: int, n: int) -> float:
    """Return h for row i of X, which is row n of the stream. Call this first for each row."""
    if guide.forms[0].exact:
        return leverage(guide.fit.tiles, guide.fit.vectors, guide.fit.statuses[0], X, i, n)
    return sketched_leverage(guide.sketch, sample.vectors, X, i)


@inlined
def checked_residual(guide: Guide, sample: RLSArrays, e: float, e_sample: float, h: float) -> float:
    """Return the row's residual at the guide: `e`, or `e_sample` if the guide has had to start again."""
    form = guide.forms[0]
    if form.exact:
        return e
    form.misfit += (abs(noise_part(e, h)) - form.misfit) / _CHECK_ROWS
    form.sample_misfit += (abs(noise_part(e_sample, h)) - form.sample_misfit) / _CHECK_ROWS
    form.checked += 1
    if form.checked < _CHECK_ROWS or form.misfit <= _ASTRAY * form.sample_misfit:
        return e
    for j in range(len(sample.theta)):
        guide.fit.theta[j], guide.sums[_GRADIENT, j] = sample.theta[j], 0.0
    form.misfit, form.waiting = form.sample_misfit, 0.0
    return e_sample


@inlined
def take_in(guide: Guide, sample: RLSArrays, X: Floats, i: int, e: float, h: float, share: float) -> bool:
    """Say whether the row determines a new column. The exact form learns from it here, at weight `share`."""
    if guide.forms[0].exact:
        return learn(guide.fit, e, h, share)
    status = sample.statuses[0]
    return bool(
        status.rank < status.features
        and leaves_span(guide.sums[_PROBE], sample.tiles, sample.vectors, X, i, h)
    )


@inner
def learn(fit: RLSArrays, e: float, h: float, weight: float) -> bool:
    """Add the projected row to a fit, and say whether that raised its rank."""
    status = fit.statuses[0]
    rank = status.rank
    if not fit_if_new_direction(fit.tiles, fit.vectors, status, fit.theta, e, h, weight):
        update(fit.tiles, fit.vectors, status, fit.theta, weight, e / (1 / weight + h))
    return bool(status.rank > rank)


@inlined
def note_left_out(
    guide: Guide, sample: RLSArrays, X: Floats, i: int, e: float, h: float, share: float
) -> None:
    """Add a row that the sample leaves out to the approximate form. `e` is its residual at the guide."""
    form = guide.forms[0]
    if not form.exact:
        add_row(guide.sums[_GRADIENT], share * noise_part(e, share * h), X, i)
        form.waiting += noise_part(share * h, share * h)
        if form.waiting > _MOST_WAITING:
            catch_up(guide, sample)


@inner
def catch_up(guide: Guide, sample: RLSArrays) -> None:
    """Spend the waiting gradient, if there is one, on a step."""
    if guide.forms[0].waiting > 0:
        features = sample.statuses[0].features
        hide_resting(sample.vectors, features)
        multiply(sample.tiles, sample.vectors, guide.sums[_GRADIENT], guide.sums[_STEP])
        restore_resting(sample.vectors, features)
        add_row(guide.fit.theta, 1.0, guide.sums, _STEP)
        guide.sums[_GRADIENT] = 0
        guide.forms[0].waiting = 0


@inlined
def note_kept(
    guide: Guide, sample: RLSArrays, e: float, h: float, share: float, weight: float, is_new: bool, key: int
) -> None:
    """Add the row that the sample has just learned to the approximate form. `e` is its residual at the guide."""
    if guide.forms[0].exact:
        return
    # The sample's weight counts this row in full. The excess over `share` stands for rows that were left out,
    # whose own gradients the guide has, so it is taken off again in the measure in which theirs went in.
    pull = weight * e - (weight - share) * noise_part(e, share * h)
    add_row(guide.fit.theta, e if is_new else pull / (1 + weight * h), sample.vectors, GAIN)
    refresh(guide.sketch, sample.tiles, sample.vectors, key)
    if is_new:
        refresh_probe(guide.sums[_PROBE], sample.tiles, sample.vectors, sample.statuses[0].features, key)
