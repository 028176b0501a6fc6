"""Average marginal effects: how each feature moves the expected value of the cut-off target."""

from functools import partial

import numpy as np

from censorctl.numerics.arrays import Floats
from censorctl.tabular.model.observed import chance_within, clipped_mean
from censorctl.tabular.rows.limits import Limits
from censorctl.tabular.rows.stream import Stream


def average_effects(stream: Stream, coef: Floats, sigma: float, limits: Limits) -> Floats:
    """Return for each column the mean over the rows of a slope or, for a category, of a difference.

    The difference is between the row in that category and the same row with none of its column's indicators.
    """
    shift = stream.centring.target_shift
    centred = Limits(limits.left - shift, limits.right - shift)
    return stream.reduce(partial(_summed_effects, coef, sigma, centred)) / stream.rows


def _summed_effects(coef: Floats, sigma: float, limits: Limits, stream: Stream) -> Floats:
    schema, sums = stream.schema, np.zeros(len(coef))
    indicators: dict[int, list[int]] = {}
    for j, (feature, category) in enumerate(schema.terms):
        if category is not None:
            indicators.setdefault(feature, []).append(j)
    for batch in stream:
        X, noise = (
            (batch.X, sigma) if batch.scale is None else (batch.X / batch.scale[:, None], sigma / batch.scale)
        )
        mean = X @ coef
        sums[schema.numeric] += coef[schema.numeric] * chance_within(mean, noise, limits).sum()
        for columns in indicators.values():
            without = mean - X[:, columns] @ coef[columns]
            base = clipped_mean(without, noise, limits)
            sums[columns] += [(clipped_mean(without + coef[j], noise, limits) - base).sum() for j in columns]
    return sums
