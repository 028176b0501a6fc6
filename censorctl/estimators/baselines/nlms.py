"""The normalised LMS filter, the usual baseline of adaptive filtering."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from censorctl.estimators.core.base import Look, StreamingEstimator
from censorctl.estimators.core.errors import ParameterError
from censorctl.numerics.arrays import Floats, Mask
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.row_operations import add_row, dot, squared_norm
from censorctl.numerics.simd import aligned_zeros, padded

_STABLE_BELOW = 2  # At this step a row's residual only changes sign; beyond it, the residual grows.


@dataclass(kw_only=True, eq=False, repr=False)
class NLMS(StreamingEstimator):
    """Normalised LMS on every row, at O(p) a row:

        theta += step e x / (delta + |x|^2)

    delta keeps the noise on a nearly silent row from making a huge step. It is `regularization` times the mean
    of |x|^2 so far, so it has no unit. The default halves the step on a row 15 dB below the mean, and barely
    changes it on a typical one; 0 gives the textbook filter.
    """

    look = Look("NLMS", "red", "3", 3)
    needs_like_sized_columns = True

    step: float = 0.5
    regularization: float = 0.03

    _STATE = ("_theta", "_energy")

    def check_params(self) -> None:
        super().check_params()
        if self.step is None or self.step >= _STABLE_BELOW:
            raise ParameterError(
                f"step must be above 0 and below {_STABLE_BELOW}, where NLMS is stable, not {self.step!r}",
                "step",
            )
        delta = self.regularization
        if isinstance(delta, bool) or not (isinstance(delta, Real) and 0 <= delta < math.inf):
            raise ParameterError(
                f"regularization must be a number, 0 or more, not {delta!r}", "regularization"
            )

    def _start(self, features: int) -> None:
        super()._start(features)
        self._theta = aligned_zeros(padded(features))
        self._energy = np.zeros(1)  # The sum of |x|^2.

    def _consume(self, X: Floats, y: Floats, kept: Mask) -> int:
        settings = float(self.step), float(self.regularization)
        return _sweep(X, y, kept, self.n_seen_, *settings, self._theta, self._energy)


@lean_kernel
def _sweep(
    X: Floats,
    y: Floats,
    kept: Mask,
    seen: int,
    step: float,
    regularization: float,
    theta: Floats,
    energy: Floats,
) -> int:
    for i in range(len(X)):
        e, size = y[i] - dot(X, i, theta), squared_norm(X, i)
        if not math.isfinite(e * size):
            return i
        kept[i] = True
        energy[0] += size
        if size > 0:
            delta = regularization * energy[0] / (seen + i + 1)
            add_row(theta, step * e / (delta + size), X, i)
    return len(X)
