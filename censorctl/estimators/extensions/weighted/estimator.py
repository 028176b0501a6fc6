"""Random censoring with inverse-probability weights, which stays unbiased whatever the noise."""

import math
import warnings
from dataclasses import dataclass
from typing import cast

import numpy as np

from censorctl.estimators.core.base import Look, SelectsRows
from censorctl.estimators.core.errors import BudgetWarning
from censorctl.estimators.core.parameters import check_keep
from censorctl.estimators.core.stored_state import STORED_NAMES, State
from censorctl.estimators.extensions.weighted import full_estimate
from censorctl.estimators.extensions.weighted.balanced_draw import draw_probabilities, new_draws, record_draw
from censorctl.estimators.extensions.weighted.budget import LEAST_BUDGET, TOLERANCE, new_budget
from censorctl.estimators.extensions.weighted.full_estimate import Fits, RLSArrays, new_full_estimate
from censorctl.estimators.extensions.weighted.huber import huber_share, new_rule
from censorctl.estimators.shared.leverage_sketch import new_sketch, random_key, random_number
from censorctl.estimators.shared.recursive import Recursive
from censorctl.estimators.shared.robust_scale import new_scale
from censorctl.numerics.arrays import Floats, Mask, Record, Table
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.row_operations import dot
from censorctl.numerics.simd import aligned_zeros

_FIT = ("_theta", "_tiles", "_vectors", "_status")
_FULL_FIT = tuple(f"_full{name}" for name in _FIT)
_Records = tuple[Record, Record, Record, Record]
_RECORDS = ("_budget", "_draws", "_huber", "_scale")
# Every stream is over budget at first. `partial_fit` lets this many rows pass before it says so.
_STARTUP_ALLOWANCE = 30


@dataclass(kw_only=True, eq=False, repr=False)
class WeightedACRLS(Recursive, SelectsRows):
    """Keeps rows at random by residual and leverage, and weights them: unbiased under skewed or uneven noise.

    For each row, with e = y - x'theta and h = x'Px:

        pi = min(1, (|e| + margin) sqrt(h) / level + 0.1 keep)
        with probability b pi, keep the row at weight w = 1 / pi:
            theta += Px w e / (1 + wh)
            P -= Pxx'P w / (1 + wh)

    So `coef_` is weighted least squares on `kept_index_` with `kept_weights_`. The balancing factor b is near
    1 on average, and favours rows that bring theta nearer to a running estimate of least squares on all rows. The
    level holds the rows kept within 10% of the budget, if that is at least five rows for each column.

    With `tau_outlier`, the loss is Huber's: a row whose |e| is beyond that many sigma has its weight and its
    score cut in proportion. Sigma is estimated from the median |e|.
    """

    look = Look("Weighted AC-RLS", "pink", "*", 2)

    keep: float | None = None
    ridge: float = 0.0
    forgetting: float = 1.0
    seed: int | None = 0
    tau_outlier: float | None = None

    _STATE = (*_FIT, *_FULL_FIT, "_full_form", "_full_sums", "_sketch", "_key", *_RECORDS)
    _ADDED_STATE = ("guide", "budget", "draws", "huber", "scale")
    _STORED_AS = STORED_NAMES | {name: name.replace("full", "guide") for name in _STATE if "full" in name}

    _weights = cast(tuple[Floats, ...], ())

    def check_params(self) -> None:
        super().check_params()
        check_keep(self.keep)

    @property
    def kept_weights_(self) -> Floats:
        """How many rows each row of `kept_index_` stands for: 1 / its inclusion probability, less for an outlier."""
        return np.concatenate([np.empty(0), *self._weights])

    def _start(self, features: int) -> None:
        super()._start(features)
        self._full_theta = aligned_zeros(*self._theta.shape)
        self._full_tiles = aligned_zeros(*self._tiles.shape)
        self._full_vectors = aligned_zeros(*self._vectors.shape)
        self._full_status = np.zeros_like(self._status)
        self._reset_full_estimate()
        self._full_form, self._full_sums = new_full_estimate(features, robust=bool(self.tau_outlier))
        self._sketch, self._key = new_sketch(features), np.array([random_key(self.seed)])
        self._budget, self._draws = new_budget(float(self.keep or 1), features), new_draws()
        self._huber, self._scale = new_rule(self.tau_outlier, features), new_scale()
        self._weights, self._warned = (), False

    def _reset_full_estimate(self) -> None:
        for own, full in zip(_FIT, _FULL_FIT, strict=True):
            getattr(self, full)[...] = getattr(self, own)

    def _migrate(self, released: State) -> None:
        super()._migrate(released)
        if self.tau_outlier:
            raise ValueError("it was made without tau_outlier")
        self._reset_full_estimate()
        # Format 1 held the full-data estimate less theta as the second row of `balance`.
        self._full_theta += released["balance"].reshape(2, len(self._theta))[1]
        self._draws["rows"], self._draws["size"] = released["scores_rows"], released["scores_size"]
        # It could be far over budget. To repay that now would mean refusing every row for a long stretch.
        self._budget["spent"] = round(self._budget["keep"][0] * self.n_seen_)

    def _resume(self) -> None:
        super()._resume()
        if self._full_status["features"][0] != self._features:
            raise ValueError("its counts disagree")

    def _fit(self, X: Table, y: Table) -> None:
        self._stream(X, y)
        self._warn_if_over_budget(0)

    def _stream(self, X: Table, y: Table) -> None:
        self._weights = ()
        super()._stream(X, y)
        self._warn_if_over_budget(_STARTUP_ALLOWANCE)

    def _warn_if_over_budget(self, allowance: int) -> None:
        budget, least = self._budget["keep"][0] * self.n_seen_, LEAST_BUDGET * self._require_rows()
        if not self._warned and self._budget["spent"][0] > (1 + TOLERANCE) * budget + allowance:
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
        full = RLSArrays(self._full_theta, self._full_tiles, self._full_vectors, self._full_status)
        fits, weights = Fits(sample, full, self._full_form, self._full_sums, self._sketch), np.zeros(len(X))
        records = self._budget, self._draws, self._huber, self._scale
        done = _sweep(X, y, kept, weights, self.n_seen_, self._key[0], fits, records)
        self._weights += (weights[kept],)
        return done


@lean_kernel
def _sweep(
    X: Floats, y: Floats, kept: Mask, weights: Floats, seen: int, key: int, fits: Fits, records: _Records
) -> int:
    budget, draws, rule, scale = records[0][0], records[1][0], records[2][0], records[3][0]
    status = fits.sample.statuses[0]
    for i in range(len(X)):
        n = seen + i + 1
        e = y[i] - dot(X, i, fits.sample.theta)
        if not math.isfinite(e * e):
            return i
        full_estimate.choose_form(fits, n, budget.spent, key)
        h = full_estimate.row_leverage(fits, X, i, n)
        e_full = full_estimate.checked_residual(fits, y[i] - dot(X, i, fits.full.theta), e, h)
        share = huber_share(rule, scale, y[i], e_full, h, n)  # The row's weight in the full-data estimate.
        is_new = full_estimate.add_to_full(fits, X, i, e_full, h, share)

        pi = balanced = 1.0
        if budget.keep < 1 and h < math.inf and not is_new:
            pi, balanced = draw_probabilities(draws, budget, n, status.rank, e, e - e_full, h, share)
        kept[i] = random_number(key, n) < balanced
        record_draw(draws, status.forgetting, kept[i] / pi)
        if kept[i]:
            budget.spent += 1
            weights[i] = share / pi
            full_estimate.add_kept(fits, X, y, i, n, share, weights[i], key + n)
        else:
            full_estimate.add_left_out(fits, X, i, e_full, h, share)
    return len(X)
