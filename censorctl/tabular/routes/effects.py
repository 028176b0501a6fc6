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
    sums = stream.reduce(partial(_summed_effects, stream.coding.placed(coef), sigma, centred))
    count = stream.report.blocks.weight if stream.settings.weighs_likelihood else stream.rows
    effects: Floats = sums[stream.coding.columns] / count
    return effects


def _summed_effects(coef: Floats, sigma: float, limits: Limits, stream: Stream) -> Floats:
    sums = np.zeros(len(coef))
    for block in stream.coded_blocks():
        rows, counts = block.coded, np.ones(len(block.values))
        noise: Floats | float = sigma
        if block.weights is not None and stream.settings.weighs_likelihood:
            counts = block.weights
        elif block.scale is not None:
            noise = sigma / block.scale
        mean = rows.times(coef)
        sums[rows.levels :] += coef[rows.levels :] * (chance_within(mean, noise, limits) @ counts)
        for codes, span in zip(rows.codes, rows.spans, strict=True):
            without = mean - coef[span][codes]
            base = clipped_mean(without, noise, limits)
            sums[span] += [
                (clipped_mean(without + effect, noise, limits) - base) @ counts for effect in coef[span]
            ]
    return sums
