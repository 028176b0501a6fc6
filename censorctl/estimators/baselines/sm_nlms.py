"""The set-membership normalised LMS filter, the relative of AC-LMS in the paper's Remark 1."""

import math

from censorctl.estimators.core.base import Look
from censorctl.estimators.shared.levels import CensoringLevel
from censorctl.numerics.arrays import Floats, Mask
from censorctl.numerics.compiling import lean_kernel
from censorctl.numerics.row_operations import add_row, dot, squared_norm
from censorctl.numerics.simd import aligned_zeros, padded


class SMNLMS(CensoringLevel):
    """Set-membership NLMS: the shortest step that brings a row's residual back to tau sigma.

    It censors as AC-LMS does, and needs no step size:

        e = y - x'theta
        if |e| >= tau sigma:
            theta += (e - tau sigma sign(e)) x / |x|^2
    """

    look = Look("SM-NLMS", "sky", "x", 5)
    needs_like_sized_columns = True

    _STATE = ("_theta",)

    def _start(self, features: int) -> None:
        super()._start(features)
        self._theta = aligned_zeros(padded(features))

    def _consume(self, X: Floats, y: Floats, kept: Mask) -> int:
        return _project_rows(X, y, kept, self.n_seen_, self._limits, self._theta)


@lean_kernel
def _project_rows(X: Floats, y: Floats, kept: Mask, seen: int, limits: Floats, theta: Floats) -> int:
    for i in range(len(X)):
        e = y[i] - dot(X, i, theta)
        limit = limits[(seen + i) % len(limits)]
        if not abs(e) < limit:
            size = squared_norm(X, i)
            if not math.isfinite(e * size):
                return i
            kept[i] = True
            if size > 0:
                add_row(theta, (e - math.copysign(limit, e)) / size, X, i)
    return len(X)
