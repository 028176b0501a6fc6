"""The set-membership normalised LMS filter, the relative of AC-LMS in the paper's Remark 1."""

from dataclasses import dataclass

from censorctl.estimators.baselines.nlms import NormalisedFilter
from censorctl.estimators.core.base import Look
from censorctl.estimators.shared.levels import CensoringLevel


@dataclass(kw_only=True, eq=False, repr=False)
class SMNLMS(CensoringLevel, NormalisedFilter):
    """Set-membership NLMS: the shortest step that brings a row's residual back to tau sigma.

    It censors as AC-LMS does, and needs no step size. With delta as in `NLMS`:

        e = y - x'theta
        if |e| >= tau sigma:
            theta += (1 - tau sigma / |e|) e x / (delta + |x|^2)
    """

    look = Look("SM-NLMS", "orange", "x", 5)

    regularization: float = NormalisedFilter.regularization

    # A state from before it was regularised takes its earlier rows for silent, so delta grows from 0.
    _OPTIONAL_STATE = ("energy",)
    _ADDED_PARAMETERS = ("regularization",)
