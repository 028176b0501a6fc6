"""The batch fit of corrected-ls."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import huber
from sklearn.preprocessing import PolynomialFeatures
from threadpoolctl import threadpool_info, threadpool_limits

from censorctl import BudgetWarning, CorrectedLS, HadamardLS
from censorctl.estimators.extensions.corrected.batch import huber as corrected_huber
from censorctl.estimators.extensions.corrected.batch import steps as corrected_steps

quiet = pytest.mark.filterwarnings("ignore::censorctl.estimators.BudgetWarning")
any_route = pytest.mark.parametrize("keep", [0.1, None, 1.0])


def excess(coef, X, y):
    """The distance from least squares, as a share of the statistical error of least squares."""
    solution = np.linalg.solve(X.T @ X, X.T @ y)
    return fitted_excess(X @ coef, X, y, solution)


def fitted_excess(fitted, X, y, solution):
    return np.sum((fitted - X @ solution) ** 2) / (X.shape[1] * np.mean((y - X @ solution) ** 2))


@pytest.fixture
def no_qr(monkeypatch):
    monkeypatch.setattr(corrected_steps, "triangle_of", lambda *_, **__: pytest.fail("it took the QR route"))


@pytest.mark.filterwarnings("error")
def test_a_tenth_of_the_curvature_and_two_passes_give_least_squares_accuracy(rows):
    X, y, _ = rows(60_000, 300, rho=0.5)
    model = CorrectedLS(keep=0.1).fit(X, y)
    assert excess(model.coef_, X, y) < 0.1
    assert (model.n_kept_, model.n_passes_) == (6000, 2)


def test_with_no_keep_it_samples_only_a_table_that_is_wide_and_tall(rows):
    for count, features, sampled in [(10_000, 5, False), (2000, 250, False), (20_000, 250, True)]:
        X, y, _ = rows(count, features)
        model = CorrectedLS().fit(X, y)
        assert model.n_kept_ < count / 4 if sampled else (model.n_kept_, model.n_passes_) == (count, 1)
        assert excess(model.coef_, X, y) < (0.1 if sampled else 1e-12)


@quiet
def test_on_protein_it_is_fifty_times_below_hadamard_ls(protein):
    X, y, solution = protein
    errors = np.zeros(2)
    for seed in range(10):
        fits = CorrectedLS(keep=0.25, seed=seed).fit(X, y), HadamardLS(keep=0.25, seed=seed).fit(X, y)
        errors += [np.sum((fit.coef_ - solution) ** 2) for fit in fits]
    assert errors[0] < errors[1] / 50


@pytest.mark.parametrize("dof", [None, 3, 1])
def test_a_tiny_budget_spends_more_rows_and_says_so(dof, rows):
    X, y, _ = rows(20_000, 50, dof=dof)
    with pytest.warns(BudgetWarning, match=r"kept \d+ of 20000 rows .* above keep=0.001"):
        model = CorrectedLS(keep=0.001).fit(X, y)
    assert excess(model.coef_, X, y) < 0.1
    assert model.n_kept_ < 4000


@quiet
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("trap", ["sorted", "rare column", "rare difference", "spikes", "near-collinear"])
def test_awkward_tables_still_reach_least_squares(trap, seed, rows):
    X, y, _ = rows(20_000, 130, seed=seed)
    rare = np.arange(20_000) % 7001 == 5000
    if trap == "sorted":
        X, y = X[np.argsort(y)], np.sort(y)
    elif trap == "spikes":
        X[np.arange(130) * 100, np.arange(130)] *= 1000
    else:
        X[:, 3] = {
            "rare column": rare,
            "rare difference": X[:, 0] + rare,
            "near-collinear": X[:, 0] + 1e-4 * X[:, 3],
        }[trap]
        y += 100 * rare * ("rare" in trap)
    assert excess(CorrectedLS(keep=0.1, seed=seed).fit(X, y).coef_, X, y) < 0.1


@pytest.mark.parametrize("keep", [0.02, 0.1])
def test_no_seed_stops_early_on_a_narrow_table_with_a_few_extreme_rows(keep, shared_data):
    table = np.loadtxt(shared_data("tall/winequality-white.csv"), delimiter=";", skiprows=1)
    X, y = np.column_stack([np.ones(len(table)), table[:, :-1]]), table[:, -1]
    assert max(excess(CorrectedLS(keep=keep, seed=seed).fit(X, y).coef_, X, y) for seed in range(300)) < 0.1


@quiet
@pytest.mark.usefixtures("no_qr")
@any_route
def test_rare_levels_beside_an_intercept_need_no_qr(keep):
    rng = np.random.default_rng(0)
    levels = np.eye(130)[np.sort(np.append(np.arange(130), np.minimum(rng.zipf(1.5, 15_000), 130) - 1))]
    X = np.column_stack([np.ones(len(levels)), np.zeros(len(levels)), levels])
    y = levels @ rng.normal(0, 10, 130) + rng.normal(size=len(X))
    coef = CorrectedLS(keep=keep).fit(X, y).coef_
    assert coef[[1, -1]].tolist() == [0, 0]
    assert fitted_excess(X @ coef, levels, y, y @ levels / levels.sum(axis=0)) < 0.1


@pytest.mark.usefixtures("no_qr")
@any_route
@pytest.mark.parametrize("with_duration", [False, True])
def test_a_signal_in_the_ninth_digit_of_two_columns_is_found(keep, with_duration):
    rng = np.random.default_rng(0)
    start, duration = rng.integers(1_700_000_000, 1_730_000_000, 10_000), rng.integers(0, 10, 10_000)
    y, ones = duration + rng.normal(size=10_000), np.ones(10_000)
    X = np.column_stack([ones, start, start + duration, duration][: 3 + with_duration])
    same_span = np.column_stack([ones, (start - start.mean()) / 1e7, duration])
    fitted = CorrectedLS(keep=keep).fit(X, y).predict(X)
    assert fitted_excess(fitted, same_span, y, np.linalg.lstsq(same_span, y)[0]) < 0.01


@any_route
@pytest.mark.parametrize("degree", [5, 9, 13])
def test_powers_of_one_column_give_the_fit_of_orthogonal_polynomials(keep, degree):
    rng = np.random.default_rng(0)
    t = rng.random(5000)
    X, legendre = np.vander(t, degree + 1), np.polynomial.legendre.legvander(2 * t - 1, degree)
    y = legendre.sum(axis=1) + rng.normal(size=5000)
    fitted = CorrectedLS(keep=keep).fit(X, y).predict(X)
    assert fitted_excess(fitted, legendre, y, np.linalg.lstsq(legendre, y)[0]) < (
        0.1 if keep == 0.1 else 1e-4
    )


@pytest.mark.usefixtures("no_qr")
@pytest.mark.parametrize("keep", [0.1, None])
def test_polynomial_terms_of_a_real_table_need_a_small_sample_and_few_reads(keep, protein):
    X, y, _ = protein
    X = PolynomialFeatures(3).fit_transform((X - X.mean(axis=0)) / X.std(axis=0))
    model, solution = CorrectedLS(keep=keep).fit(X, y), np.linalg.lstsq(X, y)[0]
    assert fitted_excess(model.predict(X), X, y, solution) < 0.1
    assert model.n_kept_ <= 4573
    assert model.n_passes_ <= 4


@quiet
def test_a_stream_can_follow_a_table_with_dependent_columns(rows):
    X, y, _ = rows(8000, 6)
    X[:, 2] = X[:, 0] + 1e3 * X[:, 1]
    model = CorrectedLS().fit(X[:4000], y[:4000]).partial_fit(X[4000:], y[4000:])
    others = [0, 1, 3, 4, 5]
    np.testing.assert_allclose(model.coef_, np.insert(np.linalg.lstsq(X[:, others], y)[0], 2, 0), atol=1e-7)


@quiet
@any_route
@pytest.mark.parametrize("unit", [1e-200, 1e-30, 1e30])
def test_one_column_whose_squares_leave_the_floats_is_still_fitted(keep, unit, rows):
    X, y, _ = rows(6000, 130)
    units = np.where(np.arange(130) == 7, unit, 1)
    assert excess(CorrectedLS(keep=keep).fit(X * units, y).coef_ * units, X, y) < 0.1


@any_route
@pytest.mark.parametrize("dof", [None, 2])
@pytest.mark.filterwarnings("error")
def test_a_table_with_no_noise_is_fitted_to_rounding(keep, dof, rows):
    X, y, theta = rows(8000, 130, sigma=0, dof=dof)
    np.testing.assert_allclose(CorrectedLS(keep=keep).fit(X, y).coef_, theta, atol=1e-10)


@any_route
@pytest.mark.parametrize("ridge", [1e-3, 1e4])
def test_a_ridge_gives_the_penalised_fit(keep, ridge, rows):
    X, y, _ = rows(8000, 40, dof=4)
    X[:, 5], X[:, 6] = X[:, 4], 0
    curvature = X.T @ X + ridge * np.eye(40)
    solution = np.linalg.solve(curvature, X.T @ y)
    error = CorrectedLS(keep=keep, ridge=ridge).fit(X, y).coef_ - solution
    statistical = np.trace(np.linalg.solve(curvature, X.T @ X)) * np.mean((y - X @ solution) ** 2)
    assert error @ curvature @ error < (0.1 if keep == 0.1 else 1e-8) * statistical


@pytest.mark.parametrize(
    ("features", "params"),
    [(130, {"keep": 0.3}), (130, {"keep": 0.1, "tau_outlier": 2.0}), (130, {}), (60, {})],
)
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_the_result_is_the_same_at_any_thread_count(features, params, method, rows):
    X, y, _ = rows(20_000, features, dof=4)
    found = []
    for count in (1, 2, 3):
        with threadpool_limits(count):
            before = threadpool_info()
            found.append(getattr(CorrectedLS(**params), method)(X, y).coef_.tolist())
            assert threadpool_info() == before
    assert found[0] == found[1] == found[2]


@quiet
@pytest.mark.parametrize("params", [{}, {"ridge": 500.0}, {"tau_outlier": 1.345}])
def test_a_stream_can_follow_a_table(params, rows):
    X, y, _ = rows(40_000, 10)
    model = CorrectedLS(keep=0.1, **params).fit(X[:20_000], y[:20_000]).partial_fit(X[20_000:], y[20_000:])
    assert fitted_excess(model.predict(X), X, y, CorrectedLS(**params).fit(X, y).coef_) < 0.25
    assert model.n_kept_ < 4400


def with_spikes(y, share, size, seed=0):
    rng = np.random.default_rng([seed, 1])
    return y + size * (rng.random(len(y)) < share) * rng.standard_normal(len(y))


@any_route
@pytest.mark.parametrize("dof", [None, 3])
def test_huber_agrees_with_statsmodels(keep, dof, rows):
    import statsmodels.api as sm

    X, y, _ = rows(5000, 8, dof=dof)
    y += 30 * (np.arange(5000) % 10 == 0)  # All on one side, so that the fit depends on sigma.
    X[:, 0] = 1
    expected = sm.RLM(y, X, M=sm.robust.norms.HuberT(1.345)).fit()
    model = CorrectedLS(keep=keep, tau_outlier=1.345).fit(X, y)
    assert np.abs((model.coef_ - expected.params) / expected.bse).max() < 0.1
    assert model.sigma_ == pytest.approx(expected.scale, rel=0.01)


def test_huber_with_a_ridge_minimises_its_loss(rows):
    X, y, _ = rows(5000, 6)
    y = with_spikes(y, 0.05, 50)
    model = CorrectedLS(keep=0.1, tau_outlier=1.0, ridge=500.0).fit(X, y)
    least = minimize(
        lambda coef: 2 * huber(model.sigma_, y - X @ coef).sum() + 500 * coef @ coef, np.zeros(6)
    )
    np.testing.assert_allclose(model.coef_, least.x, atol=0.1 / np.sqrt(5000))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("share", "size"), [(0.05, 5), (0.01, 1000), (0.01, 1e300)])
def test_outliers_neither_pull_the_fit_nor_eat_the_budget(share, size, rows):
    errors = np.zeros(2)
    for seed in range(3):
        X, y, theta = rows(50_000, 30, seed=seed)
        model = CorrectedLS(keep=0.05, tau_outlier=1.345, seed=seed).fit(X, with_spikes(y, share, size, seed))
        errors += [np.sum((coef - theta) ** 2) for coef in (model.coef_, np.linalg.solve(X.T @ X, X.T @ y))]
        assert model.n_kept_ == 2500
    assert errors[0] < 2 * errors[1]


@pytest.mark.filterwarnings("error")
def test_huber_finds_an_exact_line_among_outliers(rows):
    X, y, theta = rows(3000, 5, sigma=0)
    model = CorrectedLS(keep=0.2, tau_outlier=1.345).fit(X, with_spikes(y, 0.1, 100))
    np.testing.assert_allclose(model.coef_, theta, atol=1e-10)


def test_huber_says_when_it_takes_every_other_value_for_an_outlier(rows):
    X, _, _ = rows(2000, 3)
    with pytest.warns(RuntimeWarning, match="over half of y is one value"):
        CorrectedLS(tau_outlier=1.345).fit(X, X[:, 0] > 1.5)


def test_huber_says_when_it_stops_short(rows, monkeypatch):
    monkeypatch.setattr(corrected_huber, "_MOST_STEPS", 1)
    X, y, _ = rows(3000, 5)
    with pytest.warns(RuntimeWarning, match="did not reach the least of Huber's loss"):
        CorrectedLS(tau_outlier=1.345).fit(X, with_spikes(y, 0.1, 100))


@pytest.mark.parametrize("where", ["X", "y"])
def test_huber_does_not_take_infinity_for_an_outlier(where, rows):
    table = dict(zip("Xy", rows(3000, 5), strict=False))
    table[where].flat[-1] = np.inf
    with pytest.raises(ValueError, match=rf"{where}\[2999.* is infinity"):
        CorrectedLS(keep=0.1, tau_outlier=1.345).fit(**table)
