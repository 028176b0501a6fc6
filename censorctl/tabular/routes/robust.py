"""Standard errors that allow for noise of uneven size, or for noise that the rows of a cluster share.

Both are sandwich estimates. To first order the fit's error is a fixed matrix A times the sum of the units'
gradients g, so its covariance is A (sum of g g') A'. A unit is a row or a cluster.

A unit's residual understates its noise where the fit follows that unit, so the estimate fails for a coefficient
that rests on few units. Their effective number is 1 / (sum of s^2), where s is a unit's share in the variance
that the coefficient has under noise of one size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.linalg import block_diag

from censorctl.numerics.arrays import Floats
from censorctl.reader.cells import listed
from censorctl.support.options import Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.model.uncertainty import Uncertainty
from censorctl.tabular.routes.job import FitJob
from censorctl.tabular.rows.blocks import MOST_CLUSTERS, check_cluster_count
from censorctl.tabular.rows.coded import CodedRows, Whitening, symmetric
from censorctl.tabular.rows.stream import CentredBlock, Stream

Scores = Callable[[CentredBlock], tuple[Floats, Floats | None]]
"""For each row, the factor that makes x its gradient, and the gradient of a further parameter if there is one."""

_MOST_SUMS = 20_000_000  # Clusters times parameters, which is 240 MB.
_FEW_CLUSTERS = 30  # A common rule of thumb: with fewer, the intervals are known to be too narrow.
# A 5% test of an indicator that is 1 in four clusters of many rejects about 15% of the time, and in one over 70%.
_FEW_UNITS = 6
_CLUSTERS_AT_ONCE = 4096


def sandwich(
    job: FitJob, classical: Uncertainty, scores: Scores, W: Floats, influence: Floats
) -> Uncertainty:
    """Return the robust estimate. W whitens the weighted design, and `influence` is A for whitened gradients."""
    stream, settings, parameters = job.stream, job.settings, influence.shape[1]
    rows = job.observations
    if rows <= parameters:
        raise FitError("robust standard errors need more rows than there are parameters.")
    whitening = Whitening(stream.coding, W)
    back = block_diag(whitening.back, np.eye(parameters - W.shape[1]))
    # A row moves a coefficient in proportion to x'(X'X)^-1 e, which is scaled here to a sum of squares of 1.
    numbers, mean_weight = W[stream.coding.columns >= stream.coding.levels], job.weight / job.rows
    sizes = np.linalg.norm(numbers, axis=1)
    directions = stream.coding.placed(W @ (numbers.T / np.where(sizes > 0, sizes, 1))) * mean_weight**0.5
    gradients = _Gradients(scores, whitening, len(back), directions, mean_weight, parameters)
    if settings.cluster is None:
        clusters, by_row = None, stream.reduce(gradients.by_row)
        products, totals, squares = back.T @ symmetric(by_row.products) @ back, by_row.totals, by_row.squares
    else:
        by_cluster = stream.reduce(gradients.by_cluster, replay=True)
        clusters, products = len(by_cluster.labels), np.zeros((parameters, parameters))
        if clusters < 2:
            raise FitError(Option("cluster", settings.cluster), " has one cluster, and needs at least two.")
        if clusters < _FEW_CLUSTERS:
            job.warnings.append(f"With only {clusters} clusters, the standard errors may well be too small.")
        for start in range(0, clusters, _CLUSTERS_AT_ONCE):
            white = back.T @ by_cluster.gradients[:, start : start + _CLUSTERS_AT_ONCE]
            products += white @ white.T
        shares = by_cluster.shares
        totals, squares = (
            shares.sum(axis=1, dtype=np.float64),
            np.einsum("ij,ij->i", shares, shares, dtype=float),
        )
    _warn_of_few_units(job, totals, squares, np.linalg.norm(W, axis=1) > 0)
    units = clusters or rows
    is_survey = settings.weight_kind == "sampling" and settings.se is None
    # The first factor is that of R's survey package. With the second, it is Stata's and the HC1 of others.
    correction = units / (units - 1) * (1 if is_survey else (rows - 1) / (rows - parameters))
    return Uncertainty(
        influence @ _square_root(products * correction),
        clusters - 1 if clusters and classical.freedom else classical.freedom,
        "cluster" if clusters else "survey" if is_survey else "hc1",
        clusters,
        classical.factor,
    )


def _square_root(products: Floats) -> Floats:
    """Return F such that FF' is this matrix, which may be singular."""
    sizes = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
    values, axes = np.linalg.eigh(products / sizes / sizes[:, None])
    root: Floats = sizes[:, None] * axes * np.sqrt(np.maximum(values, 0))
    return root


def _warn_of_few_units(job: FitJob, totals: Floats, squares: Floats, estimated: NDArray[np.bool_]) -> None:
    """Name the coefficients that rest on few units. A level is a difference from its reference, so both count."""
    coding, schema = job.stream.coding, job.stream.schema
    few = totals**2 < _FEW_UNITS * squares
    for span in coding.spans.values():
        if few[np.setdiff1d(np.arange(span.start, span.stop), coding.columns)].any():
            few[span] = True
    if names := [
        schema.names[j] for j in np.flatnonzero(few[coding.columns] & estimated) if j >= schema.intercept
    ]:
        units = "rows" if job.settings.cluster is None else "clusters"
        job.warnings.append(
            f"Fewer than {_FEW_UNITS} {units} in effect determine {listed(names)}, so the robust standard error "
            "there may be far too small. Do not rely on its test."
        )


@dataclass(frozen=True)
class _RowSums:
    """The lower triangle of the sum of g g', and for each column the sum of the shares and of their squares."""

    products: Floats
    totals: Floats
    squares: Floats

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.products + other.products, self.totals + other.totals, self.squares + other.squares
        )


@dataclass(frozen=True)
class _ClusterSums:
    """A column of gradients and one of shares for each cluster. A cluster may go on in another file."""

    labels: pl.Series
    gradients: Floats
    shares: NDArray[np.float32]
    parameters: int

    @classmethod
    def zeros(cls, labels: pl.Series, gradients: int, shares: int, parameters: int) -> Self:
        check_cluster_count(len(labels), min(MOST_CLUSTERS, _MOST_SUMS // max(parameters, 1)))
        columns = len(labels)
        return cls(
            labels, np.zeros((gradients, columns)), np.zeros((shares, columns), np.float32), parameters
        )

    def __add__(self, other: Self) -> Self:
        """Add `other` in place if it brings no new cluster: the sums can be too large to copy for each file."""
        total, new = self, other.labels.filter(~other.labels.is_in(self.labels.implode()))
        if len(new):
            total = self.zeros(
                pl.concat([self.labels, new]), len(self.gradients), len(self.shares), self.parameters
            )
            total.gradients[:, : len(self.labels)], total.shares[:, : len(self.labels)] = (
                self.gradients,
                self.shares,
            )
        places = other.labels.cast(pl.Enum(total.labels)).to_physical().to_numpy()
        for sums, more in ((total.gradients, other.gradients), (total.shares, other.shares)):
            for row, values in zip(sums, more, strict=True):
                row[places] += values
        return total


@dataclass(frozen=True)
class _Gradients:
    """Sums over a stream's units, in the columns [D Z] of `whitening` followed by any further parameter."""

    scores: Scores
    whitening: Whitening
    width: int
    directions: Floats
    mean_weight: float
    parameters: int

    def by_row(self, stream: Stream) -> _RowSums:
        products, (totals, squares) = np.zeros((self.width, self.width)), np.zeros((2, stream.coding.width))
        for block in stream.coded_blocks():
            rows, (scores, further) = self.whitening.rows(block.coded), self.scores(block)
            # A frequency weight stands for that many units, which share the row's gradient equally.
            copies = block.weights if stream.settings.weight_kind == "frequency" else 1.0
            assert copies is not None
            rows.add_products(products, scores**2 / copies)
            if further is not None and self.width > len(self.whitening.back):
                products[-1] += np.append(rows.sums(scores * further / copies), further @ (further / copies))
            shares, weights = self._shares(block, stream)
            totals += shares.sums(weights)
            squares += shares.with_numbers(shares.numbers**2).sums(weights**2 / copies)
        return _RowSums(products, totals, squares)

    def by_cluster(self, stream: Stream) -> _ClusterSums:
        labels = pl.Series(stream.reader.side_labels(str(stream.settings.cluster)), dtype=pl.String)
        sums = _ClusterSums.zeros(labels, self.width, stream.coding.width, self.parameters)
        for block in stream.coded_blocks():
            clusters, (scores, further) = block.values[:, -1].astype(np.intp), self.scores(block)
            self.whitening.rows(block.coded).add_by_group(sums.gradients, clusters, scores)
            if further is not None and self.width > len(self.whitening.back):
                np.add.at(sums.gradients[-1], clusters, further)
            shares, weights = self._shares(block, stream)
            shares.add_by_group(sums.shares, clusters, weights)
        return sums

    def _shares(self, block: CentredBlock, stream: Stream) -> tuple[CodedRows, Floats]:
        """Return each row's shares as coded rows, and their weights. Its share in a level is its weight alone."""
        weights = np.ones(len(block.values)) if block.weights is None else block.weights / self.mean_weight
        shares = block.coded.with_numbers(block.coded.times(self.directions) ** 2)
        return shares, weights**2 if stream.settings.weight_kind == "sampling" else weights
