"""One run of a plan: every series, at every point, on the same rows."""

import contextlib
import dataclasses
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the threads can be limited)
from threadpoolctl import threadpool_limits

from censorctl.data.source import Array, Block
from censorctl.estimators.core.errors import PoorFitWarning
from censorctl.experiment.errors import DivergedError, RunError
from censorctl.experiment.measure.metrics import ScoredFit, find_metric
from censorctl.experiment.measure.overlays import Setting, find_overlay
from censorctl.experiment.measure.sample import RunRows
from censorctl.experiment.measure.task import DIVERGED, KEPT, SECONDS, Plan, Point, Series
from censorctl.experiment.measure.transmission import linked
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
        self.metrics = {name: find_metric(name, plan.bundle) for name in plan.metrics}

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
        # An estimate that follows a moving theta is not meant to fit the earlier rows, by which it is judged.
        for row in rows if self.point.source.drifts else ():
            self.notices[row].pop(PoorFitWarning.__name__, None)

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
        new_trial = partial(_new_trial, series, self.sample, keep)
        trial = new_trial(checks_divergence=self.plan.records_divergence)
        # A receiver that does not lag predicts as the estimator alone does.
        another = partial(new_trial, with_link=series.link is not None and series.link.lags)
        trial.meters = {name: one.meter(trial, another) for name, one in self.metrics.items() if one.meter}
        return trial

    def _values(self, trial: Trial, truth: Array, names: Iterable[str]) -> dict[str, float] | None:
        """Return these metrics of a trial as it stands; None if its estimate is finite but has diverged."""
        fit = ScoredFit(trial.coefficients_if_any(len(truth)), truth, trial, self.sample)
        return None if trial.has_diverged() else {name: self.metrics[name].score(fit) for name in names}

    def _score(self, trial: Trial, truth: Array, row: int, column: int, known: dict[str, float]) -> None:
        """Write a trial's numbers at a point, given the metrics that are `known`, and restart its meters."""
        kept = trial.kept / trial.rows  # First, so that what a link does to answer is not timed.
        values = self._values(trial, truth, [name for name in self.metrics if name not in known])
        if values is None:
            self.scores[DIVERGED, row, column] = 1
        else:
            values |= known
            self.scores[:, row, column] = *(values[name] for name in self.metrics), kept, trial.seconds, 0
        trial.restart_meters()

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
        if self.plan.average_last:
            self._average(row, keep, rows, self.plan.average_last)
            return
        if replay := next((metric.replay for metric in self.metrics.values() if metric.replay), None):
            trial = replay(series, sample, rows)
        else:
            trial = self._start(series, keep)
            # Meters measure the rows since a curve's previous point.
            start = self.stops[column - 1] if column and trial.meters else 0
            self._feed_to(trial, start)
            trial.restart_meters()
            trial.feed(sample.X[start:rows], sample.y[start:rows], whole=not start)
        if trial is not None:
            self._score(trial, sample.truth(rows), row, column, {})

    def _feed_to(self, trial: Trial, rows: int) -> None:
        if rows > trial.rows:
            trial.feed(self.sample.X[trial.rows : rows], self.sample.y[trial.rows : rows])

    def _average(self, row: int, keep: float | None, rows: int, share: float) -> None:
        """Score a series by its mean over the last share of the rows."""
        series, sample = self.point.series[row], self.sample
        names = [name for name, metric in self.metrics.items() if metric.is_averaged]
        trial, (start, stops) = self._start(series, keep), sample.last_share(share, rows)
        self._feed_to(trial, start)
        trial.restart_meters()
        means = dict.fromkeys(names, 0.0)
        for stop in stops if names else ():
            self._feed_to(trial, stop)
            if (values := self._values(trial, sample.truth(stop), names)) is None:
                self.scores[DIVERGED, row, 0] = 1
                return
            means = {name: means[name] + values[name] / len(stops) for name in names}
        self._feed_to(trial, rows)
        if self.plan.timed:  # By one call, since the many short ones above would be charged their overhead.
            self._feed_to(timed := _new_trial(series, sample, keep), rows)
            timed.coefficients_if_any(sample.source.features)
            trial.seconds = timed.seconds
        self._score(trial, sample.truth(rows), row, 0, means)

    def _follow_stream(self, rows: list[int]) -> None:
        """Feed streaming estimators side by side, so that each block of rows is made once."""
        pending = {row: list(range(len(self.stops))) for row in rows}
        trials = {}
        for row in rows:
            with self._catching_divergence(row, "", pending[row]):
                trials[row] = self._start(self.point.series[row])
                trials[row].restart_meters()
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
                self._score(trial, block.theta[stop - 1], row, pending[0], {})
                del pending[0]

    def _add_overlay(self, row: int) -> None:
        point, sample, share = self.point, self.sample, self.plan.average_last
        overlay = point.overlays[row - len(point.series)]
        kind, series = find_overlay(overlay.name, self.plan.bundle), point.series[overlay.of]
        stops = sample.last_share(share, point.source.rows)[1] if share else self.stops
        try:
            values = kind.compute(Setting(series, point.source), sample, np.array(stops))
        except (ValueError, ArithmeticError) as error:
            raise RunError(f"{overlay.label}{point.description}: {error}") from None
        for index, (name, metric) in enumerate(self.metrics.items()):
            if name in overlay.metrics:
                scaled = values
                if metric.relative and ":" not in overlay.name:  # A user's values are drawn as they are.
                    rows = stops if point.source.drifts else [1]
                    scaled = values / np.array([np.sum(np.abs(sample.truth(count)) ** 2) for count in rows])
                scaled = np.mean(scaled, keepdims=True) if share else scaled
                self.scores[index, row] = np.where(scaled < LARGEST_VALUE, scaled, np.nan)
        self.scores[KEPT, row] = (
            series.target_keep or 1 if kind.at_target else self._realised_keep(overlay.of)
        )
        self.scores[SECONDS, row] = 0.0


def _new_trial(
    series: Series,
    sample: RunRows,
    keep: float | None,
    *,
    with_link: bool = True,
    checks_divergence: bool = False,
) -> Trial:
    """Make a series' estimator for one run, with another `keep` if one is given."""
    level = {} if keep is None else series.keeping(min(keep, 1.0))
    arguments = series.arguments(sample.seed, sample.run, **level)
    if series.link and with_link:
        model = linked(series, series.link, arguments, sample.source)
    else:
        series, model = dataclasses.replace(series, link=None), series.method.create(arguments)
    return Trial(series, model, checks_divergence=checks_divergence)


def _warm_up(plan: Plan, series: Series, sample: RunRows) -> None:
    """Load or compile an estimator's kernels on a few rows, once in a process, outside any timing."""
    whole = not (plan.checkpoints and series.follows_stream) and not plan.average_last
    route = series.one_pass, series.circular, series.link, whole
    key = repr((series.method.name, sorted(series.parameters), route))
    # A user's class gets the extra call only if time is what the experiment measures.
    if key in _warmed or (series.method.is_users and not plan.timed):
        return
    _warmed.add(key)
    # Enough rows to take every method past its start-up, and so into each of its kernels.
    X, y = sample.head(min(sample.source.rows, 1000 + 3 * sample.source.features))
    keep = 0.5 if series.method.has_level and series.target_keep is None else None
    # Whatever fails here on too few rows is not the run's failure.
    with warnings.catch_warnings(), contextlib.suppress(Exception):
        warnings.simplefilter("ignore")
        trial = _new_trial(series, sample, keep)
        trial.feed(X, y, whole=whole)
        trial.coefficients(sample.source.features)
