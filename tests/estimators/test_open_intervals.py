"""Intervals with an open or a far end: they must act alike, and may leave a coefficient without an estimate."""

import copy

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.stats import norm

from censorctl import SAMLE, SAMLE2
from censorctl.estimators.paper.sa_mle import separation
from censorctl.likelihood.maximum import NoMaximumError, maximise


def brackets(far, origin=0.0, rows=1500):
    """Return X and brackets of width 1, of which the lowest and the highest end `far` away."""
    x, noise = np.random.default_rng(5).normal(size=(2, rows))
    floor = np.clip(np.floor(1 + 2 * x + noise), -2, 3)
    lower, upper = np.where(floor == -2, -far, floor), np.where(floor == 3, far, floor + 1)
    return np.column_stack([np.ones(rows), x]), lower + origin, upper + origin


@pytest.mark.parametrize("far", [999, 1e6, 1e30, 1.7e308])
@pytest.mark.parametrize("sigma", [None, 1.0])
def test_the_maximum_with_far_ends_is_that_with_open_ones(far, sigma):
    X, lower, upper = brackets(np.inf)

    def loss(point):
        mean, scale = X @ point[:2], sigma or np.exp(point[2])
        return -np.log(norm.cdf(upper, mean, scale) - norm.cdf(lower, mean, scale)).sum()

    fit = maximise(lambda: [brackets(far)], sigma)
    np.testing.assert_allclose(fit.coef, minimize(loss, [1, 2, 0]).x[:2], atol=1e-5)


@pytest.mark.parametrize("cls", [SAMLE, SAMLE2])
@pytest.mark.parametrize(("far", "origin"), [(999, 0), (1e30, 0), (1.7e308, 0), (1e6, 1e6)])
def test_one_pass_with_far_ends_is_that_with_open_ones(cls, far, origin):
    found, expected = (
        cls(sigma=1).partial_fit_intervals(*brackets(end, origin)).coef_ for end in (far, np.inf)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    # The standard errors are about 0.03.
    np.testing.assert_allclose(found, [1 + origin, 2], rtol=0, atol=0.15)


def test_a_late_column_is_not_thrown_off_by_a_far_end():
    X, lower, upper = brackets(1e6)
    late = np.arange(len(X)) >= 500 + np.argmax(upper[500:] == 1e6)
    fit = SAMLE2(sigma=1).partial_fit_intervals(np.column_stack([X, late]), lower, upper)
    np.testing.assert_allclose(fit.coef_, [1, 2, 0], atol=0.2)


def test_brackets_much_wider_than_sigma_are_not_separated():
    x, noise = np.random.default_rng(0).normal(size=(2, 3000))
    lower = 50 * np.floor((100 * x + noise) / 50)
    fit = SAMLE2(sigma=1, warmup=500).partial_fit_intervals(np.column_stack([x**0, x]), lower, lower + 50)
    assert fit.separated_columns_ == []
    np.testing.assert_allclose(fit.coef_, [0, 100], atol=1)


def with_a_censored_group(rows, start, open_end=-np.inf):
    X, y, _ = rows(400, 3)
    group = (np.arange(400) >= start) & (np.arange(400) < start + 3)
    return np.column_stack([X, group]), np.where(group, open_end, y), np.where(group, 0, y)


@pytest.mark.parametrize("sigma", [None, 1.0])
@pytest.mark.parametrize("open_end", [-np.inf, -1e9])
def test_the_batch_fit_names_the_separated_column(rows, sigma, open_end):
    with pytest.raises(NoMaximumError, match="column 3 of X") as raised:
        maximise(lambda: [with_a_censored_group(rows, 0, open_end)], sigma)
    assert raised.value.columns == [3]


@pytest.mark.parametrize("cls", [SAMLE, SAMLE2])
@pytest.mark.parametrize(("start", "warmup"), [(0, None), (200, None), (200, 1000)])
@pytest.mark.parametrize("open_end", [-np.inf, -1e9])
def test_one_pass_warns_until_a_row_holds_the_column(rows, cls, start, warmup, open_end):
    fit = cls(sigma=1, warmup=warmup).partial_fit_intervals(*with_a_censored_group(rows, start, open_end))
    for same in (fit, copy.copy(fit), cls(sigma=1, warmup=warmup).set_state(fit.get_state())):
        assert same.separated_columns_ == [3]
        with pytest.warns(RuntimeWarning, match="column 3 of X"):
            _ = same.coef_
    assert fit.partial_fit_intervals([[0, 0, 0, 1]], [-5], [np.inf]).separated_columns_ == []


@pytest.mark.parametrize("seed", range(24))
def test_the_thinned_summary_agrees_with_a_linear_program_on_all_rows(monkeypatch, seed):
    monkeypatch.setattr(separation, "_MOST_ROWS", 40)
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(300), rng.normal(size=(300, 2)), np.arange(300) == rng.integers(300)])
    X = X[:, : 3 + (seed % 3 == 0)]
    above = X[:, 1] - X[:, 2] + (seed % 2) * rng.normal(size=300) > 0.3
    summary = separation.Separation.of_no_rows(X.shape[1])
    for part in np.array_split(np.arange(300), 3):
        summary = summary.with_rows(X[part], above[part], ~above[part])
    signed = np.where(above[:, None], X, -X)
    best = linprog(-signed.sum(axis=0), A_ub=-signed, b_ub=np.zeros(300), bounds=(-1, 1))
    assert bool(summary.columns) == (best.fun < -1e-6)
    assert len(summary.one_sided) <= 40
