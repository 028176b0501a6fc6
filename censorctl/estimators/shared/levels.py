"""A censoring level as the arrays that kernels cycle through, one entry for each row of a pattern."""

from dataclasses import dataclass

import numpy as np

from censorctl.estimators.core.parameters import Keep, check_level
from censorctl.estimators.core.streaming import SelectsRows
from censorctl.numerics.arrays import Floats
from censorctl.numerics.compiling import inlined
from censorctl.theory.thresholds import keep_for_tau, tau_for_keep


@dataclass(kw_only=True, eq=False, repr=False)
class CensoringLevel(SelectsRows):
    """Gives a method a censoring level: `_limits` is its pattern of tau sigma, and `_keeps` that of keep."""

    sigma: float | None = None
    tau: float | None = None
    keep: Keep = None

    def check_params(self) -> None:
        super().check_params()
        check_level(self.sigma, self.tau, self.keep)

    def _start(self, features: int) -> None:
        super()._start(features)
        taus, self._keeps = level_pattern(self.tau, self.keep, self._is_complex)
        self._limits = taus * (self.sigma or 0.0)


def level_pattern(tau: float | None, keep: Keep, circular: bool = False) -> tuple[Floats, Floats]:
    """Return the thresholds for normal innovations, real or `circular`, and the fractions that they keep."""
    if keep is None:
        return np.array([float(tau or 0.0)]), np.array([keep_for_tau(tau or 0.0, circular)])
    keeps = np.array(keep, dtype=np.float64, ndmin=1)
    distinct, which = np.unique(keeps, return_inverse=True)
    return np.array([tau_for_keep(fraction, circular) for fraction in distinct])[which], keeps


@inlined
def next_phase(phase: int, pattern: Floats) -> int:
    """Return the next place in a repeating pattern, without the division that a remainder would cost."""
    return phase + 1 if phase + 1 < len(pattern) else 0
