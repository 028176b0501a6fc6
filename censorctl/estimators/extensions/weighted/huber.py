"""Huber's loss for a method whose weights are final once given: the share of its weight that a row keeps.

The share is min(1, tau sigma / |e|), one step of iteratively reweighted least squares, so no row has more
influence than a residual of tau sigma would.

Any p first rows are fitted exactly, so an outlier among them cannot be detected, and it inflates sigma too.
So the shares fade in: each is scaled down until the row's weighted residual is at most

    tau s (n / n0)^5,

where s is the least |y|, or change in y, among the first rows, zeros apart. Later rows then outweigh whatever
the first ones held. A longer burst of outliers ends in a restart: see `SampledStream`.
"""

import math

import numpy as np

from censorctl.estimators.shared.robust_scale import first_rows, huber_weight, track_scale
from censorctl.numerics.arrays import Record
from censorctl.numerics.compiling import inlined

_RULE = np.dtype(
    [
        ("tau", np.float64),
        ("fade_rows", np.float64),  # n0.
        ("least", np.float64),  # s, or 0 after a restart, which needs no fade-in;
        ("count", np.int64),  # the number of rows behind it,
        ("last_y", np.float64),  # and the latest one's y.
    ]
)
_FIRST_ROWS = 8  # The least of this many is an outlier once in 400,000 streams, if a fifth of all rows are.
# This leaves the first row a share below 1e-10, and the latest sixth of the rows two thirds of the weight.
# A higher power would forget worse outliers, but fit the first rows' noise more.
_FADE_POWER = 5


def new_rule(tau: float | None, features: int) -> Record:
    """Return the rule as a kernel reads it. With no `tau`, every share is 1."""
    return np.array([(tau or 0.0, first_rows(features), math.inf, 0, 0.0)], dtype=_RULE)


@inlined
def huber_share(rule: Record, scale: Record, y: float, e: float, h: float, n: int, forgets: bool) -> float:
    """Return the share of the n-th row, and add its residual to the estimate of sigma."""
    if rule.tau == 0:
        return 1.0
    if rule.count < _FIRST_ROWS and y != 0 and y != rule.last_y:
        # Residuals would not do: that of a repeated row is a rounding error, and the fade would never end.
        rule.least = min(rule.least, abs(y), abs(y - rule.last_y))
        rule.count, rule.last_y = rule.count + 1, y
    track_scale(scale, abs(e) / math.sqrt(1 + h), forgets)
    if scale.sigma == 0:
        return 1.0
    fade = min(1.0, rule.least / scale.sigma * (n / rule.fade_rows) ** _FADE_POWER) if rule.least else 1.0
    return float(fade * huber_weight(abs(e), rule.tau * scale.sigma))
