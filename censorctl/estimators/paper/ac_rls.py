"""Recursive least squares: on every row, with adaptive censoring, and robust to outliers."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from censorctl.estimators.core.base import Look
from censorctl.estimators.core.parameters import check_choice
from censorctl.estimators.paper.outlier_rule import (
    OutlierLimit,
    cast_vote,
    clip_outlier,
    outlier_rule,
)
from censorctl.estimators.shared.filters import AdaptiveFilter, Errors, Positions
from censorctl.estimators.shared.levels import CensoringLevel, next_phase
from censorctl.estimators.shared.recursive import (
    Factored,
    Recursive,
    fit_if_new_direction,
    stored_leverage,
    update,
)
from censorctl.numerics.arrays import Floats, Mask, Record, Table
from censorctl.numerics.compiling import inlined, lean_kernel
from censorctl.numerics.complex_rows import prediction, real_parts, squared, to_real_equation
from censorctl.numerics.row_operations import dot
from censorctl.numerics.udu import ROW, D, take_row

_RULES = ("constant", "offline", "online")
_CONSTANT, _OFFLINE, _ONLINE = range(3)
_CENSOR = np.dtype(
    [
        ("rule", np.int64),  # Its place in _RULES.
        ("planned", np.float64),  # The sum of the target keep probabilities so far, less what is forgotten.
    ]
)
# Forgetting raises h while rows are censored, so the online rule would raise its threshold until it never kept
# a row again. At this leverage theta is as uncertain as the noise, and the threshold stops rising.
_MOST_ONLINE_LEVERAGE = 1.0
# A recovering fit forgets with a memory of 2p rows, plus this share of the rows since it was rejected. That
# discounts a burst by a power of its age, while the memory grows long enough for the fit to settle.
_MEMORY_SHARE = 1 / 8
_FORGETS_FOR = 1000  # Rows per feature. By then the earlier rows' weight has fallen by 1e14.
_SUM_ROUNDING = 1e-5  # Relative: what `planned` can gather over 1e11 rows.


class _BaseRLS(Recursive, AdaptiveFilter):
    """RLS and its censored and robust forms are one kernel, whose rules by default leave every row alone."""

    has_receiver = True

    _STATE: ClassVar[tuple[str, ...]] = (*Recursive._STATE, "_censor", "_outlier_rule")

    def _start(self, features: int) -> None:
        super()._start(features)
        self._limits, self._keeps = np.zeros(1), np.ones(1)
        self._censor = np.array([(_CONSTANT, 0.0)], dtype=_CENSOR)
        self._outlier_rule = outlier_rule()
        self._vote: Record = None  # Only the robust form has one.

    def _check_format_1(self) -> None:
        if getattr(self, "passes", 1) == 1:
            factor, rows = self.forgetting, self.n_seen_
            expected = self._keeps.mean() * (rows if factor == 1 else (1 - factor**rows) / (1 - factor))
            # A pattern's sum strays from that of its mean by less than its length.
            if abs(self._censor["planned"][0] - expected) > len(self._keeps) - 1 + _SUM_ROUNDING * expected:
                raise ValueError("it was made with another censoring level")

    def _filter(self, X: Floats, y: Floats, kept: Mask, errors: Errors, rows: Positions) -> int:
        levels = (np.zeros(1), np.ones(1)) if rows is not None else (self._limits, self._keeps)
        rules = *levels, self._censor, self._outlier_rule
        return _sweep(X, y, kept, errors, rows, self.n_seen_, self._factored, rules, self._vote)


@dataclass(kw_only=True, eq=False, repr=False)
class RLS(_BaseRLS):
    """Recursive least squares on every row: O(p^2) a row.

    The paper's equations (23), with P = C_n / n and a forgetting factor:

        P /= forgetting
        e, h = y - x'theta, x'Px
        theta += Px e / (1 + h)
        P -= Pxx'P / (1 + h)

    The result is least squares with each row weighted by `forgetting` to the power of its age, and a `ridge`
    as old as the first row. The paper starts from a small C_0, which is a strong prior. Here P starts as
    I / ridge, as its equation (24) needs, and with no ridge the first rows are solved exactly.

    A complex row is learned as two real equations, for the real and imaginary parts of y.
    """

    look = Look("RLS", "grey", "1", 2)

    ridge: float = 0.0
    forgetting: float = 1.0


@dataclass(kw_only=True, eq=False, repr=False)
class ACRLS(CensoringLevel, _BaseRLS):
    """Adaptive-censoring RLS: least squares on the rows whose innovation reaches a threshold.

    The paper's Algorithm 3 and equations (25), with P = C_n / n:

        e = y - x'theta
        if |e| >= tau sigma:
            h = x'Px
            theta += Px e / (1 + h)
            P -= Pxx'P / (1 + h)

    Give `tau`, or give `keep` and let the `rule` set tau from q = Q^-1(keep / 2):

        "constant"   q
        "offline"    q sqrt(1 + p / the sum of `keep` over the earlier rows), equations (29) and (30)
        "online"     q sqrt(1 + h), equation (27), which costs O(p^2) for censored rows too

    Departures from the paper: P starts as in `RLS`, and every row is kept until theta is determined, since from
    a diffuse start the last two rules would censor them all. `forgetting` is as in `RLS`, and censored rows age
    the kept ones. `passes` makes `fit` sweep the rows more than once.

    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((20_000, 3))
    >>> model = ACRLS(sigma=1.0, keep=0.1).fit(X, X @ [1.0, 2.0, 3.0] + rng.standard_normal(20_000))
    >>> model.coef_.round(1), round(model.n_kept_ / model.n_seen_, 1)
    (array([1., 2., 3.]), 0.1)
    """

    look = Look("AC-RLS", "blue", "o", 0)

    rule: str = "offline"
    ridge: float = 0.0
    passes: int = 1
    forgetting: float = 1.0

    _ADJUSTABLE = ("passes",)

    @property
    def needs_all_rows(self) -> bool:
        return self.passes != 1

    def check_params(self) -> None:
        super().check_params()
        check_choice("rule", self.rule, _RULES)

    def _start(self, features: int) -> None:
        super()._start(features)
        if self.keep is not None and self.rule != "constant":
            self._censor["rule"] = _RULES.index(self.rule)
            if self.ridge:  # These two rules would censor every row of a diffuse start.
                self._status["startup_rows_left"] = self._unknowns

    def _learn(self, *arguments: Any) -> Any:
        if self.needs_all_rows:
            raise ValueError(
                f"passes={self.passes!r} needs all rows at once, so it works with fit and not on a stream"
            )
        return super()._learn(*arguments)

    def _fit(self, X: Table, y: Table) -> None:
        self._stream(X, y)
        if self.passes > 1:
            # Later passes revisit the same rows, so the counts are of distinct rows.
            bits = self._kept_bits
            for _ in range(self.passes - 1):
                self._stream(X, y)
                bits = tuple(
                    (at, old | new) for (at, old), (_, new) in zip(bits, self._kept_bits, strict=True)
                )
            self._kept_bits = bits
            self.n_seen_, self.n_kept_ = len(X), len(self.kept_index_)


@dataclass(kw_only=True, eq=False, repr=False)
class RobustACRLS(OutlierLimit, ACRLS):
    """Robust AC-RLS: a kept row with a huge innovation has that innovation clipped, or is dropped.

    The paper's rule (31) and equations (33). Rows are censored as in `ACRLS`, and for a kept one:

        limit = tau_outlier sigma sqrt(1 + h)
        if |e| < limit:
            the update of `ACRLS`
        elif outliers == "huber":
            theta += Px limit sign(e) / (1 + h)

    An outlier counts as kept, and leaves P alone. The paper has no factors 1 + h here. Without them nearly every
    row is an outlier from theta = 0, so that P never shrinks; they vanish as h does.

    Start-up trusts its rows, so a burst of bad ones can capture the fit. To recover from that, as
    `outlier_rule` explains, it forgets the earlier rows and any ridge.
    """

    look = Look("rAC-RLS", "pink", "D", 4)

    _STATE = (*ACRLS._STATE, "_vote")


@lean_kernel
def _sweep(
    X: Floats,
    y: Floats,
    kept: Mask,
    errors: Errors,
    rows: Positions,
    seen: int,
    fit: Factored,
    rules: tuple[Floats, Floats, Record, Record],
    votes: Record | None,
) -> int:
    # `limits` and `keeps` are the repeating patterns of q sigma and of keep, and `phase` the place in them.
    theta, tiles, vectors, statuses = fit
    limits, keeps, censors, outliers = rules
    status, censor = statuses[0], censors[0]
    rule, planned, forgetting = censor.rule, censor.planned, status.forgetting
    phase, parts = seen % len(limits), real_parts(y)
    for i in range(len(X)):
        error = y[i] - prediction(X, i, theta, y)
        if errors is not None:
            errors[i] = error
        square = squared(error)
        limit = limits[phase] if status.startup_rows_left == 0 else 0.0  # Start-up keeps every row.
        censored = _censored_by_residual(rule, square, limit, X.shape[1] // parts, planned)
        planned, phase = forgetting * planned + keeps[phase], next_phase(phase, limits)
        if censored:
            continue
        if not math.isfinite(square):
            return i
        n = rows[i] if rows is not None else seen + i
        for part in range(parts):
            take_row(vectors, X, i)
            if parts == 2:
                to_real_equation(vectors, ROW, part)
            h = stored_leverage(tiles, vectors, status, n)
            if part == 0 and rule == _ONLINE and _censored_online(square, limit, h, forgetting):
                break
            kept[i] = True
            e = y[i].imag - dot(vectors, ROW, theta) if part else error.real
            if fit_if_new_direction(tiles, vectors, status, theta, e, h, 1.0):
                continue
            weight = 1.0
            if votes is not None:
                e, weight = _screen_outlier(outliers[0], votes[0], e, h, n)
            update(tiles, vectors, status, theta, weight, e / (1 + h))
            if votes is not None and votes[0].recovering:
                _forget_earlier_rows(vectors, status.features, votes[0].count)
    censor.planned = planned
    return len(X)


@inlined
def _censored_by_residual(rule: int, square: float, limit: float, p: int, planned: float) -> bool:
    """Apply the rules that need no leverage. The offline one is multiplied out, to save a root and a division."""
    spread, base = (planned + p, planned) if rule == _OFFLINE else (1.0, 1.0)
    return rule != _ONLINE and square * base < limit * limit * spread


@inlined
def _censored_online(square: float, limit: float, h: float, forgetting: float) -> bool:
    if forgetting < 1:
        h = min(h, _MOST_ONLINE_LEVERAGE)
    return square < limit * limit * (1 + h)


@inlined
def _screen_outlier(rule: Record, vote: Record, e: float, h: float, n: int) -> tuple[float, float]:
    """Return the residual that moves theta, and the row's weight in P."""
    spread = math.sqrt(1 + h)
    limit = cast_vote(rule, vote, abs(e) / spread, n, 1.0)
    return (clip_outlier(rule, e, limit * spread), 0.0) if e * e >= limit**2 * (1 + h) else (e, 1.0)


@inlined
def _forget_earlier_rows(vectors: Floats, features: int, rows_since: int) -> None:
    if 0 <= rows_since < _FORGETS_FOR * features:
        for j in range(features):
            vectors[D, j] *= 1 + 1 / (2 * features + _MEMORY_SHARE * rows_since)
