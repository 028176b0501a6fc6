"""Huber's loss in one pass: bursts of bad values, and ordered rows."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.special import huber
from scipy.stats import norm

from censorctl import CorrectedLS, PoorFitWarning, WeightedACRLS
from censorctl.estimators.extensions.sampled.huber_checks import is_off_minimum, suits_most_rows
from censorctl.estimators.extensions.sampled.row_sample import add_to_sample, sampled_rows

pytestmark = pytest.mark.filterwarnings("ignore::censorctl.BudgetWarning", "error::RuntimeWarning")
both = pytest.mark.parametrize("cls", [CorrectedLS, WeightedACRLS])
TAU = 1.345
BURSTS = {
    "a code for missing": lambda y, rng: -9999,
    "a fill value": lambda y, rng: 9.97e36,
    "zeros": lambda y, rng: 0,
    "an offset of 5 sigma": lambda y, rng: y + 5,
    "loud noise": lambda y, rng: y + 1e3 * rng.standard_normal(len(y)),
}


def table(count, features, kind=None, start=0, length=0):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(count), rng.standard_normal((count, features - 1))])
    theta = np.r_[5.0, np.ones(features - 1)]
    y = X @ theta + rng.standard_normal(count)
    if kind:
        y[start : start + length] = BURSTS[kind](y[start : start + length], rng)
    return X, y, theta


def by_reweighting(X, y):
    """Return Huber's fit, and its sigma."""
    coef = np.linalg.lstsq(X, y)[0]
    for _ in range(30):
        sizes = np.abs(y - X @ coef)
        sigma = np.median(sizes) / norm.ppf(0.75)
        weighted = X.T / np.maximum(sizes, TAU * sigma)
        coef = np.linalg.solve(weighted @ X, weighted @ y)
    return coef, sigma


def assert_unharmed(coef, X, theta):
    # With 1% of the rows far to one side, Huber's fit to the whole table is off by 0.016. Allow three times that,
    # and twice the statistical error of least squares.
    assert np.mean((X @ (coef - theta)) ** 2) < 0.05**2 + 2 * X.shape[1] / len(X)


@both
@pytest.mark.filterwarnings("error::censorctl.PoorFitWarning")
@pytest.mark.parametrize("kind", BURSTS)
@pytest.mark.parametrize("length", [1, 30, 200])
def test_a_burst_of_up_to_one_percent_does_no_harm_wherever_it_falls(cls, kind, length):
    for start in (0, 3, 100, 200, 400, 1000, 10_000, 20_000 - length):
        X, y, theta = table(20_000, 6, kind, start, length)
        assert_unharmed(cls(keep=0.1, tau_outlier=TAU).partial_fit(X, y).coef_, X, theta)


@both
@pytest.mark.parametrize(
    ("count", "features", "start", "params"),
    [
        (30_000, 80, 0, {}),
        (500_000, 3, 0, {}),
        (500_000, 3, 250_000, {}),
        (20_000, 6, 0, {"ridge": 10.0}),
        (20_000, 6, 0, {"keep": 1.0}),
    ],
)
def test_nor_does_it_in_wide_long_or_regularised_streams(cls, count, features, start, params):
    X, y, theta = table(count, features, "a code for missing", start, count // 100)
    assert_unharmed(cls(**{"keep": 0.1} | params, tau_outlier=TAU).partial_fit(X, y).coef_, X, theta)


@pytest.mark.filterwarnings("error::censorctl.PoorFitWarning")
@pytest.mark.parametrize(("fitted", "start"), [(100_000, 100_000), (4000, 0), (20, 0)])
def test_nor_does_it_in_a_stream_that_goes_on_from_fit(fitted, start):
    X, y, theta = table(300_000, 3, "an offset of 5 sigma", start, 3000)
    model = CorrectedLS(tau_outlier=TAU).fit(X[:fitted], y[:fitted])
    assert_unharmed(pickle.loads(pickle.dumps(model)).partial_fit(X[fitted:], y[fitted:]).coef_, X, theta)


@pytest.mark.parametrize("ridge", [0.0, 10.0])
def test_nor_does_it_with_a_long_memory(ridge):
    X, y, theta = table(30_000, 5, "a code for missing", 0, 300)
    model = WeightedACRLS(keep=0.1, tau_outlier=TAU, forgetting=0.9999, ridge=ridge)
    assert_unharmed(model.fit(X, y).coef_, X, theta)


@pytest.mark.parametrize("fitted", [50, 32_768, 40_001])
def test_fit_leaves_the_sample_that_a_stream_would_have(fitted):
    X, y, _ = table(70_000, 3)
    whole = CorrectedLS(tau_outlier=TAU).partial_fit(X, y)
    continued = CorrectedLS(tau_outlier=TAU).fit(X[:fitted], y[:fitted]).partial_fit(X[fitted:], y[fitted:])
    np.testing.assert_array_equal(continued.get_state()["row_sample"], whole.get_state()["row_sample"])


@both
def test_cuts_reads_stored_states_and_failed_batches_change_no_bit_of_a_restart(cls):
    X, y, _ = table(20_000, 4, "a code for missing", 0, 200)
    whole, cut, weights = cls(keep=0.1, tau_outlier=TAU).partial_fit(X, y), cls(keep=0.1, tau_outlier=TAU), []
    restart = whole.get_state()["review_restart"][0]
    assert restart > 200
    for part in np.split(np.arange(20_000), [1, 124, restart - 1, restart, restart + 1, 8192, 8193, 17_000]):
        with pytest.raises(ValueError, match=r"NaN|finite"):
            cut.partial_fit(X[:9000], np.append(y[:8999], np.nan))
        with warnings.catch_warnings(action="ignore"):
            weights += cut.partial_fit(X[part], y[part]).kept_weights_.tolist()
            cut.predict(X[:1])
        cut = cls(keep=0.1, tau_outlier=TAU).set_state(pickle.loads(pickle.dumps(cut)).get_state())
    assert (cut.coef_.tolist(), weights) == (whole.coef_.tolist(), whole.kept_weights_.tolist())


@pytest.mark.parametrize("kind", ["a code for missing", "a fill value"])
def test_the_rows_and_weights_handed_out_around_a_restart_still_give_the_fit(kind):
    X, y, _ = table(20_000, 4, kind, 0, 200)
    model, index, weights = WeightedACRLS(keep=0.1, tau_outlier=TAU), [], []
    for part in np.split(np.arange(20_000), 200):
        index += part[model.partial_fit(X[part], y[part]).kept_index_].tolist()
        weights += model.kept_weights_.tolist()
    weighted = X[index].T * weights
    np.testing.assert_allclose(model.coef_, np.linalg.solve(weighted @ X[index], weighted @ y[index]), 1e-6)
    # Huber's weights average 0.93. One call knows the whole stream, so its weights need no unit.
    assert sum(weights) / model.weight_unit_ == pytest.approx(0.93 * len(X), rel=0.15)
    assert model.fit(X, y).kept_weights_.sum() == pytest.approx(0.93 * len(X), rel=0.15)


def in_sorted_runs(count):
    """A price that is convex in a size, with noise that grows with it, stored in two runs sorted by the price."""
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(count), rng.standard_normal((count, 3))])
    y = np.exp(X[:, 1] + 0.2 * X[:, 2] + 0.3 * rng.standard_normal(count))
    order = np.concatenate(
        [run[np.argsort(y[run])] for run in np.array_split(np.arange(count), [count * 3 // 4])]
    )
    return X[order], y[order]


@both
@pytest.mark.parametrize("count", [6000, 80_000])
@pytest.mark.parametrize("order", ["runs", "rising", "falling"])
def test_on_ordered_rows_it_is_near_the_least_loss_or_it_warns(cls, count, order):
    X, y = in_sorted_runs(count)
    index = {"runs": np.arange(count), "rising": np.argsort(y), "falling": np.argsort(-y)}[order]
    best, sigma = by_reweighting(X, y)
    with warnings.catch_warnings(record=True, action="always") as said:
        coef = cls(keep=0.1, tau_outlier=TAU).partial_fit(X[index], y[index]).coef_
    ours, plain, least = (huber(TAU * sigma, y - X @ c).sum() for c in (coef, np.linalg.lstsq(X, y)[0], best))
    assert plain > 1.1 * least
    warned = any(each.category is PoorFitWarning for each in said)
    assert ours < 1.02 * least or (warned and cls is WeightedACRLS)


def test_a_column_that_the_sample_lacks_keeps_its_coefficient():
    X, y = in_sorted_runs(80_000)
    X, y = np.column_stack([X[np.argsort(y)], np.zeros(80_000)]), np.sort(y)
    sampled = CorrectedLS(tau_outlier=TAU).partial_fit(X, y).get_state()["row_sample"][:, -1]
    rare = np.flatnonzero(~np.isin(y, sampled))[30_000]
    X[rare, -1], y[rare] = 1, y[rare] + 1000
    assert CorrectedLS(tau_outlier=TAU).partial_fit(X, y).coef_[-1] == pytest.approx(1000, rel=0.01)


def test_a_fit_that_rests_on_a_small_share_of_the_rows_says_so():
    X, y = in_sorted_runs(160_000)
    model = CorrectedLS(tau_outlier=TAU).partial_fit(X[np.argsort(y)], np.sort(y))
    with pytest.warns(PoorFitWarning, match="sample of 20000 of the 160000 rows"):
        model.predict(X[:1])


@pytest.mark.parametrize("ridge", [0.0, 500.0])
def test_the_score_test_tells_a_fit_within_its_noise_from_one_beyond(ridge):
    X, y, theta = table(2000, 20)
    rows = np.column_stack([X, y])
    best = CorrectedLS(tau_outlier=TAU, ridge=ridge).fit(X, y).coef_
    error = np.r_[0, np.ones(19)] / np.sqrt(2000)  # An excess of 1.
    assert not is_off_minimum(rows, best + error, TAU, ridge, 0.0)
    assert is_off_minimum(rows, best + 3 * error, TAU, ridge, 0.0)
    assert ridge or is_off_minimum(rows, best + 3 * error, TAU, ridge, 4.0)  # A ridge enlarges sigma.
    assert not is_off_minimum(rows, best + 3 * error, TAU, ridge, 9.0)
    assert is_off_minimum(rows, theta, TAU, ridge, 0.0) == bool(ridge)


def test_the_sample_holds_one_row_of_each_stratum_at_no_fixed_place():
    numbers, sample = np.arange(10_000.0), np.zeros((400, 2))
    for part in np.split(numbers, [1, 400, 401, 799, 3200, 5000]):
        add_to_sample(sample, part[:, None].copy(), -part, int(part[0]))
    rows, stride = sampled_rows(sample, 10_000)
    assert (stride, (rows[:, 0] // 32).tolist()) == (32, list(range(312)))
    np.testing.assert_array_equal(rows[:, 1], -rows[:, 0])
    assert len(set(rows[:, 0] % 32)) == 32


def test_a_burst_on_the_first_rows_of_a_late_column_is_mended_or_reported():
    X, y, theta = table(20_000, 3)
    X[:, 2] = np.arange(20_000) >= 12_000
    y = X @ theta + np.random.default_rng(1).standard_normal(20_000)
    y[12_000:12_050] = -9999
    np.testing.assert_allclose(CorrectedLS(tau_outlier=TAU).partial_fit(X, y).coef_, theta, atol=0.12)
    with pytest.warns(PoorFitWarning) as caught:
        WeightedACRLS(keep=0.1, tau_outlier=TAU).fit(X, y)
    assert any("Huber's loss" in str(each.message) for each in caught)


@pytest.mark.parametrize(("start", "restarts"), [(0, True), (1800, False)])
def test_a_fit_that_outliers_have_moved_restarts_only_if_they_came_early(start, restarts):
    X, y, theta = table(2000, 3, "a code for missing", start, 200)
    assert suits_most_rows(np.column_stack([X, y]), theta, y - X @ theta + 1) == restarts
