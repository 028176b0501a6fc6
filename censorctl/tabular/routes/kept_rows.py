"""The kept rows: weights that make them stand for the whole table, and the file that holds them."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from censorctl.numerics.arrays import Floats
from censorctl.numerics.qr import empty_triangle
from censorctl.reader.cells import distinct_names
from censorctl.reader.schema import Schema
from censorctl.support.options import Message, Option
from censorctl.tabular.calibration import calibrate
from censorctl.tabular.routes.job import FitJob
from censorctl.tabular.routes.squares import Squares, with_rows
from censorctl.tabular.rows.spool import Spool
from censorctl.tabular.rows.stream import Stream

_TOLERANCE, _TOLERATED_GAP = (
    1e-7,
    1e-3,
)  # In standard errors: what calibration aims at, and what gets a warning.
_LEAST_WEIGHT = 0.1  # In rows, so that no row is lost.
_MOST_SPREAD = 100  # The mean squared factor on the weights, beyond which a few rows would take over.
_MOST_ROUNDS = 10  # Of adding rows. One or two are usual.


def weighted_fit(kept: Spool, stream: Stream) -> Floats:
    """Return what weighted least squares on the kept rows gives, in centred coordinates."""
    R = empty_triangle(len(stream.shift) + 1)
    for block in kept:
        batch = stream.batch(block[:, :-1])
        R = with_rows(R, batch.X, batch.y, block[:, -1])
    return Squares(R, stream.shift).solution()


def calibrate_kept(job: FitJob, exact: Squares) -> int:
    """Adjust the weights so that the kept rows have the table's fit, row count and residual sum of squares.

    No positive weights can do that if, say, all kept rows of a rare category lie above the fit. Rows that bring
    the goal nearer are then added. Return their number.
    """
    stream, kept, rows = job.stream, job.kept, job.rows
    assert kept is not None
    coef, W, noise, before = exact.solution(), exact.whitener(), (exact.least() / rows) ** 0.5, kept.rows

    def terms(values: Floats) -> Floats:
        batch = stream.batch(values)
        errors = (batch.y - batch.X @ coef) / noise
        return np.column_stack(
            [(batch.X @ W) * (rows**0.5 * errors[:, None]), np.ones(len(errors)), errors**2]
        )

    goal = np.append(np.zeros(W.shape[1]), [1.0, 1.0])
    for _ in range(_MOST_ROUNDS):
        blocks = ((terms(block[:, :-1]), block[:, -1] / rows) for block in kept)
        limits = {
            "tolerance": _TOLERANCE / rows**0.5,
            "most_spread": _MOST_SPREAD,
            "floor": _LEAST_WEIGHT / rows,
        }
        weights, multipliers = calibrate(blocks, goal, **limits)
        if weights is not None:
            _replace_weights(kept, weights * rows)
            break
        if not len(more := _most_useful_rows(stream, kept, terms, multipliers)):
            break
        kept.append(np.column_stack([more, np.ones(len(more))]))
    gap = np.linalg.norm(exact.R[:, :-1] @ (weighted_fit(kept, stream) - coef)) / noise
    if weights is None or gap > _TOLERATED_GAP:
        job.warnings.append(
            Message(
                f"The saved rows could not be calibrated, and their fit is {gap:.2g} standard errors from this "
            )
            + Message("one. Raise ", Option("keep"), ", or use `censorctl reduce` with this target.")
        )
    return kept.rows - before


def _replace_weights(kept: Spool, weights: Floats) -> None:
    pieces = iter(np.split(weights, np.cumsum([len(block) for block in kept])))
    kept.rewrite(lambda block: np.column_stack([block[:, :-1], next(pieces)]))


def _most_useful_rows(
    stream: Stream, kept: Spool, terms: Callable[[Floats], Floats], multipliers: Floats
) -> Floats:
    """Return the rows that calibration would give most weight, two for each condition, less those kept already."""
    best, gains = np.empty((0, next(iter(kept)).shape[1] - 1)), np.empty(0)
    for batch in stream:
        best, gains = np.vstack([best, batch.values]), np.append(gains, terms(batch.values) @ multipliers)
        order = np.argsort(-gains, kind="stable")[: 2 * len(multipliers)]
        best, gains = best[order], gains[order]
    new = {row.tobytes(): row for row in best[gains > 0]}
    for block in kept:
        for row in block[np.isin(block[:, -2], best[:, -1]), :-1]:
            new.pop(row.tobytes(), None)
    return np.array(list(new.values()))


def kept_names(schema: Schema, target: str) -> list[str]:
    """Name the design's columns but the intercept, then the target and the weight."""
    names = [*schema.names[schema.intercept :], target]
    taken = {name.casefold() for name in names}
    return distinct_names([*names, "kept_weight" if "weight" in taken else "weight"])


def kept_frames(kept: Spool, schema: Schema, names: list[str]) -> Iterator[pl.DataFrame]:
    """Yield those columns."""
    for block in kept if kept.rows else [np.empty((0, len(schema.features) + 2))]:
        # After the target come the table's own weight, if it has one, and the kept row's.
        y, weights = block[:, len(schema.features)], block[:, len(schema.features) + 1 :].prod(axis=1)
        table = np.column_stack([schema.expand(block)[:, schema.intercept :], y, weights])
        yield pl.DataFrame(table, names, orient="row")
