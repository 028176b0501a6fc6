"""Random censoring with inverse-probability weights, which stays unbiased whatever the noise."""

import math
import warnings
from dataclasses import dataclass
from typing import cast

import numpy as np

from censorctl.estimators.core.base import Look, SelectsRows
from censorctl.estimators.core.errors import BudgetWarning
from censorctl.estimators.core.parameters import check_keep
from censorctl.estimators.core.stored_state import State
from censorctl.estimators.extensions.weighted.balanced_draw import chances, new_draws, record_draw
from censorctl.estimators.extensions.weighted.budget import LEAST_BUDGET, TOLERANCE, new_budget
from censorctl.estimators.extensions.weighted.full_estimate import (
    Guide,
    RLSArrays,
    catch_up,
    checked_residual,
    choose_form,
    learn,
    new_guide,
    note_kept,
    note_left_out,
    row_leverage,
    take_in,
)
from censorctl.estimators.extensions.weighted.huber import huber_share, new_rule
from censorctl.estimators.shared.leverage_sketch import new_sketch, random_key, random_number
from censorctl.estimators.shared.recursive import Recursive, leverage
from censorctl.estimators.shared.robust_scale import new_scale
from censorctl.numerics.arrays import Floats, Mask, Record, Table
from censorctl.numerics.compiling import inner, lean_kernel
from censorctl.numerics.row_operations import dot
from censorctl.numerics.simd import aligned_zeros

_FIT = ("_theta", "_tiles", "_vectors", "_status")
_GUIDE_FIT = tuple(f"_guide{name}" for name in _FIT)
_RECORDS = ("_budget", "_draws", "_huber", "_scale")
# Every stream is over budget at first. `partial_fit` lets this many rows pass before it says so.
_ROWS_OF_GRACE = 30


@dataclass(kw_only=True, eq=False, repr=False)
class WeightedACRLS(Recursive, SelectsRows):
    """Keeps rows at random by residual and leverage, and weights them: unbiased under skewed or uneven noise.

    For each row, with e = y - x'theta and h = x'Px:

        chance = min(1, (|e| + margin) sqrt(h) / level + 0.1 keep)
        with probability lean * chance, keep the row at weight w = 1 / chance:
            theta += Px w e / (1 + wh)
            P -= Pxx'P w / (1 + wh)

    So `coef_` is weighted least squares on `kept_index_` with `kept_weights_`. The lean is near 1 on average,
    and favours rows that bring theta nearer to a running estimate of least squares on all rows. The level holds
    the rows kept within 10% of the budget, if that is at least five rows for each column.

    With `tau_outlier`, the loss is Huber's: a row whose |e| is beyond that many sigma has its weight and its
    score cut in proportion. Sigma is estimated from the median |e|.
    """

    look = Look("Weighted AC-RLS", "pink", "*", 2)

    keep: float | None = None
    ridge: float = 0.0
    forgetting: float = 1.0
    seed: int | None = 0
    tau_outlier: float | None = None

    _STATE = (*_FIT, *_GUIDE_FIT, "_guide_form", "_guide_sums", "_sketch", "_key", *_RECORDS)
    _ADDED_STATE = ("guide", "budget", "draws", "huber", "scale")

    _weights = cast(tuple[Floats, ...], ())

    def check_params(self) -> None:
        super().check_params()
        check_keep(self.keep)

    @property
    def kept_weights_(self) -> Floats:
        """How many rows each row of `kept_index_` stands for: the inverse of its chance, cut for an outlier."""
        return np.concatenate([np.empty(0), *self._weights])

    def _start(self, features: int) -> None:
        super()._start(features)
        self._guide_theta = aligned_zeros(*self._theta.shape)
        self._guide_tiles = aligned_zeros(*self._tiles.shape)
        self._guide_vectors = aligned_zeros(*self._vectors.shape)
        self._guide_status = np.zeros_like(self._status)
        self._start_guide_at_the_fit()
        self._guide_form, self._guide_sums = new_guide(features, robust=bool(self.tau_outlier))
        self._sketch, self._key = new_sketch(features), np.array([random_key(self.seed)])
        self._budget, self._draws = new_budget(float(self.keep or 1), features), new_draws()
        self._huber, self._scale = new_rule(self.tau_outlier, features), new_scale()
        self._weights, self._warned = (), False

    def _start_guide_at_the_fit(self) -> None:
        for own, guides in zip(_FIT, _GUIDE_FIT, strict=True):
            getattr(self, guides)[...] = getattr(self, own)

    def _migrate(self, released: State) -> None:
        super()._migrate(released)
        if self.tau_outlier:
            raise ValueError("it was made without tau_outlier")
        self._start_guide_at_the_fit()
        # Format 1 held the way from theta to least squares on all rows as the second row of `balance`.
        self._guide_theta += released["balance"].reshape(2, len(self._theta))[1]
        self._draws["rows"], self._draws["size"] = released["scores_rows"], released["scores_size"]
        # It could be far over budget. To repay that now would mean refusing every row for a long stretch.
        self._budget["spent"] = round(self._budget["keep"][0] * self.n_seen_)

    def _resume(self) -> None:
        super()._resume()
        if self._guide_status["features"][0] != self._features:
            raise ValueError("its counts disagree")

    def _fit(self, X: Table, y: Table) -> None:
        self._stream(X, y)
        self._warn_if_over_budget(0)

    def _stream(self, X: Table, y: Table) -> None:
        self._weights = ()
        super()._stream(X, y)
        self._warn_if_over_budget(_ROWS_OF_GRACE)

    def _warn_if_over_budget(self, grace: int) -> None:
        budget, least = self._budget["keep"][0] * self.n_seen_, LEAST_BUDGET * self._require_rows()
        if not self._warned and self._budget["spent"][0] > (1 + TOLERANCE) * budget + grace:
            self._warned = True
            cause = (
                f"the budget holds, and the fit is reliable, only from {LEAST_BUDGET} kept rows for each "
                f"column ({least} here). Raise keep, or give more rows"
                if budget < least
                else "every row that brings a new direction of the columns has to be kept"
            )
            warnings.warn(
                f"weighted-ac-rls has kept {self.n_kept_} of {self.n_seen_} rows "
                f"({self.n_kept_ / self.n_seen_:.3g}), above keep={self.keep}: {cause}.",
                BudgetWarning,
                stacklevel=4,
            )

    def _consume(self, X: Floats, y: Floats, kept: Mask) -> int:
        sample = RLSArrays(self._theta, self._tiles, self._vectors, self._status)
        everything = RLSArrays(self._guide_theta, self._guide_tiles, self._guide_vectors, self._guide_status)
        guide = Guide(everything, self._guide_form, self._guide_sums, self._sketch)
        weights, records = np.zeros(len(X)), (self._budget, self._draws, self._huber, self._scale)
        done = _sweep(X, y, kept, weights, self.n_seen_, self._key[0], sample, guide, *records)
        self._weights += (weights[kept],)
        return done


@lean_kernel
def _sweep(
    X: Floats,
    y: Floats,
    kept: Mask,
    weights: Floats,
    seen: int,
    key: int,
    sample: RLSArrays,
    guide: Guide,
    budgets: Record,
    draw_records: Record,
    rules: Record,
    scales: Record,
) -> int:
    # `sample` is the fit to the kept rows. A row's `share` is its weight in the fit to all rows: 1 but for Huber.
    status, budget, draws = sample.statuses[0], budgets[0], draw_records[0]
    for i in range(len(X)):
        n = seen + i + 1
        e = y[i] - dot(X, i, sample.theta)
        if not math.isfinite(e * e):
            return i
        choose_form(guide, sample, n, budget.spent, key)
        h = row_leverage(guide, sample, X, i, n)
        e_guide = checked_residual(guide, sample, y[i] - dot(X, i, guide.fit.theta), e, h)
        share = huber_share(rules[0], scales[0], y[i], e_guide, h, n)
        is_new = take_in(guide, sample, X, i, e_guide, h, share)

        chance = leaned = 1.0
        if budget.keep < 1 and h < math.inf and not is_new:
            chance, leaned = chances(draws, budget, n, status.rank, e, e - e_guide, h, share)
        kept[i] = random_number(key, n) < leaned
        record_draw(draws, status.forgetting, kept[i] / chance)
        if kept[i]:
            budget.spent += 1
            weights[i] = share / chance
            _keep(sample, guide, X, y, i, n, e, share, weights[i], key + n)
        else:
            note_left_out(guide, sample, X, i, e_guide, h, share)
    return len(X)


@inner
def _keep(
    sample: RLSArrays,
    guide: Guide,
    X: Floats,
    y: Floats,
    i: int,
    n: int,
    e: float,
    share: float,
    weight: float,
    key: int,
) -> None:
    """Add row i of X, which is row n of the stream, to the sample."""
    catch_up(guide, sample)
    h = leverage(sample.tiles, sample.vectors, sample.statuses[0], X, i, n)
    is_new = learn(sample, e, h, weight)
    note_kept(guide, sample, y[i] - dot(X, i, guide.fit.theta), h, share, weight, is_new, key)
