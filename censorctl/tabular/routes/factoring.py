"""The triangular factor of a stream's rows, computed from category codes without expanding them.

Write the rows as [D N]: the indicators, and the numbers with the target. With N = DC + E, where E is orthogonal
to D, a factor of the rows is [[S, SC], [0, T]]. S is a factor of D'D, which holds mere counts. T is that of E,
which has few columns and so can have a QR decomposition. Nearly collinear numbers therefore cost no more digits
than in a QR decomposition of the expanded rows.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from censorctl.numerics.arrays import Floats
from censorctl.numerics.qr import empty_triangle, fold
from censorctl.tabular.routes.squares import Triangle, extended
from censorctl.tabular.rows.coded import CodedRows, Codes, symmetric
from censorctl.tabular.rows.stream import CentredBlock, Stream

Target = Callable[[CentredBlock], Floats]
"""Gives a block's centred targets, before weighting."""

# Pivots of D'D, scaled to a unit diagonal. Rounding leaves less than _DEPENDENT of a dependent level. One that a
# single row makes independent has about 1 over its count. Below _LEAST_PIVOT fewer than ten digits would be left.
_DEPENDENT, _LEAST_PIVOT = 1e-11, 1e-6
# Rounding leaves a part of E in the span of D. If its square exceeds this share of E's own, as it does where the
# categories explain a column entirely, C is corrected and E computed again.
_ORTHOGONAL, _MOST_PASSES = 1e-14, 3


def triangle_of_stream(stream: Stream, target: Target = lambda block: block.bounds[0]) -> Triangle:
    """Return the R of the weighted [X y]. A stream with categories must be able to replay its rows."""
    R = _from_codes(stream, target) if stream.coding.levels and stream.rows else None
    if R is None:
        R = empty_triangle(len(stream.shift) + 1)
        for block in stream:
            R = extended(R, block.X, block.scaled(target(block)))
    return Triangle(R, stream.schema)


def _from_codes(stream: Stream, target: Target) -> Floats | None:
    """Return None if the indicators are too nearly collinear."""

    def blocks() -> Iterator[tuple[CodedRows, Floats | None]]:
        for block in stream.coded_blocks():
            yield block.coded.with_numbers(np.vstack([block.coded.numbers, target(block)])), block.weights

    coding = stream.coding
    levels, numbers = coding.levels, coding.width - coding.levels + 1
    counts, products, cross = (
        np.zeros((levels, levels)),
        np.zeros((levels, levels)),
        np.zeros((levels, numbers)),
    )
    for rows, weights in blocks():
        rows.add_level_products(counts, None)
        if weights is not None:
            rows.add_level_products(products, weights)
        cross += _cross_products(rows, weights)
    if (found := _level_factor(counts, products if products.any() else counts)) is None:
        return None
    basis, S, relations = found
    C = np.zeros((levels, numbers))
    C[basis] = cho_solve((S, False), cross[basis])
    inner = slice(int(stream.schema.intercept), None)  # The intercept lies in the span of D, so its E is 0.
    for _ in range(_MOST_PASSES):
        T, cross = empty_triangle(numbers), np.zeros((levels, numbers))
        for rows, weights in blocks():
            E = rows.numbers
            for codes, span in zip(rows.codes, rows.spans, strict=True):
                E -= C[span].T.take(codes, axis=1)
            cross += _cross_products(rows, weights)
            if weights is not None:
                E *= np.sqrt(weights)
            T[inner, inner] = extended(T[inner, inner], E[inner][:-1].T, E[-1])
        left = solve_triangular(S, cross[basis], trans="T")
        C[basis] += solve_triangular(S, left)
        if (np.sum(left**2, axis=0) <= _ORTHOGONAL * T.diagonal() ** 2)[inner].all():
            break
    whole = np.block([[S @ relations, S @ C[basis]], [np.zeros((numbers, levels)), T]])
    return fold(empty_triangle(len(coding.columns) + 1), whole[:, [*coding.columns, -1]])


def _cross_products(rows: CodedRows, weights: Floats | None) -> Floats:
    """Return D'WN."""
    return np.column_stack([rows.level_sums(n if weights is None else n * weights) for n in rows.numbers])


def _level_factor(counts: Floats, products: Floats) -> tuple[Codes, Floats, Floats] | None:
    """Return some levels B that span D, the Cholesky factor of B'WB, and the relations Z in D = BZ.

    The relations come from the unweighted counts, which are exact.
    """
    counts = symmetric(counts)
    sizes = np.sqrt(np.maximum(counts.diagonal(), 1))
    factor, order, rank, _ = lapack.dpstrf(counts / sizes / sizes[:, None], tol=_DEPENDENT)
    basis = order[:rank].astype(np.intp) - 1
    relations = cho_solve((factor[:rank, :rank] * sizes[basis], False), counts[basis])
    relations[:, basis] = np.eye(rank)
    own = symmetric(products)[np.ix_(basis, basis)]
    S, failed = lapack.dpotrf(own)
    return (
        None if failed or (S.diagonal() ** 2 < _LEAST_PIVOT * own.diagonal()).any() else (basis, S, relations)
    )
