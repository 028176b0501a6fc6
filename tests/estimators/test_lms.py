import numpy as np
import pytest

from censorctl import ACLMS, LMS, SAMLE, SMNLMS, DivergenceError, Kaczmarz, RobustACLMS


def plain_loop(X, y, step, pull):
    theta = np.zeros(X.shape[1])
    for n, (x, value) in enumerate(zip(X, y, strict=True), 1):
        theta = theta + step(n, x) * pull(value - x @ theta) * x
    return theta


@pytest.mark.parametrize(
    ("model", "step", "pull"),
    [
        (LMS(step=0.01), lambda n, x: 0.01, lambda e: e),
        (ACLMS(sigma=2, tau=0.7, step=0.01), lambda n, x: 0.01, lambda e: e * (abs(e) >= 1.4)),
        (
            ACLMS(sigma=1, keep=0.3173105078629141, step=2, schedule="diminishing", step_offset=30),
            lambda n, x: 2 / (n + 30),
            lambda e: e * (abs(e) >= 1),
        ),
        (
            RobustACLMS(sigma=1, tau=1, step=0.01),
            lambda n, x: 0.01,
            lambda e: np.clip(e, -3, 3) * (abs(e) >= 1),
        ),
        (
            RobustACLMS(sigma=1, tau=1, step=0.01, tau_outlier=4, outliers="drop"),
            lambda n, x: 0.01,
            lambda e: e * (1 <= abs(e) < 4),
        ),
        (
            SMNLMS(sigma=2, tau=0.7, regularization=0),
            lambda n, x: 1 / (x @ x),
            lambda e: e - np.clip(e, -1.4, 1.4),
        ),
    ],
    ids=lambda value: repr(value) if hasattr(value, "fit") else "",
)
@pytest.mark.parametrize("features", [3, 16, 21])
def test_each_filter_matches_a_plain_loop(model, step, pull, features, rows):
    X, y, _ = rows(800, features)
    np.testing.assert_allclose(model.fit(X, y).coef_, plain_loop(X, y, step, pull), rtol=1e-9)


def test_kaczmarz_matches_a_plain_loop_on_rows_drawn_by_squared_length(rows):
    X, y, _ = rows(1000, 40, dof=3)
    sizes = np.sum(X**2, axis=1)
    drawn = np.random.default_rng(4).choice(1000, 2500, p=sizes / sizes.sum())
    for count in (100, 2500):
        expected = plain_loop(X[drawn[:count]], y[drawn[:count]], lambda n, x: 1 / (x @ x), lambda e: e)
        model = Kaczmarz(keep=count / 1000, seed=4).fit(X, y)
        np.testing.assert_allclose(model.coef_, expected, rtol=1e-9)
        assert model.n_kept_ == count


@pytest.mark.parametrize(
    "model",
    [
        LMS(step=0.12),
        ACLMS(sigma=1, tau=1, step=0.5),
        ACLMS(sigma=1, tau=1, step=50, schedule="diminishing"),
        SAMLE(sigma=1, tau=1, step=0.5),
    ],
    ids=repr,
)
def test_a_step_that_is_too_large_is_reported_before_it_overflows(model, rows):
    X, y, _ = rows(1000, 20)
    with pytest.raises(DivergenceError, match=r"diverged by row \d+: the step is too large"):
        model.fit(X, y)


@pytest.mark.parametrize("model", [LMS(), ACLMS(sigma=1, tau=1), SAMLE(sigma=1, tau=1)], ids=repr)
def test_the_default_step_is_stable_on_cauchy_rows(model, rows):
    X, y, theta = rows(20_000, 10, dof=1)
    assert np.linalg.norm(model.fit(X, y).coef_ - theta) < 0.5 * np.linalg.norm(theta)
