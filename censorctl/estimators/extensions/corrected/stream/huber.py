"""Huber's loss at the end of a block: the waiting rows are weighted again, against the fit that includes them.

A row is first judged by the fit of the earlier blocks. That says nothing about a stream's first rows, or about
the first rows in which a column is not zero, and an outlier among them would otherwise stay in for good.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censorctl.estimators.extensions.corrected.stream.solution import Solution, leverages
from censorctl.estimators.extensions.corrected.stream.sweep import OWN_WEIGHT, PREDICTION, PROXY_WEIGHT
from censorctl.estimators.extensions.sampled.huber_checks import sigma_of
from censorctl.numerics.arrays import Floats, Mask

# An outlier's weight falls by about its leverage in each round, so these rounds undo spikes beyond 1e15 sigma.
_MOST_ROUNDS = 30
_CONVERGED = 1.2  # Rounds stop once no weight changes by this factor: one round for most blocks.
# A row is judged again in the next block while its leverage is above this: while fewer than about ten rows
# like it have been seen, too few to show whether it is an outlier.
_HIGH_LEVERAGE = 0.1


class Reweighted(NamedTuple):
    """The waiting rows and their entries of `row_weights` after reweighting, their fit, and the sigma used."""

    rows: Floats
    row_weights: Floats
    solution: Solution
    sigma: float


def reweight(
    rows: Floats, row_weights: Floats, tau: float, sigma: float, fit: Callable[[Floats], Solution]
) -> Reweighted:
    """Run iteratively reweighted least squares on the waiting rows. With a sigma of 0, estimate it from them.

    A kept row counts once for itself, and as a proxy for the curvature of the rows that were not kept. Only the
    first part has a residual, so only its weight changes.
    """
    row_weights, given = row_weights.copy(), sigma
    prediction, own, proxy = (row_weights[:, part] for part in (PREDICTION, OWN_WEIGHT, PROXY_WEIGHT))
    unweighted = rows / np.sqrt(_total_weights(row_weights))[:, None]
    solution = fit(rows)
    features = len(solution.theta)
    y = unweighted[:, features + 1]
    for _ in range(_MOST_ROUNDS):
        sizes = np.abs(y - unweighted[:, :features] @ solution.theta)
        sigma = given or sigma_of(sizes, solution.rank)
        if not sigma:
            break
        huber = tau * sigma / np.maximum(sizes, tau * sigma)
        if ((huber < _CONVERGED * own) & (own < _CONVERGED * huber)).all():
            break
        own[:] = huber
        unweighted[:, features] = (own * y + proxy * prediction) / (own + proxy)
        rows = unweighted * np.sqrt(own + proxy)[:, None]
        solution = fit(rows)
    return Reweighted(rows, row_weights, solution, sigma)


def high_leverage(block: Reweighted, most: int) -> Mask:
    """Mark the rows that should wait for another block: at most `most`, those of highest leverage."""
    h = leverages(block.rows, block.solution.probes) / _total_weights(block.row_weights)
    marked: Mask = h > _HIGH_LEVERAGE
    if np.count_nonzero(marked) > most:
        marked[np.argsort(-h, kind="stable")[most:]] = False
    return marked


def _total_weights(row_weights: Floats) -> Floats:
    return row_weights[:, OWN_WEIGHT] + row_weights[:, PROXY_WEIGHT]
