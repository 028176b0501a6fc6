"""The kept rows: weights that make them stand for the whole table, and the file that holds them."""

import csv
from typing import IO

import numpy as np
import polars as pl

from censorctl.numerics.arrays import Floats
from censorctl.numerics.qr import empty_triangle
from censorctl.reader.cells import distinct_names
from censorctl.reader.schema import Schema
from censorctl.support.text import safe_cell
from censorctl.tabular.routes.squares import Squares, with_rows
from censorctl.tabular.rows.spool import Spool
from censorctl.tabular.rows.stream import Stream

# Calibration multiplies a weight by a factor between these, so that no row is lost and none takes over.
_LEAST, _MOST = 0.1, 10.0
_OFFSET = float(np.log((1 - _LEAST) / (_MOST - 1)))  # It makes the factor 1 where the multipliers are 0.
# This slight penalty on the multipliers gives a minimum even where the bounds rule the goal out.
_PENALTY = 1e-7


def weighted_fit(kept: Spool, stream: Stream) -> Floats:
    """Return what weighted least squares on the kept rows gives, in centred coordinates."""
    R = empty_triangle(len(stream.shift) + 1)
    for block in kept:
        batch = stream.batch(block[:, :-1])
        R = with_rows(R, batch.X, batch.y, block[:, -1])
    return Squares(R, stream.shift).solution()


def calibrate(kept: Spool, stream: Stream, coef: Floats, whitener: Floats, residual: float) -> None:
    """Adjust the weights so that the kept rows have the table's fit, row count and residual sum of squares.

    This is the bounded calibration of survey sampling: each weight is scaled by a logistic function of
    the row's terms in those conditions, and the multipliers minimise a convex function.
    """
    from scipy.optimize import minimize
    from scipy.special import expit

    rows = stream.rows

    def terms(block: Floats) -> Floats:
        batch = stream.batch(block[:, :-1])
        errors = (batch.y - batch.X @ coef) / np.sqrt(residual / rows)
        scores = (batch.X @ whitener) * (np.sqrt(rows) * errors[:, None])
        return np.column_stack([scores, np.ones(len(errors)), errors**2])

    def factors(u: Floats) -> Floats:
        return np.asarray(_LEAST + (_MOST - _LEAST) * expit(u + _OFFSET))

    goal = np.append(np.zeros(whitener.shape[1]), [1.0, 1.0])

    def objective(multipliers: Floats) -> tuple[float, Floats]:
        value, gradient = multipliers @ (_PENALTY / 2 * multipliers - goal), _PENALTY * multipliers - goal
        for block in kept:
            z, shares = terms(block), block[:, -1] / rows
            u = z @ multipliers
            value += shares @ (_LEAST * u + (_MOST - _LEAST) * np.logaddexp(0, u + _OFFSET))
            gradient += (shares * factors(u)) @ z
        return float(value), gradient

    limits = {"maxiter": 300, "gtol": 1e-8, "ftol": 0.0}
    multipliers = minimize(objective, np.zeros(len(goal)), jac=True, method="L-BFGS-B", options=limits).x
    kept.rewrite(
        lambda block: np.column_stack([block[:, :-1], block[:, -1] * factors(terms(block) @ multipliers)])
    )


def write_kept(file: IO[str], kept: Spool, schema: Schema, target: str) -> str:
    """Write the design's columns but the intercept, the target and the weight. Return the weight's name."""
    names = [*schema.names[schema.intercept :], target]
    taken = {name.casefold() for name in names}
    names = distinct_names([*names, "kept_weight" if "weight" in taken else "weight"])
    csv.writer(file, lineterminator="\n").writerow(map(safe_cell, names))
    for block in kept:
        # After the target come the table's own weight, if it has one, and the kept row's.
        y, weights = block[:, len(schema.features)], block[:, len(schema.features) + 1 :].prod(axis=1)
        table = np.column_stack([schema.expand(block)[:, schema.intercept :], y, weights])
        file.write(pl.DataFrame(table, orient="row").write_csv(include_header=False))
    return names[-1]
