"""A censoring level as the arrays that kernels cycle through, one entry for each row of a pattern."""

import numpy as np

from censorctl.estimators.core.parameters import Keep
from censorctl.numerics.arrays import Floats
from censorctl.numerics.compiling import inlined
from censorctl.theory.thresholds import keep_for_tau, tau_for_keep


def level_pattern(tau: float | None, keep: Keep) -> tuple[Floats, Floats]:
    """Return the thresholds for standard normal innovations, and the fractions that they keep."""
    if keep is None:
        return np.array([float(tau or 0.0)]), np.array([keep_for_tau(tau or 0.0)])
    keeps = np.array(keep, dtype=np.float64, ndmin=1)
    distinct, which = np.unique(keeps, return_inverse=True)
    return np.array([tau_for_keep(fraction) for fraction in distinct])[which], keeps


@inlined
def next_phase(phase: int, pattern: Floats) -> int:
    """Return the next place in a repeating pattern, without the division that a remainder would cost."""
    return phase + 1 if phase + 1 < len(pattern) else 0
