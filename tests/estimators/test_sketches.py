import numpy as np
import pytest
from scipy.linalg import hadamard

from censorctl import CountSketchLS, HadamardLS, LeverageLS, UniformLS
from censorctl.estimators.baselines.sketches import walsh_hadamard
from censorctl.numerics.sampling import proportional_sample


@pytest.mark.parametrize("size", [1, 2, 256])
def test_the_fast_transform_multiplies_by_the_hadamard_matrix(size):
    A = np.random.default_rng(0).standard_normal((size, 16))
    expected = hadamard(size) @ A
    walsh_hadamard(A)
    np.testing.assert_allclose(A, expected, atol=1e-12)


@pytest.mark.parametrize("cls", [HadamardLS, UniformLS, LeverageLS])
@pytest.mark.parametrize("features", [3, 31, 32, 70])
@pytest.mark.parametrize("count", [256, 257, 383, 511])
def test_keeping_everything_gives_least_squares(cls, features, count, rows):
    X, y, _ = rows(count, features)
    np.testing.assert_allclose(cls(keep=1).fit(X, y).coef_, np.linalg.lstsq(X, y)[0])


@pytest.mark.parametrize("count", [1, 2, 3, 64, 65, 96, 127])
def test_the_mixing_is_orthogonal_and_spreads_every_row(count):
    mixing = HadamardLS()._sketch(np.eye(count), np.zeros(count), count, np.random.default_rng(0))[0]
    np.testing.assert_allclose(mixing.T @ mixing, np.eye(count), atol=1e-12)
    # The fourth powers of a unit vector that is spread evenly over n places add up to 1 / n; at random, to 3 / n.
    assert np.mean(np.sum(mixing**4, axis=0)) < 4 / count


@pytest.mark.parametrize("cls", [HadamardLS, UniformLS, CountSketchLS])
def test_on_gaussian_rows_the_error_is_that_of_d_rows(cls, rows):
    # The mean squared error of least squares on d standard normal rows is p / (d - p - 1).
    errors = []
    for seed in range(200):
        X, y, theta = rows(8000, 10, seed=seed)
        errors.append(np.sum((cls(keep=0.0125, seed=seed).fit(X, y).coef_ - theta) ** 2))
    assert abs(np.mean(errors) - 10 / 89) < 4 * np.std(errors) / np.sqrt(200)


@pytest.mark.parametrize(
    ("cls", "finds"), [(HadamardLS, True), (CountSketchLS, True), (LeverageLS, True), (UniformLS, False)]
)
def test_only_uniform_sampling_misses_a_row_that_alone_carries_a_column(cls, finds, rows):
    X, _, theta = rows(5000, 4)
    X[1:, 0] = 0
    assert np.allclose(cls(keep=0.01).fit(X, X @ theta).coef_, theta) == finds


def test_leverage_weights_are_inverse_to_the_hat_matrix_diagonal(rows):
    X, y, _ = rows(2000, 5)
    model = LeverageLS(keep=0.05).fit(X, y)
    leverage = np.sum(np.linalg.qr(X)[0] ** 2, axis=1)[model.kept_index_]
    np.testing.assert_allclose(model.kept_weights_, 5 / (100 * leverage), rtol=1e-6)


def test_a_proportional_sample_has_the_size_and_the_chances_it_states():
    rng, scores = np.random.default_rng(0), np.array([1.0, 100, 2, 3, 0, 30, 4])
    chances, counts = np.array([0.2, 1, 0.4, 0.6, 0, 1, 0.8]), np.zeros(7)
    for _ in range(3000):
        index, weights = proportional_sample(scores, 4, rng)
        assert len(index) == 4
        np.testing.assert_allclose(1 / weights, chances[index], rtol=1e-6)
        counts[index] += 1
    assert np.all(np.abs(counts / 3000 - chances) <= 4 * np.sqrt(chances * (1 - chances) / 3000))


def test_too_few_rows_give_the_shortest_solution_in_scaled_columns(rows):
    X, y, _ = rows(1000, 30)
    model = UniformLS(keep=0.01).fit(X, y)
    sample = X[model.kept_index_]
    sizes = np.linalg.norm(sample, axis=0)
    np.testing.assert_allclose(model.coef_, np.linalg.pinv(sample / sizes) @ y[model.kept_index_] / sizes)
