"""The view of a table, and what is computed from it, against the same matrix written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from censorctl.estimators.extensions.corrected.batch.passes import PROBES, read_table
from censorctl.numerics.curvature import from_gram
from censorctl.numerics.design import Design
from censorctl.numerics.gram import WeightedRows
from censorctl.numerics.sampling import GrowingSample, Sample
from censorctl.numerics.threads import Threads

shapes = pytest.mark.parametrize(
    ("rows", "columns"), [(1, 1), (2, 8), (7, 2), (67, 7), (130, 17), (601, 100)]
)
forms = pytest.mark.parametrize("form", ["bare", "full", "fortran", "sparse"])


def table(rows, columns, form):
    """Return a Design, the matrix that it stands for, and a target."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(rows, columns)), rng.normal(size=rows)
    centre, scale = rng.normal(size=columns), rng.random(rows)
    if form == "bare":
        return Design(X), X, y
    held = {"full": X, "fortran": np.asfortranarray(X), "sparse": sparse.csr_array(X)}[form]
    return (
        Design(held, 3.0, centre, scale),
        scale[:, None] * np.column_stack([np.full(rows, 3), X - centre]),
        y,
    )


@shapes
@forms
def test_indexing(rows, columns, form):
    design, matrix, _ = table(rows, columns, form)
    index = np.array([rows - 1, 0, -1, rows // 2])
    for key in (np.s_[:], np.s_[1::3], np.s_[:0], index, 0, np.s_[:, 0], np.s_[1:, :3], np.s_[0, -1]):
        assert_allclose(design[key], matrix[key], strict=True)
    with pytest.raises(IndexError):
        design[np.array([rows])]


@shapes
@forms
def test_a_read(rows, columns, form):
    design, matrix, y = table(rows, columns, form)
    coef, *probes = np.random.default_rng(1).normal(size=(1 + PROBES, matrix.shape[1]))
    residuals, probes = np.empty(rows), np.transpose(probes)
    with Threads() as threads:
        found = read_table(design, y, coef, threads, probes=probes, limit=1.5, residuals=residuals)
    clipped = np.clip(y - matrix @ coef, -1.5, 1.5)
    assert_allclose(residuals, y - matrix @ coef)
    assert_allclose(found.gradient, clipped @ matrix)
    assert_allclose(found.squares, clipped @ clipped)
    assert_allclose(found.scores, np.square(matrix @ probes).sum(axis=1))


@shapes
@forms
def test_a_gram_matrix(rows, columns, form):
    design, matrix, y = table(rows, columns, form)
    A, index = np.column_stack([matrix, y]), np.arange(0, rows, 2)
    weighted = A[index].T @ (A[index] * (1.0 + index)[:, None])
    with Threads() as threads:
        assert_allclose(np.triu(WeightedRows(design, y, None, threads).gram()), np.triu(A.T @ A), atol=1e-10)
        for kind in (np.float32, np.float64):
            found = WeightedRows(design, y, Sample(index, 1.0 + index), threads).gram(kind)
            assert_allclose(np.triu(found), np.triu(weighted), atol=20 * np.finfo(kind).eps * weighted.max())


def test_only_columns_that_may_be_independent_are_multiplied_out(monkeypatch):
    rng, widths, times = np.random.default_rng(0), [], WeightedRows.times
    monkeypatch.setattr(WeightedRows, "times", lambda rows, M: widths.append(M.shape[1]) or times(rows, M))
    X, y = rng.normal(size=(500, 10)), rng.normal(size=500)
    same_span = np.column_stack([X, rng.normal(size=500)])
    X = np.column_stack([X, X @ rng.normal(size=(10, 20)), X[:, 0] + 1e-8 * same_span[:, -1]])
    with Threads() as threads:
        curvature = from_gram(WeightedRows(Design(X), y, None, threads), 0.0)
    assert (curvature.rank, widths) == (11, [2])  # The last column, and y.
    assert_allclose(X @ curvature.solution(), same_span @ np.linalg.lstsq(same_span, y)[0], atol=1e-5)


def test_rows_join_a_curvature_unless_they_raise_its_rank():
    _, X, y = table(60, 7, "bare")
    X[:, 4] = X[:, 1] - X[:, 2]
    with Threads() as threads:
        first = from_gram(WeightedRows(Design(X[:50]), y[:50], None, threads), 0.0)
    grown = first.with_rows(X[50:], y[50:])
    assert_allclose(grown.root.T @ grown.root, X.T @ X, atol=1e-10)
    assert_allclose(X @ grown.solution(), X @ np.linalg.lstsq(X, y)[0])
    assert first.with_rows(X[50:] + 1e-8, y[50:]) is None


def test_a_grown_sample_has_its_size_and_unbiased_weights():
    rng, scores = np.random.default_rng(0), np.append(np.arange(1.0, 20), np.inf)
    weights = np.zeros((3000, 20))
    for row in weights:
        sample = GrowingSample(20, 4, rng)
        sample.add(scores, 6)
        row[sample.drawn.rows] = sample.drawn.weights
    assert (np.count_nonzero(weights, axis=1) == 10).all()
    assert (weights[:, -1] == 1).all()
    assert (np.abs(weights.mean(axis=0) - 1) <= 4 * weights.std(axis=0) / np.sqrt(3000)).all()
