"""What an experiment can measure. A new metric is one entry of `METRICS`."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from censorctl.data.source import Array, Source
from censorctl.experiment.config import plugins
from censorctl.experiment.errors import RunError
from censorctl.experiment.measure.meters import APrioriError, NewMeter, UpdateRate
from censorctl.experiment.measure.regret import check_regret, replay
from censorctl.experiment.measure.sample import RunRows
from censorctl.experiment.measure.task import Series
from censorctl.experiment.measure.trial import LARGEST_VALUE, Trial
from censorctl.support.messages import brief, suggestion


class ScoredFit(NamedTuple):
    """What a metric scores: the coefficients, the true ones of that moment, and where they came from.

    `coef` is None for a class that only predicts.
    """

    coef: Any
    truth: Array
    trial: Trial
    sample: RunRows


class MetricInfo(NamedTuple):
    """What a result stores about a metric, so that drawing it needs none of the user's code."""

    name: str
    label: str
    is_share: bool


@dataclass(frozen=True)
class MetricKind:
    """`label` goes on the axis."""

    label: str
    value: Callable[[ScoredFit], float]
    label_without_truth: str | None = None
    """The label where least squares on all rows stands in for the true coefficients."""
    replay: Callable[[Series, RunRows, int], Trial | None] | None = None
    """For a metric that has to run the estimator itself, over so many of the sample's rows."""
    check: Callable[[Series], dict[str, Any]] = lambda series: {}
    """Raises ValueError if the series does not suit. Returns stand-ins for parameters that `replay` sets."""
    check_data: Callable[[Source], None] = lambda source: None
    """Raises ValueError if the data do not suit."""
    meter: NewMeter | None = None
    """For a metric of the rows since the previous point. Its state is `trial.meters[name]`."""
    is_total: bool = False
    """It adds up over the rows, so `average_last` leaves it at its last value."""
    needs_coefficients: bool = False
    """Predictions alone do not give it."""
    needs_link: bool = False
    """Every estimator runs as a sensor and a receiver."""
    needs_stream: bool = False
    """Even in a sweep, the estimator has to learn one row at a time."""
    reads_rows: bool = False
    """It needs the run's rows in memory."""
    relative: bool = False
    """It is divided by the squared length of the true coefficients, so overlays must be too."""
    is_share: bool = False
    """It is a fraction of the rows, and belongs on a linear axis."""

    @property
    def is_averaged(self) -> bool:
        """Whether `average_last` takes its mean over several rows, and not one value at the end."""
        return not (self.is_total or self.meter)

    def score(self, fit: ScoredFit) -> float:
        if self.needs_coefficients and fit.coef is None:
            raise RunError(f"{self.label} {needs_coefficients(len(fit.truth))}")
        if not self.relative:
            return self.value(fit)
        if not fit.truth.any():
            raise RunError("the true theta is 0, so no error is relative to it; use metric: mse")
        return self.value(fit) / float((fit.truth.conj() @ fit.truth).real)

    def describe(self, name: str, *, truth_is_known: bool) -> MetricInfo:
        label = self.label if truth_is_known else self.label_without_truth or self.label
        return MetricInfo(name, label, self.is_share)


Metrics = dict[str, MetricKind]


def needs_coefficients(features: int) -> str:
    """Say why a metric does not suit a class that only predicts, and which metrics do."""
    suitable = ", ".join(
        name for name, kind in METRICS.items() if not (kind.needs_coefficients or kind.needs_link)
    )
    return f"needs a coef_ of {features} numbers, and this class only predicts; use one of {suitable}"


def _sum_of_squares(values: Array) -> float:
    return float(np.sum(np.abs(values) ** 2))


def _squared_error(fit: ScoredFit) -> float:
    return _sum_of_squares(fit.coef - fit.truth)


def _prediction_gap(fit: ScoredFit, theta: Array) -> float:
    """Return the sum over the run's rows of |prediction - x'theta|^2."""
    if fit.coef is not None:
        return _sum_of_squares(fit.sample.least_squares.R @ (fit.coef - theta))
    return sum(_sum_of_squares(fit.trial.predict(block.X) - block.X @ theta) for block in fit.sample.blocks())


def _excess(fit: ScoredFit) -> float:
    """Return |X (coef - least squares)|^2 / (rank * variance), so that 1 is least squares' own error.

    It compares predictions, so neither the columns' units nor dependent columns matter.
    """
    _, theta, rank, variance = fit.sample.least_squares
    return _prediction_gap(fit, theta) / (rank * variance)


def _check_noisy(source: Source) -> None:
    fitted = source.least_squares
    # Residuals of an exact fit are rounding errors: about 1e-16 of the targets, or more if X is ill-conditioned.
    exact = fitted and fitted.variance * source.rows <= 1e-26 * _sum_of_squares(fitted.R @ fitted.theta)
    if exact or source.rows <= source.features or not (fitted or source.sigma):
        raise ValueError("is relative to the residuals of least squares, and these data leave none")


def _excess_mse(fit: ScoredFit) -> float:
    """Return the mean of (x'(coef - truth))^2 over the run's rows: the prediction error above the noise."""
    return _prediction_gap(fit, fit.truth) / fit.sample.source.rows


def _held_out_mse(fit: ScoredFit) -> float:
    X, y = fit.sample.held_out(fit.truth)
    return _sum_of_squares(y - fit.trial.predict(X)) / len(y)


def _censored_share(fit: ScoredFit) -> float:
    # Start-up rows are never put to the test, so they say nothing about its probability.
    tested = fit.trial.rows - getattr(fit.trial.model, "n_startup_", 0)
    return (fit.trial.rows - fit.trial.kept) / tested if tested > 0 else np.nan


def _metered(name: str) -> Callable[[ScoredFit], float]:
    return lambda fit: fit.trial.meters[name].get()


METRICS = {
    "mse": MetricKind("MSE", _squared_error, "Squared distance from least squares", needs_coefficients=True),
    "relative_mse": MetricKind(
        "Relative MSE",
        _squared_error,
        "Relative squared distance from least squares",
        relative=True,
        needs_coefficients=True,
    ),
    "excess": MetricKind("Excess over least squares", _excess, check_data=_check_noisy),
    "excess_mse": MetricKind("Excess MSE", _excess_mse, "Excess MSE over least squares"),
    "held_out_mse": MetricKind(
        "Held-out prediction MSE", _held_out_mse, check_data=lambda source: source.check_held_out()
    ),
    "a_priori_mse": MetricKind(
        "A priori MSE", _metered("a_priori_mse"), meter=APrioriError, needs_stream=True
    ),
    "update_rate": MetricKind("Update rate", _metered("update_rate"), meter=UpdateRate, is_share=True),
    "censoring_ratio": MetricKind("Fraction of rows censored", _censored_share, is_share=True),
    "seconds": MetricKind("Time (s)", lambda fit: fit.trial.seconds, is_total=True),
    "bytes_sent": MetricKind(
        "Bytes sent", lambda fit: fit.trial.model.bytes_sent, is_total=True, needs_link=True
    ),
    "regret": MetricKind(
        "Regret",
        _metered("regret"),
        replay=replay,
        check=check_regret,
        reads_rows=True,
        needs_coefficients=True,
    ),
}

# What a user's metric gets after the coefficients and the true ones, if it has a parameter of that name.
_ON_REQUEST: dict[str, Callable[[ScoredFit], Any]] = {
    "X": lambda fit: fit.sample.X[: fit.trial.rows],
    "y": lambda fit: fit.sample.y[: fit.trial.rows],
    "X_held_out": lambda fit: fit.sample.held_out(fit.truth)[0],
    "y_held_out": lambda fit: fit.sample.held_out(fit.truth)[1],
    "estimator": lambda fit: fit.trial.model,
}


def find_metric(name: str, bundle: plugins.Bundle = ()) -> MetricKind:
    """Look up a metric's name, or load a user's `module:function`. The ValueError says what is wrong."""
    if ":" not in name:
        if name not in METRICS:
            raise ValueError(f"unknown value {brief(name)}. {suggestion(name, METRICS)}")
        return METRICS[name]
    function = plugins.load_function(name, bundle)
    signature = inspect.signature(function)
    wanted = [parameter for parameter in signature.parameters if parameter in _ON_REQUEST]
    try:
        signature.bind("coef", "theta", **dict.fromkeys(wanted))
    except TypeError:
        raise ValueError(
            f"{name} must take (coef, theta), and after them any of {', '.join(_ON_REQUEST)}; "
            f"it takes ({', '.join(signature.parameters)})"
        ) from None
    held_out = not {"X_held_out", "y_held_out"}.isdisjoint(wanted)
    return MetricKind(
        str(getattr(function, "label", name.partition(":")[2])),
        partial(_users_value, name, function, wanted, bundle),
        check_data=lambda source: source.check_held_out() if held_out else None,
        reads_rows=not {"X", "y"}.isdisjoint(wanted),
        needs_coefficients="estimator" not in wanted,
    )


def _users_value(
    name: str, function: Any, wanted: list[str], bundle: plugins.Bundle, fit: ScoredFit
) -> float:
    extras = {key: _read_only(_ON_REQUEST[key](fit)) for key in wanted}
    try:
        value = function(copy.copy(fit.coef), fit.truth.copy(), **extras)
    except (Exception, SystemExit) as error:
        raise RunError(f"metric {name}: {plugins.describe_failure(error, bundle)}") from None
    number = np.asarray(value)
    if number.dtype.kind == "c" and (np.abs(number.imag) <= 1e-12 * np.abs(number.real)).all():
        number = number.real  # A product with a conjugate is real but for rounding.
    if number.size != 1 or number.dtype.kind not in "biuf" or not abs(number.item()) < LARGEST_VALUE:
        raise RunError(
            f"metric {name} must return one finite number, not {brief(value)}"
            + "; take its modulus" * (number.dtype.kind == "c")
        )
    return float(number.item())


def _read_only(thing: Any) -> Any:
    """Protect rows that other series have still to see, without the cost of a copy."""
    return np.broadcast_to(thing, thing.shape) if isinstance(thing, np.ndarray) else thing
