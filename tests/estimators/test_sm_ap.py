import numpy as np
import pytest

from censorctl import SMNLMS, ParameterError
from censorctl.estimators.baselines.sm_ap import SMAP


def coloured(count, taps, is_complex, seed=0):
    """Return a delay line fed by a first-order autoregression, its output with noise of 0.1, and its taps."""
    rng = np.random.default_rng(seed)

    def normal(size):
        return (
            rng.standard_normal((size, 2)) @ [1, 1j] / np.sqrt(2) if is_complex else rng.standard_normal(size)
        )

    u = np.convolve(normal(count + taps - 1), 0.95 ** np.arange(200))[: count + taps - 1]
    X, theta = np.lib.stride_tricks.sliding_window_view(u, taps)[:, ::-1], normal(taps)
    return X, X @ theta + 0.1 * normal(count), theta


both = pytest.mark.parametrize("is_complex", [False, True])


@both
@pytest.mark.parametrize(("order", "taps"), [(1, 5), (2, 8), (4, 11)])
def test_it_is_the_published_filter_with_the_simple_choice(order, taps, is_complex):
    X, y, _ = coloured(300, taps, is_complex)
    theta, kept = np.zeros(taps, X.dtype), []
    for n in range(300):
        A, e = X[max(n + 1 - order, 0) : n + 1], y[n] - X[n] @ theta
        if abs(e) > 0.22:
            theta += A.conj().T @ np.linalg.inv(A @ A.conj().T)[:, -1] * (1 - 0.22 / abs(e)) * e
            kept.append(n)
    model = SMAP(order=order, sigma=0.1, tau=2.2, regularization=0).fit(X, y)
    np.testing.assert_allclose(model.coef_, theta, rtol=1e-9)
    assert model.kept_index_.tolist() == kept


@both
def test_with_no_bound_it_is_regularised_affine_projection(is_complex):
    X, y, _ = coloured(300, 9, is_complex)
    theta, sizes = np.zeros(9, X.dtype), np.sum(abs(X) ** 2, axis=1)
    for n in range(300):
        A, targets = X[max(n - 2, 0) : n + 1], y[max(n - 2, 0) : n + 1]
        gram = A @ A.conj().T + 0.03 * sizes[: n + 1].mean() * np.eye(len(A))
        theta += A.conj().T @ np.linalg.solve(gram, targets - A @ theta)
    np.testing.assert_allclose(SMAP(order=3, tau=0).fit(X, y).coef_, theta, rtol=1e-9)


@both
def test_order_1_is_sm_nlms_and_order_4_learns_coloured_input_faster(is_complex):
    X, y, theta = coloured(600, 16, is_complex)
    first, fourth = (SMAP(order=order, sigma=0.1, tau=2.2).fit(X, y).coef_ for order in (1, 4))
    np.testing.assert_allclose(first, SMNLMS(sigma=0.1, tau=2.2).fit(X, y).coef_, rtol=1e-9)
    assert np.linalg.norm(fourth - theta) < np.linalg.norm(first - theta) / 3


@both
def test_repeated_and_silent_rows_need_no_regularization(is_complex):
    X, y, theta = coloured(3000, 6, is_complex)
    X, y = np.repeat(X, 3, axis=0), np.repeat(y, 3)
    X[:30] = X[300:330] = 0
    assert np.linalg.norm(SMAP(sigma=0.1, tau=3, regularization=0).fit(X, y).coef_ - theta) < 0.3


@pytest.mark.parametrize("order", [0, 2.5, True, None, 10**6])
def test_a_bad_order_is_named(order):
    with pytest.raises(ParameterError, match="order"):
        SMAP(order=order, tau=0).check_params()
