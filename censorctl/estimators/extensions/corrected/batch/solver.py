"""Least squares on a whole table by conjugate gradients, preconditioned by a sample of its rows.

1. Draw the sample. If leverages look equal, a uniform one serves. Otherwise a uniform pilot is fitted, one read of
   the table gives every row's rough leverage, and the rest of the budget is drawn by that.
2. Factor the sample's curvature. The next read checks it against every row, and adds any row that it missed.
3. Take conjugate-gradient steps, one read each, until the error left is small beside the statistical error.

If that does not converge, the sample doubles. With all rows it is the normal equations, refined if they need it.
With no budget, `plan` goes there at once if that costs least, as it does on a table of mostly zeros.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censorctl.estimators.extensions.corrected.batch import plan
from censorctl.estimators.extensions.corrected.batch.passes import PROBES
from censorctl.estimators.extensions.corrected.batch.steps import (
    EXACT,
    MOST_STEPS,
    Problem,
    dominant_rows,
    read_and_score,
    run_pcg,
)
from censorctl.numerics.arrays import Floats, Mask, require_finite
from censorctl.numerics.curvature import RESOLVED, Curvature, from_gram
from censorctl.numerics.qr import solve
from censorctl.numerics.sampling import GrowingSample, Sample

_TOLERANCE = 0.05  # The excess left with a sample: the fit's MSE is then within 5% of that of least squares.
_PILOT_SHARE = 0.4  # Of the sample. Less misjudges leverage, and more leaves few rows to place by it.
_NOISELESS = 1e-10  # Below this share of y'y, float32's rounding outweighs the noise and costs many steps.
_LEAST_DAMPING, _FLOAT64_DAMPING = (
    1e-3,
    1e-7,
)  # Enough for a Gram matrix of any rank, in float32 and in float64.
_ILL_CONDITIONED = 0.05  # The share of directions that float32 cannot resolve. Fewer may be chance gaps.
_AS_GOOD_AS_QR = 0.01  # With this least eigenvalue the normal equations lose at most a digit more.

# A row's score is its leverage under the sample's curvature. No true leverage exceeds 1.
_MISSED_SCORE = 30.0  # Beyond the probes' noise: such a row has a direction that the sample lacks.
_SLOWING_SCORE = 3.0  # Such a row costs conjugate gradients a step of its own, unless it joins the sample.
_FLOOR = 0.2  # This share of the mean is added to each score, which the probes may understate by chance.

_RARE = "the sample missed some rare or extreme rows"


class TableFit(NamedTuple):
    """A fit to a whole table.

    `triangle` is a square R, upper triangular unless pivoting was needed. R'R is the curvature of the `kept` rows
    under their `weights`, plus the ridge. `reason` says why the sample outgrew its budget, if it did. `sigma` is
    the scale of Huber's loss, or 0 without it.
    """

    coef: Floats
    triangle: Floats
    kept: NDArray[np.intp]
    weights: Floats
    passes: int
    reason: str
    sigma: float = 0.0


def correct_table(problem: Problem, allowed: int | None, rng: np.random.Generator) -> TableFit:
    """Fit the table from `allowed` rows' curvature or as many more as that takes; if None, the cheapest way."""
    reason = "the values are too large or too small for a sample's squares"
    try:
        fit, reason = _from_sample(problem, allowed, rng)
        if fit := fit or _from_all_rows(problem, reason, rng):
            return fit
    except FloatingPointError:
        require_finite(problem.X, problem.y)
    R = problem.triangle(None)
    return _with_all_rows(problem, solve(R), R[:-1, :-1], reason)


def _from_sample(
    problem: Problem, allowed: int | None, rng: np.random.Generator
) -> tuple[TableFit | None, str]:
    """Return the fit, or None if it needs all rows; and why it would keep more than allowed."""
    rows, features = problem.X.shape
    reason = f"a stable curvature of {features} columns needs {plan.least_rows(features)} rows"
    if all(plan.first_count(problem.X, allowed, even=even) >= rows for even in (True, False)):
        return None, reason
    even, spread = plan.inspect_pilot_rows(problem.X, rng)
    if (count := plan.first_count(problem.X, allowed, even=even)) >= rows:
        return None, reason
    sample, cg = GrowingSample(rows, count if even else round(_PILOT_SHARE * count), rng), None
    single = plan.tries_float32(problem.X)
    if not even:
        pilot, single = _pilot_curvature(problem, sample.drawn, spread, single)
        cg, scores = read_and_score(problem, pilot, None, rng)
        extra, missed = count - len(sample), _count_outside(scores > _MISSED_SCORE, sample)
        if missed > extra / 2:  # Enlarge the sample by the high-leverage rows that the pilot missed.
            extra, reason = missed + extra // 2, _RARE
        if not _grow(problem, pilot, sample, scores, _MISSED_SCORE, extra):
            return None, reason
    # With no budget to respect, rows are added as soon as that is cheaper than the steps they would cost.
    # With one, they are added only if those steps would be too many.
    tolerated, updated = MOST_STEPS if allowed else 0, None
    for attempt in itertools.count():
        curvature = updated or problem.curvature(sample.drawn, single=single)
        cg, scores = read_and_score(problem, curvature, cg, rng)
        if single and cg.squares < _NOISELESS * curvature.squares:
            single, curvature = False, problem.curvature(sample.drawn)
            cg, scores = read_and_score(problem, curvature, cg, rng)
        if scores[sample.drawn.rows].max() > _MISSED_SCORE:
            raise FloatingPointError  # The factor misses its own rows, so their products have left float64.
        is_lacking = _count_outside(scores > _MISSED_SCORE, sample) > 0
        is_lacking |= not attempt and _count_outside(scores > _SLOWING_SCORE, sample) > tolerated
        tolerance = min(_TOLERANCE, 2 * features / len(sample))  # A large sample makes accuracy cheap.
        if not is_lacking and (coef := run_pcg(problem, curvature, cg, scores, tolerance)) is not None:
            coef = curvature.without_dependent(coef)  # The pilot shares a coefficient among equal columns.
            return TableFit(coef, curvature.root, *sample.drawn, problem.passes, reason), reason
        lacking = np.setdiff1d(np.flatnonzero(scores > 1), sample.drawn.rows, assume_unique=True)
        extra, reason, updated = len(lacking), _RARE, None
        # A uniform sample has not yet been searched for dominant rows, as `_grow` does.
        if is_lacking and not (attempt or even) and extra < features and len(sample) + extra < rows:
            updated = curvature.with_rows(problem.X[lacking], problem.y[lacking])
        if updated:  # That cost far less than a new factor.
            sample.include(lacking)
            continue
        if attempt or not is_lacking:
            extra, reason = extra + len(sample), "the fit did not converge with fewer"
        if not _grow(problem, curvature, sample, scores, 1, extra):
            break
    return None, reason


def _pilot_curvature(problem: Problem, pilot: Sample, spread: Floats, single: bool) -> tuple[Curvature, bool]:
    """Return the curvature by which rows are first scored, and whether float32 is worth trying for the sample.

    Damping shrinks the pilot's noisy fit, and bounds leverages in directions that it missed by chance. But it
    hides the leverage in directions of small eigenvalue, so an ill-conditioned table gets as little as will do.
    """
    features, rows = len(spread), problem.rows(pilot)
    damping = np.maximum(spread * features / len(pilot.rows), _LEAST_DAMPING)
    if not single:
        return problem.curvature(pilot, damping=damping), False
    gram, light = rows.gram(np.float32), 3 * RESOLVED[np.float32]
    if (curvature := from_gram(rows, problem.ridge, gram, light)) is None:
        return problem.curvature(pilot, damping=_FLOAT64_DAMPING), False
    # The trace of the damping times H^-1 counts the directions that even this much hides.
    probes = curvature.probes(PROBES, np.random.default_rng(0)) * curvature.norms[:, None]
    if light * np.vdot(probes, probes) > _ILL_CONDITIONED * features:
        return curvature, False
    single = features >= plan.FLOAT32_FIRST or curvature.least_eigenvalue > light + RESOLVED[np.float32]
    return from_gram(rows, problem.ridge, gram, damping) or curvature, single


def _count_outside(marked: Mask, sample: GrowingSample) -> int:
    return int(np.count_nonzero(marked) - np.count_nonzero(marked[sample.drawn.rows]))


def _grow(
    problem: Problem, curvature: Curvature, sample: GrowingSample, scores: Floats, certain: float, extra: int
) -> bool:
    """Add `extra` rows by their scores, with all above `certain`; or return False if that would be every row."""
    if len(sample) + extra >= len(scores):
        return False
    chances = np.minimum(scores, 1)
    chances += _FLOOR * chances.mean() or 1.0
    chances[scores > certain] = math.inf
    chances[dominant_rows(problem, curvature, sample.drawn)] = math.inf  # Their weight becomes 1.
    sample.add(chances, extra)
    return True


def _from_all_rows(problem: Problem, reason: str, rng: np.random.Generator) -> TableFit | None:
    """Solve the normal equations, and refine them if rounding may matter. Return None if QR is needed."""
    curvature = from_gram(problem.rows(None), problem.ridge)
    if curvature is None:
        require_finite(problem.X, problem.y)
        return None
    coef: Floats | None = (start := curvature.solution())
    squares = curvature.squares - curvature.projection @ curvature.projection - problem.ridge * start @ start
    # A Gram matrix's rounding acts like that of the fitted values, magnified by its least eigenvalue.
    least, allowed = curvature.least_eigenvalue, EXACT * curvature.rank * squares / len(problem.X)
    if not (least > _AS_GOOD_AS_QR or curvature.rounding(start) < least * allowed):
        coef = run_pcg(problem, curvature, *read_and_score(problem, curvature, None, rng), EXACT)
    if coef is None:
        return None
    return _with_all_rows(problem, curvature.without_dependent(coef), curvature.root, reason)


def _with_all_rows(problem: Problem, coef: Floats, triangle: Floats, reason: str) -> TableFit:
    rows = len(problem.X)
    return TableFit(coef, triangle, np.arange(rows), np.broadcast_to(1.0, rows), problem.passes + 1, reason)
