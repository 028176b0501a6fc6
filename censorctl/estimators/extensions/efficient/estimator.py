"""AC-RLS whose gain allows for the rows it censored."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx

from censorctl.estimators.core.base import Look
from censorctl.estimators.core.errors import OUT_OF_RANGE, DivergenceError
from censorctl.estimators.core.parameters import check_keep
from censorctl.estimators.core.streaming import SelectsRows
from censorctl.estimators.shared.keep_controller import adjust, check_budget, new_budget
from censorctl.estimators.shared.recursive import Recursive, fit_if_new_direction, leverage, update
from censorctl.numerics.arrays import Floats, Mask, Record
from censorctl.numerics.compiling import inlined, lean_kernel
from censorctl.numerics.row_operations import add_row, dot, next_kept
from censorctl.numerics.udu import D
from censorctl.theory.thresholds import tau_for_keep

_NOISE = np.dtype(
    [
        ("tau", np.float64),
        ("given", np.bool_),
        ("variance", np.float64),
        ("rows", np.float64),  # How many rows that estimate rests on.
        ("weight", np.float64),  # The total weight of the rows in P.
    ]
)
_Arrays = tuple[Floats, Floats, Floats, Record, Record, Record, Record]
_CALIBRATION = 16  # Rows kept after start-up to find the scale of the residuals, within about 18%.
# log(fraction kept) falls with log(level) at the slope a - 1, which nears 0 as keep nears 1. The controller divides
# by it, so it is given at least this.
_LEAST_SLOPE = 0.5
# Kept rows for each column. By then the shared part of a weight is under 2%, and is dropped.
_SHARING_ROWS = 50
# The variance averages over at most this many kept rows for each of the controller's steps, plus _LEAST_MEMORY.
# So when the controller finds that the noise has changed, and starts again, the variance does too.
_MEMORY_A_STEP, _LEAST_MEMORY = 4, 50
_MOST_DEVIATION = (
    25  # A squared residual is clipped this many variances above its mean: an outlier of 5 sigma.
)
_MOST_FALL = 0.5  # One row takes at most this share off the variance, which so stays positive.
# A kept residual is at least tau sigma, so a sigma this many times larger is left over from forgotten rows.
_MOST_SIGMA_RATIO = 1e4
# A given sigma yields to the estimate while that has this many times its variance, as after a change in theta.
# Otherwise each row would be taken for a rare one and given a huge weight, which would stall the fit.
_MOST_VARIANCE_RATIO = 2.0
_ROUNDING = 1e-15  # A level this far below tau sigma is within the rounding error of a residual.
_ANY_RESIDUAL = 5e-324  # The least positive float: as a level, it keeps every row that is not fitted exactly.

# a(t) = I(t) / 2Q(t) = 1 + t phi(t) / Q(t), tabulated: the kernel would spend longer on erfc than on a small P.
_PER_UNIT = 32  # Interpolation is then right to 1e-4.
_LARGEST_T = 6  # Normal noise passes this once in 500 million rows.
_GRID = np.arange(_LARGEST_T * _PER_UNIT + 2) / _PER_UNIT
_WEIGHTS = 1 + _GRID * math.sqrt(2 / math.pi) / erfcx(_GRID / math.sqrt(2))


@dataclass(kw_only=True, eq=False, repr=False)
class EfficientACRLS(Recursive, SelectsRows):
    """AC-RLS near the information limit: each kept row also stands in P for the censored rows like it.

    A row is kept if |e| >= level, where e = y - x'theta. Then, with h = x'Px and t = level / (sigma sqrt(1 + h)):

        a = 1 + t phi(t) / Q(t)
        theta += Px e / (1 + h)
        P -= Pxx'P a / (1 + ah)

    The paper's Algorithm 3 has a = 1. While d < 50p rows are kept, a share p / d of a - 1 shrinks all of P instead.

    It needs neither sigma nor the row count: feedback on the threshold holds `keep`, and sigma, unless given,
    is estimated from the kept rows. A given sigma that is far too small is overruled.
    A censored row still costs one dot product.
    """

    look = Look("Efficient AC-RLS", "orange", "P", 4)
    has_receiver = True

    keep: float | None = None
    sigma: float | None = None
    ridge: float = 0.0
    forgetting: float = 1.0

    _STATE = (*Recursive._STATE, "_budget", "_noise", "_estimate")
    _OPTIONAL_STATE = ("estimate",)

    def check_params(self) -> None:
        super().check_params()
        check_keep(self.keep)

    @property
    def sigma_(self) -> float:
        """The noise's standard deviation: as given, or that of the normal law which fits the kept tails."""
        self._require_rows()
        return math.sqrt(self._noise["variance"][0])

    def _start(self, features: int) -> None:
        super()._start(features)
        keep = float(self.keep or 1.0)
        tau = tau_for_keep(keep)
        self._budget = new_budget(keep, max(_LEAST_SLOPE, float(np.interp(tau, _GRID, _WEIGHTS)) - 1))
        self._noise = np.array([(tau, bool(self.sigma), (self.sigma or 0.0) ** 2, 0, features)], dtype=_NOISE)
        self._estimate = self._noise.copy()  # The check on a given sigma.
        self._estimate["rows"] = _LEAST_MEMORY
        if self.ridge:
            self._status["startup_rows_left"] = features

    def _resume(self) -> None:
        super()._resume()
        check_budget(self._budget, self.n_seen_)

    def _arrays(self) -> _Arrays:
        return (
            self._theta,
            self._tiles,
            self._vectors,
            self._status,
            self._budget,
            self._noise,
            self._estimate,
        )

    def _consume(self, X: Floats, y: Floats, kept: Mask) -> int:
        return _sweep(X, y, kept, self.n_seen_, self._arrays())

    def _follow(self, X: Floats, y: Floats, rows: NDArray[np.int64], weights: Floats, end: int) -> None:
        if not _replay(X, y, rows, end, self._arrays()):
            raise DivergenceError(OUT_OF_RANGE)


@inlined
def _information_weight(t: float) -> float:
    """Return a(t), from the table."""
    position = min(_PER_UNIT * t, len(_WEIGHTS) - 2) if t > 0 else 0.0
    k = int(position)
    return float(_WEIGHTS[k] + (position - k) * (_WEIGHTS[k + 1] - _WEIGHTS[k]))


@lean_kernel
def _sweep(X: Floats, y: Floats, kept: Mask, seen: int, state: _Arrays) -> int:
    theta, status, budget, noise = state[0], state[3][0], state[4][0], state[5][0]
    i = 0
    while i < len(X):
        stop = min(len(X), budget.due - seen)
        # Until the level is set, skip rows that are fitted exactly: they say nothing about the noise.
        level = (
            budget.level
            if budget.level > 0 or status.startup_rows_left > 0 or noise.tau == 0
            else _ANY_RESIDUAL
        )
        i, e = next_kept(X, y, theta, i, stop, level)
        if i == stop:
            if seen + i == budget.due:
                _lower_level(budget, noise, seen + i)
            continue
        if not math.isfinite(e * e):
            return i
        kept[i] = True
        _learn(X, i, seen + i, e, state)
        i += 1
    return len(X)


@lean_kernel
def _replay(X: Floats, y: Floats, rows: NDArray[np.int64], end: int, state: _Arrays) -> bool:
    """Learn from a sender's kept rows, and the censored ones up to `end`. Say whether all were in range."""
    theta, budget, noise = state[0], state[4][0], state[5][0]
    for i in range(len(X) + 1):
        while budget.due <= (rows[i] if i < len(X) else end):
            _lower_level(budget, noise, budget.due)
        if i < len(X):
            e = y[i] - dot(X, i, theta)
            if not math.isfinite(e * e):
                return False
            _learn(X, i, rows[i], e, state)
    return True


@inlined
def _learn(X: Floats, i: int, n: int, e: float, state: _Arrays) -> None:
    """Learn from row i of X, which is kept, and follows n rows of the stream."""
    theta, tiles, vectors, statuses, budgets, noises, estimates = state
    status, budget, noise = statuses[0], budgets[0], noises[0]
    level = budget.level
    h = leverage(tiles, vectors, status, X, i, n)
    adjust(budget, n + 1, 1)
    if fit_if_new_direction(tiles, vectors, status, theta, e, h, 1.0):
        return
    shrink = 1 / (1 + h)
    a = _information_weight(level * math.sqrt(shrink / noise.variance)) if budget.level > 0 else 1.0
    estimate, a_estimated = noise, a
    if noise.given and budget.level > 0:
        estimate = estimates[0]
        a_estimated = _information_weight(level * math.sqrt(shrink / estimate.variance))
        if estimate.variance > _MOST_VARIANCE_RATIO * noise.variance:
            a = a_estimated
    # The censored rows lay in every direction. While few rows are kept, putting their weight a - 1 on this row
    # alone would make P far too small in a few directions. So a part goes to all the kept rows alike.
    shared = (a - 1) * status.rank / budget.spent if budget.spent < _SHARING_ROWS * status.rank else 0.0
    update(tiles, vectors, status, theta, a - shared, e * shrink)
    noise.weight += a
    if shared:
        add_row(vectors[D], -shared / noise.weight, vectors, D)
    estimate.rows += 1
    if not budget.level > 0:
        _calibrate(budget, noise, status, e * e * shrink)
    else:
        _update_variance(estimate, budget, status, e, e * e * shrink, a_estimated)


@inlined
def _lower_level(budget: Record, noise: Record, n: int) -> None:
    """Account for a long run of censored rows, up to the n-th."""
    adjust(budget, n, 0)
    if budget.level > 0:  # A run of rows that are fitted exactly must not drive the level to 0.
        budget.level = max(budget.level, _ROUNDING * noise.tau * math.sqrt(noise.variance))


@inlined
def _update_variance(
    noise: Record, budget: Record, status: Record, e: float, square: float, a: float
) -> None:
    """Update sigma^2 from a kept row's `square`, e^2 / (1 + h), whose mean beyond the threshold is a sigma^2."""
    noise.rows = min(noise.rows, _MEMORY_A_STEP * budget.steps + _LEAST_MEMORY)
    if status.forgetting < 1:  # The estimate rests on no more kept rows than the fit does.
        noise.rows = min(noise.rows, max(budget.keep / (1 - status.forgetting), 2.0))
        noise.variance = min(noise.variance, (_MOST_SIGMA_RATIO * e) ** 2)
    deviation = min(square - a * noise.variance, _MOST_DEVIATION * noise.variance)
    noise.variance += max(deviation / noise.rows, -_MOST_FALL * noise.variance)


@inlined
def _calibrate(budget: Record, noise: Record, status: Record, square: float) -> None:
    """Average e^2 / (1 + h) while every row is kept, and set the first level once there are enough rows."""
    if not noise.given:
        noise.variance += (square - noise.variance) / noise.rows
    if noise.rows >= _CALIBRATION and status.startup_rows_left == 0:
        spread = 1 + status.rank / (noise.rows + 1)  # 1 + h for a typical next row.
        budget.level = noise.tau * math.sqrt(noise.variance * spread)
