"""The event-triggered Kalman filter, which also learns from a censored row that its innovation was small."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from censorctl.estimators.core.base import Look, SelectsRows
from censorctl.estimators.core.parameters import Keep, check_level
from censorctl.estimators.shared.levels import level_pattern
from censorctl.estimators.shared.recursive import Recursive, fit_if_new_direction, leverage, update
from censorctl.numerics.arrays import Floats, Mask, Record
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.row_operations import dot


@dataclass(kw_only=True, eq=False, repr=False)
class EventKF(Recursive, SelectsRows):
    """Event-triggered Kalman filter: censors y but uses every x, at O(p^2) for every row.

    Where AC-RLS skips a censored row altogether, this filter shrinks P for it:

        e, h = y - x'theta, x'Px
        if |e| >= tau sigma sqrt(1 + h):
            theta += Px e / (1 + h)
            P -= Pxx'P / (1 + h)
        else:
            P -= b Pxx'P / (1 + h),  where b = 2 tau phi(tau) / (1 - 2Q(tau))

    b is the share of a normal variable's variance that is lost on learning that it lies within tau.
    """

    look = Look("Event-triggered KF", "pink", "<", 3)

    sigma: float | None = None
    tau: float | None = None
    keep: Keep = None
    ridge: float = 0.0

    def check_params(self) -> None:
        super().check_params()
        check_level(self.sigma, self.tau, self.keep)

    def _start(self, features: int) -> None:
        super()._start(features)
        taus = level_pattern(self.tau, self.keep)[0]
        self._limits = taus * (self.sigma or 0.0)
        edge = taus * math.sqrt(2 / math.pi) * np.exp(-(taus**2) / 2)
        self._shrinks = np.divide(edge, erf(taus / math.sqrt(2)), out=np.ones(len(taus)), where=taus > 0)

    def _consume(self, X: Floats, y: Floats, kept: Mask) -> int:
        state = self._theta, self._tiles, self._vectors, self._status
        return _filter(X, y, kept, self.n_seen_, self._limits, self._shrinks, *state)


@lean_kernel
def _filter(
    X: Floats,
    y: Floats,
    kept: Mask,
    seen: int,
    limits: Floats,
    shrinks: Floats,
    theta: Floats,
    tiles: Floats,
    vectors: Floats,
    statuses: Record,
) -> int:
    status = statuses[0]
    for i in range(len(X)):
        e = y[i] - dot(X, i, theta)
        if not math.isfinite(e * e):
            return i
        phase = (seen + i) % len(limits)
        h = leverage(tiles, vectors, status, X, i, seen + i)
        kept[i] = status.startup_rows_left > 0 or e * e >= limits[phase] ** 2 * (1 + h)
        if fit_if_new_direction(tiles, vectors, status, theta, e, h, 1.0):
            kept[i] = True
        elif kept[i]:
            update(tiles, vectors, status, theta, 1.0, e / (1 + h))
        else:
            b = shrinks[phase]  # A row of the weight below takes b Pxx'P / (1 + h) from P.
            update(tiles, vectors, status, theta, b / (1 + (1 - b) * h), 0.0)
    return len(X)
