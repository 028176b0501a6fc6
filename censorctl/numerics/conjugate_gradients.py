"""Preconditioned conjugate gradients for least squares, one step at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from censorctl.numerics.arrays import Floats

Preconditioner = Callable[[Floats], tuple[Floats, float]]
"""From a gradient g to Mg and g'Mg, where M is near the inverse of X'X."""

# A step with less than this outside the earlier ones, in squares, adds only rounding error.
_NEW_SHARE = 1e-8


class FlexibleCG:
    """Flexible conjugate gradients: the best coefficients in the affine span of all points read so far.

    Every step is made conjugate to all earlier ones, so the preconditioner may change and any other point may be
    added. With e = y - X coef, `gradient` is X'e and `squares` is e'e.
    """

    def __init__(self, coef: Floats, gradient: Floats, squares: float) -> None:
        self.coef, self.gradient, self.squares = coef, gradient, squares
        # The steps between points, made orthonormal under X'X, and X'X times each.
        self._steps = self._products = np.empty((0, len(coef)))

    def iterate(
        self, read: Callable[[Floats], tuple[Floats, float]], precondition: Preconditioner
    ) -> Iterator[tuple[Floats, float, float]]:
        """Take steps until the caller stops asking. `read` is a pass over the rows: from a point to X'e and e'e.

        Before each pass, yield the proposed step; g'Mg, which estimates how far `squares` lies above its minimum;
        and the best length of the step before.
        """
        length = 1.0
        while True:
            step, excess = precondition(self.gradient)
            step = step - (self._products @ step) @ self._steps
            yield step, excess, length
            point = self.coef + step
            length = self.add_point(point, *read(point))

    def add_point(self, point: Floats, gradient: Floats, squares: float) -> float:
        """Take a point's gradient and squares. Return the best length of the step to it, or 0 if it is rounding."""
        # The gradient is linear, so its change is X'X times the step.
        step, product = point - self.coef, self.gradient - gradient
        shares = self._products @ step
        step, product = step - shares @ self._steps, product - shares @ self._products
        length, curvature = 0.0, float(step @ product)
        if curvature > _NEW_SHARE * float(shares @ shares):
            length = float(step @ self.gradient) / curvature
            self._steps = np.vstack([self._steps, step / curvature**0.5])
            self._products = np.vstack([self._products, product / curvature**0.5])
        # Starting from the newest point keeps the rounding of earlier, worse ones out of the result.
        along = self._steps @ gradient
        self.coef, self.gradient = point + along @ self._steps, gradient - along @ self._products
        self.squares = squares - float(along @ along)
        return length
