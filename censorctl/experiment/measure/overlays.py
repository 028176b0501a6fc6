"""Curves from theory, computed run by run beside the simulation. Each takes the settings of one series."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from censorctl.data.observed import as_real
from censorctl.data.source import Array, Source
from censorctl.experiment.config import plugins
from censorctl.experiment.measure.regret import HINDSIGHT, hindsight
from censorctl.experiment.measure.sample import RunRows
from censorctl.experiment.measure.sensor import first_estimate, make_censor, warmup_rows
from censorctl.experiment.measure.task import Series
from censorctl.support.messages import brief, suggestion
from censorctl.theory import bounds, thresholds
from censorctl.theory.crlb import crlb, row_information
from censorctl.theory.riccati import steady_state_mse


class Setting(NamedTuple):
    """A series on its data. Each accessor raises a ValueError that says what an overlay lacks."""

    series: Series
    source: Source

    def tau(self) -> float:
        """The threshold in units of sigma, taking a keep as its constant threshold."""
        if (tau := self.series.parameters.get("tau")) is not None:
            return float(tau)
        if (keep := self.series.target_keep) is None or keep > 1:
            raise ValueError(f"needs a series with a censoring level, and {self.series.label!r} has none")
        return thresholds.tau_for_keep(keep, self.source.is_complex)

    def information_fraction(self) -> float:
        return thresholds.information_fraction(self.tau(), self.source.is_complex)

    def warmup(self) -> int:
        if not self.series.method.censors_non_adaptively:
            raise ValueError(
                f"needs a series with non-adaptive censoring, and {self.series.label!r} is not one"
            )
        if self.source.is_complex:
            raise ValueError("holds only for real rows")
        return warmup_rows(self.series, self.source.features)

    def covariance(self) -> Array:
        self.source.check_fixed_gaussian_model()
        return self.source.gaussian_covariance()

    def lms(self, schedule: str) -> tuple[bounds.LMSConstants, float]:
        """The constants and the step, if the series runs as that bound of Proposition 2 assumes."""
        constants = bounds.lms_constants(self.covariance(), self.source.sigma, self.tau())
        given = self.series.parameters
        step = given.get("step") or np.inf
        if schedule == "constant":
            if given.get("schedule", schedule) != schedule or not step < constants.largest_constant_step:
                raise ValueError(f"needs a constant step below {constants.largest_constant_step:.4g}")
        elif (given.get("schedule"), given.get("step_offset")) != (schedule, 0) or not (
            abs(step / constants.diminishing_step - 1) < 1e-3
        ):
            raise ValueError(
                f"needs schedule: diminishing, step_offset: 0 and step: {constants.diminishing_step:.5g}"
            )
        return constants, step


def _crlb_curve(sample: RunRows, stops: Array, weights: Callable[[Array, Array], Any]) -> Array:
    """Return the CRLB after each count of rows, when a row carries `weights` of a full row's information."""
    information, values, start = np.zeros((sample.source.features,) * 2), [], 0
    variance = sample.source.sigma**2 / (1 + sample.source.is_complex)  # Of each real part of the noise.
    for block in sample.blocks():
        first, end = start, min(start + len(block.y), stops[-1])
        for stop in sorted({end, *stops[(first < stops) & (stops < end)]}):
            X, start = block.X[start - first : stop - first], stop
            information = information + (X.conj().T * weights(X, block.theta[0])) @ X
            if stop in stops:
                values.append(variance * crlb(as_real(information)))
        if end == stops[-1]:
            break
    return np.array(values)


def _crlb(setting: Setting, sample: RunRows, stops: Array) -> Array:
    if not setting.series.method.censors_non_adaptively:
        return _crlb_curve(sample, stops, lambda X, theta: 1.0)
    warmup = setting.warmup()
    X_first, y_first = sample.head(warmup)
    first, censor = first_estimate(setting.series, X_first, y_first), make_censor(setting.series)
    seen = 0

    def weights(X: Array, theta: Array) -> Array:
        nonlocal seen
        # A y equal to the prediction is always censored, so the sensor returns every row's interval.
        y = X @ first
        exact = y_first[seen : seen + len(y)]
        y[: len(exact)] = exact
        seen += len(y)
        lower, upper = ((end - X @ theta) / setting.source.sigma for end in censor.transmit(X, y))
        return row_information(lower, upper)

    return _crlb_curve(sample, stops, weights)


def _check_limit(setting: Setting) -> None:
    setting.source.check_fixed_gaussian_model()
    setting.tau()


def _information_limit(setting: Setting, sample: RunRows, stops: Array) -> Array:
    key = tuple(stops)
    if key not in sample.least_errors:  # The same at every point of a sweep, and it costs O(Dp^2).
        sample.least_errors[key] = _crlb_curve(sample, stops, lambda X, theta: 1.0)
    return sample.least_errors[key] / setting.information_fraction()


def _nac_probability(rule: Any, setting: Setting, sample: RunRows | None = None, stops: Any = (0,)) -> Array:
    warmup, given = setting.warmup(), setting.series.parameters
    tau = setting.tau()
    if given.get("tau") is None:
        if given.get("rule") == "per-row" or isinstance(given.get("keep"), list):
            raise ValueError("needs one threshold for all rows")
        tau = thresholds.nac_tau(given["keep"], setting.source.features, warmup, given.get("rule") or "exact")
    return np.full(
        len(stops), thresholds.nac_censoring_probability(tau, setting.source.features, warmup, rule)
    )


def _check_hindsight_step(setting: Setting) -> None:
    if setting.series.parameters.get("step") != HINDSIGHT:
        raise ValueError(f"needs a series with 'step: {HINDSIGHT}'")


def _regret_bound(setting: Setting, sample: RunRows, stops: Array) -> Array:
    known = (hindsight(setting.series, sample, int(rows)) for rows in stops)
    return np.array([np.nan if one is None else bounds.regret_bound(*one.constants()) for one in known])


def _lms_bound(schedule: str, setting: Setting, sample: RunRows, stops: Array) -> Array:
    constants, step = setting.lms(schedule)
    initial_error = float(np.sum(sample.truth(1) ** 2))  # AC-LMS starts at 0.
    if schedule == "constant":
        return bounds.lms_constant_bound(stops * 1.0, constants, initial_error, step)
    return bounds.lms_diminishing_bound(stops * 1.0, constants, initial_error)


def _rls_bound(side: int, setting: Setting, sample: RunRows | None = None, stops: Any = (1,)) -> Array:
    return bounds.rls_bounds(
        np.multiply(stops, 1.0), setting.covariance(), setting.source.sigma, setting.tau()
    )[side]


def _riccati(censored: bool, setting: Setting, sample: RunRows | None = None, stops: Any = (1,)) -> Array:
    """Take each step to carry its mean information. Since the error is convex in that, this is a lower bound."""
    F, Q, information = setting.source.state_space()
    share = setting.information_fraction() if censored else 1.0
    return np.full(len(stops), steady_state_mse(F, Q, share * information))


@dataclass(frozen=True)
class OverlayKind:
    """`check` raises before any work if the overlay does not apply. With `at_target`, it belongs at the keep
    that was asked for and not at the realised one. A `companion` is drawn too, if the series has a level."""

    description: str
    metrics: tuple[str, ...]
    check: Callable[[Setting], object]
    compute: Callable[[Setting, RunRows, Array], Array]
    at_target: bool = False
    companion: str | None = None


_ERRORS = ("mse", "relative_mse")

OVERLAYS = {
    "crlb": OverlayKind(
        "Cramér-Rao lower bound", _ERRORS, lambda it: it.source.check_fixed_gaussian_model(), _crlb
    ),
    "limit": OverlayKind(
        "Information limit, LS / I(τ)",
        _ERRORS,
        _check_limit,
        _information_limit,
        at_target=True,
    ),
    "riccati": OverlayKind(
        "Riccati, all rows",
        ("mse",),
        partial(_riccati, False),
        partial(_riccati, False),
        at_target=True,
        companion="riccati_limit",
    ),
    "riccati_limit": OverlayKind(
        "Riccati, share I(τ)", ("mse",), partial(_riccati, True), partial(_riccati, True), at_target=True
    ),
    **{
        f"nac_{rule}": OverlayKind(
            words,
            ("censoring_ratio",),
            partial(_nac_probability, rule),
            partial(_nac_probability, rule),
        )
        for rule, words in (("paper", "The paper's formula"), ("exact", "Exact for finite K"))
    },
    "regret_bound": OverlayKind("Bound of Proposition 1", ("regret",), _check_hindsight_step, _regret_bound),
    **{
        f"lms_{schedule}_bound": OverlayKind(
            f"Bound of Proposition 2, {schedule} step",
            _ERRORS,
            partial(Setting.lms, schedule=schedule),
            partial(_lms_bound, schedule),
        )
        for schedule in ("diminishing", "constant")
    },
    **{
        f"rls_{name}_bound": OverlayKind(
            f"Proposition 3, {name} bound", _ERRORS, partial(_rls_bound, side), partial(_rls_bound, side)
        )
        for side, name in enumerate(("lower", "upper"))
    },
}


def _second_moments(sample: RunRows) -> Array:
    if (known := sample.source.second_moments()) is not None:
        return known.copy()
    R = sample.least_squares.R
    return np.asarray(R.conj().T @ R / sample.source.rows)


# What a user's overlay gets from the run, if it has a parameter of that name. The others come from `_settings`.
_FROM_THE_RUN: dict[str, Callable[[RunRows, Array], Any]] = {
    "rows": lambda sample, stops: stops.astype(np.float64),
    "theta": lambda sample, stops: sample.truth(1),
    "covariance": lambda sample, stops: _second_moments(sample),
}


def find_overlay(name: str, bundle: plugins.Bundle = ()) -> OverlayKind:
    """Look up an overlay's name, or load a user's `module:function`. The ValueError says what is wrong."""
    if ":" not in name:
        if name not in OVERLAYS:
            raise ValueError(f"unknown overlay {name!r}. {suggestion(name, OVERLAYS)}")
        return OVERLAYS[name]
    function = plugins.load_function(name, bundle)
    return OverlayKind(
        name,
        (str(function.metric),) if hasattr(function, "metric") else (),
        partial(_settings, function),
        partial(_users_curve, function, bundle),
    )


def _settings(function: Any, setting: Setting) -> dict[str, Any]:
    """Return the arguments of a user's overlay that are known before any run."""
    series, source = setting
    offered = source.dynamics | series.parameters | {"sigma": source.sigma, "features": source.features}
    if series.target_keep is not None and series.target_keep <= 1:
        offered |= {"keep": series.target_keep, "tau": setting.tau()}
    wanted = inspect.signature(function).parameters
    for name, parameter in wanted.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            return offered
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.VAR_POSITIONAL):
            raise ValueError(f"gets its arguments by name, so it cannot take {parameter}")
        if name not in offered and name not in _FROM_THE_RUN and parameter.default is parameter.empty:
            raise ValueError(
                f"has a parameter {name!r}, which series {series.label!r} does not set. It may take "
                f"{', '.join([*_FROM_THE_RUN, *offered])}; `of` chooses another series"
            )
    return {name: value for name, value in offered.items() if name in wanted}


def _users_curve(
    function: Any, bundle: plugins.Bundle, setting: Setting, sample: RunRows, stops: Array
) -> Array:
    wanted = inspect.signature(function).parameters
    from_the_run = {name: get(sample, stops) for name, get in _FROM_THE_RUN.items() if name in wanted}
    arguments = copy.deepcopy(_settings(function, setting)) | from_the_run
    try:
        returned = function(**arguments)
        values = np.real_if_close(returned)
    except (Exception, SystemExit) as error:
        raise ValueError(plugins.describe_failure(error, bundle)) from None
    if values.dtype.kind not in "iuf" or values.shape not in ((), (1,), stops.shape):
        raise ValueError(f"must return a real number, or one for each of `rows`, not {brief(returned)}")
    return np.where(np.isfinite(values), values, np.full(len(stops), np.nan))
