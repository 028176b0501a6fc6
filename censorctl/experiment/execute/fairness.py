"""Warnings about a finished comparison: a missed keep, diverged runs, and tuning that may have missed the best."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from censorctl.experiment.measure.task import Plan
from censorctl.experiment.store.result import Result

# An error goes roughly as 1 / keep, so a series that misses the keep it should match by more than this share has
# an advantage or a handicap that shows in a figure.
_KEEP_TOLERANCE = 0.1
# A figure puts a series at the keep that it realised, so missing its own target matters only by a large factor.
_BUDGET_FACTOR = 1.5


def fairness_warnings(result: Result, plan: Plan) -> list[str]:
    return [
        *_missed_keeps(result, plan),
        *_missed_budgets(result, plan),
        *_static_filters(plan),
        *_divergences(result),
        *_tuning_warnings(result),
    ]


def _at(result: Result, x: Any) -> str:
    if x is None:
        return ""
    return f" at {result.config.swept} = {x}" if result.config.sweep else f" at {x:,} rows"


def _missed_keeps(result: Result, plan: Plan) -> Iterator[str]:
    for index, series in enumerate(plan.points[0].series):
        if series.match is None or plan.counts_rows_used:
            continue
        wanted = {row.x: min(row.kept, 1.0) for row in result.rows(series.match)}
        rows = [row for row in result.rows(index) if wanted.get(row.x)]
        misses = [abs(row.kept / wanted[row.x] - 1) for row in rows]
        if max(misses, default=0) > _KEEP_TOLERANCE:
            worst = rows[int(np.argmax(misses))]
            yield (
                f"{worst.series} kept {worst.kept:.2g} of the rows{_at(result, worst.x)} where "
                f"{result.series[series.match].label} kept {wanted[worst.x]:.2g}, so match_keep has not made them "
                "equal. Sweep keep for both, and compare them at the realised keep"
            )


def _missed_budgets(result: Result, plan: Plan) -> Iterator[str]:
    """Check every point of a sweep, but only the end of a curve, whose first rows are mostly start-up rows."""
    for index in range(len(plan.points[0].series)):
        misses = []
        for column, row in list(zip(result.reached(index), result.rows(index), strict=True))[
            -1 if plan.checkpoints else 0 :
        ]:
            series = plan.points[0 if plan.checkpoints else column].series[index]
            unreported = series.method.is_users and row.kept == 1  # The class has no n_kept_.
            if series.has_budget and (target := series.target_keep) and not unreported:
                ratio = min(row.kept, 1) / min(target, 1)
                misses.append((min(ratio, 1 / ratio) if ratio else 0.0, row, target))
        if far := [miss for miss in misses if miss[0] < 1 / _BUDGET_FACTOR]:
            _, row, target = min(far, key=lambda miss: miss[0])
            yield (
                f"{row.series} kept {row.kept:.2g} of the rows{_at(result, row.x)}, far from its target of "
                f"{target:.2g}. Compare it at the realised keep, or give its rivals match_keep"
            )


def _static_filters(plan: Plan) -> Iterator[str]:
    for point in [point for point in plan.points if point.source.dynamics][:1]:
        for series in point.series:
            if series.method.predates_walk and "walk" not in series.parameters:
                yield (
                    f"{series.label} takes theta for fixed, as in version 0.1. To have it follow the walk, "
                    "add 'transition: 1' to data.drift"
                )


def _divergences(result: Result) -> Iterator[str]:
    for index, series in enumerate(result.series):
        if counts := result.divergences(index):
            worst = max(counts, key=counts.__getitem__)
            others = len(counts) - 1
            yield (
                f"{series.label} diverged in {counts[worst]} of {result.runs} runs{_at(result, result.x[worst])}"
                + f", and in some at {others} more point{'s' * (others > 1)}" * bool(others)
                + "; its means leave those runs out"
            )


def _tuning_warnings(result: Result) -> Iterator[str]:
    for index, series in enumerate(result.series):
        choices = [choice for choice in result.tuned if choice.series == index]
        edges: dict[str, list[Any]] = {}
        for choice in choices:
            for name in choice.at_edge:
                edges.setdefault(f"{name} = {choice.parameters[name]}", []).append(choice.x)
        for value, places in edges.items():
            where = "" if len(places) == len(choices) else _at(result, ", ".join(map(str, places)))
            yield f"{series.label}: the best {value}{where} is at the edge of its list; a better one may lie beyond"
        if failed := next((choice for choice in choices if choice.diverged), None):
            yield f"{series.label}: every candidate diverged in some tuning run{_at(result, failed.x)}"
