"""The one-pass form of corrected least squares.

Row i arrives while the fit is theta_i, with residual e_i. Its squared error is a quadratic about theta_i, whose
gradient x_i e_i costs O(p) and whose curvature x_i x_i' costs O(p^2). Every row gives its gradient. A row gives
its curvature only if it is kept, at weight w_i = 1 / its probability. The fit minimises the sum of the quadratics:

    (ridge I + sum_kept w x x') theta = sum_kept w x (x'theta_i + e / w) + sum_not_kept x e

Kept rows wait until their block ends. Then they are added together, and the equations are solved afresh, not
as a step from the last fit. So a row of weight 1 enters with its own y, and early rounding errors do not last.

The error of this is (w - 1) x x'(theta - theta_i), summed over the rows. It is large if the fit moves far, as on
sorted rows. A narrow table avoids it by giving every row w = 1.
"""

import math
from contextlib import nullcontext

import numpy as np

from censorctl.estimators.core.errors import OUT_OF_RANGE, BudgetWarning, DivergenceError
from censorctl.estimators.extensions.corrected.batch.solver import TableFit
from censorctl.estimators.extensions.corrected.stream.huber import Reweighted, high_leverage, reweight
from censorctl.estimators.extensions.corrected.stream.solution import Solution, solve
from censorctl.estimators.extensions.corrected.stream.state import StreamState
from censorctl.estimators.extensions.corrected.stream.sweep import first_block_rows, sweep
from censorctl.estimators.extensions.sampled.huber_checks import huber_fit
from censorctl.estimators.extensions.sampled.row_sample import sampled_rows
from censorctl.estimators.shared.robust_scale import set_scale
from censorctl.numerics.arrays import Floats, Mask, Table
from censorctl.numerics.pivoted_factor import add_rows, from_triangle, zero_later_columns
from censorctl.numerics.threads import Threads

NARROW = 64
"""Up to this many columns a row's curvature costs about as much as reading it, so every row gives it."""
# With no `keep`, a row is given NARROW columns' worth of curvature, but at least this share.
_LEAST_DEFAULT_KEEP = 0.1  # Below this, start-up takes most of the time anyway, and the error keeps growing.
_OVERSPENT = 1.25  # Times the budget.
# An ordinary start-up is over budget by its first block, and by fewer than this many rows for each column and
# each factor e in 1 / keep. A narrow one takes a few hundred rows, which are not worth a warning at any time.
_STARTUP_ROWS, _SPARE_ROWS = 5, 500
_SOUND_STRIDE = 4  # A fit to one row in this many has an excess of 3.


class CorrectedStream(StreamState):
    """What `CorrectedLS.partial_fit` does."""

    keep: float | None

    _ADJUSTABLE = ("keep",)
    _fit_checks_itself = True
    _fell_back = False  # Whether the coefficients last read were Huber's fit to the sample of rows.

    @property
    def sigma_(self) -> float:
        """The robust estimate of the noise's standard deviation, against which outliers are judged."""
        self._require_rows()
        if not self.tau_outlier:
            raise AttributeError("corrected-ls estimates sigma_ only if it is given tau_outlier")
        sigma = float(self._scale["sigma"][0])
        return sigma if sigma or not self._block["waiting"][0] else self._reweighted().sigma

    def _stream(self, X: Table, y: Table) -> None:
        self._open_stream()
        # Limiting BLAS once is cheaper than at each block's end, but a short batch may have no such end.
        with Threads(serial=True) if len(X) > len(self._waiting) else nullcontext():
            super()._stream(X, y)

    def _take_rows(self, X: Floats, y: Floats, kept: Mask, seen: int) -> int:
        features, tau = X.shape[1], float(self.tau_outlier or 0)
        settings = first_block_rows(features, tau > 0), self._key[0], self._keep(), tau, features <= NARROW
        weights, done = np.zeros(len(X)), 0
        at_entry = self._waiting
        while True:
            state = self._block, self._scale, self._probes, self._gradient, self._run
            buffer = self._waiting, self._row_weights
            rows = X[done:], y[done:], weights[done:]
            taken, ended = sweep(*rows, seen + done, settings, (*state, *buffer))
            done += taken
            if not ended:
                break
            # This holds BLAS to one thread. A block is too small for more, and they would go on spinning
            # beside the row loop: with two, a table of 281 columns took four times as long.
            with Threads():
                self._end_block(seen + done, reuse_buffer=self._waiting is not at_entry)
        np.greater(weights, 0, out=kept)
        self._weights += (weights[kept],)
        return done

    def _keep(self) -> float:
        return float(self.keep or min(1, max(NARROW / self._require_rows(), _LEAST_DEFAULT_KEEP)))

    def _end_block(self, seen: int, reuse_buffer: bool) -> None:
        """Add the waiting rows to the curvature, and solve.

        The buffer that a batch found must stay as it is, in case the batch fails. Later ones can be reused.
        """
        carried = self._waiting[:0]
        if self.tau_outlier:
            block = self._reweighted()
            if not self._scale["sigma"][0]:
                set_scale(self._scale, block.sigma, len(block.rows))
            stays = high_leverage(block, len(self._waiting) // 2)
            carried, solution = block.rows[stays], block.solution
            factored = add_rows(self._factored(), block.rows[~stays]) if len(carried) else solution.factored
            self._row_weights = np.zeros(self._row_weights.shape)
            self._row_weights[: len(carried)] = block.row_weights[stays]
        else:
            solution = self._solve_with(self._waiting_rows())
            factored = solution.factored
        if self._keep() < 1:
            self._record_residuals(seen, solution.theta)
        if not reuse_buffer:
            self._waiting = np.zeros(self._waiting.shape)
        self._waiting[: len(carried)] = carried
        self._gram, self._factor, self._order = factored
        self._theta[: self._features] = solution.theta
        if self.ridge:
            # A prediction serves best if it is near the final fit's, which the ridge will shrink less than this
            # one. So rows are predicted with the shrinkage undone to first order.
            gradient = self._gradient.copy()
            gradient[: self._features] += self.ridge * solution.theta
            solution = solve(solution.factored, gradient, self._probe_key())
        self._begin_block(seen, solution, len(carried))

    def _record_residuals(self, seen: int, theta: Floats) -> None:
        """Add the block's sum of squared residuals, as its weighted rows estimate it, to the record."""
        rows, block = self._waiting_rows(), self._block[0]
        residuals = rows[:, len(theta) + 1] - rows[:, : len(theta)] @ theta
        block["squares"] += np.vdot(residuals, residuals)
        block["square_count"] += seen - block["start"]

    def _coefficients(self) -> Floats:
        coef = self._summary_fit()
        (rows, stride), tau = sampled_rows(self._row_sample, self.n_seen_), float(self.tau_outlier or 0)
        fit = huber_fit(rows, tau, self.ridge / stride) if self._is_off_minimum(coef) else None
        self._fell_back = fit is not None
        # The sample may hold no row of a rare category, and then says nothing about its coefficient.
        return np.where(rows[:, :-1].any(axis=0), fit.coef, coef) if fit else coef

    def _summary_fit(self) -> Floats:
        """Return the fit as if the block ended here. It does not, so reading changes nothing."""
        if self._triangle is not None or self._block["start"][0] == self.n_seen_:
            return super()._coefficients()
        rows = self._waiting_rows()
        with Threads():
            solution = self._reweighted().solution if self.tau_outlier else self._solve_with(rows)
            if rows[:, solution.factored.zero_columns()].any() or not np.isfinite(solution.theta).all():
                raise DivergenceError(f"{self!r} failed: {OUT_OF_RANGE}")
            return zero_later_columns(solution.factored, solution.theta)

    def _solve_with(self, rows: Floats) -> Solution:
        return solve(add_rows(self._factored(), rows), self._gradient, self._probe_key())

    def _probe_key(self) -> int:
        """Return a key that differs from block to block, and from that of the rows' draws."""
        return int(self._key[0] + 1 + self._block["start"][0])

    def _reweighted(self) -> Reweighted:
        rows, tau, sigma = self._waiting_rows(), self.tau_outlier or 0.0, self._scale["sigma"][0]
        return reweight(rows, self._row_weights[: len(rows)], tau, sigma, self._solve_with)

    def _is_finite(self) -> bool:
        return bool(np.isfinite(self._gradient).all()) and super()._is_finite()

    def _running_fit(self, seen: int) -> Floats:
        self._end_block(seen, reuse_buffer=False)
        return self._theta[: self._features]

    def _restart(self, seen: int, fit: TableFit, ridge: float, worst: float) -> None:
        self._make_large_state()
        good = from_triangle(fit.triangle, fit.coef, len(self._gram))
        rest_of_ridge = math.sqrt(self.ridge - ridge) * np.eye(*good.factor.shape)
        self._gram, self._factor, self._order = add_rows(good, rest_of_ridge)
        self._block[...], self._gradient[:] = 0, 0
        solution = solve(self._factored(), self._gradient, self._probe_key())
        self._theta[: self._features] = solution.theta
        self._begin_block(seen, solution)
        set_scale(self._scale, fit.sigma, len(fit.kept))

    def _allowed_excess(self) -> float:
        return 1.0

    def _shortcoming(self) -> str:
        rows, stride = sampled_rows(self._row_sample, self.n_seen_)
        if not self._fell_back or stride <= _SOUND_STRIDE:
            return ""
        return (
            "corrected-ls could not reach the least of Huber's loss in one pass, probably because the rows are "
            f"ordered. Its coefficients are Huber's fit to a sample of {len(rows)} of the {self.n_seen_} rows. "
            "To use them all, call fit or shuffle them."
        )

    def _overspending(self, may_go_on: bool) -> str:
        if not self.keep:
            return ""
        p, spare = self._require_rows(), float(_SPARE_ROWS)
        if may_go_on:
            spare += first_block_rows(p, bool(self.tau_outlier)) + _STARTUP_ROWS * p * (
                1 - math.log(self.keep)
            )
        if self.n_kept_ <= _OVERSPENT * self.keep * self.n_seen_ + spare:
            return ""
        return self._spending(
            "a sound fit needs a stream's first rows, and those unlike the rows before them"
        )

    def _spending(self, reason: str) -> str:
        spent = f"{self.n_kept_} of {self.n_seen_} rows ({self.n_kept_ / self.n_seen_:.3g})"
        return f"corrected-ls kept {spent}, above keep={self.keep}: {reason}"

    def _warn(self, reason: str) -> None:
        self._warn_of(BudgetWarning, self._spending(reason))
