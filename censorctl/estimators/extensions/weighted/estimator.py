"""Random censoring with inverse-probability weights, which stays unbiased whatever the noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from censorctl.estimators.core.base import Look
from censorctl.estimators.core.errors import OUT_OF_RANGE, BudgetWarning, DivergenceError
from censorctl.estimators.core.parameters import check_keep
from censorctl.estimators.core.stored_state import STORED_NAMES, State
from censorctl.estimators.extensions.corrected.batch.solver import TableFit
from censorctl.estimators.extensions.sampled.base import SampledStream
from censorctl.estimators.extensions.weighted import full_estimate
from censorctl.estimators.extensions.weighted.balanced_draw import new_draws
from censorctl.estimators.extensions.weighted.budget import LEAST_BUDGET, TOLERANCE, new_budget
from censorctl.estimators.extensions.weighted.full_estimate import Fits, RLSArrays, new_full_estimate
from censorctl.estimators.extensions.weighted.huber import new_rule
from censorctl.estimators.extensions.weighted.runs import SMALL_STEPS, new_run
from censorctl.estimators.extensions.weighted.sweep import replay, sweep
from censorctl.estimators.shared.leverage_sketch import new_sketch, random_key
from censorctl.estimators.shared.recursive import Recursive
from censorctl.estimators.shared.robust_scale import new_scale, set_scale
from censorctl.numerics.arrays import Floats, Mask, Table
from censorctl.numerics.simd import aligned_zeros

_FIT = ("_theta", "_tiles", "_vectors", "_status")
_FULL_FIT = tuple(f"_full{name}" for name in _FIT)
_RECORDS = ("_budget", "_draws", "_huber", "_scale", "_run", "_totals")
_TOTALS = np.dtype(
    [
        ("squares", np.float64),  # The full-data estimate's residual sum of squares,
        ("rows", np.int64),  # and the number of rows behind it.
        ("unit", np.float64),  # The common factor in `kept_weights_`.
    ]
)
_SPARE_ROWS = 30  # So few rows over budget are not worth a warning, except from `fit`.
# After a restart the weights grow until an earlier row's weighted residual is this share of sigma at most.
_NEGLIGIBLE, _LARGEST_UNIT = 1e-6, 1e200
_ROUNDING = 1e-20  # Of the predictions' sum of squares: a gap below this is rounding error.
# With forgetting, reviews end after this many memories. Later, rows that disagree may well show a change in theta.
_REVIEWED_MEMORIES = 5


@dataclass(kw_only=True, eq=False, repr=False)
class WeightedACRLS(SampledStream, Recursive):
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
    score cut in proportion. Sigma is estimated from the median |e|. If the first rows prove to be outliers, the
    fit restarts without them. A fit that is worse than a uniform sample's gives a `PoorFitWarning`.
    """

    look = Look("Weighted AC-RLS", "pink", "*", 2)
    has_receiver = weights_rows = True

    keep: float | None = None
    ridge: float = 0.0
    forgetting: float = 1.0
    seed: int | None = 0
    tau_outlier: float | None = None

    _STATE = (
        *_FIT,
        *_FULL_FIT,
        "_full_form",
        "_full_sums",
        "_sketch",
        "_pilot",
        "_key",
        *_RECORDS,
        *SampledStream._STATE,
    )
    _ADDED_STATE = ("guide", "budget", "draws", "huber", "scale")
    _OPTIONAL_STATE = ("run", "totals", "pilot")
    _UNSENT_STATE = ("row_sample",)
    _STORED_AS = STORED_NAMES | {name: name.replace("full", "guide") for name in _STATE if "full" in name}

    def check_params(self) -> None:
        super().check_params()
        check_keep(self.keep)

    @property
    def weight_unit_(self) -> float:
        """The weight that now stands for one row: 1, unless `partial_fit` has restarted and raised later weights."""
        self._require_rows()
        return float(self._totals["unit"][0])

    def _start(self, features: int) -> None:
        super()._start(features)
        self._key = np.array([random_key(self.seed)])
        self._sent: tuple[Floats, ...] = ()
        self._start_draws(features, 1.0)

    def _start_draws(self, features: int, unit: float) -> None:
        """Make all else that serves a fit with no rows."""
        self._full_theta = aligned_zeros(*self._theta.shape)
        self._full_tiles = aligned_zeros(*self._tiles.shape)
        self._full_vectors = aligned_zeros(*self._vectors.shape)
        self._full_status = np.zeros_like(self._status)
        self._reset_full_estimate()
        self._full_form, self._full_sums = new_full_estimate(features, robust=bool(self.tau_outlier))
        self._sketch, self._run = new_sketch(features), new_run()
        self._budget, self._draws = new_budget(float(self.keep or 1), features), new_draws()
        self._huber, self._scale = new_rule(self.tau_outlier, features), new_scale()
        self._pilot = aligned_zeros(*self._theta.shape)
        self._totals = np.array([(0.0, 0, unit)], dtype=_TOTALS)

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
        self._weights = (self.kept_weights_ / self.weight_unit_,)
        self._totals["unit"] = 1.0
        self._warn_of(BudgetWarning, self._describe_spending(0))
        self._judge()

    def _stream(self, X: Table, y: Table) -> None:
        self._sent = ()
        super()._stream(X, y)

    def _fits(self) -> Fits:
        sample = RLSArrays(self._theta, self._tiles, self._vectors, self._status)
        full = RLSArrays(self._full_theta, self._full_tiles, self._full_vectors, self._full_status)
        return Fits(sample, full, self._full_form, self._full_sums, self._sketch, self._pilot)

    def _take_rows(self, X: Floats, y: Floats, kept: Mask, seen: int) -> int:
        restart, weights = int(self._review["restart"][0]), np.zeros(len(X))
        records = self._budget, self._draws, self._huber, self._scale, self._run, self._totals
        done = sweep(X, y, kept, weights, seen - restart, self._key[0], self._fits(), records)
        weights = weights[kept]
        self._weights += (weights * self.weight_unit_,)
        if 0 < restart == seen:
            weights[:1] *= -1
        self._sent += (weights,)
        return done

    def _sent_weights(self) -> Floats:
        """Return the weights as the fit took them. A negative sign marks the first row after a restart."""
        return np.concatenate([np.empty(0), *self._sent])

    def _follow(self, X: Floats, y: Floats, rows: NDArray[np.int64], weights: Floats, end: int) -> None:
        # A receiver has no rows to judge its fit by.
        self._review["is_on"], self._totals["squares"] = False, 0.0
        if len(restarts := np.flatnonzero(weights < 0)):
            since = slice(restarts[-1], None)
            X, y, rows, weights = X[since], y[since], rows[since], weights[since]
            self._forget_rows()
            self._review["restart"] = rows[0] if self.tracks else 0  # Rows age from there, as at the sender.
        if not replay(X, y, rows - self._review["restart"][0], weights, self._fits().sample):
            raise DivergenceError(OUT_OF_RANGE)

    def _forget_rows(self) -> None:
        unfitted = WeightedACRLS(keep=self.keep, ridge=self.ridge, forgetting=self.forgetting)
        unfitted._start(self._require_rows())
        vars(self).update({name: getattr(unfitted, name) for name in _FIT})

    def _review_fit(self, seen: int) -> None:
        if seen * (1 - self.forgetting) <= _REVIEWED_MEMORIES:
            super()._review_fit(seen)

    def _running_fit(self, seen: int) -> Floats:
        return self._full_theta[: self._features]

    def _restart(self, seen: int, fit: TableFit, ridge: float, worst: float) -> None:
        # Weights that were handed out cannot be taken back, so the later ones are raised instead.
        sigma = max(fit.sigma, worst / _LARGEST_UNIT)
        unit = self.weight_unit_ * max(worst / sigma, 1.0) / _NEGLIGIBLE
        self._forget_rows()
        self._start_draws(self._require_rows(), min(unit, _LARGEST_UNIT))
        self._pilot[: len(fit.coef)], self._huber["least"] = fit.coef, 0.0
        set_scale(self._scale, fit.sigma, len(fit.kept))

    def _allowed_excess(self) -> float:
        return 1 / float(self.keep or 1) - 1  # That of a uniform sample.

    def _overspending(self, may_go_on: bool) -> str:
        return self._describe_spending(_SPARE_ROWS + may_go_on * LEAST_BUDGET * self._require_rows())

    def _describe_spending(self, spare_rows: int) -> str:
        budget, least = self._budget["keep"][0] * self.n_seen_, LEAST_BUDGET * self._require_rows()
        spent = self.n_kept_ if self._review["restart"][0] else self._budget["spent"][0]
        if spent <= (1 + TOLERANCE) * budget + spare_rows:
            return ""
        cause = (
            f"the budget holds, and the fit is reliable, only from {LEAST_BUDGET} kept rows for each "
            f"column ({least} here). Raise keep, or give more rows"
            if budget < least
            else "it restarted, because its first rows were outliers"
            if self._review["restart"][0]
            else "every row that brings a new direction of the columns has to be kept"
        )
        share = f"{self.n_kept_} of {self.n_seen_} rows ({self.n_kept_ / self.n_seen_:.3g})"
        return f"weighted-ac-rls has kept {share}, above keep={self.keep}: {cause}."

    def _shortcoming(self) -> str:
        if self.tracks or self._budget["keep"][0] * self.n_seen_ < LEAST_BUDGET * self._require_rows():
            return ""
        if self._is_off_minimum(self._coefficients()):
            return (
                "weighted-ac-rls has missed the least of Huber's loss, on a sample of all its rows. Their "
                "order is the likely cause: shuffle them, or use the fit method of corrected-ls."
            )
        if (excess := self._excess()) > self._allowed_excess():
            return (
                f"weighted-ac-rls has an excess of about {excess:.3g} over the fit to all rows, where a uniform "
                f"sample would have {self._allowed_excess():.3g}. Shuffle the rows, raise keep, or use corrected-ls."
            )
        if self._became_ordered():
            return (
                "weighted-ac-rls may be worse than a uniform sample: after its first rows, this wide table is "
                "sorted by y or comes in runs. Shuffle the rows, or use the fit method of corrected-ls."
            )
        return ""

    def _became_ordered(self) -> bool:
        """Say whether the approximate form has met rows whose steps in y are small even beside the residuals."""
        run, (squares, rows, _) = self._run[0], self._totals[0]
        size = min(run["spread"], np.sqrt(squares) * np.sqrt(rows))
        return bool(not self._full_form["exact"][0] and run["steps"] < SMALL_STEPS * size)

    def _excess(self) -> float:
        """Return the excess over the full-data estimate."""
        fits, p, (squares, rows, _) = self._fits(), self._require_rows(), self._totals[0]
        fit = fits.full if self._full_form["exact"][0] else fits.sample
        gap = full_estimate.squared_predictions(fit, (self._theta - self._full_theta)[:p])
        if not squares or gap <= _ROUNDING * full_estimate.squared_predictions(fit, self._theta[:p].copy()):
            return 0.0
        return float(gap * rows / (squares * fit.statuses["rank"][0]))
