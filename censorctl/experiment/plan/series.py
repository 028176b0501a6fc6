"""From the `algorithms` of a config to checked series."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from censorctl.data.source import Source
from censorctl.estimators import estimator_class, estimator_names
from censorctl.experiment.config.document import Document, Key, number_or_text
from censorctl.experiment.config.methods import Method, as_keep
from censorctl.experiment.config.schema import (
    LEVELS,
    LINK_KEYS,
    MAX_POINTS,
    RUNNER_KEYS,
    Algorithm,
    Config,
    read_lists,
)
from censorctl.experiment.measure.metrics import Metrics
from censorctl.experiment.measure.task import Candidate, LinkSettings, Series
from censorctl.experiment.plan.links import level_sets_period, link_settings
from censorctl.experiment.plan.suitability import check_series
from censorctl.support.messages import brief, suggestion

_RANGES = {
    "tau": "between 0 and 37",
    "keep": "above 0 and at most 1",
    "censoring_ratio": "at least 0 and below 1",
}


def make_series(
    config: Config, document: Document, methods: list[Method], source: Source, metrics: Metrics
) -> tuple[Series, ...]:
    """Give every estimator its parameters, and construct it once to have them checked."""
    labels = [entry.label or method.name for entry, method in zip(config.algorithms, methods, strict=True)]
    return tuple(
        _series(config, index, labels, methods, source, metrics, document) for index in range(len(labels))
    )


def _series(
    config: Config,
    index: int,
    labels: list[str],
    methods: list[Method],
    source: Source,
    metrics: Metrics,
    document: Document,
) -> Series:
    entry, method, label, key = config.algorithms[index], methods[index], labels[index], ("algorithms", index)
    if label in labels[:index]:
        problem = f"a second series named {label!r}; give each its own 'label'"
        raise document.error((*key, "label" if entry.label else "name"), problem)
    if source.is_complex and not method.takes_complex:
        able = ", ".join(name for name in estimator_names() if estimator_class(name).takes_complex)
        raise document.error((*key, "name"), f"{method.name} refuses complex rows; these take them: {able}")
    given = entry.parameters
    link = _take_link(given, method, source, metrics, document, key)
    own = {name: given.pop(name, None) for name in ("tune", "one_pass") if name not in method.parameters}
    tune = _read_tune(own.get("tune"), given, document, key)
    if tune and metrics[config.metrics[0]].is_share:
        raise document.error((*key, "tune"), "minimises the first metric, so put an error first in 'metric'")
    match = None
    if entry.match_keep is not None:
        match = index_of(entry.match_keep, labels, methods, document, (*key, "match_keep"))
        if config.algorithms[match].match_keep is not None:
            raise document.error((*key, "match_keep"), "must name a series that sets its own censoring level")
    common = Series(label, method, {}, match, entry.max_rows, link=link, circular=source.is_complex)
    told = _told(method, source, moves=not _stays_static(config, methods, method, {*given, *tune}))
    versions = []
    for values in itertools.product(*tune.values()):
        choice = dict(zip(tune, values, strict=True))
        written = _with_tuned_places(document, key, tune, choice)
        parameters = told | _parameters(given | choice, entry, method, source, written, key)
        series = dataclasses.replace(
            common,
            parameters=parameters,
            # A stream cannot be read twice, so only `fit` makes more than one pass.
            refit=entry.refit or parameters.get("passes", 1) != 1,
            one_pass=_read_one_pass(own.get("one_pass"), method, parameters, written, key) or bool(link),
            has_budget=(given | choice).get("tau") is None,
        )
        check_series(series, config, source, metrics, written, key)
        versions.append((series, Candidate(choice, parameters)))
    refit = any(series.refit for series, _ in versions)
    candidates = tuple(candidate for _, candidate in versions) if tune else ()
    return dataclasses.replace(versions[0][0], refit=refit, candidates=candidates)


def _stays_static(config: Config, methods: list[Method], method: Method, given: set[str]) -> bool:
    """Whether a filter is not told the data's walk, so that a config for version 0.1 keeps its numbers.

    Such a config has a plain `drift: {walk}`, and nothing else that speaks of a state model.
    """
    drift = config.data.drift
    return bool(
        method.predates_walk
        and drift
        and drift.transition is None
        and not isinstance(drift.walk, list)
        and not given & {"transition", "walk", "every"}
        and not any("walk" in one.parameters and not (one.predates_walk or one.is_users) for one in methods)
    )


def _told(method: Method, source: Source, *, moves: bool) -> dict[str, Any]:
    """Return the facts about the data that a method has parameters for."""
    # A class with neither of these has no state model, and its `every` means something else.
    has_state = "transition" in method.parameters or "walk" in method.parameters
    facts = {"sigma": source.sigma} | (source.dynamics if has_state and moves else {})
    return {name: value for name, value in facts.items() if name in method.parameters}


def _take_link(
    given: dict[str, Any], method: Method, source: Source, metrics: Metrics, document: Document, key: Key
) -> LinkSettings | None:
    """Remove an algorithm's link keys from its parameters. It has a link if it sets any, or a metric needs one."""
    needed = any(metric.needs_link for metric in metrics.values())
    if method.takes_any and not needed:
        return None
    written = {name: given.pop(name) for name in LINK_KEYS if name in given and name not in method.parameters}
    written = {name: value for name, value in written.items() if value is not None}
    keep = None
    for kind in (kind for kind in LEVELS if level_sets_period(written) and given.get(kind) is not None):
        with document.at((*key, kind)):
            _check_level(kind, level := given.pop(kind), method)
            keep = float(np.mean(as_keep(kind, level, circular=source.is_complex)))
    return link_settings(written, keep, method, source, document, key) if written or needed else None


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
    given: dict[str, Any], entry: Algorithm, method: Method, source: Source, document: Document, key: Key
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
            parameters |= method.level(kind, given[kind], circular=source.is_complex)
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


def index_of(name: str, labels: list[str], methods: list[Method], document: Document, key: Key) -> int:
    if name in labels:
        return labels.index(name)
    named = [index for index, method in enumerate(methods) if method.name.lower() == name.lower()]
    if len(named) != 1:
        raise document.error(key, f"no single series is named {name!r}. {suggestion(name, labels)}")
    return named[0]
