"""One run of a plan: every series, at every point, on the same rows."""

import contextlib
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the threads can be limited)
from threadpoolctl import threadpool_limits

from censorctl.data.source import Array, Block
from censorctl.experiment.errors import DivergedError, RunError
from censorctl.experiment.measure.metrics import ScoredFit, find_metric
from censorctl.experiment.measure.overlays import OVERLAYS, Setting
from censorctl.experiment.measure.sample import RunRows
from censorctl.experiment.measure.task import DIVERGED, KEPT, SECONDS, Plan, Point, Series
from censorctl.experiment.measure.trial import LARGEST_VALUE, Trial, attributed_to


class Outcome(NamedTuple):
    """The numbers of one run, in the shape `Plan.shape`, and each series' warnings by their kind."""

    numbers: Array
    notices: dict[int, dict[str, str]]


_warmed: set[str] = set()


def measure(plan: Plan, run: int, known: Mapping[int, Array] | None = None) -> Outcome:
    """Compute one run, but for the series whose numbers are `known`. A RunError names the series at fault."""
    # One thread: the sums inside BLAS, and so the last digits, depend on how many there are.
    threadpool_limits(1)
    known = known or {}
    numbers = np.full(plan.shape, np.nan)
    numbers[DIVERGED] = 0
    for row, stored in known.items():
        numbers[:, row] = stored
    notices: dict[int, dict[str, str]] = defaultdict(dict)
    sample = None
    for index, point in enumerate(plan.points):
        before = plan.points[index - 1]
        rows = [row for row in range(len(point.series)) if row not in known]
        if sample is not None and (point.source, point.seed) == (before.source, before.seed):
            # A series that the sweep does not change has been fitted to these rows already.
            same = [row for row in rows if point.series[row] == before.series[row]]
            for row in (row for row in same if point.series[row].match is None):
                numbers[:, row, index] = numbers[:, row, index - 1]
                rows.remove(row)
        else:
            sample = None  # Frees the last point's rows before the next ones are made.
            sample = RunRows(point.source, point.seed, run, hold=plan.holds_all_rows(point))
        scores = numbers if plan.checkpoints else numbers[:, :, index : index + 1]
        overlays = [row for row in range(len(point.series), plan.shape[1]) if row not in known]
        _PointRun(plan, point, sample, scores, notices).measure(rows, overlays)
    return Outcome(numbers, dict(notices))


class _PointRun:
    """Measures series at one point, and writes into `scores`, which has a column for each of `stops`."""

    def __init__(
        self, plan: Plan, point: Point, sample: RunRows, scores: Array, notices: dict[int, dict[str, str]]
    ) -> None:
        self.plan, self.point, self.sample, self.scores, self.notices = plan, point, sample, scores, notices
        self.stops = plan.checkpoints or (point.source.rows,)
        self.metrics = [find_metric(name, plan.bundle) for name in plan.metrics]

    def measure(self, rows: list[int], overlays: list[int]) -> None:
        plan, series = self.plan, self.point.series
        for row in rows:
            _warm_up(plan, series[row], self.sample)
        streamed = [
            row for row in rows if plan.checkpoints and series[row].follows_stream and not plan.replays
        ]
        self._follow_stream(streamed)
        # A series that matches another's keep has to wait for it.
        for row in sorted(
            (row for row in rows if row not in streamed), key=lambda row: series[row].match is not None
        ):
            for column, stop in enumerate(self.stops):
                with self._catching_divergence(row, self.point.description or f" at {stop:,} rows", [column]):
                    self._fit(row, column)
        for row in overlays:
            self._add_overlay(row)

    @contextlib.contextmanager
    def _catching_divergence(self, row: int, where: str, pending: list[int]) -> Iterator[None]:
        """If the series diverges inside and the plan records that, mark its `pending` columns and drop them."""
        try:
            with attributed_to(self.point.series[row], where, self.notices[row]):
                yield
        except DivergedError as error:
            if not self.plan.records_divergence:
                raise RunError(f"{error} (on_divergence: record counts such runs and goes on)") from None
            self.scores[DIVERGED, row, pending] = 1
            pending.clear()

    def _start(self, series: Series, keep: float | None = None) -> Trial:
        level = {} if keep is None else series.method.level("keep", min(keep, 1.0))
        model = series.create(self.sample.seed, self.sample.run, **level)
        return Trial(series, model, checks_divergence=self.plan.records_divergence)

    def _score(self, trial: Trial, truth: Array, row: int, column: int) -> None:
        coef = trial.coefficients(len(truth))
        if trial.has_diverged(coef):
            self.scores[DIVERGED, row, column] = 1
            return
        values = [metric.score(ScoredFit(coef, truth, trial, self.sample)) for metric in self.metrics]
        self.scores[:, row, column] = *values, trial.kept / trial.rows, trial.seconds, 0

    def _realised_keep(self, row: int) -> Array:
        """Return what a series kept at each stop; where it diverged, what it was asked to keep."""
        asked = self.point.series[row].target_keep or 1.0
        return np.where(self.scores[DIVERGED, row], asked, self.scores[KEPT, row])

    def _fit(self, row: int, column: int) -> None:
        """Fit anew on the first rows; on a rows-used axis, on all rows with the stop as a budget."""
        series, stop, sample = self.point.series[row], self.stops[column], self.sample
        keep = None if series.match is None else float(self._realised_keep(series.match)[column])
        available = min(sample.source.rows, series.max_rows or sample.source.rows)
        rows = min(stop, available)
        if self.plan.counts_rows_used and series.method.has_level:
            rows, keep = available, stop / available
        if (self.plan.checkpoints and stop > available) or (keep is not None and np.isnan(keep)):
            return
        if replay := next((metric.replay for metric in self.metrics if metric.replay), None):
            trial = replay(series, sample, rows)
        else:
            trial = self._start(series, keep)
            trial.feed(sample.X[:rows], sample.y[:rows], whole=True)
        if trial is not None:
            self._score(trial, sample.truth(rows), row, column)

    def _follow_stream(self, rows: list[int]) -> None:
        """Feed streaming estimators side by side, so that each block of rows is made once."""
        pending = {row: list(range(len(self.stops))) for row in rows}
        trials = {}
        for row in rows:
            with self._catching_divergence(row, "", pending[row]):
                trials[row] = self._start(self.point.series[row])
        for block in self.sample.blocks() if trials else ():
            for row, trial in trials.items():
                with self._catching_divergence(row, "", pending[row]):
                    self._feed_block(block, trial, row, pending[row])
            if not any(pending.values()):
                break

    def _feed_block(self, block: Block, trial: Trial, row: int, pending: list[int]) -> None:
        """Feed a block, and pause to score the estimator at each of the `pending` columns that it reaches."""

        def still_to_count() -> int:
            return self.stops[pending[0]] - (int(trial.kept) if self.plan.counts_rows_used else trial.rows)

        limit = trial.series.max_rows
        size = len(block.y) if limit is None else min(len(block.y), limit - trial.rows)
        start = 0
        while pending and start < size:
            # No more rows than are still to be used, so a checkpoint cannot be overshot.
            stop = min(start + still_to_count(), size)
            trial.feed(block.X[start:stop], block.y[start:stop])
            start = stop
            while pending and still_to_count() <= 0:
                self._score(trial, block.theta[stop - 1], row, pending[0])
                del pending[0]

    def _add_overlay(self, row: int) -> None:
        point = self.point
        overlay = point.overlays[row - len(point.series)]
        kind, series = OVERLAYS[overlay.name], point.series[overlay.of]
        try:
            values = kind.compute(Setting(series, point.source), self.sample, np.array(self.stops))
        except (ValueError, ArithmeticError) as error:
            raise RunError(f"{overlay.label}{point.description}: {error}") from None
        for index, (name, metric) in enumerate(zip(self.plan.metrics, self.metrics, strict=True)):
            if name in kind.metrics:
                scaled = values / np.sum(self.sample.truth(1) ** 2) if metric.relative else values
                self.scores[index, row] = np.where(scaled < LARGEST_VALUE, scaled, np.nan)
        self.scores[KEPT, row] = series.target_keep if kind.at_target else self._realised_keep(overlay.of)
        self.scores[SECONDS, row] = 0.0


def _warm_up(plan: Plan, series: Series, sample: RunRows) -> None:
    """Load or compile an estimator's kernels on a few rows, once in a process, outside any timing."""
    key = repr((series.method.name, sorted(series.parameters), series.one_pass, plan.checkpoints is None))
    # A user's class gets the extra call only if time is what the experiment measures.
    if key in _warmed or (series.method.is_users and not plan.timed):
        return
    _warmed.add(key)
    # Enough rows to take every method past its start-up, and so into each of its kernels.
    X, y = sample.head(min(sample.source.rows, 1000 + 3 * sample.source.features))
    level = series.method.level("keep", 0.5) if series.method.has_level and series.target_keep is None else {}
    # Whatever fails here on too few rows is not the run's failure.
    with warnings.catch_warnings(), contextlib.suppress(Exception):
        warnings.simplefilter("ignore")
        trial = Trial(series, series.create(sample.seed, sample.run, **level))
        trial.feed(X, y, whole=not (plan.checkpoints and series.follows_stream))
        trial.coefficients(sample.source.features)
