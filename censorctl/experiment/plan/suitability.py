"""Whether a series suits the rest of its config: the data, the x axis and the metrics."""

import contextlib
import warnings
from typing import Any

import numpy as np

from censorctl.data.source import Source
from censorctl.estimators.core.errors import LevelError
from censorctl.experiment.config.document import Document, Key
from censorctl.experiment.config.plugins import describe_failure, load_class
from censorctl.experiment.config.schema import LEVELS, LINK_KEYS, Config
from censorctl.experiment.errors import InputError
from censorctl.experiment.measure.metrics import Metrics, needs_coefficients
from censorctl.experiment.measure.task import LinkSettings, Series
from censorctl.experiment.measure.transmission import linked
from censorctl.experiment.measure.trial import Trial


def check_series(
    series: Series, config: Config, source: Source, metrics: Metrics, document: Document, key: Key
) -> None:
    """Construct the estimator once, and raise an InputError at the line of whatever does not suit."""
    method = series.method
    changes: dict[str, Any] = {}
    budgeted = config.curve is not None and config.curve.x == "rows_used" and not series.follows_stream
    if budgeted and (series.target_keep is not None or series.match is not None):
        raise document.error(
            key, f"on a rows_used axis the axis sets the keep of {method.name}; remove its level"
        )
    if method.has_level and (budgeted or series.match is not None):
        changes = series.keeping(0.5)
    for name, metric in metrics.items():
        with document.at(key, f"metric: {name}"):
            changes |= metric.check(series)
    _check_stream(series, config, metrics, document, key)
    try:
        model = series.create(0, 0, **changes)
        # An empty batch has a matrix checked against the number of columns.
        if method.streams and not method.is_users and any(map(_is_matrix, series.parameters.values())):
            model.partial_fit(np.empty((0, source.features)), np.empty(0))
    except (Exception, SystemExit) as error:
        raise _constructor_error(error, series, document, key) from None
    if series.link:
        _check_link(series, series.link, changes, source, document, key)
    warmup = series.parameters.get("warmup")
    if not method.is_users and warmup is not None and not source.features <= warmup < source.rows:
        problem = f"must be at least the {source.features} features and below the {source.rows:,} rows"
        raise document.error((*key, "warmup"), problem)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(row, list) for row in value)


def _check_stream(series: Series, config: Config, metrics: Metrics, document: Document, key: Key) -> None:
    """Refuse an estimator that is fitted to all rows at once, if something has to follow it row by row."""
    asking = [
        f"metric {name}"
        for name, metric in metrics.items()
        if metric.needs_stream or metric.needs_link or (metric.meter and not config.sweep)
    ]
    asking += ["average_last"] * bool(config.average_last) + ["a link"] * bool(series.link)
    if asking and (series.refit or not series.method.streams):
        cause = "is fitted anew ('refit' or 'passes')" if series.method.streams else "has no partial_fit"
        raise document.error(key, f"{asking[0]} follows one pass over the rows, and {series.label} {cause}")


def _check_link(
    series: Series, link: LinkSettings, changes: dict[str, Any], source: Source, document: Document, key: Key
) -> None:
    """Make both ends of a link, to have them say what they refuse."""
    if series.circular and not link.sends_estimate:
        raise document.error(key, "a link carries only real rows; on complex data, set 'send: estimate'")
    try:
        linked(series, link, series.arguments(0, 0, **changes), source)
    except ValueError as error:
        if (name := getattr(error, "parameter", None)) in LINK_KEYS:
            raise document.error((*key, name), str(error)) from None
        raise document.error(
            key, f"{str(error).rstrip('.')}. Any streaming method can 'send: estimate'"
        ) from None


def check_coefficients(
    series: Series, source: Source, metrics: Metrics, document: Document, key: Key
) -> None:
    """Refuse a user's class that only predicts, if a metric needs coefficients. Only a fit can show that."""
    needing = [f"metric {name}" for name, metric in metrics.items() if metric.needs_coefficients]
    needing += ["'send: estimate'"] * bool(series.link)
    if not (needing and series.method.is_users):
        return
    only_predicts = False
    # Whatever fails on so few rows is left for the run to report.
    with warnings.catch_warnings(), contextlib.suppress(Exception, SystemExit):
        warnings.simplefilter("ignore")
        if hasattr(load_class(series.method.name, series.method.bundle), "predict"):
            X, y = (part[: 100 + 3 * source.features] for part in next(source.blocks(0, 0))[:2])
            level = {} if series.match is None else series.keeping(0.5)
            trial = Trial(series, series.create(0, 0, **level))
            trial.feed(X, y, whole=True)
            trial.predict(X[:1])
            only_predicts = trial.coefficients_if_any(source.features) is None
    if only_predicts:
        raise document.error(key, f"{needing[0]} {needs_coefficients(source.features)}")


def _constructor_error(error: BaseException, series: Series, document: Document, key: Key) -> InputError:
    """Point at the line of the parameter that an estimator's error carries."""
    method, parameter = series.method, getattr(error, "parameter", None)
    message = describe_failure(error, method.bundle) if method.is_users else str(error)
    for name in LEVELS if parameter in LEVELS else [parameter]:
        if name and (*key, name) in document.places:
            return document.error((*key, name), message)
    if parameter == "sigma":  # The series was given the data's.
        return document.error(("data", "sigma"), f"{method.name}: {message}")
    if parameter in ("transition", "walk", "every") and (parameter in series.parameters):
        return document.error(("data", "drift", parameter), f"{method.name}: {message}")
    if series.target_keep is None and (isinstance(error, LevelError) or parameter in LEVELS):
        message += " (set it on the algorithm, or sweep it)"
    return document.error(key, f"{method.name}: {message}")
