import copy

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from censorctl import EfficientACRLS


def gain_matrix(model, features):
    """Measure P from outside: a short row x with residual e moves theta by Px e."""
    steps = [
        copy.deepcopy(model).partial_fit([x], [x @ model.coef_ + 1e3]).coef_ - model.coef_
        for x in 1e-3 * np.eye(features)
    ]
    return np.array(steps)


@pytest.mark.parametrize("keep", [0.05, 0.3])
def test_its_gain_is_the_inverse_of_the_censored_rows_fisher_information(keep, rows):
    X, y, _ = rows(100_000, 4, sigma=3)
    model = EfficientACRLS(keep=keep).fit(X, y)
    # A kept row's score is its standardised residual z, and a censored row's is 0.
    share = 2 * quad(lambda z: z * z * norm.pdf(z), norm.isf(keep / 2), np.inf)[0]
    relative = np.linalg.eigvals(gain_matrix(model, 4) @ (share * X.T @ X)).real
    # The eigenvalues of a sample covariance of d rows lie within about 2 sqrt(p / d) of 1.
    np.testing.assert_allclose(relative, 1, atol=3 * np.sqrt(4 / model.n_kept_))
    assert model.sigma_ == pytest.approx(3, rel=0.05)
    assert model.n_kept_ == pytest.approx(keep * len(X), rel=0.02)


def test_censored_rows_add_information_in_every_direction_only_while_few_rows_are_kept(rows):
    X, _, _ = rows(6000, 4)
    X[1:, 0], X[0, 1:] = 0, 0  # Only the first row has the first column.
    y, model, variances = rows(6000, 1, seed=1)[0][:, 0], EfficientACRLS(keep=0.1), []
    for part in np.split(np.arange(6000), [4, 3000]):
        variances.append(gain_matrix(model.partial_fit(X[part], y[part]), 4)[0, 0] * X[0, 0] ** 2)
    assert variances[0] == pytest.approx(1, rel=1e-3)
    assert variances[1] < 0.8
    assert variances[2] == pytest.approx(variances[1], rel=1e-3)


@pytest.mark.parametrize("keep", [0.02, 0.25, 0.9])
def test_the_budget_holds_on_the_protein_data(keep, protein):
    assert EfficientACRLS(keep=keep).fit(*protein[:2]).n_kept_ == pytest.approx(keep * 45_730, rel=0.02)


@pytest.mark.parametrize("upset", ["silent start", "tiny start", "huge outlier", "noise falls"])
def test_the_budget_recovers_from_a_change_of_scale(upset, rows):
    X, y, theta = rows(60_000, 5)
    noise = y - X @ theta
    if upset == "huge outlier":
        y[10] = 1e6
    else:
        y[:2000] = {"silent start": 0 * y, "tiny start": 1e-12 * y, "noise falls": y + 1e4 * noise}[upset][
            :2000
        ]
    model = EfficientACRLS(keep=0.1).fit(X, y)
    assert model.n_kept_ == pytest.approx(6000, rel=0.02)


@pytest.mark.parametrize(("name", "value"), [("budget_due", 0), ("budget_rate", -1.0)])
def test_a_stored_budget_on_which_the_loop_would_never_end_is_refused(name, value, rows):
    state = EfficientACRLS(keep=0.1).fit(*rows(500, 3)[:2]).get_state()
    with pytest.raises(ValueError, match="budget is impossible"):
        EfficientACRLS(keep=0.1).set_state(state | {name: np.array([value])})


@pytest.mark.parametrize("forgetting", [0.995, 1.0])
def test_a_given_sigma_does_not_stall_the_fit_after_a_change(forgetting, rows):
    (X, before, _), (_, _, theta) = rows(8000, 16, sigma=0.03), rows(1, 16, seed=1)
    y = np.r_[before[:400], X[400:] @ theta + 0.03 * rows(7600, 1, seed=2)[0][:, 0]]
    told, not_told = (
        np.sum((EfficientACRLS(keep=0.2, sigma=sigma, forgetting=forgetting).fit(X, y).coef_ - theta) ** 2)
        for sigma in (0.03, None)
    )
    assert told < 3 * not_told


def test_a_given_sigma_that_is_far_too_small_is_overruled(rows):
    X, y, theta = rows(50_000, 30)
    error = np.sum((EfficientACRLS(keep=0.1, sigma=0.05).fit(X, y).coef_ - theta) ** 2)
    assert error < 2 * 30 / 50_000 / 0.44  # Twice the information limit: four standard errors above it.
