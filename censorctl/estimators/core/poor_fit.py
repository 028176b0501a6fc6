"""The judge of a poor fit: its errors on a sample of the rows that it learned from, beside those of a reference.

    verdict      reference       limit                                       what follows
    inexact      least squares   2% more squared error                       the `fit` command warns
    poor         no fit          4 times the squared error                   `PoorFitWarning`
    diverged     no fit          a typical error 1,000 times its largest     an experiment records the run

No fit means predicting the targets' mean if a column is constant, and 0 otherwise. Judging changes no estimate,
and its cost does not grow with the rows, but it can miss a fit that is far off on only a few of them. That is how
a random sample of rows usually fails, so a method that samples a whole table is judged on all of it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from censorctl.numerics.arrays import Floats, Table, common_dtype, spans

TOLERATED_EXCESS = 0.02
"""A residual sum of squares this far above the least is 1% in sigma, and is worth a warning."""
_FAR_WORSE = (
    4.0  # A noisy but sound method, such as NLMS with a full step on rows that explain nothing, reaches 2.
)
_DIVERGED = 1000.0  # An estimate this far off would swamp any mean over runs.
_PERFECT = 1e-12  # A residual sum of squares below this share of the targets' is that of a perfect fit.

_MOST_ROWS = 512  # The sample holds half to all of this many, which fixes a mean square to about 10%.
_LEAST_ROWS = 32  # Fewer say too little.
_LATEST_ROWS = 24  # Of the sample: enough that a few odd ones cannot decide a verdict.
_BLOCK = 16_384  # Targets summed at once: they stay in cache, and a mapped y is never copied whole.
_FEW_TARGETS = 16  # Up to this many, a Python loop is quicker than numpy's calls.
_LEAST_LEFT = 1e-6  # Of a sum of squares after cancelling, which leaves about ten digits.
# A caller may read the fit after every row. It is judged again once there are this many times the rows, or its
# coefficients' squared length has grown by this factor, as it does when a fit diverges.
_MORE_ROWS, _MORE_SIZE = 1.1, 2.0
_UNLIKE_SIZES = 30.0  # One step size cannot serve columns this unlike: their rates differ by its square.
_FEW_ROWS_PER_COLUMN = 3  # With so few, least squares' own error is half the noise's variance, or more.


def relative_excess(residual: float, least: float, total: float, optimism: float = 0.0) -> float:
    """Return by what fraction a residual sum of squares exceeds the least. `total` is the sum of y squared.

    Least squares on a sample fits that sample's noise, by the fraction `optimism`, which makes any other fit look
    worse. Twice that is allowed for.
    """
    if residual <= _PERFECT * total:
        return 0.0
    return float(residual / least - 1 - 2 * optimism) if least > _PERFECT * total else math.inf


def describe_excess(excess: float) -> str:
    """Put a `relative_excess` into words.

    >>> describe_excess(0.123), describe_excess(11.0)
    ('12.3% above the least', '12 times the least')
    """
    if math.isinf(excess):
        return "above 0, though an exact fit exists"
    return f"{excess:.1%} above the least" if excess < 1 else f"{excess + 1:.3g} times the least"


class FitCheck(NamedTuple):
    """Every `stride`-th row of a stream, and sums over all its targets. It never changes in place."""

    parts: tuple[tuple[Table, Table], ...] = ()  # The sample's X and y, in pieces: a short batch copies none.
    stride: int = 1
    seen: int = 0
    origin: complex = 0.0  # The first target. The sums are about it, so that an offset costs no digits.
    total: complex = 0.0
    squares: float = 0.0
    judged_at: int = 0  # `seen` when a fit was last judged,
    judged_size: float = 0.0  # and the squared length of its coefficients.

    def sample(self) -> tuple[Floats, Floats]:
        """Return the sample's X and y."""
        X, y = (
            np.concatenate(pieces, dtype=common_dtype(*pieces)) for pieces in zip(*self.parts, strict=True)
        )
        return X, y

    def add(self, X: Table, y: Table) -> Self:
        """Return the check with these rows added."""
        if not len(y):
            return self
        parts, stride, earlier, origin, total, squares = self[:6]
        seen = earlier + len(y)
        if seen > _MOST_ROWS * stride:
            factor = 1 << ((seen - 1) // (_MOST_ROWS * stride)).bit_length()
            stride *= factor
            if parts:
                old_X, old_y = self.sample()
                parts = ((old_X[::factor].copy(), old_y[::factor].copy()),)
        if (first := -earlier % stride) < len(y):
            parts += ((np.array(X[first::stride]), np.array(y[first::stride])),)
        if not earlier:
            origin = complex(y[0]) if y.dtype.kind == "c" else float(y[0])
        more, more_squares = _sums(y, origin)
        return type(self)(parts, stride, seen, origin, total + more, squares + more_squares, *self[6:])

    def is_due(self, coef: Floats) -> bool:
        """Say whether enough has changed since `judged` for a fit to be worth judging again."""
        size = float(np.vdot(coef, coef).real)
        return self.seen > _MORE_ROWS * self.judged_at or size > _MORE_SIZE * self.judged_size

    def judged(self, coef: Floats) -> Self:
        """Return the check, having noted that this fit was judged."""
        return self._replace(judged_at=self.seen, judged_size=float(np.vdot(coef, coef).real))

    def has_diverged(self, fit: Floats | Callable[[Floats], Floats]) -> bool:
        """Say whether the median error, on the sample or on its latest rows, dwarfs the largest target.

        `fit` is the coefficients, or a function from rows to predictions.
        """
        if not self.seen:
            return False
        X, y = self.sample()
        errors = np.abs(y - (fit(X) if callable(fit) else X @ fit))
        largest = max(np.abs(y).max(), abs(self.origin + self.total / self.seen))
        return bool(max(np.median(errors), np.median(errors[-_LATEST_ROWS:])) > _DIVERGED * largest > 0)

    def complaint(
        self, coef: Floats, table: tuple[Table, Table] | None, kept: int, shrinks: bool, one_step_size: bool
    ) -> str:
        """Return how and why the fit is far worse than none, or "" if it is not.

        `table` holds all rows, to judge it by those. A fit that `shrinks` towards 0 is compared with 0,
        whatever the columns.
        """
        if self.seen < _LEAST_ROWS:
            return ""
        X, y = self.sample()
        with np.errstate(all="ignore"):
            errors, shift = _squared(y - X @ coef), self.total / self.seen
            variance, mean = self.squares / self.seen - _squared(shift), self.origin + shift
            error = _mean_squared_error(*table, coef) if table else errors.mean()
            if not error > _FAR_WORSE * variance:
                return ""
            has_constant = ((X[0] == X).all(axis=0) & (X[0] != 0)).any()
            guess = mean if has_constant and variance > 0 and not shrinks else 0.0
            # The sample may hold fewer or more than its share of a few huge targets, so the larger figure counts.
            none = max(variance + _squared(mean - guess), _squared(y - guess).mean())
            if not error > _FAR_WORSE * none > 0:
                return ""
            found = f"its errors are {math.sqrt(error / none):.3g} times those of predicting "
            return f"{found}{'the mean' if guess else '0'}. {_cause(X, errors / none, kept, one_step_size)}"


def _squared(values: Any) -> Any:
    return (values * values.conjugate()).real


def _mean_squared_error(X: Table, y: Table, coef: Floats) -> float:
    return float(sum(_squared(y[span] - X[span] @ coef).sum() for span in spans(X)) / len(y))


def _sums(y: Table, origin: complex) -> tuple[complex, float]:
    """Return the sums of y - origin and of its squared moduli."""
    total: complex = 0.0
    squares = 0.0
    if len(y) <= _FEW_TARGETS:
        for value in y.tolist():
            gap = value - origin
            total, squares = total + gap, squares + gap.real * gap.real + gap.imag * gap.imag
        return total, squares
    if y.dtype == np.float64 and y.flags.c_contiguous and isinstance(origin, float):
        # Plain sums need no copy, if few digits cancel.
        plain_squares, plain_total = float(np.vdot(y, y)), float(np.einsum("i->", y))
        about_origin = plain_squares - origin * (2 * plain_total - len(y) * origin)
        if about_origin > _LEAST_LEFT * plain_squares:
            return plain_total - len(y) * origin, about_origin
    for start in range(0, len(y), _BLOCK):
        gaps = np.subtract(y[start : start + _BLOCK], origin, dtype=common_dtype(y, np.asarray(origin)))
        total, squares = total + gaps.sum().item(), squares + float(np.vdot(gaps, gaps).real)
    return total, squares


def _cause(X: Floats, relative_errors: Floats, kept: int, one_step_size: bool) -> str:
    if kept < _FEW_ROWS_PER_COLUMN * X.shape[1]:
        return f"It kept only {kept} rows for {X.shape[1]} columns: keep more."
    if relative_errors.mean() < _FAR_WORSE:
        return "It is far off on a few rows, which are unlike any that it kept: keep more, or use ls."
    sizes = np.sqrt(_squared(X).mean(axis=0))
    if one_step_size and sizes.max() > _UNLIKE_SIZES * sizes[sizes > 0].min(initial=np.inf):
        return "Its one step size cannot serve columns of such unlike sizes: centre and rescale them."
    if relative_errors[-len(X) // 16 :].mean() < _FAR_WORSE:
        return "It suits only the latest rows, so they are probably ordered: shuffle them, or use ls."
    if one_step_size:
        return "Its steps have not settled: centre and rescale the columns, try another step, or use ls."
    return "The rows that it used are probably unlike the rest: shuffle the rows, keep more, or use ls."
