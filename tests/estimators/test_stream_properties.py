"""On a hard stream, every streaming method is near its batch answer, or warns, or has that weakness on its page."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from censorctl import BudgetWarning, estimators

from .registered import STREAMING, build

ROWS, FEATURES, TAU = 6000, 5, 1.345
DOCS = Path(__file__).parents[2] / "docs"
CASES = [(name, None) for name in STREAMING] + [("corrected-ls", TAU), ("weighted-ac-rls", TAU)]


def by_target(X, noise, theta, rng):
    order = np.argsort(rng.choice([-1, 1]) * (X @ theta + noise))
    return X[order], (X @ theta + noise)[order]


def by_column(X, noise, theta, rng):
    X = X[np.argsort(X[:, 1])]
    return X, X @ theta + noise + 0.3 * X[:, 1] ** 2  # As on real tables, the model is only roughly right.


def in_runs(X, noise, theta, rng):
    index = np.repeat(np.arange(ROWS), rng.geometric(1 / rng.choice([30, 100]), ROWS)[:ROWS])[:ROWS]
    return X[index], (X @ theta + noise)[index]


def burst_at(share):
    def with_burst(X, noise, theta, rng):
        start = int(share * ROWS)
        noise[start : start + ROWS // 100] += rng.choice([-1e4, 30, 1e8])
        return X, X @ theta + noise

    return with_burst


def faint_rows(X, noise, theta, rng):
    X[: ROWS // 10] *= rng.choice([1e-2, 1e-5])
    return X, X @ theta + noise


def faint_rows_and_noise(X, noise, theta, rng):
    scale = np.where(np.arange(ROWS) < ROWS // 10, rng.choice([0, 1e-2, 1e-5]), 1)
    return X * scale[:, None], (X @ theta + noise) * scale


def new_coefficients(X, noise, theta, rng):
    is_late = np.arange(ROWS) > rng.uniform(0.3, 0.7) * ROWS
    return X, np.where(is_late, X @ rng.standard_normal(FEATURES), X @ theta) + noise


def new_noise(X, noise, theta, rng):
    noise[ROWS // 2 :] *= rng.choice([0.1, 10])
    return X, X @ theta + noise


# The words by which a page names each weakness, and the streams that show it.
KINDS = {
    "sorted": [by_target, by_column],
    "runs": [in_runs],
    "burst": [burst_at(0), burst_at(0.02), burst_at(0.5), burst_at(0.99)],
    "faint": [faint_rows, faint_rows_and_noise],
    "change": [new_coefficients, new_noise],
}


def plain(X, noise, theta, rng):
    return X, X @ theta + noise


@cache
def stream(make, seed, tau):
    """Return the rows, their batch fit, and the variance of its residuals: Huber's, or that of least squares."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(ROWS), rng.standard_normal((ROWS, FEATURES - 1))])
    X, y = make(X, rng.standard_normal(ROWS), rng.standard_normal(FEATURES), rng)
    coef = np.linalg.lstsq(X, y)[0]
    sigma = np.sqrt(np.mean((y - X @ coef) ** 2))
    for _ in range(40 if tau else 0):
        sizes = np.abs(y - X @ coef)
        sigma = np.median(sizes) / norm.ppf(0.75)
        weighted = X.T / np.maximum(sizes, tau * sigma)
        coef = np.linalg.solve(weighted @ X, weighted @ y)
    return X, y, coef, sigma**2


def distance(name, tau_outlier, make, seed):
    """Return the mean squared distance from the batch fit's predictions, over its variance; or None if it warned."""
    model = build(name, **({"tau_outlier": tau_outlier} if tau_outlier else {}))
    X, y, best, variance = stream(make, seed, model.discounts_outliers and model.tau_outlier)
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            for part in np.array_split(np.arange(ROWS), 3):
                model.partial_fit(X[part], y[part])
        except estimators.DivergenceError:
            return None
        coef = model.coef_
    if any(each.category is not BudgetWarning for each in said):
        return None
    return np.mean((X @ (coef - best)) ** 2) / variance


def stated_weaknesses(name):
    """Return what the manual says of this method in a `Weaknesses` paragraph or table."""
    found = []
    for page in ("paper.md", "extensions.md", "link.md"):
        for block in (DOCS / page).read_text(encoding="utf-8").split("\n\n"):
            if "Weaknesses" in block:
                parts = block.splitlines() if block.startswith("|") else [block]
                found += [part for part in parts if f"`{name}`" in part]
    return " ".join(found)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("name", "tau_outlier"), CASES)
def test_it_is_near_its_batch_answer_or_warns_or_its_page_names_the_weakness(name, tau_outlier, kind):
    usual = [distance(name, tau_outlier, plain, seed) for seed in range(4)]
    # On ordinary rows it gives no warning, and beats predicting 0, whose mean distance is FEATURES.
    assert None not in usual
    assert np.mean(usual) < FEATURES / 4
    # Near is 2% of the variance, or for a method with a floor under its error, four times its usual distance.
    near = max(0.02, 4 * np.mean(usual))
    far = {
        (make.__name__, seed): round(float(found), 3)
        for make in KINDS[kind]
        for seed in range(3)
        if not (found := distance(name, tau_outlier, make, seed) or 0) <= near
    }
    # The two methods that we recommend must need no excuse on rows this narrow.
    assert not far or name not in ("corrected-ls", "weighted-ac-rls"), far
    assert not far or kind in stated_weaknesses(name), far
