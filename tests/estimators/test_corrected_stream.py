"""`CorrectedLS.partial_fit`."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import huber

from censorctl import LS, CorrectedLS, DivergenceError, WeightedACRLS
from censorctl.estimators.extensions.corrected.stream import solver

from .hard_streams import STRETCHES, stretch

pytestmark = pytest.mark.filterwarnings("ignore::censorctl.estimators.BudgetWarning", "error::RuntimeWarning")

ROWS = 8000


@pytest.fixture(params=["exact if narrow", "always sampled"])
def either_form(request, monkeypatch):
    """Run a test of narrow rows in the form that wide ones take too."""
    if request.param == "always sampled":
        monkeypatch.setattr(solver, "NARROW", 0)


def excess(coef, X, y, ridge=0.0):
    """The distance from QR's fit, as a share of the statistical error of least squares."""
    exact = LS(ridge=ridge).fit(X, y)
    rank = X.shape[1] - len(exact.dependent_)
    return np.sum((X @ (coef - exact.coef_)) ** 2) / (rank * np.mean((y - exact.predict(X)) ** 2))


def stream(X, y, **params):
    return CorrectedLS(**{"keep": 0.1} | params).partial_fit(X, y)


def signal_strengths(rng, count=ROWS, features=120):
    """Rows like a wifi survey's: a walk past transmitters, each heard weakly at first and only near it."""
    distance = np.abs(np.linspace(0, features, count)[:, None] - np.arange(features))
    heard = rng.random((count, features)) < np.exp(-distance / 4)
    X = heard * np.round(60 * np.exp(-distance / 8) + 5 * rng.random((count, features)))
    X[:, 0] = 1
    return X, X @ rng.standard_normal(features) / 10 - 7000 + rng.standard_normal(count)


def sorted_groups(rng, groups=60):
    group = np.sort(rng.integers(groups, size=ROWS))
    X = np.column_stack([np.ones(ROWS), rng.standard_normal((ROWS, 3)), group[:, None] == np.arange(groups)])
    return X, X @ rng.standard_normal(X.shape[1]) * 10 + rng.standard_normal(ROWS)


@pytest.mark.usefixtures("either_form")
def test_on_steady_rows_it_spends_its_budget_for_the_accuracy_of_least_squares(rows):
    X, y, _ = rows(40_000, 20, rho=0.5)
    model = stream(X, y)
    assert excess(model.coef_, X, y) < 0.1
    assert model.n_kept_ == pytest.approx(4000, rel=0.1)
    # The weights are at most 30, so their sum has a standard error below sqrt(30 rows).
    assert model.kept_weights_.sum() == pytest.approx(len(X), abs=3 * np.sqrt(30 * len(X)))


@pytest.mark.parametrize("ridge", [0.0, 1e-9, 300.0])
@pytest.mark.parametrize("keep", [None, 1.0])
def test_with_every_row_it_is_ls(keep, ridge):
    X, y = sorted_groups(np.random.default_rng(0), groups=20)
    model = stream(X, y, keep=keep, ridge=ridge)
    assert model.n_kept_ == ROWS
    np.testing.assert_allclose(
        model.coef_, LS(ridge=ridge).fit(X, y).coef_, atol=1e-6 if ridge != 1e-9 else 1e-2
    )


def test_with_no_keep_a_wide_table_is_sampled(rows):
    X, y, _ = rows(15_000, 200)
    model = stream(X, y, keep=None)
    assert model.n_kept_ < len(X) / 2
    assert excess(model.coef_, X, y) < 0.25


@pytest.mark.usefixtures("either_form")
def test_a_ridge_is_that_of_ls(rows):
    X, y, _ = rows(ROWS, 10)
    coef = stream(X, y, ridge=500.0).coef_
    assert excess(coef, X, y, ridge=500.0) < 2
    assert excess(coef, X, y) > 10  # So the ridge matters here.


@pytest.mark.usefixtures("either_form")
def test_a_wild_fit_to_the_first_rows_leaves_no_trace():
    # Each of these rows is nearly in the span of the ones before, so the exact fit to them is about 1e3^10.
    rng = np.random.default_rng(0)
    first = np.eye(10) - 1e3 * np.eye(10, k=-1)
    X = np.vstack([first, first, first, rng.standard_normal((ROWS, 10))])
    y = X.sum(axis=1) + rng.standard_normal(len(X))
    assert excess(stream(X, y).coef_, X, y) < 0.25


@pytest.mark.parametrize("seed", range(3))
def test_sparse_columns_that_switch_on_late(seed):
    X, y = signal_strengths(np.random.default_rng(seed))
    assert excess(stream(X, y, seed=seed).coef_, X, y) < 2


def test_the_wifi_survey_in_file_order(shared_data):
    table = np.loadtxt(shared_data("wide/trainingData.csv.gz"), delimiter=",", skiprows=1, max_rows=5000)
    X = np.column_stack([np.ones(len(table)), np.where(table[:, :520] == 100, 0, table[:, :520] + 105)])
    assert excess(stream(X, table[:, 520]).coef_, X, table[:, 520]) < 2


@pytest.mark.usefixtures("either_form")
def test_sorted_groups_cost_a_few_rows_each_and_the_last_is_the_dependent_one():
    X, y = sorted_groups(np.random.default_rng(0))
    model = stream(X, y)
    assert excess(model.coef_, X, y) < 2
    assert model.n_kept_ < 0.1 * ROWS + 60 * 25
    assert np.flatnonzero(model.coef_ == 0).tolist() == [X.shape[1] - 1]


@pytest.mark.parametrize(("features", "most"), [(3, 1e-12), (64, 1e-12), (65, 9)])
def test_rows_sorted_by_the_target_fit_exactly_if_narrow_and_else_as_a_uniform_sample_does(
    features, most, rows
):
    X, y, _ = rows(20_000, features)
    X[:, 0] = 1
    X, y = X[np.argsort(y)], np.sort(y)
    assert excess(stream(X, y).coef_, X, y) < most


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("features", "keep"), [(10, 0.1), (10, 0.01), (150, 0.1)])
@pytest.mark.parametrize("cls", [CorrectedLS, WeightedACRLS])
def test_an_ordinary_start_up_gives_no_budget_warning(cls, features, keep, rows):
    X, y, _ = rows(40_000 if cls is CorrectedLS else 10_000, features)
    model = cls(keep=keep)
    for start in range(0, len(X), 250):
        model.partial_fit(X[start : start + 250], y[start : start + 250])
    model.predict(X[:1])


def test_each_spell_of_overspending_is_reported_once(rows):
    X, y, _ = rows(60_000, 100)
    y[40_000:] += rows(20_000, 1, seed=1)[0][:, 0] * np.exp(np.arange(20_000) / 2500)
    model, counts = CorrectedLS(keep=0.1), []
    for part in np.split(np.arange(60_000), [3000, 4000, 40_000, 55_000]):
        with warnings.catch_warnings(record=True, action="always") as said:
            model.partial_fit(X[part], y[part]).predict(X[:1])
        counts.append(len(said))
    assert counts == [1, 0, 0, 1, 0]


@pytest.mark.parametrize("kind", STRETCHES)
@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.usefixtures("either_form")
def test_a_hard_stretch_at_any_place(kind, place):
    rng = np.random.default_rng(place)
    X = np.vstack(
        [stretch(kind, 1500, 12, rng) if at == place else rng.normal(size=(1500, 12)) for at in range(3)]
    )
    y = X @ rng.standard_normal(12) + rng.standard_normal(len(X))
    assert excess(stream(X, y).coef_, X, y) < 1


@pytest.mark.parametrize("columns", [slice(3, 4), slice(1, None)])
@pytest.mark.parametrize("offset", [1e5, 1e9])
@pytest.mark.usefixtures("either_form")
def test_large_offsets_lose_no_column(offset, columns, rows):
    X, y, _ = rows(ROWS, 12)
    X[:, columns] += offset
    X[:, 0], y = 1, y + offset
    assert excess(stream(X, y).coef_, X, y) < 1


@pytest.mark.parametrize("tau_outlier", [None, 1.345])
@pytest.mark.usefixtures("either_form")
def test_no_bit_depends_on_cuts_reads_or_pickling(tau_outlier):
    rng = np.random.default_rng(0)
    X, y = signal_strengths(rng, 3000, 30)
    X[:, 5], X[:, 6] = X[:, 1] + X[:, 2], X[:, 6] + 1e7
    whole, cut, kept = (
        stream(X, y, tau_outlier=tau_outlier),
        CorrectedLS(keep=0.1, tau_outlier=tau_outlier),
        [],
    )
    for part in np.split(np.arange(3000), np.sort([*range(65, 110), *rng.integers(1, 3000, 30)])):
        kept += part[cut.partial_fit(X[part], y[part]).kept_index_].tolist()
        cut.coef_, cut.get_state()
        cut = pickle.loads(pickle.dumps(cut))
    assert (cut.coef_.tolist(), kept) == (whole.coef_.tolist(), whole.kept_index_.tolist())


@pytest.mark.parametrize("tau_outlier", [None, 1.345])
@pytest.mark.parametrize(("value", "error"), [(np.nan, ValueError), (1e200, DivergenceError)])
@pytest.mark.usefixtures("either_form")
def test_a_batch_that_fails_after_several_blocks_changes_nothing(value, error, tau_outlier, rows):
    X, y, _ = rows(ROWS, 5)
    model, twin = (stream(X[:700], y[:700], tau_outlier=tau_outlier) for _ in range(2))
    bad = X[::-1].copy()
    bad[-1, 2] = value
    with pytest.raises(error):
        model.partial_fit(bad, y)
    np.testing.assert_equal(model.get_state(), twin.get_state())
    np.testing.assert_equal(model.partial_fit(X, y).coef_, twin.partial_fit(X, y).coef_)


def test_a_column_too_small_to_square_is_reported(rows):
    X, y, _ = rows(500, 3)
    with pytest.raises(DivergenceError, match="Rescale the columns"):
        stream(X * [1, 1e-200, 1], y).predict(X)


def test_a_stored_state_holds_no_raw_rows(rows):
    X, y, _ = rows(300, 4)
    assert not any(np.isin(array, X).any() for array in stream(X, y, keep=None).get_state().values())


@pytest.mark.parametrize("params", [{}, {"ridge": 200.0}, {"keep": None}])
def test_a_stream_goes_on_from_fit_and_learns_columns_that_the_table_lacked(params, rows):
    X, y, theta = rows(20_000, 12)
    y[:10_000] -= X[:10_000, 4] * theta[4]
    X[:10_000, 4] = 0
    model = (
        CorrectedLS(**{"keep": 0.1} | params).fit(X[:10_000], y[:10_000]).partial_fit(X[10_000:], y[10_000:])
    )
    assert excess(model.coef_, X, y, params.get("ridge", 0.0)) < (2 if "ridge" in params else 0.5)


def spiked(kind, y, rng):
    sign, draw, row = rng.choice([-1, 1], len(y)), rng.random(len(y)), np.arange(len(y))
    spikes = {
        "5% of 5 sigma": 5 * sign * (draw < 0.05),
        "1% of 1,000 sigma": 1000 * sign * (draw < 0.01),
        "the first row": 1e12 * (row == 0),
        "the first 20 rows": 1000 * (row < 20),
        "the first rows of a late column": 1e4 * np.isin(row, (20_000, 20_001)),
    }
    return y + spikes[kind]


@pytest.fixture(scope="module")
def clean_tables(rows):
    tables = [rows(50_000, 30, seed=seed) for seed in range(4)]
    for X, y, theta in tables:
        y[:20_000] -= X[:20_000, 3] * theta[3]
        X[:20_000, 3] = 0
    return tables, sum(np.sum((np.linalg.solve(X.T @ X, X.T @ y) - theta) ** 2) for X, y, theta in tables)


@pytest.mark.parametrize(
    "kind",
    [
        "5% of 5 sigma",
        "1% of 1,000 sigma",
        "the first row",
        "the first 20 rows",
        "the first rows of a late column",
    ],
)
@pytest.mark.usefixtures("either_form")
def test_outliers_neither_pull_the_fit_nor_eat_the_budget(kind, clean_tables):
    (tables, clean_error), error, rng = clean_tables, 0.0, np.random.default_rng(9)
    for X, y, theta in tables:
        model = stream(X, spiked(kind, y, rng), keep=0.05, tau_outlier=1.345)
        error += np.sum((model.coef_ - theta) ** 2)
        assert model.n_kept_ < 0.05 * len(X) + 1000  # The start, and the late column's, cost a block each.
        assert model.sigma_ == pytest.approx(1, abs=0.25)
    assert error < 2 * clean_error


def test_within_the_first_block_it_solves_hubers_problem(rows):
    X, y, _ = rows(110, 3)
    y[::10] += 50
    model = stream(X, y, tau_outlier=1.345)
    best = minimize(lambda theta: huber(1.345 * model.sigma_, y - X @ theta).sum(), np.zeros(3)).x
    np.testing.assert_allclose(model.coef_, best, atol=0.03)  # A third of the standard error.


def test_a_robust_stream_goes_on_from_a_robust_fit(rows):
    X, y, theta = rows(ROWS, 5)
    y[4000::50] += 1e6
    model = CorrectedLS(keep=0.1, tau_outlier=1.345).fit(X[:4000], y[:4000]).partial_fit(X[4000:], y[4000:])
    np.testing.assert_allclose(model.coef_, theta, atol=4 / np.sqrt(ROWS))
    assert not hasattr(stream(X, y), "sigma_")
