"""From the `algorithms` and `overlays` of a config to checked series."""

import dataclasses
import itertools
import math
from typing import Any

from censorctl.data.source import Source
from censorctl.estimators.core.errors import LevelError
from censorctl.experiment.config.document import Document, Key, number_or_text
from censorctl.experiment.config.methods import Method
from censorctl.experiment.config.plugins import describe_failure
from censorctl.experiment.config.schema import LEVELS, MAX_POINTS, RUNNER_KEYS, Algorithm, Config, read_lists
from censorctl.experiment.errors import InputError
from censorctl.experiment.measure.metrics import MetricKind
from censorctl.experiment.measure.overlays import OVERLAYS, Setting
from censorctl.experiment.measure.task import Candidate, Series, Theory
from censorctl.support.messages import brief, suggestion

_RANGES = {
    "tau": "between 0 and 37",
    "keep": "above 0 and at most 1",
    "censoring_ratio": "at least 0 and below 1",
}


def make_series(
    config: Config, document: Document, methods: list[Method], source: Source, metrics: dict[str, MetricKind]
) -> tuple[Series, ...]:
    """Give every estimator its parameters, and construct it once to have them checked."""
    labels = [entry.label or method.name for entry, method in zip(config.algorithms, methods, strict=True)]
    made = []
    for index, (entry, method) in enumerate(zip(config.algorithms, methods, strict=True)):
        key: Key = ("algorithms", index)
        if labels[index] in labels[:index]:
            problem = f"a second series named {labels[index]!r}; give each its own 'label'"
            raise document.error((*key, "label" if entry.label else "name"), problem)
        given = entry.parameters
        own = {name: given.pop(name, None) for name in RUNNER_KEYS if name not in method.parameters}
        tune = _read_tune(own.get("tune"), given, document, key)
        if tune and metrics[config.metrics[0]].is_share:
            raise document.error(
                (*key, "tune"), "minimises the first metric, so put an error first in 'metric'"
            )
        match = None
        if entry.match_keep is not None:
            match = _index_of(entry.match_keep, labels, methods, document, (*key, "match_keep"))
            if config.algorithms[match].match_keep is not None:
                raise document.error(
                    (*key, "match_keep"), "must name a series that sets its own censoring level"
                )
        versions = []
        for values in itertools.product(*tune.values()):
            choice = dict(zip(tune, values, strict=True))
            written = _with_tuned_places(document, key, tune, choice)
            parameters = _parameters(given | choice, entry, method, written, key)
            if "sigma" in method.parameters:
                parameters.setdefault("sigma", source.sigma)
            # A stream cannot be read twice, so only `fit` makes more than one pass.
            refit = entry.refit or parameters.get("passes", 1) != 1
            one_pass = _read_one_pass(own.get("one_pass"), method, parameters, written, key)
            series = Series(labels[index], method, parameters, match, entry.max_rows, refit, one_pass)
            _check(series, config, source, metrics, written, key)
            versions.append((series, Candidate(choice, parameters)))
        refit = any(series.refit for series, _ in versions)
        candidates = tuple(candidate for _, candidate in versions) if tune else ()
        made.append(dataclasses.replace(versions[0][0], refit=refit, candidates=candidates))
    return tuple(made)


def _read_tune(written: Any, given: dict[str, Any], document: Document, key: Key) -> dict[str, list[Any]]:
    with document.at((*key, "tune")):
        tune = read_lists(written) or {}
    for name in tune:
        if name in (*Algorithm.model_fields, *RUNNER_KEYS):
            raise document.error((*key, "tune", name), "only a parameter of the estimator can be tuned")
        if given.get(name) is not None:
            raise document.error((*key, name), f"{name} is tuned as well; keep one")
    if (size := math.prod(map(len, tune.values()))) > MAX_POINTS:
        raise document.error(
            (*key, "tune"), f"{size:,} combinations are too many; the limit is {MAX_POINTS:,}"
        )
    return tune


def _with_tuned_places(
    document: Document, key: Key, tune: dict[str, list[Any]], choice: dict[str, Any]
) -> Document:
    """Return the document with errors about a candidate's parameters pointing at the lists under `tune`."""
    places = {
        (*key, name): document.place((*key, "tune", name, tune[name].index(choice[name]))) for name in tune
    }
    spellings = {(*key, name): (*key, "tune", name) for name in tune}
    return Document(document.source, document.tree, document.places | places, document.spellings | spellings)


def _read_one_pass(
    written: Any, method: Method, parameters: dict[str, Any], document: Document, key: Key
) -> bool:
    if not isinstance(written, bool | None):
        raise document.error((*key, "one_pass"), f"must be true or false, not {brief(written)}")
    if written and not method.streams:
        raise document.error((*key, "one_pass"), f"{method.name} has no partial_fit")
    if written and parameters.get("passes") not in (None, 1):
        raise document.error((*key, "one_pass"), "cannot go with more than one of 'passes'")
    return bool(written)


def _parameters(
    given: dict[str, Any], entry: Algorithm, method: Method, document: Document, key: Key
) -> dict[str, Any]:
    for name, value in given.items():
        # Quotes around a number change nothing, except that a user's class may well want the text.
        if isinstance(value, str) and (name in LEVELS or not method.is_users):
            given[name] = number_or_text(value.strip())
    levels = [name for name in given if name in LEVELS and given[name] is not None]
    levels += ["match_keep"] * (entry.match_keep is not None)
    if len(levels) > 1:
        raise document.error(
            (*key, levels[1]), f"two censoring levels at once ({' and '.join(levels)}); keep one"
        )
    if levels and not method.has_level and not (method.takes_any and entry.match_keep is None):
        raise document.error((*key, levels[0]), f"{method.name} takes no censoring level")
    for name in given:
        if name not in (*method.parameters, *LEVELS) and not method.takes_any:
            known = [*method.parameters, *Algorithm.model_fields, *RUNNER_KEYS]
            raise document.error((*key, name), f"unknown key for {method.name}. {suggestion(name, known)}")
    seed = given.get("seed") or 0
    if "seed" in method.parameters and (type(seed) is not int or seed < 0):
        raise document.error((*key, "seed"), f"must be a whole number of at least 0, not {brief(seed)}")
    if not method.has_level:
        return given
    parameters = {name: value for name, value in given.items() if name not in LEVELS}
    if levels and (kind := levels[0]) in LEVELS:
        with document.at((*key, kind)):
            _check_level(kind, given[kind], method)
            parameters |= method.level(kind, given[kind])
    return parameters


def _check_level(kind: str, level: Any, method: Method) -> None:
    # Whether a keep may pass 1 (rows drawn with replacement) is for a registered estimator to say.
    highest = math.inf if kind == "keep" and not method.is_users else 37 if kind == "tau" else 1
    for value in level if isinstance(level, list) and level and kind != "tau" else [level]:
        if type(value) not in (int, float):
            raise ValueError(f"must be a number, not {brief(value)}")
        keeps_nothing = (kind, value) in (("keep", 0), ("censoring_ratio", 1)) and value is level
        if not 0 <= value <= highest or keeps_nothing:
            raise ValueError(f"must be {_RANGES[kind]}, not {value}")


def _check(
    series: Series,
    config: Config,
    source: Source,
    metrics: dict[str, MetricKind],
    document: Document,
    key: Key,
) -> None:
    method = series.method
    changes: dict[str, Any] = {}
    budgeted = config.curve is not None and config.curve.x == "rows_used" and not series.follows_stream
    if budgeted and (series.target_keep is not None or series.match is not None):
        raise document.error(
            key, f"on a rows_used axis the axis sets the keep of {method.name}; remove its level"
        )
    if method.has_level and (budgeted or series.match is not None):
        changes = method.level("keep", 0.5)
    for name, metric in metrics.items():
        with document.at(key, f"metric: {name}"):
            changes |= metric.check(series)
    try:
        series.create(0, 0, **changes)
    except (Exception, SystemExit) as error:
        raise _constructor_error(error, series, document, key) from None
    warmup = series.parameters.get("warmup")
    if not method.is_users and warmup is not None and not source.features <= warmup < source.rows:
        problem = f"must be at least the {source.features} features and below the {source.rows:,} rows"
        raise document.error((*key, "warmup"), problem)


def _constructor_error(error: BaseException, series: Series, document: Document, key: Key) -> InputError:
    """Point at the line of the parameter that an estimator's error carries."""
    method, parameter = series.method, getattr(error, "parameter", None)
    message = describe_failure(error, method.bundle) if method.is_users else str(error)
    for name in LEVELS if parameter in LEVELS else [parameter]:
        if name and (*key, name) in document.places:
            return document.error((*key, name), message)
    if parameter == "sigma":  # The series was given the data's.
        return document.error(("data", "sigma"), f"{method.name}: {message}")
    if series.target_keep is None and (isinstance(error, LevelError) or parameter in LEVELS):
        message += " (set it on the algorithm, or sweep it)"
    return document.error(key, f"{method.name}: {message}")


def _index_of(name: str, labels: list[str], methods: list[Method], document: Document, key: Key) -> int:
    if name in labels:
        return labels.index(name)
    named = [index for index, method in enumerate(methods) if method.name.lower() == name.lower()]
    if len(named) != 1:
        raise document.error(key, f"no single series is named {name!r}. {suggestion(name, labels)}")
    return named[0]


def make_overlays(
    config: Config, document: Document, series: tuple[Series, ...], source: Source
) -> tuple[Theory, ...]:
    """Tie every overlay to a series: the one that `of` names, or else the first with a censoring level."""
    labels = [one.label for one in series]
    made: list[Theory] = []
    for index, entry in enumerate(config.overlays):
        key: Key = ("overlays", index)
        if (kind := OVERLAYS.get(entry.name)) is None:
            raise document.error(key, f"unknown overlay {entry.name!r}. {suggestion(entry.name, OVERLAYS)}")
        if not set(config.metrics) & set(kind.metrics):
            raise document.error(key, f"{entry.name} goes with metric {' or '.join(kind.metrics)}")
        if config.curve is not None and config.curve.x == "rows_used":
            raise document.error(key, "overlays are functions of the rows read, not of the rows used")
        if (label := entry.label or entry.name) in (*labels, *(other.label for other in made)):
            raise document.error(key, f"a second series named {label!r}; give each its own 'label'")
        ranks = [(not one.method.censors_non_adaptively, one.target_keep is None) for one in series]
        of = ranks.index(min(ranks))
        if entry.of is not None:
            of = _index_of(entry.of, labels, [one.method for one in series], document, (*key, "of"))
        with document.at(key, entry.name):
            for parameters in [one.parameters for one in series[of].candidates] or [series[of].parameters]:
                kind.check(Setting(dataclasses.replace(series[of], parameters=parameters), source))
        made.append(Theory(label, entry.name, of))
    return tuple(made)
