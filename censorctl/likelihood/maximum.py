"""Maximum likelihood for Gaussian regression when y is known exactly or only to lie in an interval.

The log likelihood and its derivatives are sums over rows. `row_terms` gives them for any block of rows, and
`newton` sees only their totals, so the blocks may come from memory, from files or from other machines.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from censorctl.likelihood.intervals import as_intervals, median_end, typical_value
from censorctl.numerics.arrays import Floats, as_matrix, plain, spans
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.qr import solve, triangle_of, whitener
from censorctl.theory.truncated_normal import one_interval

Batches = Callable[[], Iterable[tuple[ArrayLike, ArrayLike, ArrayLike]]]

_MOST_STEPS = 100  # A fit takes about 7 steps, and finding that there is none about 25.
_HALVINGS = 40  # Of a step that lowers the likelihood. The last is 1e-12 of the first.
_NO_RESIDUAL = 1e-13  # Relative to the targets: what rounding leaves of a perfect fit.
# Curvatures are relative to that of exact rows. The search ends once one is _FLAT. By then any other
# direction without a maximum is below _NEARLY_FLAT, and is named with it.
_FLAT, _NEARLY_FLAT = 1e-10, 1e-6
_LEAST_SHARE = 1e-3  # A parameter with a smaller share in a flat direction is there by rounding.
# The Newton decrement is the squared distance to the maximum, in standard errors. Below _CONVERGED the fit is
# done. Below _ROUNDED it is done if it stops falling. Below _SAFE_STEP a full step is taken without a line
# search, because the gain may be lost in the rounding of the log likelihood.
_CONVERGED, _ROUNDED, _SAFE_STEP = 1e-16, 1e-6, 1e-3
_AS_EXACT = 1e-4  # In sigmas. The densities at the ends of a narrower interval cancel to too few digits.
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class NoMaximumError(ValueError):
    """No estimate exists. `columns` lists those whose coefficients can grow without bound, if that is why."""

    def __init__(self, cause: str, columns: Sequence[int] = ()) -> None:
        super().__init__(cause, columns)
        self.cause, self.columns = cause, list(columns)

    def __str__(self) -> str:
        return f"the likelihood has no maximum: {self.cause}"

    @classmethod
    def separated(cls, columns: Sequence[int]) -> Self:
        named = f"column{'s' * (len(columns) > 1)} {', '.join(map(str, columns))} of X"
        return cls(f"the rows that determine {named} are all cut off on one side", columns)


class ExpansionPoint(NamedTuple):
    """Where the likelihood is expanded. W whitens the columns.

    Around it the variables are Olsen's (delta, eta), at (0, 1), in which the log likelihood is concave: each
    end's standard score z becomes eta z - x'W delta.
    """

    coef: Floats
    sigma: float
    W: Floats


@dataclass(frozen=True)
class Expansion:
    """Some rows' log likelihood, its gradient and minus its Hessian. Those of further rows add."""

    value: float
    gradient: Floats
    information: Floats

    @classmethod
    def of_no_rows(cls, point: ExpansionPoint) -> Self:
        size = point.W.shape[1] + 1
        return cls(0.0, np.zeros(size), np.zeros((size, size)))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.value + other.value, self.gradient + other.gradient, self.information + other.information
        )


class IntervalFit(NamedTuple):
    """`covariance` is the inverse observed information of (coef, log sigma), or of coef if sigma was given.

    A column that earlier columns explain has coefficient 0 and variance 0. `factor` times its transpose is
    the covariance. `influence` times a row's gradient at `point` is how far that row moves the estimate.
    """

    coef: Floats
    sigma: float
    factor: Floats
    log_likelihood: float
    iterations: int
    point: ExpansionPoint
    influence: Floats

    @property
    def covariance(self) -> Floats:
        return self.factor @ self.factor.T


def maximise(batches: Batches, sigma: float | None = None) -> IntervalFit:
    """Fit with one pass over `batches()` a step, each batch being (X, lower, upper)."""

    def blocks() -> Iterator[tuple[Floats, Floats, Floats]]:
        for batch in batches():
            X = as_matrix(batch[0])
            lower, upper = as_intervals(X, batch[1], batch[2])
            for span in spans(X):
                yield plain(X[span]), plain(lower[span]), plain(upper[span])

    def expand_all(point: ExpansionPoint) -> Expansion:
        return sum((_expand(point, *block) for block in blocks()), Expansion.of_no_rows(point))

    R, rows, centre = None, 0, 0.0
    for X, lower, upper in blocks():
        informative = np.isfinite(lower) | np.isfinite(upper)
        centre = centre if rows else median_end(lower, upper)
        R = triangle_of(X, typical_value(lower, upper, centre, sigma), informative.astype(np.float64), onto=R)
        rows += int(informative.sum())
    if R is None or not rows:
        raise ValueError("no row has a finite end, so there is nothing to fit")
    return newton(R, rows, expand_all, sigma)


def newton(
    R: Floats, rows: int, expand_all: Callable[[ExpansionPoint], Expansion], sigma: float | None = None
) -> IntervalFit:
    """Maximise, starting from least squares on typical targets, whose triangle is R. Raises NoMaximumError."""
    coef, W = solve(R), whitener(R[:-1, :-1])
    residual = float(np.linalg.norm(R @ np.append(coef, -1)))
    least = 0.0 if sigma else _NO_RESIDUAL * float(np.linalg.norm(R[:, -1])) / math.sqrt(rows)
    point = ExpansionPoint(coef, sigma or residual / math.sqrt(rows), W)
    free = W.shape[1] + (sigma is None)
    units = np.append(np.ones(W.shape[1]), 1 / math.sqrt(rows))[:free]  # They bring eta to the size of delta.
    current, previous = None, math.inf
    for iteration in range(_MOST_STEPS):
        if point.sigma <= least:
            raise NoMaximumError("a line passes through every row, so sigma shrinks to 0")
        current = current or expand_all(point)
        curvatures, axes = np.linalg.eigh(current.information[:free, :free] * np.outer(units, units))
        if free and not curvatures[0] > _FLAT:
            raise _unbounded_direction(
                axes[:, ~(curvatures > _NEARLY_FLAT)], W, np.linalg.norm(R[:, :-1], axis=0)
            )
        inverse = (axes / curvatures @ axes.T) * np.outer(units, units)
        step = np.zeros(len(current.gradient))
        step[:free] = inverse @ current.gradient[:free]
        decrement = float(step @ current.gradient)
        if decrement < _CONVERGED or previous <= decrement < _ROUNDED:
            jacobian = np.zeros((len(coef) + 1, len(step)))  # Of (coef, log sigma) by (delta, eta).
            jacobian[:-1, :-1], jacobian[-1, -1] = point.sigma * W, -1
            jacobian = jacobian[: len(coef) + (sigma is None), :free]
            factor = jacobian @ (units[:, None] * axes / np.sqrt(curvatures))
            return IntervalFit(*point[:2], factor, current.value, iteration, point, jacobian @ inverse)
        previous = decrement
        longest = min(1, 0.5 / max(-step[-1], 0.5))  # A step may double sigma at most.
        for length in longest * 0.5 ** np.arange(_HALVINGS):
            scale = float(point.sigma / (1 + length * step[-1]))
            trial = ExpansionPoint(point.coef + scale * length * (W @ step[:-1]), scale, W)
            candidate = expand_all(trial)
            if candidate.value >= current.value or (
                decrement < _SAFE_STEP and math.isfinite(candidate.value)
            ):
                break
        point, current = trial, candidate
    raise NoMaximumError(
        f"it is still rising after {_MOST_STEPS} Newton steps, as sigma goes to 0 or infinity"
    )


def _unbounded_direction(axes: Floats, W: Floats, sizes: Floats) -> NoMaximumError:
    """Tell from the directions in which the likelihood is flat whether sigma or some columns are at fault."""
    if not np.linalg.norm(axes[W.shape[1] :]) < _LEAST_SHARE:
        return NoMaximumError("the bounds do not determine sigma, as when a line passes through every row")
    shares = np.linalg.norm(W @ axes[: W.shape[1]], axis=1) * sizes
    return NoMaximumError.separated(np.flatnonzero(shares > _LEAST_SHARE * shares.max()).tolist())


def _expand(point: ExpansionPoint, X: Floats, lower: Floats, upper: Floats) -> Expansion:
    terms = row_terms(X @ point.coef, lower, upper, point.sigma)
    white = np.matmul(X, point.W, order="C" if X.flags.c_contiguous else "F")  # X's own order is far quicker.
    information = np.empty((white.shape[1] + 1,) * 2)
    information[:-1, :-1] = white.T @ (white * terms.curvature[:, None])
    information[-1] = information[:, -1] = np.append(terms.mixed_curvature @ white, terms.eta_curvature.sum())
    gradient = np.append(terms.score @ white, terms.eta_score.sum())
    return Expansion(float(terms.log_likelihood.sum()), gradient, information)


class RowTerms(NamedTuple):
    """Each row's log likelihood, its derivatives, and minus its second ones, by eta and by the mean in sigmas."""

    log_likelihood: Floats
    score: Floats
    curvature: Floats
    eta_score: Floats
    mixed_curvature: Floats
    eta_curvature: Floats


def row_terms(fitted: Floats, lower: Floats, upper: Floats, sigma: float) -> RowTerms:
    """Return the terms of rows with these means and bounds."""
    terms = np.empty((len(RowTerms._fields), len(fitted)))
    _fill_terms(plain(fitted), plain(lower), plain(upper), float(sigma), terms)
    terms[0] -= (lower == upper) * math.log(sigma)
    return RowTerms(*terms)


@lean_kernel
def _fill_terms(fitted: Floats, lower: Floats, upper: Floats, sigma: float, terms: Floats) -> None:
    # `one_interval` gives the terms by the mean alone. This adds those that involve eta.
    for i in range(len(fitted)):
        a, b = (lower[i] - fitted[i]) / sigma, (upper[i] - fitted[i]) / sigma
        log_probability, score, curvature = one_interval(a, b)
        eta_score, mixed_curvature, eta_curvature = 1 - score * score, -score, 1 + score * score
        if b - a > _AS_EXACT:
            # The density at each end, over the interval's probability. Their difference is the score.
            if math.isinf(a) or math.isinf(b):
                density_a, density_b = max(score, 0.0), max(-score, 0.0)
            else:
                density_a = math.exp(-a * a / 2 - log_probability) / _ROOT_TWO_PI
                density_b = math.exp(-b * b / 2 - log_probability) / _ROOT_TWO_PI
            a, b = a if density_a > 0 else 0.0, b if density_b > 0 else 0.0
            eta_score = b * density_b - a * density_a
            mixed_curvature = a * density_a * (a - score) + b * density_b * (score - b)
            eta_curvature = eta_score * eta_score + b * b * b * density_b - a * a * a * density_a
        terms[0, i], terms[1, i], terms[2, i] = log_probability, score, curvature
        terms[3, i], terms[4, i], terms[5, i] = eta_score, mixed_curvature, eta_curvature
