"""From a checked config to the plan of its runs: the user's code, the data, and the series at every point."""

import copy
import math
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from censorctl.data.source import Source
from censorctl.experiment.config import plugins
from censorctl.experiment.config.data_schema import Data
from censorctl.experiment.config.document import Document, Key
from censorctl.experiment.config.methods import Method, find_method
from censorctl.experiment.config.plot_schema import Plot
from censorctl.experiment.config.schema import Config, Curve
from censorctl.experiment.config.validation import validate
from censorctl.experiment.measure.metrics import MetricKind, find_metric
from censorctl.experiment.measure.task import Plan, Point
from censorctl.experiment.plan.fingerprint import digest
from censorctl.experiment.plan.generators import SourceRequest, locate_file, make_source
from censorctl.experiment.plan.overlays import make_overlays
from censorctl.experiment.plan.overrides import assign_varied, entries, varied_keys
from censorctl.experiment.plan.series import make_series
from censorctl.experiment.plan.suitability import check_coefficients


class Planner:
    """Reads each module and table of a config once, however many points and grid cells use it.

    `folder` is the config's, and `session` holds by name the classes that a reference to `__main__` may mean.
    """

    def __init__(self, folder: Path, session: Mapping[str, Any]) -> None:
        self.folder, self.session = folder, session
        self.notices: list[str] = []
        self._references: list[str] = []
        self._bundle: plugins.Bundle = ()
        self._sources: dict[str, tuple[Source, str]] = {}
        self._methods: dict[str, Method] = {}

    def bundle(self, document: Document) -> plugins.Bundle:
        """Return all the user's code that the config names. It is one bundle, so a module is imported once."""
        new = {name: key for key, name in _references(document).items() if name not in self._references}
        if new:
            self._references += new
            named = document.tree.get("module_folder")
            folders = [self.folder / named] if isinstance(named, str) else []
            path = plugins.search_path(*folders, self.folder, Path())
            with document.at(next(iter(new.values()))):
                self._bundle = plugins.gather(self._references, path, self.session)
            self._methods.clear()
        return self._bundle

    def method(self, document: Document, index: int) -> Method:
        key: Key = ("algorithms", index, "name")
        if not isinstance(name := entries(document)[index].get("name"), str):
            raise document.error(key, "this key is required")
        bundle = self.bundle(document)
        if name not in self._methods:
            with document.at(key):
                self._methods[name] = find_method(name, bundle)
        return self._methods[name]

    def plan(self, config: Config, document: Document) -> Plan:
        metrics, bundle = {}, self.bundle(document)
        for name in config.metrics:
            with document.at(_metric_key(config, name)):
                metrics[name] = find_metric(name, bundle)
        online = [name for name, metric in metrics.items() if metric.meter]
        online += ["average_last"] * bool(config.average_last)
        for name in (name for name, metric in metrics.items() if metric.replay and online):
            raise document.error(_metric_key(config, name), f"{name} cannot go with {online[0]}")
        points = tuple(self._points(config, document, metrics))
        for index, series in enumerate(points[0].series):
            check_coefficients(series, points[0].source, metrics, document, ("algorithms", index))
        return Plan(
            metrics=config.metrics,
            points=points,
            checkpoints=None if config.sweep else _checkpoints(config.curve or Curve(), points[0], document),
            counts_rows_used=config.curve is not None and config.curve.x == "rows_used",
            timed=config.timed,
            replays=any(metric.replay for metric in metrics.values()),
            metric_reads_rows=any(metric.reads_rows for metric in metrics.values()),
            records_divergence=config.on_divergence == "record",
            bundle=self._bundle,
            average_last=config.average_last,
        )

    def _points(self, config: Config, document: Document, metrics: dict[str, MetricKind]) -> list[Point]:
        if config.sweep is None:
            return [self._point(config, document, metrics, "")]
        [(name, values)] = config.sweep.items()
        keys = varied_keys(document, ("sweep", name), self.method)
        points = []
        for index, value in enumerate(values):
            changed = copy.deepcopy(document)
            assign_varied(changed, ("sweep", name), index, keys, value)
            points.append(self._point(validate(Config, changed), changed, metrics, f" at {name} = {value}"))
        return points

    def _point(self, config: Config, document: Document, metrics: dict[str, MetricKind], where: str) -> Point:
        methods = [self.method(document, index) for index in range(len(config.algorithms))]
        if (data := config.data.model_dump_json()) not in self._sources:
            request = self._request(config, document)
            source = make_source(request)
            self._sources[data] = source, digest([request.with_absolute_paths(), source.digest()])
        source, data_key = self._sources[data]
        for name, metric in metrics.items():
            with document.at(_metric_key(config, name), name):
                metric.check_data(source)
        series = make_series(config, document, methods, source, metrics)
        tunes = any(one.candidates for one in series)
        if tunes and source.least_squares is not None and source.for_tuning() is source:
            self.notices.append(
                "every run has this table's rows, so tuning sees the rows that are reported; set data.tune_rows"
            )
        overlays = make_overlays(config, document, series, source, self._bundle)
        return Point(config.seed, source, data_key, series, overlays, where)

    def _request(self, config: Config, document: Document) -> SourceRequest:
        return SourceRequest(config.data, document, self.folder, self.notices, self.bundle(document))

    def resolved(self, config: Config, document: Document, plot: Plot) -> Config:
        """Return the config with its names and paths in a form that gives the same result from any folder."""
        tree: dict[str, Any] = {"plot": plot, "module_folder": config.module_folder}
        tree["algorithms"] = [
            entry.model_copy(update={"name": self.method(document, index).name})
            for index, entry in enumerate(config.algorithms)
        ]
        tree["data"] = Data.model_validate(self._request(config, document).with_absolute_paths())
        for name, values in (config.sweep or {}).items():
            key = tuple(name.removeprefix("data.").split("."))
            if key in (("path",), ("input", "wav"), ("theta",)) and not config.data.is_users:
                locate = partial(locate_file, document=document, folder=self.folder, key=key)
                tree["sweep"] = {name: [str(locate(one)) if isinstance(one, str) else one for one in values]}
        named = {reference.partition(":")[0] for reference in self._references}
        for module in (module for module in self._bundle if module.name in named):
            root = Path(module.file).parents[module.name.count(".") + module.is_package]
            if tree["module_folder"] == config.module_folder or root != Path.cwd():
                tree["module_folder"] = str(root)
        return config.model_copy(update=tree)


def _metric_key(config: Config, name: str) -> Key:
    return ("metric", config.metric.index(name)) if isinstance(config.metric, list) else ("metric",)


def _references(document: Document) -> dict[Key, str]:
    """Return every `module:Name` that stands where a user's code may, in a document that is not yet checked."""
    tree = document.tree
    places: dict[Key, Any] = {
        ("algorithms", index, "name"): entry.get("name") for index, entry in enumerate(entries(document))
    }
    places["metric",] = tree.get("metric")
    overlays = tree.get("overlays")
    for index, entry in enumerate(overlays if isinstance(overlays, list) else [overlays]):
        places["overlays", index] = entry.get("name") if isinstance(entry, dict) else entry
    for section in ("data", "sweep", "grid"):
        for name, value in tree[section].items() if isinstance(tree.get(section), dict) else ():
            if name == "generator" or (section != "data" and name.endswith((".generator", ".name"))):
                places[section, name] = (
                    value.split(",") if section != "data" and isinstance(value, str) else value
                )
    for key, values in list(places.items()):
        places |= {
            (*key, index): value for index, value in enumerate(values if isinstance(values, list) else ())
        }
    return {key: name.strip() for key, name in places.items() if isinstance(name, str) and ":" in name}


def _checkpoints(curve: Curve, point: Point, document: Document) -> tuple[int, ...]:
    rows = point.source.rows
    # A curve ends with the data at the latest, so that `--set data.rows=...` needs no second change.
    stop = min(curve.stop or rows, rows)
    if curve.start is not None and curve.stop is not None and curve.start > curve.stop:
        raise document.error(("curve", "start"), f"must not be above stop ({curve.stop:,})")
    warmups = (series.parameters.get("warmup") for series in point.series)
    start = curve.start or max(
        10, 2 * point.source.features, *(count for count in warmups if type(count) is int)
    )
    spaced = np.geomspace if curve.spacing == "log" else np.linspace
    counts = {round(count) for count in spaced(stop, min(start, stop), curve.points)}
    # A moving theta is scored at the end of a step, unless two points share a step or the config names the row.
    every = point.source.dynamics.get("every", 1)
    ends = {count: min(math.ceil(count / every), stop // every) * every or count for count in counts}
    shared = Counter(ends.values())
    counts = {
        count if count in (curve.start, curve.stop) or shared[end] > 1 else end for count, end in ends.items()
    }
    return tuple(sorted(counts | {count for count in curve.also if count <= rows}))
