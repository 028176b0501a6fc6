"""Choosing an algorithm's parameters at each point, by the first metric, on runs that are not reported."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from censorctl.data.source import Array
from censorctl.experiment.config.schema import MAX_RUNS
from censorctl.experiment.measure.task import DIVERGED, Candidate, Plan, Point, Series


class Choice(NamedTuple):
    """The values chosen for a series at a sweep's `x`, or (with None) for a whole learning curve.

    `at_edge` names those that are the least or greatest of their list, so that a better one may lie beyond.
    `diverged` counts the tuning runs in which even this choice diverged.
    """

    series: int
    x: Any
    parameters: dict[str, Any]
    at_edge: tuple[str, ...]
    diverged: int = 0

    @property
    def text(self) -> str:
        return _text(self.parameters)


def _text(parameters: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in parameters.items())


class TuningRound(NamedTuple):
    """A plan that has every candidate of some tuned series as a series of its own, and the runs to give it.

    `candidate_rows` says which of its series are the candidates of each tuned one.
    """

    plan: Plan
    runs: range
    candidate_rows: dict[int, range]


def next_round(plan: Plan, runs: int) -> TuningRound | None:
    """Return the next tuning that a plan needs. A series that matches another's keep waits until that is tuned."""
    first = plan.points[0].series
    tuned = [row for row, series in enumerate(first) if series.candidates]
    rows = [row for row in tuned if first[row].match not in tuned]
    if not rows:
        return None
    matched = sorted({match for row in rows if (match := first[row].match) is not None})
    candidate_rows, start = {}, len(matched)
    for row in rows:
        candidate_rows[row] = range(start, start + len(first[row].candidates))
        start = candidate_rows[row].stop

    sources = {id(point.source): point.source.for_tuning() for point in plan.points}

    def with_candidates(point: Point) -> Point:
        series = [point.series[row] for row in matched]
        for one in (point.series[row] for row in rows):
            match = None if one.match is None else matched.index(one.match)
            series += [
                dataclasses.replace(
                    _fixed(one, each), label=f"{one.label} with {_text(each.choice)}", match=match
                )
                for each in one.candidates
            ]
        return dataclasses.replace(point, source=sources[id(point.source)], series=tuple(series), overlays=())

    points = tuple(map(with_candidates, plan.points))
    if plan.checkpoints:
        scale = points[0].source.rows / plan.points[0].source.rows
        stops = {max(1, round(scale * stop)) for stop in plan.checkpoints}
        plan = dataclasses.replace(plan, checkpoints=tuple(sorted(stops)))
    # Reported runs are numbered below MAX_RUNS, so these have other rows however many are reported.
    numbers = range(MAX_RUNS, MAX_RUNS + runs)
    return TuningRound(
        dataclasses.replace(plan, points=points, records_divergence=True), numbers, candidate_rows
    )


def _fixed(series: Series, candidate: Candidate) -> Series:
    return dataclasses.replace(series, parameters=candidate.parameters, candidates=())


def decide(plan: Plan, tuning: TuningRound, numbers: Array, x: tuple[Any, ...]) -> tuple[Plan, list[Choice]]:
    """Return the plan with the best candidates in place. `numbers` are the round's, by kind, run, series and x."""
    points, choices = [], []
    for index, point in enumerate(plan.points):
        series = list(point.series)
        for row, rows in tuning.candidate_rows.items():
            scores = numbers[:, :, rows] if plan.checkpoints else numbers[:, :, rows, index : index + 1]
            best, diverged = _best(scores[0], scores[DIVERGED] > 0)
            chosen = series[row].candidates[best]
            at_edge = tuple(name for name in chosen.choice if _is_at_edge(series[row], chosen, name))
            choices.append(
                Choice(row, None if plan.checkpoints else x[index], chosen.choice, at_edge, diverged)
            )
            series[row] = _fixed(series[row], chosen)
        points.append(dataclasses.replace(point, series=tuple(series)))
    return dataclasses.replace(plan, points=tuple(points)), choices


def _best(values: Array, diverged: Any) -> tuple[int, int]:
    """Return the candidate with the fewest diverged runs and then the lowest mean, and how many of its diverged.

    Both arrays are indexed by run, candidate and x. A learning curve is judged at the last point that a
    candidate reached in all runs.
    """
    failed = diverged.any(axis=2)
    failures = failed.sum(axis=0)
    means = (
        np.where(failed[:, :, None], 0.0, values).sum(axis=0) / np.maximum(len(values) - failures, 1)[:, None]
    )
    means[failures > failures.min()] = np.nan
    reached = np.flatnonzero(np.isfinite(means).any(axis=0))
    best = np.nanargmin(means[:, reached[-1]]) if len(reached) else failures.argmin()
    return int(best), int(failures[best])


def _is_at_edge(series: Series, chosen: Candidate, name: str) -> bool:
    """Tell whether a number is the least or greatest of its list, though the estimator would take one beyond."""
    values, value = {candidate.choice[name] for candidate in series.candidates}, chosen.choice[name]
    if len(values) < 2 or any(type(other) not in (int, float) for other in values):
        return False
    if min(values) < value < max(values) or value == min(values) == 0:
        return False
    step = 1 if all(type(other) is int for other in values) else 1e-6 * abs(value)
    try:
        _fixed(series, chosen).create(0, 0, **{name: value + step if value == max(values) else value - step})
    except Exception as error:
        return getattr(error, "parameter", None) != name
    return True
