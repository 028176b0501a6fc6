"""The steps of a batch fit: reading the table, factoring a sample, and conjugate gradients with both.

The *excess* of coefficients is |X (coef - solution)|^2. Least squares' own *statistical error* in that measure is
rank sigma^2, and tolerances are shares of it.
"""

import itertools
import math
from typing import cast

import numpy as np
from numpy.typing import NDArray

from censorctl.estimators.extensions.corrected.batch.passes import PROBES, PassSums, read_table
from censorctl.numerics.arrays import Floats, Table
from censorctl.numerics.conjugate_gradients import FlexibleCG
from censorctl.numerics.curvature import Curvature, from_gram, from_triangle
from censorctl.numerics.design import Design
from censorctl.numerics.gram import WeightedRows
from censorctl.numerics.qr import block_rows, empty_triangle, triangle_of, without_dependent
from censorctl.numerics.sampling import Sample
from censorctl.numerics.split_rows import weighted_rows
from censorctl.numerics.threads import Threads, even_blocks

EXACT = 1e-8
"""The tolerance at which coefficients agree with least squares to about 1e-4 of a standard error."""

MOST_STEPS = 12  # With one sample. After that, a larger one is the cheaper way on.
_FEW_COLUMNS = 12  # With this few, one badly sampled direction can spoil a last step that is not checked.
_DOMINANT = 0.5  # Of the sample's curvature in one direction. An ordinary row has at most about 0.25.
_FINE_PROBES = 16  # They put such a row below a quarter once in 500 times. A read's four do so once in 10.
_MOST_MEASURED = 96  # Measuring so many rows costs less than the factorisation, from 300 columns up.
_CANCELLED = 1e-12  # Residual squares from a Gram matrix are only rounding below this share of y'y.


class Problem:
    """A table, its ridge, and the count of passes over it."""

    def __init__(self, X: Design, y: Floats, ridge: float, threads: Threads) -> None:
        self.X, self.y, self.ridge, self.threads, self.passes = X, y, ridge, threads, 0

    def read(self, coef: Floats, probes: Floats | None = None) -> PassSums:
        """Read the table once. The gradient and the squares include the ridge.

        Like `triangle`, it raises FloatingPointError if a result is not finite.
        """
        self.passes += 1
        gradient, squares, scores = read_table(self.X, self.y, coef, self.threads, probes=probes)
        if self.ridge:
            gradient, squares = gradient - self.ridge * coef, squares + self.ridge * float(coef @ coef)
        if not math.isfinite(squares + gradient.sum()):
            raise FloatingPointError
        np.fmin(scores, math.inf, out=scores)  # A NaN here is a sum of infinities.
        return PassSums(gradient, squares, scores)

    def rows(self, sample: Sample | None) -> WeightedRows:
        return weighted_rows(self.X, self.y, sample, self.threads)

    def curvature(
        self, sample: Sample | None, *, single: bool = False, damping: Floats | float = 0.0
    ) -> Curvature:
        """Return the curvature of a sample or of all rows, trying float32 first if `single`."""
        rows = self.rows(sample)
        for kind in (np.float32, np.float64)[not single :]:
            if found := from_gram(rows, self.ridge, rows.gram(kind), damping):
                return found
        return from_triangle(self.triangle(sample))

    def triangle(self, sample: Sample | None) -> Floats:
        """Return the R of [X y] by QR, which is slow but is stable at any condition number and scale."""
        features = self.X.shape[1]
        R = empty_triangle(features + 1)
        np.fill_diagonal(R[:-1, :-1], math.sqrt(self.ridge))
        if sample is None:
            R = triangle_of(cast(Table, self.X), self.y, onto=R)
        else:
            for span in even_blocks(len(sample.rows), block_rows(features)):
                index = sample.rows[span]
                R = triangle_of(self.X[index], self.y[index], np.sqrt(sample.weights[span]), onto=R)
        if not np.isfinite(R).all():
            raise FloatingPointError
        return without_dependent(R, features)


def read_and_score(
    problem: Problem, curvature: Curvature, cg: FlexibleCG | None, rng: np.random.Generator
) -> tuple[FlexibleCG, Floats]:
    """Read the table at the best point that a new curvature suggests, and score every row by its leverage."""
    point = curvature.solution()
    if cg is not None:
        # The sample's own fit errs in proportion to the residual squares, and a Newton step from the last point
        # in proportion to the excess there. They err independently, so each is weighted by its precision.
        step, excess = curvature.solve(cg.gradient)
        noise = max(
            (1 - _CANCELLED) * curvature.squares - float(curvature.projection @ curvature.projection), 0
        )
        point += (cg.coef + step - point) * (noise / (noise + excess) if excess else 1)
    gradient, squares, scores = problem.read(point, curvature.probes(PROBES, rng))
    if cg is None:
        return FlexibleCG(point, gradient, squares), scores
    cg.add_point(point, gradient, squares)
    return cg, scores


def dominant_rows(problem: Problem, curvature: Curvature, sample: Sample) -> NDArray[np.intp]:
    """Return the sample's rows that make up most of its curvature in some direction.

    Such a row may stand for no others, and under its weight that direction would look converged long before it is.
    """
    probes = curvature.probes(_FINE_PROBES, np.random.default_rng(0))
    blocks = even_blocks(len(sample.rows), block_rows(len(probes)))
    scores = [np.square(problem.X[sample.rows[span]] @ probes).sum(axis=1) for span in blocks]
    shares = sample.weights * np.concatenate(scores)
    suspects = np.flatnonzero(shares > _DOMINANT / 2)  # Probes are rough, so these are measured exactly.
    suspects = suspects[np.argsort(shares[suspects])[-_MOST_MEASURED:]]
    index = sample.rows[suspects]
    return index[sample.weights[suspects] * curvature.leverages(problem.X[index]) > _DOMINANT]


def run_pcg(
    problem: Problem, curvature: Curvature, cg: FlexibleCG, scores: Floats, tolerance: float
) -> Floats | None:
    """Return the coefficients by preconditioned conjugate gradients, or None if they do not converge."""
    # The leverages add up to the degrees of freedom, which a ridge brings below the rank.
    freedom = min(curvature.rank, scores.sum())
    before, steps = 0.0, cg.iterate(lambda point: problem.read(point)[:2], curvature.solve)
    for step, excess, length in itertools.islice(steps, MOST_STEPS):
        squares = cg.squares - problem.ridge * float(cg.coef @ cg.coef)
        statistical = freedom * squares / len(problem.X)
        if excess <= max(curvature.rounding(cg.coef), EXACT * statistical):
            return cg.coef + step * (length > 0)
        # The last step needs no read if its length is guessed, and should shrink the excess as the one before did.
        # A length far from 1 shows a badly sampled direction, where a guess would go wrong.
        if excess < before / 2 and length > 0:
            shrink = max(excess / before, (1 - length) ** 2, min(1, _FEW_COLUMNS / len(step)))
            if excess * shrink < tolerance * statistical:
                return cg.coef + min(length, 1.0) * step
        before = excess
    return None
