"""The stages of one experiment: its tuning, if it has any, and then the runs that are reported."""

import time
from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from censorctl.experiment.config.schema import LEVELS
from censorctl.experiment.execute.fairness import fairness_warnings
from censorctl.experiment.execute.stage import Stage
from censorctl.experiment.measure.task import DIVERGED, KEPT, SECONDS
from censorctl.experiment.plan import tuning
from censorctl.experiment.plan.loading import Experiment
from censorctl.experiment.store.destination import Destination, destination
from censorctl.experiment.store.provenance import Machine, environment
from censorctl.experiment.store.result import Result, SeriesInfo


class ExperimentJob:
    """`stage` holds the runs that are needed next. Making a job writes nothing."""

    def __init__(
        self, experiment: Experiment, out: Path, machines: Collection[Machine], replace: bool
    ) -> None:
        self.experiment, self.name = experiment, experiment.config.name
        self._out, self._machines, self._replace = out, machines, replace
        self.started: float | None = None
        self.finished = False
        self._plan = experiment.plan
        self._choices: list[tuning.Choice] = []
        self._begin_stage()
        self.advance()

    def destination(self) -> Destination:
        return destination(self.experiment, self._out, replace=self._replace)

    @property
    def is_tuning(self) -> bool:
        return self._tuning is not None

    @property
    def runs_left(self) -> int:
        """The runs still to compute. Until tuning ends, that takes all reported ones to be missing."""
        return len(self.stage.missing) + self.experiment.config.runs * self.is_tuning

    def _begin_stage(self) -> None:
        self._tuning = tuning.next_round(self._plan, self.experiment.config.tune_runs)
        if self._tuning is None:
            self.stage = self._reported()
        else:
            self.stage = Stage(self._tuning.plan, self._tuning.runs, self._out / self.name, self._machines)

    def _reported(self) -> Stage:
        return Stage(self._plan, range(self.experiment.config.runs), self._out / self.name, self._machines)

    def advance(self) -> None:
        """Move on from every tuning whose runs are all there."""
        while self._tuning is not None and not self.stage.missing:
            self._plan, choices = tuning.decide(
                self._plan, self._tuning, self.stage.numbers(), self.experiment.x
            )
            self._choices += choices
            self._begin_stage()

    def work(self) -> Iterator[tuple[str, int, int]]:
        """Yield the label, stored runs and all runs of each tuning, counted by candidate, and of each series."""
        config = self.experiment.config
        candidates = self._tuning.candidate_rows if self._tuning else {}
        for row, series in enumerate(self.experiment.plan.points[0].series):
            if total := config.tune_runs * len(series.candidates):
                decided = not self._plan.points[0].series[row].candidates
                stored = total if decided else sum(self.stage.stored[one] for one in candidates.get(row, ()))
                yield f"{series.label}, tuning", stored, total
        reported = self._reported() if self.is_tuning else self.stage
        for info, stored in zip(self._series(), reported.stored, strict=True):
            yield info.label, stored, config.runs

    def result(self, workers: dict[str, Any]) -> Result:
        experiment, stage, series = self.experiment, self.stage, self._series()
        numbers = stage.numbers()
        meta = environment(stage.machines()) | workers
        meta |= {
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "wall_seconds": round(time.monotonic() - self.started, 3) if self.started else 0.0,
            "runs_computed": len(stage.runs) - stage.runs_stored,
            "runs_reused": stage.runs_stored,
            "series_reused": [
                one.label for one, runs in zip(series, stage.stored, strict=True) if runs == len(stage.runs)
            ],
            "key": experiment.key,
            "metrics": [metric._asdict() for metric in experiment.metrics],
            "tuned": [choice._asdict() for choice in sorted(self._choices, key=lambda choice: choice.series)],
            "grid": experiment.cell and experiment.cell._asdict(),
            "set": None if experiment.sweep_settings is None else sorted(experiment.sweep_settings),
        }
        value, *others = numbers[: len(experiment.metrics)]
        divergence = numbers[DIVERGED] > 0 if self._plan.records_divergence else None
        arrays = value, numbers[KEPT], numbers[SECONDS]
        result = Result(experiment.config, series, experiment.x, *arrays, meta, tuple(others), divergence)
        raised = [one.label + warning for row, one in enumerate(series) for warning in stage.warnings(row)]
        meta["warnings"] = sorted(raised) + fairness_warnings(result, self._plan)
        return result

    def _series(self) -> tuple[SeriesInfo, ...]:
        first, *others = self._plan.points
        same_rows = bool(others) and all(
            (point.source, point.seed) == (first.source, first.seed) for point in others
        )
        infos = []
        for row, series in enumerate(first.series):
            flat = same_rows and series.match is None and all(point.series[row] == series for point in others)
            flat |= self.experiment.config.swept in LEVELS and not (series.method.has_level or series.link)
            renamed = any(point.series[row].label != series.label for point in others)
            infos.append(
                SeriesInfo(f"algorithms[{row}]" if renamed else series.label, series.method.name, False, flat)
            )
        return (
            *infos,
            *(SeriesInfo(overlay.label, overlay.name, True, False, overlay.of) for overlay in first.overlays),
        )
