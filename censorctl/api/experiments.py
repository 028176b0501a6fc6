"""`censorctl.run` and `censorctl.load`: the experiment commands as functions."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from censorctl.api.running import result_warnings, run_all, start_runner
from censorctl.experiment.config import plugins
from censorctl.experiment.config.document import Document
from censorctl.experiment.config.python_values import PlainValues
from censorctl.experiment.config.shipped import find_config
from censorctl.experiment.errors import InputError, RunError
from censorctl.experiment.plan.loading import Changes, load_experiments
from censorctl.experiment.store.folder import is_result, load_result
from censorctl.experiment.store.result import Result

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

    from censorctl.data.source import Array


class ExperimentWarning(UserWarning):
    """What `censorctl run` prints as a warning: a diverged run, a tuned value at the edge of its list ..."""

    __module__ = "censorctl"


class ExperimentResult:
    """A finished experiment. `folder` is where it is stored."""

    def __init__(self, result: Result, folder: Path) -> None:
        self._result, self.folder = result, folder

    @property
    def name(self) -> str:
        return self._result.config.name

    @property
    def config(self) -> dict[str, Any]:
        """The config with all options applied, in a form that `run` takes."""
        return self._result.config.model_dump(exclude_defaults=True)

    @property
    def grid(self) -> dict[str, Any]:
        """The value that each key of the grid has in this result; empty if there is no grid."""
        return dict(cell.values) if (cell := self._result.cell) else {}

    @property
    def summary(self) -> pl.DataFrame:
        """summary.csv as a polars frame."""
        import polars as pl

        return pl.DataFrame(self._columns(), strict=False)

    def to_pandas(self) -> Any:
        """Return summary.csv as a pandas frame. pandas must be installed."""
        import pandas as pd  # type: ignore[import-untyped,unused-ignore]

        return pd.DataFrame(self._columns())

    def _columns(self) -> dict[str, list[Any]]:
        records = list(self._result.summary_records())
        return {name: [record[name] for record in records] for name in self._result.summary_columns()}

    @property
    def tuned(self) -> list[dict[str, Any]]:
        """For each tuned series and point: its label as `series`, `x`, and the chosen `parameters`."""
        series = self._result.series
        return [
            {"series": series[choice.series].label, "x": choice.x, "parameters": choice.parameters}
            for choice in self._result.tuned
        ]

    def values(self, series: str, metric: str | None = None) -> Array:
        """Return one series of a metric (by default the first) by run and point; NaN where a run has none."""
        result = self._result if metric is None else self._result.only(metric)
        labels = [one.label for one in result.series]
        if series not in labels:
            raise ValueError(f"{self.name} has no series {series!r}, only {', '.join(labels)}")
        return result.value[:, labels.index(series)].copy()

    def plot(self, metric: str | None = None, **keys: Any) -> Figure:
        """Draw it, or one of its metrics. `keys` are those of a config's `plot`, such as `y_scale="db"`."""
        from censorctl.report.figures.figure import draw

        return draw(self._result, metric, **keys)

    def __repr__(self) -> str:
        return f"<ExperimentResult {self.name!r}: {self._result.runs} runs in {self.folder}>"


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] = "results",
    runs: int | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    replace: bool = False,
) -> ExperimentResult | list[ExperimentResult]:
    """Do what `censorctl run` does, and return the result; for a config with a `grid`, a list of them.

    `config` is the name of a shipped config, a path, or a dict with a config's keys. In a dict and in `set`, a
    class or a function may stand wherever `module:Name` may. The other arguments are the command's options.

    Raises InputError, before any work, for what makes the command exit 2, and RunError if a run fails.
    """
    if jobs is not None and (type(jobs) is not int or jobs < 1):
        raise InputError(f"jobs must be a whole number of at least 1, not {jobs!r}")
    if not isinstance(set, Mapping | None):
        raise InputError(f"set must be a dict such as {{'data.rows': 5000}}, not {set!r}")
    plain = PlainValues(vars(sys.modules["__main__"]))
    if isinstance(config, Mapping):
        path, document = Path("experiment"), Document("config", plain.config(config))
    elif isinstance(config, str | os.PathLike):
        path, document = find_config(os.fspath(config)), None
    else:
        raise InputError(f"config must be a name, a path or a dict, not {type(config).__name__}")
    settings = tuple(f"{key}={_as_typed(plain.value(value, (key,)))}" for key, value in (set or {}).items())
    changes = Changes(runs, seed, settings, on_cluster=scheduler is not None, session=plain.session)
    try:
        experiments = load_experiments(path, changes, document)
        with start_runner(experiments, Path(out).expanduser(), jobs, scheduler, replace) as runner:
            ended = run_all(runner, lambda _: None)
    finally:
        plugins.release()
    results = []
    for finished in ended:
        if finished.result is not None:
            results.append(ExperimentResult(finished.result, finished.folder))
            for warning in result_warnings(finished.result):
                warnings.warn(warning, ExperimentWarning, stacklevel=2)
    if failures := [f"{finished.name}: {finished.failure}" for finished in ended if finished.failure]:
        raise RunError("\n".join(failures))
    return results if experiments[0].cell else results[0]


def _as_typed(value: Any) -> str:
    """Write a value as it would follow `--set KEY=`. JSON is YAML too."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def load(folder: str | os.PathLike[str]) -> ExperimentResult:
    """Read the result in a folder. It runs none of the code that its config names.

    Raises InputError if there is none, or if it is damaged.
    """
    path = Path(folder).expanduser()
    path = path.parent if path.is_file() else path
    if not is_result(path):
        raise InputError(f"{path}: holds no finished result; make one with `censorctl run`")
    return ExperimentResult(load_result(path), path)
