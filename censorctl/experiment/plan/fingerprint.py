"""Cache keys: hashes of everything that decides a stored number."""

import hashlib
import json
from typing import Any

from censorctl.experiment.config.plugins import Bundle, source_digest
from censorctl.experiment.measure.task import Plan, Point
from censorctl.support.source_code import package_digest

# Experiments may not import these, and import-linter checks that. All else counts, a new folder included.
OUTSIDE_A_RUN = ("cli", "api", "report", "tabular", "sklearn")


def digest(parts: Any) -> str:
    """Hash anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def shared_key(plan: Plan) -> str:
    """Hash what decides the numbers of every series: the data, the x axis, the metrics and our code."""
    return digest(
        [
            [(point.seed, point.data_key) for point in plan.points],
            [plan.checkpoints, plan.counts_rows_used, plan.timed, plan.average_last],
            [(name, ":" in name and source_digest(name, plan.bundle)) for name in plan.metrics],
            package_digest(OUTSIDE_A_RUN),
        ]
    )


def series_keys(plan: Plan) -> list[str]:
    """Hash what else decides the numbers of each series and overlay: not its label, nor its place in the list."""
    return [
        digest([plan.records_divergence, [_settings(point, row, plan.bundle) for point in plan.points]])
        for row in range(plan.shape[1])
    ]


def _settings(point: Point, row: int, bundle: Bundle) -> list[Any]:
    if row >= len(point.series):
        overlay = point.overlays[row - len(point.series)]
        code = ":" in overlay.name and source_digest(overlay.name, bundle)
        return [overlay.name, code, overlay.metrics, _settings(point, overlay.of, bundle)]
    series = point.series[row]
    return [
        *(series.method.name, series.method.code_digest, series.parameters, series.candidates),
        *(series.max_rows, series.refit, series.one_pass, series.link),
        None if series.match is None else _settings(point, series.match, bundle),
    ]
