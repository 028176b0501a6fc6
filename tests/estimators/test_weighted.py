import re
from pathlib import Path

import numpy as np
import pytest

from censorctl.estimators import BudgetWarning, PoorFitWarning, WeightedACRLS


@pytest.mark.parametrize("ridge", [0.0, 3.0])
def test_the_fit_is_weighted_least_squares_on_the_rows_it_reports(ridge, rows):
    X, y, _ = rows(6000, 20, dof=3)
    model, index, weights = WeightedACRLS(keep=0.1, ridge=ridge), [], []
    for start in range(0, 6000, 1500):
        model.partial_fit(X[start : start + 1500], y[start : start + 1500])
        index, weights = [*index, *(start + model.kept_index_)], [*weights, *model.kept_weights_]
    weighted = X[index].T * weights
    np.testing.assert_allclose(
        model.coef_, np.linalg.solve(weighted @ X[index] + ridge * np.eye(20), weighted @ y[index])
    )
    assert len(index) == model.n_kept_


def test_the_weights_add_up_to_the_rows_seen(rows):
    X, y, _ = rows(20_000, 5)
    weights = WeightedACRLS(keep=0.1).fit(X, y).kept_weights_
    assert abs(weights.sum() - 20_000) < 4 * np.sqrt(np.sum(weights * (weights - 1)))


@pytest.mark.parametrize("varied", ["x", "noise"])
def test_inclusion_probabilities_follow_the_residual_times_the_root_of_the_leverage(varied):
    rng = np.random.default_rng(0)
    size, signs = rng.choice([1.0, 4.0], 60_000), rng.choice([-1.0, 1.0], (2, 60_000))
    x, noise = signs * ([size, np.ones(60_000)] if varied == "x" else [np.ones(60_000), size])
    model = WeightedACRLS(keep=0.1).fit(x[:, None], x + noise)
    # With one column, sqrt(h) is proportional to |x|. The margin on |e| is a fifth of its mean.
    scores = np.array([1, 4]) + (0.5 if varied == "noise" else 0)
    expected = 0.1 * (0.1 + 0.9 * scores / scores.mean())
    found = [np.median(1 / model.kept_weights_[size[model.kept_index_] == value]) for value in (1, 4)]
    np.testing.assert_allclose(found, expected, rtol=0.15)  # Without the factor, both would be 0.1.


def test_the_one_row_that_carries_a_column_is_kept_however_late(rows):
    X, y, _ = rows(5000, 4)
    X[:, 1] = np.arange(5000) == 4000
    model = WeightedACRLS(keep=0.02).fit(X, y)
    assert model.kept_weights_[model.kept_index_ == 4000].tolist() == [1]


def test_the_budget_holds_when_the_fit_is_exact():
    X = np.random.default_rng(0).integers(0, 4, (20_000, 3)).astype(float)
    X = X[np.argsort(X[:, 0] + X[:, 1], kind="stable")]
    assert WeightedACRLS(keep=0.1).fit(X, X[:, 0] + X[:, 1]).n_kept_ < 2500


def hard_rows(kind, count, features, seed=0):
    rng = np.random.default_rng(seed)
    X, noise = rng.standard_normal((count, features)), rng.standard_normal(count)
    if kind == "growing":
        X *= np.logspace(-4, 4, count)[:, None]
    elif kind == "noise falls":
        noise[: count // 3] *= 1e6
    elif kind == "late columns":
        X *= np.arange(count)[:, None] >= np.linspace(0, 0.9 * count, features)
    elif kind == "bursts":
        X *= np.where(np.arange(count) // 500 % 2, 1, 1e-3)[:, None]
    y = X.sum(axis=1) + noise
    order = np.argsort(y) if kind == "sorted" else np.arange(count)
    return X[order], y[order]


def excess(X, y, coef):
    fitted = X @ np.linalg.lstsq(X, y)[0]
    return np.sum((X @ coef - fitted) ** 2) / (X.shape[1] * np.mean((y - fitted) ** 2))


@pytest.mark.filterwarnings("error::censorctl.estimators.BudgetWarning", "ignore::censorctl.PoorFitWarning")
@pytest.mark.parametrize("kind", ["plain", "growing", "noise falls", "late columns", "bursts", "sorted"])
@pytest.mark.parametrize(("features", "keep"), [(1, 0.01), (3, 0.3), (12, 0.02), (70, 0.1), (70, 0.9)])
def test_the_budget_holds_at_every_row_from_five_rows_a_column_on(kind, features, keep):
    count = round(15 * features / keep)
    model = WeightedACRLS(keep=keep).fit(*hard_rows(kind, count, features))
    kept = np.cumsum(np.isin(np.arange(count), model.kept_index_))
    budgets = keep * np.arange(1, count + 1)
    assert np.abs(kept / budgets - 1)[budgets >= 5 * features].max() <= 0.1 + 1e-12


def test_overspending_is_said_once_with_its_cause(rows):
    X, y, _ = rows(2000, 80)
    with pytest.warns(BudgetWarning, match=r"of 2000 rows .* keep=0.01: .* \(400 here\)") as caught:
        WeightedACRLS(keep=0.01).fit(X, y).predict(X)
    assert len(caught) == 1
    model = WeightedACRLS(keep=0.01).partial_fit(X[:1000], y[:1000])
    with pytest.warns(BudgetWarning, match="of 1000 rows") as caught:
        model.partial_fit(X[1000:], model.predict(X[1000:])).predict(X)
    assert len(caught) == 1


def in_runs(lengths, features, seed=0, jitter=0.0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(len(lengths)), rng.standard_normal((len(lengths), features - 1))])
    X, y = np.repeat(X, lengths, axis=0), np.repeat(X.sum(axis=1) + rng.standard_normal(len(X)), lengths)
    return X + jitter * rng.standard_normal(X.shape), y


RUNS = {
    "even": np.full(50, 1000),
    "short": np.full(1000, 30),
    "uneven": np.minimum(10 * np.random.default_rng(0).pareto(0.8, 300) + 1, 10_000).astype(int),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("lengths", "features"), [("even", 8), ("uneven", 8), ("short", 70)])
def test_on_long_runs_of_identical_rows_it_is_far_better_than_a_uniform_sample(lengths, features):
    X, y = in_runs(RUNS[lengths], features)
    model = WeightedACRLS(keep=0.1).fit(X, y)
    assert excess(X, y, model.coef_) < 9 / 3
    assert model.n_kept_ == pytest.approx(0.1 * len(X), rel=0.1)


def test_a_fit_worse_than_a_uniform_samples_is_reported_with_its_excess(rows):
    X, y, _ = rows(5000, 6)
    state = WeightedACRLS(keep=0.1).fit(X, y).get_state()
    state["theta"][:6] += 0.1
    with pytest.warns(PoorFitWarning, match="uniform sample would have 9") as caught:
        coef = WeightedACRLS(keep=0.1).set_state(state).coef_
    said = float(re.search(r"excess of about (\S+)", str(caught[0].message))[1])
    assert said == pytest.approx(excess(X, y, coef), rel=0.01)


def test_new_columns_at_the_very_end_are_named_as_the_cause(rows):
    X, y, _ = rows(1000, 20)
    X[:, 1:] = np.eye(1000)[:, -19:]
    with pytest.warns(BudgetWarning, match="new direction"):
        model = WeightedACRLS(keep=0.1).fit(X, y)
    np.testing.assert_allclose(model.predict(X[-19:]), y[-19:])


@pytest.mark.filterwarnings("ignore::censorctl.estimators.BudgetWarning")
@pytest.mark.parametrize("params", [{}, {"tau_outlier": 1.345}, {"forgetting": 0.999}])
def test_on_a_wide_table_batch_cuts_and_stored_states_change_no_bit(params):
    X, y = hard_rows("late columns", 6000, 70)
    whole, cut = WeightedACRLS(keep=0.2, **params).fit(X, y), WeightedACRLS(keep=0.2, **params)
    weights = []
    for part in np.split(np.arange(6000), [1, 700, 701, 2800, 2801, 4000]):
        weights += cut.partial_fit(X[part], y[part]).kept_weights_.tolist()
        cut = WeightedACRLS(keep=0.2, **params).set_state(cut.get_state())
    assert (cut.coef_.tolist(), weights) == (whole.coef_.tolist(), whole.kept_weights_.tolist())


@pytest.mark.parametrize("order", [0, 1, -1], ids=["as it is", "rising", "falling"])
def test_on_protein_the_excess_is_below_two_in_any_order(order, protein):
    index = np.argsort(order * protein[1], kind="stable")
    X, y = np.column_stack([np.ones(len(index)), protein[0][index]]), protein[1][index]
    X /= np.linalg.norm(X, axis=0)
    assert excess(X, y, WeightedACRLS(keep=0.1).fit(X, y).coef_) < 2


def test_on_a_wide_table_the_errors_of_its_draws_cancel(rows):
    # Independent draws by the best probabilities have an excess of 2 / (pi keep) - 1 = 5.4 on Gaussian rows.
    X, y, _ = rows(12_000, 80)
    assert excess(X, y, WeightedACRLS(keep=0.1).fit(X, y).coef_) < 5.4 / 3


def spiked(seed, count, features, chance, size, early=0):
    """Return rows with outliers, the true theta, and the squared error of least squares on the clean rows."""
    rng = np.random.default_rng(seed)
    X, theta = rng.standard_normal((count, features)), rng.standard_normal(features)
    y, wild = X @ theta + rng.standard_normal(count), rng.random(count) < chance
    wild[: 3 * early : 3] = True
    clean = np.linalg.solve(X[~wild].T @ X[~wild], X[~wild].T @ y[~wild])
    return X, y + wild * size * rng.standard_normal(count), theta, np.sum((clean - theta) ** 2)


@pytest.mark.parametrize(
    ("features", "chance", "size", "early"),
    [(30, 0, 0, 0), (30, 0.05, 5, 0), (30, 0.01, 1000, 0), (30, 0.05, 1e6, 3), (70, 0.01, 1000, 3)],
)
def test_outliers_neither_pull_the_huber_fit_nor_eat_its_budget(features, chance, size, early):
    errors = np.zeros(2)
    for seed in range(3):
        X, y, theta, clean = spiked(seed, 50_000, features, chance, size, early)
        model = WeightedACRLS(keep=0.05, tau_outlier=1.345, seed=seed).fit(X, y)
        errors += np.sum((model.coef_ - theta) ** 2), clean
        assert model.n_kept_ == pytest.approx(2500, rel=0.03)
        assert np.mean(np.abs(y - X @ theta)[model.kept_index_] > 5) <= 3 * chance
    assert errors[0] < 3 * errors[1]


@pytest.mark.parametrize("features", [5, 70])
def test_the_huber_fit_is_weighted_least_squares_on_the_rows_it_reports(features):
    X, y, _, _ = spiked(0, 8000, features, 0.05, 100, 1)
    model = WeightedACRLS(keep=0.1, tau_outlier=1.345).fit(X, y)
    root, index = np.sqrt(model.kept_weights_), model.kept_index_
    np.testing.assert_allclose(model.coef_, np.linalg.lstsq(X[index] * root[:, None], y[index] * root)[0])


def test_repeated_first_rows_do_not_keep_the_huber_weights_from_fading_in(rows):
    X, y, _ = rows(10_000, 5)
    X[1:6], y[1:6] = X[0], y[0]
    weights = WeightedACRLS(keep=0.1, tau_outlier=100).fit(X, y).kept_weights_
    assert weights.sum() == pytest.approx(10_000, rel=0.1)


def test_a_full_data_estimate_that_has_diverged_restarts(rows):
    X, y, _ = rows(12_000, 70)
    state = WeightedACRLS(keep=0.1).fit(X[:4000], y[:4000]).get_state()
    state["guide_theta"][:70] += 1e12
    model = WeightedACRLS(keep=0.1).set_state(state).partial_fit(X[4000:], y[4000:])
    assert excess(X, y, model.coef_) < 5.4 / 3  # As in the test of cancelling errors.


def test_under_skewed_noise_the_huber_fit_finds_hubers_location_and_not_the_mean():
    y = np.random.default_rng(0).exponential(size=100_000) ** 2
    location = np.median(y)
    for _ in range(100):
        shares = np.minimum(
            1, 1.345 * np.median(np.abs(y - location)) / 0.6745 / np.abs(y - location + 1e-12)
        )
        location = np.average(y, weights=shares)
    found = WeightedACRLS(keep=0.1, tau_outlier=1.345).fit(np.ones((len(y), 1)), y).coef_[0]
    assert abs(found - location) < 0.02 * (y.mean() - location)


def test_a_released_state_that_overspent_goes_on_at_its_budget():
    with np.load(Path(__file__).with_name("states_format_1.npz")) as archive:
        state = {key.split(":")[1]: archive[key] for key in archive if key.startswith("weighted-ac-rls:")}
        X, y = archive["X"][200:], archive["y"][200:]
    state["counts"] = np.array([X.shape[1], 200, 200])
    model = WeightedACRLS(keep=0.3).set_state(state)
    np.testing.assert_array_equal(model.coef_, state["theta"][:3])
    # The released state stood for its kept rows' information, the inverse of P = U D U'.
    U = state["tiles"].reshape(8, 8).T[:3, :3]
    earlier = np.linalg.inv(U * state["vectors"][0, :3] @ U.T)
    index = model.partial_fit(X, y).kept_index_
    weighted = X[index].T * model.kept_weights_
    expected = np.linalg.solve(
        earlier + weighted @ X[index], earlier @ state["theta"][:3] + weighted @ y[index]
    )
    np.testing.assert_allclose(model.coef_, expected)
    assert abs(len(model.kept_index_) - 60) <= 0.1 * 120
    with pytest.raises(ValueError, match="without tau_outlier"):
        WeightedACRLS(keep=0.3, tau_outlier=2).set_state(state)


def wide_and_noisy(count):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(count), rng.standard_normal((count, 69))])
    return X, X.mean(axis=1) + rng.standard_normal(count)


@pytest.mark.filterwarnings("error::censorctl.PoorFitWarning")
@pytest.mark.parametrize("order", ["sorted", "runs"])
def test_an_ordered_wide_table_is_fitted_far_better_than_by_a_uniform_sample(order):
    X, y = wide_and_noisy(30_000)
    rows = np.argsort(y) if order == "sorted" else np.arange(30_000) // 50
    X, y = X[rows] + 0.01 * X, y[rows]  # No two rows are quite equal.
    best = np.linalg.lstsq(X, y)[0]
    gap = X @ (WeightedACRLS(keep=0.1).fit(X, y).coef_ - best)
    assert gap @ gap / (70 * np.var(y - X @ best)) < 9 / 3


def test_a_wide_table_whose_order_begins_late_gives_a_warning():
    X, y = wide_and_noisy(30_000)
    rows = np.r_[:3000, 3000 + np.argsort(y[3000:])]
    with pytest.warns(PoorFitWarning, match="after its first rows"):
        WeightedACRLS(keep=0.1).fit(X[rows], y[rows])
