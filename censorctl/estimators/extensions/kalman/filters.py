"""Kalman filters for y = x'theta + noise, where theta <- F theta + w after each step of rows.

They differ only in which rows they keep, and in what they learn from the others, so they share one kernel.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erf

from censorctl.estimators.core.base import Look
from censorctl.estimators.core.errors import ParameterError
from censorctl.estimators.core.parameters import Keep, check_level
from censorctl.estimators.core.streaming import SelectsRows
from censorctl.estimators.extensions.kalman.motion import (
    Motion,
    as_numbers,
    covariance,
    first_step,
    new_motion,
    noise_factor,
    step,
    update_covariance,
)
from censorctl.estimators.shared.filters import AdaptiveFilter
from censorctl.estimators.shared.keep_controller import adjust, new_budget
from censorctl.estimators.shared.levels import level_pattern, next_phase
from censorctl.estimators.shared.leverage_sketch import random_key, random_number
from censorctl.estimators.shared.recursive import Factored, Recursive, fit_if_new_direction, leverage, update
from censorctl.numerics.arrays import Floats, Mask, Record
from censorctl.numerics.compiling import inlined, lean_kernel
from censorctl.numerics.row_operations import dot

_UNIFORM, _THRESHOLD, _EVENT = range(3)
_LEAST_SLOPE = 0.5  # The controller divides by its slope, which nears 0 as keep nears 1.
_LEAST_LEVEL = 1e-9  # A run of rows that are fitted exactly must not wear the threshold down to nothing.
_NO_SIGMA = "give sigma, the noise's standard deviation: the covariance is a multiple of its square"


@dataclass(kw_only=True, eq=False, repr=False)
class _Kalman(Recursive, AdaptiveFilter, SelectsRows):
    has_receiver = True
    takes_complex = False

    sigma: float | None = None
    keep: Keep = None
    ridge: float = 0.0
    transition: ArrayLike = 1.0
    walk: ArrayLike = 0.0
    every: int = 1

    _STATE: ClassVar[tuple[str, ...]] = (*Recursive._STATE, "_deferred", "_budget")
    _RULE: ClassVar[int]

    @property
    def tracks(self) -> bool:
        F = np.asarray(self.transition)
        return bool(np.any(self.walk) or np.any((np.eye(len(F)) if F.ndim else 1) != F))

    @property
    def covariance_(self) -> Floats:
        """The covariance of the error in `coef_`, if the model is right. Infinite where no row has determined it."""
        self._require_rows()
        if self.sigma is None:
            raise ParameterError(_NO_SIGMA, "sigma")
        return self.sigma**2 * covariance(self._tiles, self._vectors, self._walk_factor, self._deferred[0])

    def check_params(self) -> None:
        super().check_params()
        transition, walk = as_numbers("transition", self.transition), as_numbers("walk", self.walk)
        noise_factor(walk, 1)
        if transition.ndim and walk.ndim and len(transition) != len(walk):
            raise ParameterError(f"walk has {len(walk)} rows, but transition has {len(transition)}", "walk")
        if isinstance(self.every, bool) or not (
            isinstance(self.every, int | np.integer) and 1 <= self.every < 2**62
        ):
            raise ParameterError(f"every must be a whole number, 1 or more, not {self.every!r}", "every")
        if self._RULE != _UNIFORM or self.keep is not None:
            check_level(self.sigma, getattr(self, "tau", None), self.keep)
        if self.sigma is None and (self.tracks or self._RULE != _EVENT):
            raise ParameterError(_NO_SIGMA, "sigma")

    def _start(self, features: int) -> None:
        model = as_numbers("transition", self.transition), as_numbers("walk", self.walk)
        motion = new_motion(*model, self.sigma or 1.0, features)
        super()._start(features)
        self._factor, self._matrix, self._walk_factor, self._scratch, self._deferred = motion
        self._step_rows = int(self.every) if self.tracks else 0

        taus, keeps = level_pattern(getattr(self, "tau", None), self.keep)
        self._limits = keeps if self._RULE == _UNIFORM else taus * (self.sigma or 0.0)
        edge = taus * math.sqrt(2 / math.pi) * np.exp(-(taus**2) / 2)
        self._shrinks = np.divide(edge, erf(taus / math.sqrt(2)), out=np.ones(len(taus)), where=taus > 0)
        adapts = self._RULE == _THRESHOLD or (self._RULE == _EVENT and self.tracks)
        self._adapts = bool(adapts and self.keep is not None and len(keeps) == 1 and keeps[0] < 1)
        self._budget = new_budget(keeps[0], max(_LEAST_SLOPE, edge[0] / keeps[0]) if self._adapts else 1.0)
        self._key = np.zeros(1, dtype=np.int64)

    @property
    def _motion(self) -> Motion:
        return self._step_rows, self._factor, self._matrix, self._walk_factor, self._scratch, self._deferred

    def _filter(self, X: Floats, y: Floats, kept: Mask, errors: Floats | None, rows: object = None) -> int:
        rule = self._RULE, self._limits, self._shrinks, self._key[0], self._adapts, self._budget
        return _sweep(
            X,
            y,
            kept,
            np.empty(0) if errors is None else errors,
            self.n_seen_,
            rule,
            self._factored,
            self._motion,
        )

    def _follow(self, X: Floats, y: Floats, rows: NDArray[np.int64], weights: Floats, end: int) -> None:
        _replay(
            X, y, rows, self.n_seen_, end, self.needs_every_x, self._shrinks, self._factored, self._motion
        )

    def _likely_cause(self) -> str:
        F = np.atleast_2d(as_numbers("transition", self.transition))
        if np.abs(np.linalg.eigvals(F)).max() > 1 + 1e-6:
            return "transition makes the state grow without bound, faster than the kept rows can follow it."
        return super()._likely_cause()


@dataclass(kw_only=True, eq=False, repr=False)
class KF(_Kalman):
    """Kalman filter on every row, or on a uniform sample: O(p^2) a kept row.

    With F = `transition`, and Q the covariance of `walk` over sigma^2, before each step of `every` rows:

        theta = F theta
        P = F P F' + Q

    and for each kept row, the update of `RLS`. `covariance_` is sigma^2 P. The start is diffuse, and every row
    is kept until theta is determined. With a `ridge`, theta starts at 0 and P at I / ridge.

    >>> model = KF(sigma=1.0, transition=0.5, walk=1.0).fit([[1.0], [1.0]], [2.0, 10.0])
    >>> model.coef_.round(3), model.covariance_.round(3)
    (array([6.]), array([[0.556]]))
    """

    look = Look("Kalman filter", "green", "8", 2)

    seed: int | None = 0

    _STATE = (*_Kalman._STATE, "_key")
    _RULE = _UNIFORM

    def _start(self, features: int) -> None:
        super()._start(features)
        self._key[0] = random_key(self.seed)


@dataclass(kw_only=True, eq=False, repr=False)
class ACKF(_Kalman):
    """Adaptive-censoring Kalman filter: it keeps the rows whose innovation reaches a threshold.

    A row is kept if |y - x'theta| >= tau sigma, so a censored row costs one dot product. With `keep`, feedback on
    tau holds the share kept. Nothing is learned from a censored row, so `covariance_` overstates the error.
    """

    look = Look("AC-KF", "blue", "d", 1)

    tau: float | None = None

    _RULE = _THRESHOLD


@dataclass(kw_only=True, eq=False, repr=False)
class EventKF(_Kalman):
    """Event-triggered Kalman filter: censors y but uses every x, at O(p^2) for every row.

    The state moves as in `KF`. Where `ACKF` skips a censored row altogether, this filter shrinks P for it:

        e, h = y - x'theta, x'Px
        if |e| >= tau sigma sqrt(1 + h):
            theta += Px e / (1 + h)
            P -= Pxx'P / (1 + h)
        else:
            P -= b Pxx'P / (1 + h),  where b = 2 tau phi(tau) / (1 - 2Q(tau))

    b is the share of a normal variable's variance that is lost on learning that it lies within tau.

    With one `keep` and a state that moves, feedback on the threshold holds that share even if the model is wrong.
    That amounts to estimating the innovations' scale, so b stays at its value for `keep`.
    """

    look = Look("Event-triggered KF", "pink", "<", 3)
    needs_every_x = True
    predates_walk = True
    """Version 0.1 had it without `walk`, so it stays static in a config written for that version."""

    tau: float | None = None

    _RULE = _EVENT
    _OPTIONAL_STATE = ("deferred", "budget")
    _ADDED_PARAMETERS = ("transition", "walk", "every")


@lean_kernel
def _sweep(
    X: Floats,
    y: Floats,
    kept: Mask,
    errors: Floats,
    seen: int,
    rule: tuple[int, Floats, Floats, int, bool, Record],
    fit: Factored,
    motion: Motion,
) -> int:
    # `limits` is the repeating pattern of tau sigma, or a uniform sample's keep. Feedback multiplies it by a level.
    kind, limits, shrinks, key, adapts, budgets = rule
    theta, tiles, vectors, statuses = fit
    status, budget = statuses[0], budgets[0]
    next_step, phase = first_step(motion[0], seen), seen % len(limits)
    for i in range(len(X)):
        n = seen + i
        if n == next_step:
            step(fit, motion)
            next_step += motion[0]
        e, h = y[i] - dot(X, i, theta), 0.0
        if not math.isfinite(e * e):
            return i
        if len(errors):
            errors[i] = e
        limit = limits[phase] * (budget.level or 1.0)
        if kind == _EVENT:
            h = _leverage(fit, motion, X, i)
        passes = random_number(key, n) < limit if kind == _UNIFORM else e * e >= limit**2 * (1 + h)
        kept[i] = passes or status.startup_rows_left > 0
        if kind == _EVENT or kept[i]:
            if kind != _EVENT:
                h = _leverage(fit, motion, X, i)
            if fit_if_new_direction(tiles, vectors, status, theta, e, h, 1.0):
                kept[i] = True
            else:
                _update(fit, e, h, kept[i], shrinks[phase])
        if adapts and (kept[i] or n + 1 >= budget.due):
            adjust(budget, n + 1, int(kept[i]))
            if status.startup_rows_left == 0:
                budget.level = max(budget.level or 1.0, _LEAST_LEVEL)
        phase = next_phase(phase, limits)
    return len(X)


@lean_kernel
def _replay(
    X: Floats,
    y: Floats,
    rows: NDArray[np.int64],
    seen: int,
    end: int,
    every_x: bool,
    shrinks: Floats,
    fit: Factored,
    motion: Motion,
) -> None:
    """Do what `_sweep` did, given the numbers of the rows that it kept."""
    theta, tiles, vectors, statuses = fit
    next_step, k = first_step(motion[0], seen), 0
    for n in range(seen, end):
        if n == next_step:
            step(fit, motion)
            next_step += motion[0]
        if k < len(rows) and rows[k] == n:
            i = n - seen if every_x else k
            e, h = y[k] - dot(X, i, theta), _leverage(fit, motion, X, i)
            if not fit_if_new_direction(tiles, vectors, statuses[0], theta, e, h, 1.0):
                _update(fit, e, h, True, 0.0)
            k += 1
        elif every_x:
            _update(fit, 0.0, _leverage(fit, motion, X, n - seen), False, shrinks[n % len(shrinks)])


@inlined
def _leverage(fit: Factored, motion: Motion, X: Floats, i: int) -> float:
    update_covariance(fit, motion)
    return leverage(fit[1], fit[2], fit[3][0], X, i, 0)


@inlined
def _update(fit: Factored, e: float, h: float, kept: bool, b: float) -> None:
    """Learn from the projected row. A censored one gets the weight that takes b Pxx'P / (1 + h) from P."""
    theta, tiles, vectors, statuses = fit
    weight, gain = (1.0, e / (1 + h)) if kept else (b / (1 + (1 - b) * h), 0.0)
    update(tiles, vectors, statuses[0], theta, weight, gain)
