"""Standard errors that allow for noise of uneven size, or for noise that the rows of a cluster share.

Both are sandwich estimates. To first order the fit's error is a fixed matrix A times the sum of the rows'
gradients, so its covariance is A (sum of g g') A', where g is the gradient of one row or of one cluster.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import polars as pl

from censorctl.numerics.arrays import Floats
from censorctl.support.options import Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.routes.job import FitJob, Robust
from censorctl.tabular.rows.blocks import MOST_CLUSTERS, check_cluster_count, distinct
from censorctl.tabular.rows.stream import CentredBlock, Stream

_MOST_SUMS = 20_000_000  # Clusters times parameters, which is 160 MB.
_FEW_CLUSTERS = 30  # A common rule of thumb: with fewer, the intervals are known to be too narrow.


def robust_errors(job: FitJob, gradients: Callable[[CentredBlock], Floats], influence: Floats) -> Robust:
    """Return the sandwich, with the factors for small samples that R and statsmodels call HC1."""
    rows, parameters = job.stream.rows, influence.shape[1]
    if rows <= parameters:
        raise FitError("robust standard errors need more rows than there are parameters.")
    if job.settings.cluster is None:
        squares = job.stream.reduce(partial(_squares, gradients, parameters))
        return Robust(influence @ squares @ influence.T * (rows / (rows - parameters)))
    found = job.stream.reduce(partial(_cluster_sums, gradients, parameters))
    clusters = len(found.labels)
    if clusters < 2:
        raise FitError(Option("cluster", job.settings.cluster), " has one cluster, and needs at least two.")
    if clusters < _FEW_CLUSTERS:
        job.warnings.append(f"With only {clusters} clusters, the standard errors may well be too small.")
    factor = clusters / (clusters - 1) * (rows - 1) / (rows - parameters)
    return Robust(influence @ (found.sums.T @ found.sums) @ influence.T * factor, clusters)


def _squares(gradients: Callable[[CentredBlock], Floats], parameters: int, stream: Stream) -> Floats:
    total = np.zeros((parameters, parameters))
    for batch in stream:
        rows = gradients(batch)[:, :parameters]
        total += rows.T @ rows
    return total


@dataclass(frozen=True)
class _ClusterSums:
    """The sum of the gradients in each cluster. A cluster may go on in another file."""

    labels: pl.Series
    sums: Floats

    def __add__(self, other: Self) -> Self:
        labels, places = distinct(pl.concat([self.labels, other.labels]))
        sums = _with_room(self.sums[:0], len(labels), len(labels))
        np.add.at(sums, places[: len(self.labels)], self.sums)
        np.add.at(sums, places[len(self.labels) :], other.sums)
        return type(self)(labels, sums)


def _cluster_sums(
    gradients: Callable[[CentredBlock], Floats], parameters: int, stream: Stream
) -> _ClusterSums:
    sums = np.zeros((0, parameters))
    for batch in stream:
        numbers = batch.values[:, -1].astype(np.intp)
        order = np.argsort(numbers, kind="stable")
        present, starts = np.unique(numbers[order], return_index=True)
        sums = _with_room(sums, present[-1] + 1, 2 * present[-1] + 1)
        sums[present] += np.add.reduceat(gradients(batch)[order, :parameters], starts)
    labels = pl.Series(stream.clusters, dtype=pl.String)
    return _ClusterSums(labels, sums[: len(labels)])


def _with_room(sums: Floats, needed: int, wanted: int) -> Floats:
    """Return the sums, with rows of zeros added up to `wanted` if there are fewer than `needed`."""
    if needed <= len(sums):
        return sums
    most = min(MOST_CLUSTERS, _MOST_SUMS // max(sums.shape[1], 1))
    check_cluster_count(needed, most)
    return np.pad(sums, ((0, min(wanted, most) - len(sums)), (0, 0)))
