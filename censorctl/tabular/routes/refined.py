"""The default for --keep: a censoring pass, then conjugate gradients until the fit is close to least squares.

One pass cannot be trusted on a sorted table, because the estimator judges each row by rows unlike it. The
kept rows still give X'X well, so as a preconditioner they leave only a few passes of O(p) a row.
"""

from itertools import chain

import numpy as np

from censorctl.estimators.core.poor_fit import TOLERATED_EXCESS, describe_excess
from censorctl.numerics.arrays import Floats
from censorctl.numerics.conjugate_gradients import FlexibleCG
from censorctl.support.options import Message, Option
from censorctl.tabular.routes.by_estimator import start_estimator, state_of
from censorctl.tabular.routes.job import Estimate, FitJob
from censorctl.tabular.routes.kept_rows import calibrate_kept
from censorctl.tabular.routes.order import ORDERED, TargetOrder
from censorctl.tabular.routes.squares import Squares, sigma_and_r_squared, with_categories, with_rows

# The excess is judged by the kept rows' X'X, so this leaves a wide margin below the 2% promised.
_TOLERANCE = 1e-4
_MOST_STEPS = 200  # Ordinary tables take fewer than 10.
# A row violates a linear relation between columns if it misses by this share of the terms. A column's size counts a
# little of its shift, because its values were rounded before they were centred.
_VIOLATION, _SHIFT_COUNTED = 1e-8, 1e-5
_RAISE_KEEP = Message(" Raise ", Option("keep"), ".")


def fit_refined(job: FitJob) -> Estimate:
    """Fit the job's rows together with those of a resumed model, which its stored R stands in for."""
    stream = job.stream
    earlier, kept_R = (
        with_categories(job.state.get(key), job.earlier_schema, stream.schema) for key in ("all", "kept")
    )
    estimator, order, all_R = start_estimator(job), TargetOrder(job.state), earlier
    rows_kept = int(job.state.get("rows_kept", 0))
    for batch in stream:
        estimator.partial_fit(batch.X, batch.y)
        index, weights = estimator.kept_index_, estimator.kept_weights_
        kept_R = with_rows(kept_R, batch.X[index], batch.y[index], weights)
        rows_kept += len(index)
        order.add(batch.y, batch.scale)
        if job.kept:
            job.kept.append(np.column_stack([batch.values[index], weights]))
        if job.wants_state or job.kept:
            all_R = with_rows(all_R, batch.X, batch.y)
    squares, added = _with_full_rank(job, kept_R)
    # Saved rows can be calibrated only to the exact fit: a level with a single row allows no other.
    calibrates = job.kept is not None and not job.earlier_rows
    start = Squares(all_R, stream.shift) if calibrates else squares
    coef, first, residual, passes = _refine(job, earlier, start)
    if order.drifts and residual > 0 and first / residual - 1 > TOLERATED_EXCESS:
        job.notices.append(
            f"After one pass the residual sum of squares was {describe_excess(first / residual - 1)}; {ORDERED}. "
            "The later passes mended that."
        )
    if calibrates and residual > 0:
        added += calibrate_kept(job, start)
    sigma, r_squared = sigma_and_r_squared(
        residual, order.total(job.settings.intercept), job.divisor(squares.rank)
    )
    method = f"{job.settings.algorithm}, then {passes} more {'pass' if passes == 1 else 'passes'} over all rows to "
    method += "check it" if passes == 1 else "refine it by conjugate gradients"
    if calibrates:
        method = f"exact least squares, with rows kept by {job.settings.algorithm}"
    rows_kept += added
    state = {"all": all_R, "kept": squares.R, "order": order.sums, "rows_kept": np.array(rows_kept)}
    return Estimate(
        coef,
        sigma,
        rows_kept,
        method,
        squares.dependent(),
        r_squared,
        details={"passes": passes + 1},
        state=state | state_of(estimator),
    )


def _with_full_rank(job: FitJob, R: Floats) -> tuple[Squares, int]:
    """Keep further rows until no column is collinear in the kept rows unless it is so in all."""
    squares, added = Squares(R, job.stream.shift), 0
    columns, weights = squares.relations()
    for batch in job.stream if columns else ():
        while columns:
            sizes = np.abs(batch.X).max(axis=0) + _SHIFT_COUNTED * np.abs(job.stream.shift)
            gaps = np.abs(batch.X[:, columns] - batch.X @ weights) > _VIOLATION * (
                sizes[columns] + sizes @ abs(weights)
            )
            index = np.unique(gaps.argmax(axis=0)[gaps.any(axis=0)])
            if not len(index):
                break
            wider = Squares(with_rows(squares.R, batch.X[index], batch.y[index]), job.stream.shift)
            if wider.rank <= squares.rank:
                break
            squares, added = wider, added + len(index)
            columns, weights = squares.relations()
            if job.kept:
                job.kept.append(np.column_stack([batch.values[index], np.ones(len(index))]))
    return squares, added


def _refine(job: FitJob, earlier: Floats, squares: Squares) -> tuple[Floats, float, float, int]:
    """Return the coefficients, the residual sum of squares before and after, and the number of passes."""

    def read(coef: Floats) -> tuple[Floats, float]:
        gradient, residual = np.zeros(len(coef)), 0.0
        for X, y in chain([(earlier[:, :-1], earlier[:, -1])], ((batch.X, batch.y) for batch in job.stream)):
            errors = y - X @ coef
            gradient += errors @ X
            residual += float(errors @ errors)
        return gradient, residual

    def precondition(gradient: Floats) -> tuple[Floats, float]:
        white = gradient @ W
        return W @ white, float(white @ white)

    coef, W = squares.solution(), squares.whitener()
    fit = FlexibleCG(coef, *read(coef))
    first = fit.squares
    for passes, (_, excess, _) in enumerate(fit.iterate(read, precondition), 1):
        residual = squares.above_rounding(fit.squares, fit.coef)
        if residual == 0 or excess <= _TOLERANCE * residual:
            break
        if passes > _MOST_STEPS:
            job.warnings.append(f"The fit was still improving after {_MOST_STEPS} passes." + _RAISE_KEEP)
            break
    return fit.coef, first, residual, passes
