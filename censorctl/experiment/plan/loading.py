"""From a config file and the command line's changes to experiments that are ready to run."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from censorctl.experiment.config.document import Document, read_document
from censorctl.experiment.config.plot_checks import checked_plot
from censorctl.experiment.config.schema import Config
from censorctl.experiment.config.validation import validate
from censorctl.experiment.measure.metrics import MetricInfo, find_metric
from censorctl.experiment.measure.task import Plan
from censorctl.experiment.plan import grid, memory
from censorctl.experiment.plan.fingerprint import digest, series_keys, shared_key
from censorctl.experiment.plan.overrides import apply_settings
from censorctl.experiment.plan.planner import Planner
from censorctl.experiment.plan.sweeps import Sweep, replace_sweep, supply_swept_data_key

# A grid or a tuning of more fits than this would take a day even at 10 ms a fit, so it is taken for a mistake.
MAX_FITS = 10**7
# Windows takes these for devices, in any letter case and with any extension. The schema allows them, so that a
# result that was stored under such a name can still be read.
_DEVICE_NAME = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]|conin\$|conout\$) *(\.|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Changes:
    """What the command line changes in every config. `session` holds what a reference to `__main__` may mean."""

    runs: int | None = None
    seed: int | None = None
    settings: tuple[str, ...] = ()
    sweep: Sweep | None = None
    on_cluster: bool = False
    session: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Experiment:
    """One result to be. `key` changes whenever a run's numbers or labels could. `notices` are for the terminal."""

    config: Config
    plan: Plan
    key: str
    notices: tuple[str, ...]
    metrics: tuple[MetricInfo, ...]
    cell: grid.GridCell | None
    sweep_settings: tuple[str, ...] | None
    """If the `sweep` command made it: what `--set` and `--seed` changed, which may decide its folder."""

    @property
    def x(self) -> tuple[Any, ...]:
        return self.plan.checkpoints or tuple(next(iter((self.config.sweep or {}).values())))


def load_experiment(path: Path, changes: Changes) -> Experiment:
    """Load a config that has to give one result."""
    experiments = load_experiments(path, changes, document := read_document(path))
    if experiments[0].cell is not None:
        raise document.error(("grid",), "gives several results, and one is needed here; use `censorctl run`")
    return experiments[0]


def load_experiments(path: Path, changes: Changes, document: Document | None = None) -> list[Experiment]:
    """Check a config completely, or raise an InputError that names file, line and key. A grid gives several.

    If the `document` is already read, `path` gives only its default name and the folder of the files it names.
    """
    document = document or read_document(path)
    planner = Planner(path.parent, changes.session)
    if isinstance(document.tree, dict):
        _apply(changes, document, path.stem, planner)
    config = validate(Config, document)
    results, experiments = grid.grid_size(config, document), []
    planner.bundle(document)
    for variant in grid.expand(config, document, planner.method):
        experiments.append(_experiment(*variant, planner, changes))
        if len(experiments) == 1:
            _check_size(experiments[0], results, document)
    return experiments


def _apply(changes: Changes, document: Document, name: str, planner: Planner) -> None:
    """Write the command line's changes into the document, which is not yet validated."""
    if document.tree.get("name") is None:
        document.tree["name"] = name
    flags = {f"--set {setting}": setting for setting in changes.settings}
    for key, value in (("runs", changes.runs), ("seed", changes.seed)):
        if value is not None:
            flags[f"--{key} {value}"] = f"{key}={value}"
    apply_settings(document, flags, planner.method)
    if changes.sweep:
        planner.notices += replace_sweep(document, changes.sweep, flags, planner.method)
    supply_swept_data_key(document)


def _experiment(
    config: Config, document: Document, cell: grid.GridCell | None, planner: Planner, changes: Changes
) -> Experiment:
    if _DEVICE_NAME.match(config.name):
        raise document.error(("name",), f"Windows reserves the name {config.name!r}; set another 'name'")
    plot = checked_plot(config.plot, document, planner.folder)
    plan = planner.plan(config, document)
    if not changes.on_cluster:
        memory.check_fits(plan, document)
    known = all(point.source.truth_is_known for point in plan.points)
    first = plan.points[0]
    labels = [one.label for one in first.series] + [one.label for one in first.overlays]
    settings = changes.settings + (() if changes.seed is None else (f"seed={changes.seed}",))
    notices, planner.notices = tuple(dict.fromkeys(planner.notices)), []
    return Experiment(
        config=planner.resolved(config, document, plot),
        plan=plan,
        key=digest([shared_key(plan), series_keys(plan), labels, config.tune_runs]),
        notices=notices,
        metrics=tuple(
            find_metric(name, plan.bundle).describe(name, truth_is_known=known) for name in plan.metrics
        ),
        cell=cell,
        sweep_settings=settings if changes.sweep else None,
    )


def _check_size(experiment: Experiment, results: int, document: Document) -> None:
    """Refuse a grid or a tuning that would not finish, going by its first result."""
    config, points = experiment.config, experiment.plan.points
    candidates = sum(len(series.candidates) for series in points[0].series)
    each = config.runs * len(config.algorithms) + config.tune_runs * candidates
    if (results > 1 or candidates) and (fits := results * len(points) * each) > MAX_FITS:
        raise document.error(
            ("grid",) if results > 1 else ("algorithms",),
            f"{results:,} results x {len(points):,} points x {each:,} fits a point = {fits:,} fits are too many "
            f"to finish; the limit is {MAX_FITS:,}",
        )
