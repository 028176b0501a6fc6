import numpy as np
import pytest

from censorctl.estimators import IBOSSLS, OSMACLS, UniformLS
from censorctl.numerics.sampling import proportional_sample


def weighted_fit(X, y, model):
    scale = np.sqrt(model.kept_weights_)
    return np.linalg.lstsq(X[model.kept_index_] * scale[:, None], y[model.kept_index_] * scale)[0]


@pytest.mark.parametrize("cls", [OSMACLS, IBOSSLS])
@pytest.mark.parametrize("keep", [0.001, 0.004, 0.1, 0.77, 1])
def test_it_spends_its_budget_exactly_on_a_sparse_table_of_short_rank(cls, keep, rows):
    X, y, _ = rows(1000, 5)
    X = np.column_stack([np.ones(1000), X > 1.5, X[:, 0] > 1.5, np.zeros(1000)])
    model = cls(keep=keep).fit(X, y)
    assert len(set(model.kept_index_)) == len(model.kept_weights_) == model.n_kept_ == round(1000 * keep)
    if keep == 1:
        np.testing.assert_allclose(model.predict(X), X @ np.linalg.lstsq(X, y)[0])


def test_osmac_weights_are_inverse_to_the_chance_of_being_in_either_step(rows):
    X, y, _ = rows(4000, 3)
    model = OSMACLS(keep=0.05, seed=3).fit(X, y)
    roots = np.linalg.norm(np.linalg.qr(X)[0], axis=1)
    first = 100 * (roots + 0.1 * roots.mean()) / (1.1 * roots.sum())
    pilot = proportional_sample(first, 100, np.random.default_rng(3)).rows
    theta = np.linalg.lstsq(X[pilot] / np.sqrt(first[pilot, None]), y[pilot] / np.sqrt(first[pilot]))[0]
    scores = np.abs(y - X @ theta) * roots
    scores += 0.1 * scores.mean()
    chances = first + (1 - first) * 100 * scores / np.delete(scores, pilot).sum()
    assert set(pilot) < set(model.kept_index_)
    np.testing.assert_allclose(1 / model.kept_weights_, chances[model.kept_index_], rtol=1e-6)
    np.testing.assert_allclose(model.coef_, weighted_fit(X, y, model))


def test_osmac_is_nearer_to_least_squares_than_a_uniform_sample_under_skewed_noise(rows):
    X, _, theta = rows(10_000, 6, dof=5)
    y = X @ theta + np.random.default_rng(1).exponential(size=10_000) ** 2 - 2
    full = X @ np.linalg.lstsq(X, y)[0]
    osmac, uniform = (
        np.mean([np.sum((cls(keep=0.1, seed=seed).fit(X, y).predict(X) - full) ** 2) for seed in range(20)])
        for cls in (OSMACLS, UniformLS)
    )
    assert osmac < uniform / 2


def test_iboss_is_the_published_loop(rows):
    Z, y, _ = rows(500, 4)
    free, chosen = set(range(500)), []
    for column in Z.T:
        ranked = sorted(free, key=column.__getitem__)
        chosen += ranked[:5] + ranked[-5:]
        free -= set(chosen)
    X = np.column_stack([np.full(500, 2.0), Z])
    slopes = np.linalg.lstsq(X[chosen], y[chosen])[0][1:]
    model = IBOSSLS(keep=0.08).fit(X, y)
    assert model.kept_index_.tolist() == sorted(chosen)
    np.testing.assert_allclose(model.coef_, [(y.mean() - Z.mean(axis=0) @ slopes) / 2, *slopes])


def test_iboss_spreads_tied_rows_over_the_table():
    X = (np.arange(10_000)[:, None] % [2, 3, 5] == 0).astype(float)
    index = IBOSSLS(keep=0.06).fit(X, X.sum(axis=1)).kept_index_
    assert abs(index.mean() - 5000) < 4 * 10_000 / np.sqrt(12 * 600)
