"""Defaults, limits and units of the numerical core that a comparison on ordinary rows does not exercise."""

import numba
import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import censorctl
from censorctl import ACRLS, LMS, LS, SAMLE, RobustACLMS, RobustACRLS
from censorctl.estimators.shared.robust_scale import new_scale, track_scale
from censorctl.theory.crlb import crlb


def gaussian_rows(count, features):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((count, features))
    return X, X.sum(axis=1) + rng.standard_normal(count)


def test_nearly_collinear_columns_still_have_a_cramer_rao_bound():
    rho = 1 - 1e-9
    assert crlb(np.array([[1, rho], [rho, 1]])) == pytest.approx(2 / ((1 - rho) * (1 + rho)), rel=1e-5)


def test_a_small_difference_of_two_large_columns_is_dependent():
    # The duration differs from stop - start by the rounding of those, which is 1e-8 of the duration.
    rng = np.random.default_rng(0)
    start, duration = rng.uniform(1e8, 2e8, 200), rng.uniform(1, 2, 200)
    model = LS().fit(np.column_stack([start, start + duration, duration]), rng.standard_normal(200))
    assert model.dependent_.tolist() == [2]


@pytest.mark.parametrize("schedule", ["constant", "diminishing"])
def test_the_default_lms_step_is_the_documented_one(schedule):
    X, y = gaussian_rows(200, 5)
    X[50] *= 10
    theta, sizes = np.zeros(5), np.sum(X**2, axis=1)
    for n, (x, value) in enumerate(zip(X, y, strict=True), 1):
        step = 0.5 / sizes[:n].mean() * (20 / (20 + n) if schedule == "diminishing" else 1)
        theta = theta + min(step, 1 / (x @ x)) * (value - x @ theta) * x
    np.testing.assert_allclose(LMS(schedule=schedule).fit(X, y).coef_, theta, rtol=1e-9)


@pytest.mark.parametrize("cls", [RobustACLMS, RobustACRLS])
def test_the_outlier_limit_is_in_units_of_sigma(cls):
    X, y = gaussian_rows(500, 3)
    y[20::25] += 30
    in_metres, in_centimetres = (cls(sigma=unit, tau=1).fit(X, unit * y) for unit in (1, 100))
    np.testing.assert_allclose(in_centimetres.coef_, 100 * in_metres.coef_, rtol=1e-9)
    assert in_centimetres.n_outliers_ == in_metres.n_outliers_ >= 20


def test_the_offline_threshold_counts_only_the_rows_that_are_remembered():
    X, y = gaussian_rows(1500, 5)
    theta, kept = np.linalg.solve(X[:5], y[:5]), list(range(5))
    for n in range(5, 1500):
        remembered = 0.3 * (1 - 0.98**n) / (1 - 0.98)
        if abs(y[n] - X[n] @ theta) >= norm.isf(0.15) * np.sqrt(1 + 5 / remembered):
            kept.append(n)
            roots = np.sqrt(0.98 ** (n - np.array(kept)))
            theta = np.linalg.lstsq(X[kept] * roots[:, None], y[kept] * roots)[0]
    assert ACRLS(sigma=1, keep=0.3, forgetting=0.98).fit(X, y).kept_index_.tolist() == kept


def test_the_default_sa_mle_step_does_not_overshoot_a_huge_row():
    X, y = gaussian_rows(100, 5)
    X[-1] *= 1000
    assert X[-1] @ SAMLE(sigma=1, tau=0).fit(X, y).coef_ == pytest.approx(y[-1])


def test_the_robust_scale_soon_forgets_a_huge_first_residual():

    @numba.njit
    def follow(scales, sizes):
        for size in sizes:
            track_scale(scales[0], size)
        return scales[0].sigma

    sizes = np.abs(np.random.default_rng(0).standard_normal(300))
    assert 0.5 < follow(new_scale(), np.append(1e6, sizes)) < 2


def test_a_tobit_interval_has_the_normal_quantile_of_95_percent():
    X, y = gaussian_rows(300, 1)
    fit = censorctl.fit(pl.DataFrame({"x": X[:, 0], "y": np.maximum(y, 0)}), "y", left=0)
    half_width = 1.959964 * fit.standard_errors["x"]
    assert fit.confidence_intervals["x"] == pytest.approx(
        fit.coefficients["x"] + np.array([-1, 1]) * half_width
    )
