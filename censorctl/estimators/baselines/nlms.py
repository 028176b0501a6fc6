"""The normalised LMS filter, the usual baseline of adaptive filtering."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from censorctl.estimators.core.base import Look
from censorctl.estimators.core.errors import ParameterError
from censorctl.estimators.shared.filters import AdaptiveFilter, Errors, Positions
from censorctl.estimators.shared.levels import CensoringLevel, next_phase
from censorctl.numerics.arrays import Floats, Mask
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.complex_rows import divided, modulus, prediction, step_along, with_modulus
from censorctl.numerics.row_operations import squared_norm
from censorctl.numerics.simd import aligned_zeros, padded

_STABLE_BELOW = 2  # At this step a row's residual only changes sign; beyond it, the residual grows.


class NormalisedFilter(AdaptiveFilter):
    """A filter that divides its step by |x|^2, plus `regularization` times the mean of that so far."""

    needs_like_sized_columns = True

    regularization: float = 0.03

    _STATE: ClassVar[tuple[str, ...]] = ("_theta", "_energy")

    def check_params(self) -> None:
        super().check_params()
        delta = self.regularization
        if isinstance(delta, bool) or not (isinstance(delta, Real) and 0 <= delta < math.inf):
            raise ParameterError(
                f"regularization must be a number, 0 or more, not {delta!r}", "regularization"
            )

    def _start(self, features: int) -> None:
        super()._start(features)
        self._theta = aligned_zeros(padded(self._unknowns))
        self._energy = np.zeros(1)  # The sum of |x|^2.
        self._step = 1.0

    def _filter(self, X: Floats, y: Floats, kept: Mask, errors: Errors, rows: Positions) -> int:
        limits = (
            self._limits if isinstance(self, CensoringLevel) else None
        )  # None compiles to a shorter loop.
        settings = self._step, float(self.regularization), limits
        return _sweep(X, y, kept, errors, self.n_seen_, *settings, self._theta, self._energy)


@dataclass(kw_only=True, eq=False, repr=False)
class NLMS(NormalisedFilter):
    """Normalised LMS on every row, at O(p) a row:

        theta += step e x / (delta + |x|^2)

    delta keeps the noise on a nearly silent row from making a huge step. It is `regularization` times the mean
    of |x|^2 so far, so it has no unit. The default halves the step on a row 15 dB below the mean, and barely
    changes it on a typical one; 0 gives the textbook filter.
    """

    look = Look("NLMS", "red", "3", 3)

    step: float = 0.5
    regularization: float = NormalisedFilter.regularization

    def check_params(self) -> None:
        super().check_params()
        if self.step is None or self.step >= _STABLE_BELOW:
            raise ParameterError(
                f"step must be above 0 and below {_STABLE_BELOW}, where NLMS is stable, not {self.step!r}",
                "step",
            )

    def _start(self, features: int) -> None:
        super()._start(features)
        self._step = float(self.step)


@lean_kernel
def _sweep(
    X: Floats,
    y: Floats,
    kept: Mask,
    errors: Errors,
    seen: int,
    step: float,
    regularization: float,
    limits: Floats | None,
    theta: Floats,
    energy: Floats,
) -> int:
    # The place in `limits`, the repeating pattern of error bounds.
    phase = 0 if limits is None else seen % len(limits)
    for i in range(len(X)):
        e, size = y[i] - prediction(X, i, theta, y), squared_norm(X, i)
        if errors is not None:
            errors[i] = e
        if not math.isfinite(modulus(e) * size):
            return i
        energy[0] += size
        if limits is not None:
            limit, phase = limits[phase], next_phase(phase, limits)
            if modulus(e) < limit:
                continue
            e -= with_modulus(e, limit)
        kept[i] = True
        if size > 0:
            delta = regularization * energy[0] / (seen + i + 1)
            step_along(theta, divided(step * e, delta + size), X, i)
    return len(X)
