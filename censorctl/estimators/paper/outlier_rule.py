"""The outlier rule that the robust forms of AC-LMS and AC-RLS share."""

import math
from dataclasses import dataclass

import numpy as np

from censorctl.estimators.core.base import Estimator
from censorctl.estimators.core.errors import ParameterError
from censorctl.estimators.core.parameters import check_choice
from censorctl.numerics.arrays import Record
from censorctl.numerics.compiling import inlined

_RULE = np.dtype(
    [
        ("limit", np.float64),  # tau_outlier times sigma.
        ("clips", np.float64),  # 1 for Huber's loss, 0 to drop.
        ("count", np.int64),
    ]
)


def outlier_rule(limit: float = np.inf, clips: float = 0.0) -> Record:
    """Return the rule as a kernel reads it. By default nothing is an outlier."""
    return np.array([(limit, clips, 0)], dtype=_RULE)


@inlined
def clip_outlier(rule: Record, e: float, spread: float) -> float:
    """Count an outlier, and return what takes its residual's place: the limit times `spread`, or 0."""
    rule.count += 1
    return math.copysign(rule.clips * rule.limit * spread, e)


@dataclass(kw_only=True, eq=False, repr=False)
class OutlierLimit(Estimator):
    """Gives an estimator's `_outlier_rule` a limit."""

    sigma: float | None = None
    tau_outlier: float = 3.0
    outliers: str = "huber"

    def check_params(self) -> None:
        super().check_params()
        check_choice("outliers", self.outliers, ("huber", "drop"))
        if self.sigma is None:
            raise ParameterError(
                "give sigma, the noise's standard deviation: outliers are judged against it", "sigma"
            )

    @property
    def n_outliers_(self) -> int:
        """How many of the kept rows were taken for outliers."""
        self._require_rows()
        return int(self._outlier_rule["count"][0])

    def _start(self, features: int) -> None:
        super()._start(features)
        self._outlier_rule = outlier_rule(self.tau_outlier * (self.sigma or 0.0), self.outliers == "huber")
