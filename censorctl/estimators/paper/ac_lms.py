"""Least mean squares: on every row, with adaptive censoring, and robust to outliers."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from censorctl.estimators.core.base import Look
from censorctl.estimators.core.errors import RUNAWAY, ParameterError
from censorctl.estimators.core.parameters import check_choice
from censorctl.estimators.paper.outlier_rule import (
    OutlierLimit,
    cast_vote,
    clip_outlier,
    loses_to_zero,
    outlier_rule,
)
from censorctl.estimators.shared.filters import AdaptiveFilter, Errors, Positions
from censorctl.estimators.shared.levels import CensoringLevel, next_phase
from censorctl.numerics.arrays import Floats, Mask, Record
from censorctl.numerics.compiling import inlined, lean_kernel
from censorctl.numerics.complex_rows import modulus, prediction, real_parts, step_along
from censorctl.numerics.row_operations import squared_norm
from censorctl.numerics.simd import aligned_zeros, padded

_STATUS = np.dtype(
    [
        ("step", np.float64),  # 0 stands for a step taken from the rows' size.
        ("diminishing", np.bool_),
        ("offset", np.float64),
        ("largest_y", np.float64),  # Of the kept rows: the scale against which divergence is judged.
        ("rows_sized", np.int64),  # How many rows were kept,
        ("squares", np.float64),  # and the sum of their squared lengths.
    ]
)
# The default mu is this over the mean |x|^2. LMS converges fastest near 1 and is unstable beyond 2; half
# leaves a margin for uneven rows, and an excess error of a third of the noise variance.
_DEFAULT_GAIN = 0.5
# The default diminishing step has halved after this many rows for each feature. It then tends to 2 / (v n) for
# columns of variance v, the step that Proposition 2 assumes.
_ROWS_TO_HALVE = 4
_RUNAWAY_DIMINISHING = RUNAWAY**3  # A falling step may yet recover from a bad start, so it is given longer.


@dataclass(kw_only=True, eq=False, repr=False)
class LMS(AdaptiveFilter):
    """Least mean squares on every row: O(p) a row.

    The paper's equation (20), from theta = 0:

        theta += mu (y - x'theta) x        for complex rows, conj(x)

    `schedule` "constant" has mu = step, and "diminishing" has mu = step / (n + step_offset) at row n.
    The paper gives no default. With no `step`, mu is 0.5 / mean |x|^2, times 4p / (4p + n) if diminishing, and
    at most 1 / |x|^2, so that it never overshoots a row and cannot diverge.
    """

    look = Look("LMS", "green", "2", 1)
    needs_like_sized_columns = True
    has_receiver = True

    step: float | None = None
    schedule: str = "constant"
    step_offset: float = 0.0

    _STATE: ClassVar[tuple[str, ...]] = ("_theta", "_status", "_outlier_rule")

    def check_params(self) -> None:
        super().check_params()
        check_choice("schedule", self.schedule, ("constant", "diminishing"))
        if self.step_offset and self.schedule == "constant":
            raise ParameterError("step_offset applies only to schedule 'diminishing'", "step_offset")

    def _start(self, features: int) -> None:
        super()._start(features)
        self._theta = aligned_zeros(padded(self._unknowns))
        self._limits = np.zeros(1)
        settings = self.step or 0.0, self.schedule == "diminishing", self.step_offset
        self._status = np.array([(*settings, 0.0, 0, 0.0)], dtype=_STATUS)
        self._outlier_rule = outlier_rule()
        self._vote: Record = None  # Only the robust form has one.

    def _filter(self, X: Floats, y: Floats, kept: Mask, errors: Errors, rows: Positions) -> int:
        rules = np.zeros(1) if rows is not None else self._limits, self._outlier_rule, self._vote
        return _sweep(X, y, kept, errors, rows, self.n_seen_, self._theta, self._status, *rules)

    def _likely_cause(self) -> str:
        if self.step is None:
            return super()._likely_cause()
        size = self._status["squares"][0] / max(self._status["rows_sized"][0], 1)
        mend = "Lower step, or raise step_offset" if self.schedule == "diminishing" else "Lower step"
        return (
            f"the step is too large. LMS is stable only below about 2 / mean |x|^2, here {2 / (size or 1):.3g}, "
            f"and lower still for heavy-tailed rows. {mend}, or leave step unset."
        )


@dataclass(kw_only=True, eq=False, repr=False)
class ACLMS(CensoringLevel, LMS):
    """Adaptive-censoring LMS: the LMS step, only on rows whose innovation reaches a threshold.

    The paper's equation (22), with mu as in `LMS`:

        e = y - x'theta
        if |e| >= tau sigma:
            theta += mu e x

    `keep` sets tau = Q^-1(keep / 2), which keeps more than that for as long as the estimate is rough.
    """

    look = Look("AC-LMS", "sky", "v", 0)

    def _start(self, features: int) -> None:
        super()._start(features)
        self._status["largest_y"] = self.sigma or 0.0


@dataclass(kw_only=True, eq=False, repr=False)
class RobustACLMS(OutlierLimit, ACLMS):
    """Robust AC-LMS: an innovation beyond tau_outlier sigma is clipped there, or its row dropped.

    The paper's rule (31) and equation (32). Rows are censored as in `ACLMS`, and for a kept one:

        if |e| < tau_outlier sigma:
            theta += mu e x
        elif outliers == "huber":
            theta += mu tau_outlier sigma sign(e) x

    A given `step` follows this to the letter. With none it recovers from a bad start, as `outlier_rule` explains:
    a diminishing step starts again, and so does theta if it is far worse than 0.
    """

    look = Look("rAC-LMS", "wine", "d", 3)

    _STATE = (*LMS._STATE, "_vote")


@lean_kernel
def _sweep(
    X: Floats,
    y: Floats,
    kept: Mask,
    errors: Errors,
    rows: Positions,
    seen: int,
    theta: Floats,
    statuses: Record,
    limits: Floats,
    outliers: Record,
    votes: Record | None,
) -> int:
    status, outlier = statuses[0], outliers[0]
    phase = seen % len(limits)  # The place in `limits`, the repeating pattern of tau sigma.
    for i in range(len(X)):
        e = y[i] - prediction(X, i, theta, y)
        if errors is not None:
            errors[i] = e
        miss, limit, phase = modulus(e), limits[phase], next_phase(phase, limits)
        if miss < limit:
            continue
        size = squared_norm(X, i)
        if not math.isfinite(miss * size):
            return i
        kept[i] = True
        _measure_row(status, modulus(y[i]), size)
        n = rows[i] if rows is not None else seen + i
        age = n + 1  # Where a diminishing step has got to.
        if (
            votes is not None
        ):  # Faint rows agree with any fit, so votes are weighted by the rows' mean energy.
            vote = votes[0]
            limit = cast_vote(outlier, vote, miss, n, status.squares / status.rows_sized)
            if status.step:
                limit = outlier.limit
            elif loses_to_zero(vote, miss, modulus(y[i])):
                for j in range(len(theta)):
                    theta[j] = 0.0
                continue
            else:
                age = max(age - vote.recovered_at, 0)
        if status.step:
            mu = status.step / (age + status.offset) if status.diminishing else status.step
            if _has_diverged(status, miss, mu * size):
                return i
        elif size > 0:
            mu = _default_step(status, size, age + status.offset, X.shape[1] // real_parts(e))
        else:
            continue
        if votes is not None and miss >= limit:
            e = clip_outlier(outlier, e, limit)
        step_along(theta, mu * e, X, i)
    return len(X)


@inlined
def _measure_row(status: Record, y: float, size: float) -> None:
    status.largest_y = max(status.largest_y, y)
    status.rows_sized += 1
    status.squares += size


@inlined
def _default_step(status: Record, size: float, n: float, p: int) -> float:
    decay = _ROWS_TO_HALVE * p / (_ROWS_TO_HALVE * p + n) if status.diminishing else 1.0
    return float(min(_DEFAULT_GAIN * status.rows_sized / status.squares * decay, 1 / size))


@inlined
def _has_diverged(status: Record, miss: float, gain: float) -> bool:
    """Judge a residual, given mu |x|^2. A huge row makes a huge residual by itself, but only above 2 does it grow."""
    runaway = _RUNAWAY_DIMINISHING if status.diminishing else RUNAWAY
    return bool(miss > runaway * status.largest_y and gain > 2)
