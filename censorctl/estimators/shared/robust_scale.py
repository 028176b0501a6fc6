"""A running estimate of the noise's standard deviation that outliers cannot inflate.

It follows the median of |e| by stochastic approximation: each residual moves the estimate up or down by a
small factor, according only to which side of the median it falls on.
"""

import numpy as np

from censorctl.numerics.arrays import Record
from censorctl.numerics.compiling import inlined

MEDIAN_OF_ABS_NORMAL = 0.6744897501960817

_SCALE = np.dtype([("sigma", np.float64), ("count", np.int64)])
# The n-th residual moves sigma by a share _GAIN_SCALE / (n + 2 _GAIN_SCALE). That forgets a first residual of
# 1,000 sigma within 25 rows, and one of 1e9 sigma within 250.
_GAIN_SCALE = 8.0
# For a fit that forgets, the share stops falling here, so that sigma follows a change in the noise: tenfold in
# about 1,000 rows. The price is a jitter of 5%. Otherwise a burst of outliers would be followed too.
_LEAST_STEP = 0.004
# A sigma that rests on n rows counts as this many times n residuals. Its steps are then those of a running median.
_COUNT_A_ROW = 4


def new_scale() -> Record:
    """Return the estimate as a kernel reads it. Its `sigma` is 0 until a residual other than 0 arrives."""
    return np.zeros(1, dtype=_SCALE)


def first_rows(features: int) -> int:
    """Return how many rows it takes to tell outliers: several for each column, and 100 to fix sigma to 10%."""
    return 6 * features + 100


def set_scale(scales: Record, sigma: float, rows: int) -> None:
    """Take a sigma that was estimated from this many rows, unless it is 0 or out of range."""
    if 0 < sigma < np.inf:
        scales["sigma"], scales["count"] = sigma, _COUNT_A_ROW * rows


@inlined
def track_scale(scale: Record, size: float, forgets: bool = True) -> None:
    """Account for one residual's size: |e|, over sqrt(1 + h) if the fit's own error is not negligible."""
    if size > 0:  # Rows that are fitted exactly, such as silence in a signal, say nothing about the noise.
        if scale.sigma == 0:
            scale.sigma = size / MEDIAN_OF_ABS_NORMAL
        else:
            factor = 1 + max(forgets * _LEAST_STEP, _GAIN_SCALE / (scale.count + 2 * _GAIN_SCALE))
            scale.sigma *= factor if size > MEDIAN_OF_ABS_NORMAL * scale.sigma else 1 / factor
        scale.count += 1


@inlined
def huber_weight(size: float, limit: float) -> float:
    """Return the share of a residual that Huber's loss leaves: 1 up to the limit, or if the limit is still 0."""
    return limit / size if size > limit > 0 else 1.0
