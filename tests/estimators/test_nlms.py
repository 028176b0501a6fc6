import numpy as np
import pytest

from censorctl.estimators import NLMS, ParameterError, make_estimator


@pytest.mark.parametrize(("step", "regularization"), [(1, 0), (0.3, 0.5)])
def test_it_is_the_plain_loop(step, regularization, rows):
    X, y, _ = rows(300, 11, dof=3)
    theta, sizes = np.zeros(11), np.sum(X**2, axis=1)
    for n, x in enumerate(X):
        theta += step * (y[n] - x @ theta) * x / (regularization * sizes[: n + 1].mean() + sizes[n])
    np.testing.assert_allclose(NLMS(step=step, regularization=regularization).fit(X, y).coef_, theta)


def test_its_steady_error_on_white_rows_is_the_closed_form(rows):
    # With no regularization, E|theta error|^2 settles at step / (2 - step) * sigma^2 * p / (p - 2).
    errors = []
    for seed in range(200):
        X, y, theta = rows(600, 10, seed=seed)
        errors.append(np.sum((NLMS(regularization=0).fit(X, y).coef_ - theta) ** 2))
    assert abs(np.mean(errors) - 10 / 24) < 4 * np.std(errors) / np.sqrt(200)


@pytest.mark.filterwarnings("ignore::censorctl.estimators.PoorFitWarning")
@pytest.mark.parametrize("method", [{"name": "nlms"}, {"name": "sm-nlms", "sigma": 0.03, "tau": 1}])
def test_a_near_silence_does_not_undo_the_fit(method, rows):
    X, _, theta = rows(1100, 8)
    X[1000:] *= 1e-4
    y = X @ theta + 0.03 * np.random.default_rng(1).standard_normal(1100)
    assert np.linalg.norm(make_estimator(**method).fit(X, y).coef_ - theta) < 0.1
    assert np.linalg.norm(make_estimator(**method, regularization=0).fit(X, y).coef_ - theta) > 10


@pytest.mark.parametrize(
    ("name", "value"), [("step", 2), ("step", None), ("regularization", -1), ("regularization", "a")]
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ParameterError, match=name) as caught:
        make_estimator("nlms", **{name: value})
    assert caught.value.parameter == name
