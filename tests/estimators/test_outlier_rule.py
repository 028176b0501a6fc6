"""The robust forms must tell a wrong fit from wrong rows."""

import numpy as np
import pytest

from censorctl import PoorFitWarning, make_estimator

from .registered import result

pytestmark = pytest.mark.filterwarnings("error::censorctl.estimators.PoorFitWarning")
either_loss = pytest.mark.parametrize("outliers", ["huber", "drop"])
each_method = pytest.mark.parametrize(
    "method",
    [{"name": "rac-rls"}, {"name": "rac-lms"}, {"name": "rac-lms", "schedule": "diminishing"}],
    ids=str,
)


def error(theta, X, y, **params):
    return np.linalg.norm(make_estimator(**{"sigma": 1, "keep": 0.2} | params).fit(X, y).coef_ - theta)


@each_method
@either_loss
@pytest.mark.parametrize(("start", "length"), [(0, 8), (0, 50), (0, 500), (3, 50), (150, 500), (10_000, 500)])
@pytest.mark.parametrize("spread", [0, 1e4])
def test_a_burst_leaves_the_fit_as_good_as_without_it(method, outliers, start, length, spread, rows):
    X, y, theta = rows(50_000, 6)
    X[:, 0], y = 1, y + theta[0] * (1 - X[:, 0])
    bad = y.copy()
    bad[start : start + length] = -9999 + spread * np.random.default_rng(1).standard_normal(length)
    clean = error(theta, X, y, outliers=outliers, **method)
    assert error(theta, X, bad, outliers=outliers, **method) < 2 * clean + 0.1


@each_method
@either_loss
@pytest.mark.parametrize(("faint", "size"), [(0, 1), (50, 1e-4), (3000, 1e-2), (3000, 0)])
def test_it_starts_at_a_high_signal_to_noise_ratio_and_after_a_faint_lead_in(
    method, outliers, faint, size, rows
):
    X, y, theta = rows(6000, 8, sigma=1e-3)
    noise = y - X @ theta
    X[:faint] *= size
    assert error(theta, X, X @ theta + noise, sigma=1e-3, outliers=outliers, **method) < 5e-3


@each_method
def test_a_large_minority_of_outliers_rejects_nothing(method, rows):
    X, y, theta = rows(20_000, 4)
    y[1000::3] = 1e6
    assert error(theta, X, y, outliers="drop", **method) < (1.5 if method == {"name": "rac-lms"} else 0.1)


@each_method
def test_a_sigma_that_is_far_too_small_is_reported_and_the_fit_stays_sound(method, rows):
    X, y, theta = rows(20_000, 4)
    y[::20] += 1e4
    with pytest.warns(PoorFitWarning, match=r"noise looks like [01]\.\d+\. Either sigma is too small"):
        assert error(theta, X, y, sigma=0.01, **method) < (1.5 if method["name"] == "rac-lms" else 0.3)


def test_a_given_step_that_drops_every_row_is_reported(rows):
    X, y, theta = rows(2000, 8, sigma=1e-3)
    with pytest.warns(PoorFitWarning, match="leave any step unset"):
        assert error(theta, X, y, name="rac-lms", sigma=1e-3, step=0.01, outliers="drop") > 1


@each_method
@pytest.mark.filterwarnings("ignore::censorctl.estimators.PoorFitWarning")
def test_a_state_continues_from_the_middle_of_a_recovery(method, rows):
    X, y, _ = rows(2000, 4)
    y[:100] = -9999
    first, second, whole = (make_estimator(sigma=1, keep=0.2, **method) for _ in range(3))
    second.set_state(first.partial_fit(X[:90], y[:90]).get_state()).partial_fit(X[90:], y[90:])
    assert result(second) == result(whole.fit(X, y))


@each_method
def test_a_burst_at_the_end_is_reported_and_dropping_it_mends_the_fit(method, rows):
    X, y, theta = rows(10_000, 4)
    X[:, 0], y = 1, y + theta[0] * (1 - X[:, 0])
    clean = error(theta, X[:-100], y[:-100], outliers="drop", **method)
    y[-100:] = -9999
    with pytest.warns(PoorFitWarning, match="use outliers='drop'"):
        error(theta, X, y, **method)
    assert error(theta, X, y, outliers="drop", **method) == clean


@either_loss
@pytest.mark.parametrize("name", ["rac-rls", "rac-lms"])
def test_an_early_burst_does_not_stay_in_a_real_table_of_collinear_columns(name, outliers, protein):
    X, y, _ = protein
    X = np.column_stack([np.ones(len(y)), (X - X.mean(axis=0)) / X.std(axis=0)])
    bad = np.where(np.arange(len(y)) < 450, -99_999, y)
    clean, found = (
        make_estimator(name, sigma=5.2, keep=0.3, outliers=outliers).fit(X, each) for each in (y, bad)
    )
    assert np.std(y - found.predict(X)) < 1.1 * np.std(y - clean.predict(X))
