"""The numbers of a finished experiment, and their summary."""

import csv
import dataclasses
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from censorctl.data.source import Array
from censorctl.experiment.config.schema import Config
from censorctl.experiment.measure.metrics import METRICS, MetricInfo
from censorctl.experiment.plan.grid import GridCell
from censorctl.experiment.plan.tuning import Choice
from censorctl.support.text import safe_cell


class SeriesInfo(NamedTuple):
    """`name` is the algorithm's or the overlay's. A `flat` series does not depend on the swept key.

    `of` is the index of the series whose settings an overlay takes; None in results from before it was stored.
    """

    label: str
    name: str
    overlay: bool
    flat: bool
    of: int | None = None


class Row(NamedTuple):
    """A line of summary.csv. `runs` were averaged, and `diverged` more were left out."""

    series: str
    x: Any
    mean: float
    sem: float
    kept: float
    runs: int
    std: float
    diverged: int = 0


@dataclass(frozen=True)
class Result:
    """Arrays are indexed by run, series and x, and are NaN where a run has no point or has diverged.

    `value`, and the methods that summarise it, speak of the first metric. `only` gives any other.
    """

    config: Config
    series: tuple[SeriesInfo, ...]
    x: tuple[Any, ...]
    value: Array
    kept: Array
    seconds: Array
    meta: dict[str, Any]
    other_values: tuple[Array, ...] = ()
    """Those of the metrics after the first."""
    divergence: NDArray[np.bool_] | None = None
    """Which runs diverged; None unless the config records that."""
    edited: bool = False
    """Whether the stored config.yaml was changed in more than looks and labels, so that it misleads."""

    @property
    def runs(self) -> int:
        return len(self.value)

    @property
    def metrics(self) -> tuple[MetricInfo, ...]:
        if "metrics" in self.meta:
            return tuple(MetricInfo(**item) for item in self.meta["metrics"])
        # Results of version 0.1.0 do not describe their metric. Its two real tables had no known theta.
        known = self.config.data.generator not in ("protein", "file")
        return tuple(METRICS[name].describe(name, truth_is_known=known) for name in self.config.metrics)

    @property
    def metric(self) -> MetricInfo:
        return self.metrics[0]

    @property
    def diverged(self) -> NDArray[np.bool_]:
        return np.zeros(self.value.shape, dtype=np.bool_) if self.divergence is None else self.divergence

    @property
    def tuned(self) -> tuple[Choice, ...]:
        """The parameters that tuning chose, for each tuned series and point."""
        return tuple(
            Choice(**item | {"at_edge": tuple(item["at_edge"])}) for item in self.meta.get("tuned", ())
        )

    @property
    def cell(self) -> GridCell | None:
        """Its place in a grid, if it is one of a grid's results."""
        return GridCell(**self.meta["grid"]) if self.meta.get("grid") else None

    def only(self, metric: str) -> "Result":
        """Return the result of one of its metrics, without the overlays that belong to others."""
        names = [info.name for info in self.metrics]
        if metric not in names:
            raise ValueError(f"{self.config.name} has no metric {metric!r}, only {', '.join(names)}")
        if len(names) == 1:
            return self
        position = names.index(metric)
        value = (self.value, *self.other_values)[position]
        shown = [i for i, one in enumerate(self.series) if not (one.overlay and np.isnan(value[:, i]).all())]
        meta = self.meta | {"metrics": [self.metrics[position]._asdict()]}
        return dataclasses.replace(
            self,
            config=self.config.model_copy(update={"metric": metric}),
            series=tuple(self.series[index] for index in shown),
            value=value[:, shown],
            kept=self.kept[:, shown],
            seconds=self.seconds[:, shown],
            meta=meta,
            other_values=(),
            divergence=None if self.divergence is None else self.divergence[:, shown],
        )

    def views(self) -> list["Result"]:
        """Return one result for each metric."""
        return [self.only(info.name) for info in self.metrics]

    def reached(self, index: int) -> list[int]:
        """Return the points of a series that have a mean.

        Every run must have got there or diverged, since a mean over those that got furthest is biased.
        """
        measured, diverged = np.isfinite(self.value[:, index]), self.diverged[:, index]
        return np.flatnonzero((measured | diverged).all(axis=0) & measured.any(axis=0)).tolist()

    def divergences(self, index: int) -> dict[int, int]:
        """Return how many runs of a series diverged, for each point where any did."""
        counts = self.diverged[:, index].sum(axis=0)
        return {int(column): int(counts[column]) for column in np.flatnonzero(counts)}

    def rows(self, index: int) -> list[Row]:
        """Return a row for each point that `reached` names."""
        return [self._row(index, column) for column in self.reached(index)]

    def all_rows(self, index: int) -> list[Row]:
        """Return `rows`, and among them one without numbers for each point where every run diverged."""
        all_diverged = [column for column, count in self.divergences(index).items() if count == self.runs]
        return [self._row(index, column) for column in sorted(self.reached(index) + all_diverged)]

    def _row(self, index: int, column: int) -> Row:
        finite = ~self.diverged[:, index, column]
        runs = int(finite.sum())
        mean, std = _mean_and_std(self.value[finite, index, column])
        kept, _ = _mean_and_std(self.kept[finite, index, column])
        sem = std / max(runs, 1) ** 0.5
        return Row(self.series[index].label, self.x[column], mean, sem, kept, runs, std, self.runs - runs)

    def summary(self) -> list[Row]:
        return [row for index in range(len(self.series)) for row in self.rows(index)]

    def summary_records(self) -> Iterator[dict[str, Any]]:
        """Yield the lines of summary.csv, with None for a number that divergence left undefined."""
        for view in self.views():
            for index in range(len(view.series)):
                for row in view.all_rows(index):
                    cells = row._asdict() | {"metric": view.metric.name}
                    if not row.runs:
                        cells |= dict.fromkeys(("mean", "sem", "kept", "std"))
                    yield {name: cells[name] for name in self.summary_columns()}

    def summary_columns(self) -> list[str]:
        """Return the columns of summary.csv. The last two appear only in configs that call for them."""
        columns = ["series", "x", "mean", "sem", "kept", "runs", "std"]
        columns += ["diverged"] * (self.divergence is not None)
        return columns + ["metric"] * isinstance(self.config.metric, list)

    def summary_csv(self) -> bytes:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(self.summary_columns())
        writer.writerows(
            [safe_cell(cell) if isinstance(cell, str) else cell for cell in record.values()]
            for record in self.summary_records()
        )
        return text.getvalue().encode()


def _mean_and_std(values: Array) -> tuple[float, float]:
    if not len(values):
        return np.nan, np.nan
    # Equal values are told apart, so that a deterministic series has a spread of exactly 0.
    if (values == values[0]).all():
        return float(values[0]), 0.0
    return float(values.mean()), float(values.std(ddof=1))
