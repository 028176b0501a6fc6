"""How much memory a run needs."""

from censorctl.experiment.config.document import Document
from censorctl.experiment.measure.task import Plan
from censorctl.support.machine import installed_bytes

# An interpreter with the numerical libraries loaded.
_WORKER_BYTES = 250 * 2**20
# What a batch method may add: copies of the rows. And what any method may hold: p x p matrices.
_BATCH_COPIES, _MATRICES = 3, 4


def needed_bytes(plan: Plan) -> int:
    """Estimate one worker's peak."""
    peak = 0
    for point in plan.points:
        source = point.source
        copies = 0
        if plan.holds_all_rows(point):
            batch = any(not series.method.streams or series.method.is_users for series in point.series)
            copies = 1 + _BATCH_COPIES * batch + source.drifts
        side_by_side = len(point.series) if plan.checkpoints else 1
        numbers = copies * source.rows * (source.features + 1) + _MATRICES * side_by_side * source.features**2
        peak = max(peak, (16 if source.is_complex else 8) * numbers + source.held_bytes)
    return peak + _WORKER_BYTES


def check_fits(plan: Plan, document: Document) -> None:
    """Refuse a plan of which not even one run fits in this machine's memory."""
    needed, installed = needed_bytes(plan), installed_bytes()
    if installed is None or needed <= installed:
        return
    point = max(plan.points, key=lambda point: point.source.rows * point.source.features)
    rows, features = point.source.rows, point.source.features
    wide = not plan.holds_all_rows(point) or features > rows
    advice = "lower it" + ", or draw a learning curve of streaming estimators, which holds no rows" * (
        not wide
    )
    raise document.error(
        ("data", "features" if wide else "rows"),
        f"{rows:,} rows of {features:,} features need about {needed / 1e9:,.1f} GB of memory, "
        f"and this machine or job has {installed / 1e9:,.1f} GB; {advice}",
    )
