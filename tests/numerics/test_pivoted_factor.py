import numpy as np
import pytest
from scipy.linalg import solve_triangular

from censorctl.numerics.pivoted_factor import (
    add_rows,
    from_triangle,
    zero_later_columns,
)


def fit_in_blocks(X, y, blocks=4):
    """Return the factored rows, and the coefficients with 0 for the columns that pivoting left out."""
    p = X.shape[1]
    factored = from_triangle(np.zeros((p, p)), np.zeros(p), p + 1)
    for rows in np.array_split(np.column_stack([X, y]), blocks):
        factored = add_rows(factored, rows)
    R = factored.factor[:, factored.order]
    rank, theta = np.count_nonzero(R.diagonal()), np.zeros(p)
    theta[factored.order[:rank]] = solve_triangular(R[:rank, :rank], factored.factor[:rank, p])
    return factored, theta


@pytest.mark.parametrize("gap", [1, 1e-3, 1e-6, 1e-9])
def test_a_column_near_another_is_resolved_far_below_a_gram_matrixs_reach(gap):
    rng = np.random.default_rng(0)
    plain = rng.standard_normal((400, 6))
    y = plain.sum(axis=1) + rng.standard_normal(400)
    X = plain.copy()
    X[:, 4] = plain[:, 1] + gap * plain[:, 4]  # The same span, so the same fitted values.
    np.testing.assert_allclose(X @ fit_in_blocks(X, y)[1], plain @ np.linalg.lstsq(plain, y)[0], atol=1e-4)


def test_the_later_columns_of_dependent_sets_get_zero():
    rng = np.random.default_rng(0)
    a, b, c, y = rng.standard_normal((4, 400))
    X = np.column_stack([0 * a, a + b, a, b, 1e6 * c, c, a + 1e-8 * y[::-1]])
    coef = zero_later_columns(*fit_in_blocks(X, y))
    assert np.flatnonzero(coef == 0).tolist() == [0, 3, 5]
    span = np.column_stack([a, b, c, y[::-1]])
    np.testing.assert_allclose(X @ coef, span @ np.linalg.lstsq(span, y)[0], atol=1e-5)
