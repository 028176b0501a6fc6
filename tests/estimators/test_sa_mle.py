import pickle

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm, truncnorm

from censorctl import SAMLE, SAMLE2, CensoredMLE, NonAdaptiveCensor
from censorctl.likelihood.maximum import maximise

SIGMA, TAU, K = 2.0, 1.2, 15


def censor(X, y):
    prediction = X @ np.linalg.lstsq(X[:K], y[:K])[0]
    hidden = (np.abs(y - prediction) < TAU * SIGMA) & (np.arange(len(y)) >= K)
    return np.where(hidden, prediction - TAU * SIGMA, y), np.where(hidden, prediction + TAU * SIGMA, y)


def beta_and_gamma(lower, upper, prediction):
    if lower == upper:
        return (lower - prediction) / SIGMA**2, 1 / SIGMA**2
    mean, variance = truncnorm.stats((lower - prediction) / SIGMA, (upper - prediction) / SIGMA)
    return mean / SIGMA, (1 - variance) / SIGMA**2


def log_likelihood(X, lower, upper, coef, sigma):
    exact, mean = lower == upper, X @ coef
    inside = norm.cdf(upper[~exact], mean[~exact], sigma) - norm.cdf(lower[~exact], mean[~exact], sigma)
    return norm.logpdf(lower[exact], mean[exact], sigma).sum() + np.log(inside).sum()


def test_the_sensor_sends_y_or_the_interval_around_its_first_fit(rows):
    X, y, _ = rows(300, 5, sigma=SIGMA)
    sensor = NonAdaptiveCensor(sigma=SIGMA, tau=TAU, warmup=K)
    sent = np.hstack([sensor.transmit(X[part], y[part]) for part in np.split(np.arange(300), [7, 100])])
    np.testing.assert_allclose(sent, censor(X, y))


def test_the_per_row_rule_widens_each_interval_by_its_leverage(rows):
    X, y, _ = rows(300, 5, dof=2)
    lower, upper = NonAdaptiveCensor(sigma=1, keep=[0.1, 0.4], rule="per-row", warmup=K).transmit(X, y)
    leverage = np.einsum("ij,jk,ik->i", X, np.linalg.inv(X[:K].T @ X[:K]), X)
    expected = 2 * norm.isf(np.resize([0.05, 0.2], 300)) * np.sqrt(1 + leverage)
    hidden = lower < upper
    assert hidden.sum() > 100
    np.testing.assert_allclose((upper - lower)[hidden], expected[hidden])


@pytest.mark.parametrize(("rule", "on_target"), [("exact", True), ("per-row", True), ("paper", False)])
def test_only_the_papers_closed_form_misses_keep_after_a_short_warm_up(rule, on_target, rows):
    kept = []
    for seed in range(150):
        X, y, _ = rows(216, 10, seed=seed)
        lower, upper = NonAdaptiveCensor(sigma=1, keep=0.25, rule=rule, warmup=16).transmit(X, y)
        kept.append(np.mean((lower == upper)[16:]))
    assert (abs(np.mean(kept) - 0.25) < 4 * np.std(kept) / np.sqrt(150)) == on_target


@pytest.mark.parametrize("step", [None, 0.05])
def test_first_order_matches_a_plain_loop(step, rows):
    X, y, _ = rows(300, 5, sigma=SIGMA)
    theta, information = np.linalg.lstsq(X[:K], y[:K])[0], np.sum(X[:K] ** 2) / SIGMA**2
    for x, lower, upper in list(zip(X, *censor(X, y), strict=True))[K:]:
        beta, gamma = beta_and_gamma(lower, upper, x @ theta)
        information += gamma * x @ x
        theta = theta + (step or min(5 / information, SIGMA**2 / (x @ x))) * beta * x
    np.testing.assert_allclose(
        SAMLE(sigma=SIGMA, tau=TAU, warmup=K, step=step).fit(X, y).coef_, theta, rtol=1e-8
    )


def test_second_order_matches_a_plain_loop(rows):
    X, y, _ = rows(300, 5, sigma=SIGMA)
    theta, information = np.linalg.lstsq(X[:K], y[:K])[0], X[:K].T @ X[:K] / SIGMA**2
    for x, lower, upper in list(zip(X, *censor(X, y), strict=True))[K:]:
        beta, gamma = beta_and_gamma(lower, upper, x @ theta)
        information += gamma * np.outer(x, x)
        theta = theta + np.linalg.solve(information, beta * x)
    np.testing.assert_allclose(SAMLE2(sigma=SIGMA, tau=TAU, warmup=K).fit(X, y).coef_, theta, rtol=1e-8)


@pytest.mark.parametrize("cls", [SAMLE, SAMLE2])
def test_the_receiver_needs_only_what_the_sensor_sent(cls, rows):
    X, y, _ = rows(300, 5, sigma=SIGMA)
    alone = cls(sigma=SIGMA, warmup=K).partial_fit_intervals(X, *censor(X, y))
    together = cls(sigma=SIGMA, tau=TAU, warmup=K).fit(X, y)
    np.testing.assert_allclose(alone.coef_, together.coef_)
    assert (alone.n_kept_, alone.n_startup_) == (together.n_kept_, K)


def test_one_pass_over_tobit_rows_comes_within_a_standard_error_of_the_maximum(rows):
    X, y, _ = rows(5000, 4)
    lower, upper = np.where(y > 0, y, -np.inf), np.maximum(y, 0)
    fit = maximise(lambda: [(X, lower, upper)], 1.0)
    miss = SAMLE2(sigma=1).partial_fit_intervals(X, lower, upper).coef_ - fit.coef
    assert np.all(np.abs(miss) < np.sqrt(np.diag(fit.covariance)))


@pytest.mark.parametrize(("lower", "upper"), [(2, 1), (np.nan, 1), (np.inf, np.inf)])
def test_what_is_no_interval_is_refused(lower, upper):
    with pytest.raises(ValueError, match=r"row 1 .* no interval"):
        SAMLE2(sigma=1).partial_fit_intervals([[1], [1]], [0, lower], [0, upper])


def test_a_warm_up_shorter_than_the_features_is_refused(rows):
    with pytest.raises(ValueError, match=r"at least the number of features \(5\)"):
        SAMLE(sigma=1, tau=1, warmup=4).fit(*rows(50, 5)[:2])


def test_the_batch_estimate_is_where_a_general_optimiser_ends(rows):
    X, y, theta = rows(300, 5, sigma=SIGMA)
    ends = censor(X, y)
    best = minimize(lambda coef: -log_likelihood(X, *ends, coef, SIGMA), theta).x
    np.testing.assert_allclose(CensoredMLE(sigma=SIGMA, tau=TAU, warmup=K).fit(X, y).coef_, best, atol=1e-5)


def test_sigma_and_the_covariance_match_numerical_derivatives(rows):
    X, y, theta = rows(400, 2, sigma=SIGMA)
    lower = np.choose(np.arange(400) % 4, [y, np.floor(y), np.where(y > 0, y, -np.inf), np.minimum(y, 1)])
    upper = np.choose(np.arange(400) % 4, [y, np.ceil(y), np.maximum(y, 0), np.where(y < 1, y, np.inf)])

    def loss(point):
        return -log_likelihood(X, lower, upper, point[:2], np.exp(point[2]))

    fit = maximise(lambda: [(X[at], lower[at], upper[at]) for at in (slice(150), slice(150, None))])
    point = np.append(fit.coef, np.log(fit.sigma))
    np.testing.assert_allclose(
        point, minimize(loss, np.append(theta, 1), method="Nelder-Mead", tol=1e-9).x, atol=1e-5
    )
    assert fit.log_likelihood == pytest.approx(-loss(point))
    steps = 1e-3 * np.eye(3)
    bend = [
        [loss(point + a + b) - loss(point + a - b) - loss(point - a + b) + loss(point - a - b) for a in steps]
        for b in steps
    ]
    np.testing.assert_allclose(np.linalg.inv(fit.covariance), np.array(bend) / 4e-6, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("case", ["a group all censored", "all censored", "no noise"])
def test_a_likelihood_with_no_maximum_is_reported(case, rows):
    X, y, _ = rows(200, 2, sigma=float(case != "no noise"))
    group = np.arange(200) < {"a group all censored": 20, "all censored": 200, "no noise": 0}[case]
    with pytest.raises(ValueError, match="no maximum"):
        maximise(lambda: [(np.column_stack([X, group]), np.where(group, -np.inf, y), y)])


@pytest.mark.parametrize("event", ["nothing", "rejected batch", "pickle", "state"])
@pytest.mark.parametrize("cut", [5, 1000])
def test_a_new_sigma_moves_the_threshold_from_the_next_row(event, cut, rows):
    X, y, _ = rows(3000, 3)
    model = SAMLE2(sigma=1.0, tau=1.0, warmup=20).partial_fit(X[:cut], y[:cut])
    model.sigma = 2.0
    model.partial_fit(X[cut:2000], y[cut:2000])
    if event == "rejected batch":
        with pytest.raises(ValueError, match="NaN"):
            model.partial_fit(X[:2] * np.nan, y[:2])
    elif event == "pickle":
        model = pickle.loads(pickle.dumps(model))
    elif event == "state":
        model = SAMLE2(sigma=2.0, tau=1.0, warmup=20).set_state(model.get_state())
    misses = np.abs(y - X @ np.linalg.lstsq(X[:20], y[:20])[0])
    limits = np.select([np.arange(3000) < 20, np.arange(3000) < cut], [0, 1], 2)
    assert model.partial_fit(X[2000:], y[2000:]).n_kept_ == np.sum(misses >= limits)
