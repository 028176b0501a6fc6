"""Tables that are mostly zeros, as arrays and in scipy.sparse, against numpy's dense least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import LinearRegression, Ridge
from threadpoolctl import threadpool_limits

from censorctl import LS, CorrectedLS
from censorctl.estimators.baselines import ls
from censorctl.numerics import split_rows
from censorctl.numerics.design import Design
from censorctl.sklearn import CensoredRegressor

pytestmark = pytest.mark.filterwarnings("ignore::censorctl.estimators.BudgetWarning")
ROWS = 3000
ways = pytest.mark.parametrize(
    ("cls", "held"),
    [
        (CorrectedLS, np.asarray),
        (CorrectedLS, np.asfortranarray),
        (CorrectedLS, sparse.csr_array),
        (LS, sparse.csc_matrix),
    ],
)


def table(seed=0, rows=ROWS):
    """A constant, two dense columns, and 147 in which one cell in 40 is nonzero."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 150)) * (rng.random((rows, 150)) < 0.025)
    X[:, 0], X[:, [70, 149]] = 1, rng.normal(3, 1, size=(rows, 2))
    assert split_rows.is_split(Design(X))
    return X, X @ rng.normal(size=150) + rng.normal(size=rows)


def excess(fitted, X, y):
    best = X @ np.linalg.lstsq(X, y)[0]
    return np.sum((fitted - best) ** 2) / (X.shape[1] * np.mean((y - best) ** 2))


@pytest.fixture
def no_dense_qr(monkeypatch):
    monkeypatch.setattr(ls.LS, "_consume", lambda *_: pytest.fail("it made the rows dense"))


@ways
@pytest.mark.usefixtures("no_dense_qr")
@pytest.mark.parametrize("ridge", [0, 5.0])
def test_the_fit_is_exact(cls, held, ridge):
    X, y = table()
    model = cls(ridge=ridge).fit(held(X), y)
    assert_allclose(model.coef_, np.linalg.solve(X.T @ X + ridge * np.eye(150), X.T @ y), atol=1e-10)
    assert model.n_kept_ == model.n_seen_ == ROWS


@ways
@pytest.mark.usefixtures("no_dense_qr")
def test_later_dependent_columns_get_zero(cls, held):
    X, y = table()
    X[:, 1:41] = np.eye(40)[np.arange(ROWS) % 40] * 0.1
    X[:, 50], X[:, 60] = 0, X[:, 55] - 3 * X[:, 56]
    coef = cls().fit(held(X), y).coef_
    assert np.flatnonzero(coef == 0).tolist() == [40, 50, 60]
    assert excess(X @ coef, X, y) < 1e-16


@ways
@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("differing", [1, 50])
def test_a_column_that_is_nearly_another_is_told_from_it(cls, held, gap, differing):
    X, y = table()
    X[:, 9] = np.arange(ROWS) >= ROWS - differing
    y += 30 * X[:, 9]
    blurred = X.copy()
    blurred[:, 9] = X[:, 8] + gap * X[:, 9]  # The same span.
    assert excess(blurred @ cls().fit(held(blurred), y).coef_, X, y) < 1e-7


@ways
@pytest.mark.parametrize("unit", [1e-200, 1e170])
def test_a_column_whose_squares_leave_float64_is_fitted(cls, held, unit):
    X, y = table()
    units = np.where(np.arange(150) == 7, unit, 1)
    assert excess(X @ (cls().fit(held(X * units), y).coef_ * units), X, y) < 1e-16


@ways
def test_rows_that_the_choice_of_columns_did_not_see_may_be_full(cls, held):
    X, y = table()
    X[-5:] = np.random.default_rng(1).normal(size=(5, 150))
    assert excess(X @ cls().fit(held(X), y).coef_, X, y) < 1e-16
    X[300:] = np.random.default_rng(1).normal(size=(ROWS - 300, 150))
    assert excess(X @ cls().fit(held(X), y).coef_, X, y) < 1e-16


@ways
@pytest.mark.parametrize(("value", "said"), [(np.nan, "NaN"), (-np.inf, "infinity")])
@pytest.mark.parametrize("column", [63, 70, 148])
def test_a_value_that_is_not_finite_is_found(cls, held, value, said, column):
    X, y = table()
    X[:, 148], X[2999, column] = 0, value
    with pytest.raises(ValueError, match=rf"X\[2999, {column}\] is {said}"):
        cls().fit(held(X), y)


@pytest.mark.parametrize("cls", [CorrectedLS, LS])
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_indices_may_be_unsorted_and_repeated(cls, index_type):
    X, y = table()
    cells = sparse.coo_array(X)
    row, column = np.tile(cells.row, 2), np.tile(cells.col, 2)
    order = np.lexsort((np.random.default_rng(0).random(len(row)), row))
    starts = np.searchsorted(row[order], np.arange(ROWS + 1)).astype(index_type)
    matrix = sparse.csr_array((np.tile(cells.data / 2, 2)[order], column[order].astype(index_type), starts))
    before = matrix.indices.copy()
    assert excess(X @ cls().fit(matrix, y).coef_, X, y) < 1e-16
    assert (matrix.indices == before).all()


@pytest.mark.parametrize("model", [CorrectedLS, LS, CensoredRegressor])
def test_a_boolean_cell_that_is_stored_twice_is_still_one(model):
    # The first row names column 0 twice, as a word that occurs twice in a text would.
    matrix = sparse.csr_array((np.ones(5, dtype=bool), [0, 0, 1, 0, 1], [0, 2, 3, 5, 5]))
    fitted = model().fit(matrix, [2, 3, 5, 0])
    assert_allclose(fitted.coef_, [2, 3])
    assert_allclose(fitted.predict(matrix), [2, 3, 5, 0], atol=1e-12)
    assert matrix.nnz == 5


@pytest.mark.parametrize("held", [np.asarray, sparse.csr_array])
def test_a_budget_and_hubers_loss_work_as_on_dense_rows(held):
    import statsmodels.api as sm

    X, y = table(rows=8000)
    model = CorrectedLS(keep=0.2).fit(held(X), y)
    assert excess(X @ model.coef_, X, y) < 0.1
    assert model.n_kept_ == 1600
    X, y = X[:, :60], y + 50 * (np.arange(8000) % 20 == 0)
    expected = sm.RLM(y, X, M=sm.robust.norms.HuberT(1.345)).fit()
    found = CorrectedLS(tau_outlier=1.345).fit(held(X), y).coef_
    assert np.abs((found - expected.params) / expected.bse).max() < 0.2


def test_ls_takes_sparse_and_dense_batches_in_one_stream():
    X, y = table()
    X[:1000, 5], X[:1000, 6] = 0, X[:1000, 7]
    model = LS().partial_fit(sparse.csr_array(X[:1000]), y[:1000]).partial_fit(X[1000:1100], y[1000:1100])
    model = LS().set_state(model.get_state()).partial_fit(sparse.coo_array(X[1100:]), y[1100:])
    R, A = model.triangular_factor(), np.column_stack([X, y])
    assert_allclose(R.T @ R, A.T @ A, atol=1e-8)
    assert_allclose(model.coef_, np.linalg.lstsq(X, y)[0], atol=1e-10)


@pytest.mark.usefixtures("no_dense_qr")
def test_ls_reports_a_tiny_residual_in_full():
    X, _ = table()
    noise = np.random.default_rng(1).normal(size=ROWS)
    R = LS().fit(sparse.csr_array(X), X.sum(axis=1) + 1e-8 * noise).triangular_factor()
    assert abs(R[-1, -1]) == pytest.approx(1e-8 * np.sqrt(np.linalg.lstsq(X, noise)[1][0]), rel=1e-5)


@pytest.mark.parametrize("name", ["corrected-ls", "ls"])
@pytest.mark.parametrize("held", [np.asarray, sparse.csr_array])
def test_the_adapter_centres_and_weights_without_filling_the_zeros(name, held):
    X, y = table()
    X, weights = X[:, 1:], np.arange(ROWS) % 3
    X[:, 69] += 1e7
    for params, peer in (({}, LinearRegression()), ({"ridge": 2.0}, Ridge(2.0))):
        found = CensoredRegressor(name, params=params).fit(held(X), y, weights)
        assert_allclose(found.predict(held(X)), peer.fit(X, y, weights).predict(X), atol=1e-6)


@pytest.mark.parametrize("held", [np.asarray, sparse.csr_array])
def test_weights_may_leave_a_sparse_column_with_no_zeros(held):
    X, y = table(rows=6000)
    X, chosen = X[:, 1:], np.arange(6000) % 10 == 0
    X[:, 3], X[:, 4] = 0.3 * chosen, chosen * (1e6 + X[:, 69] ** 2)
    found = CensoredRegressor().fit(held(X), y, chosen)
    centred = X[chosen] - X[chosen][0] + np.eye(149)[3]
    assert excess(found.predict(X[chosen]), centred, y[chosen]) < 1e-10


@pytest.mark.parametrize("held", [np.asarray, sparse.csr_array])
def test_the_result_is_the_same_at_any_thread_count(held, monkeypatch):
    monkeypatch.setattr(split_rows, "_PART", 1)
    monkeypatch.setattr(split_rows, "_PART_PER_SUM", 20)
    X, y = table()
    found = []
    for count in (1, 3):
        with threadpool_limits(count):
            found.append(CorrectedLS().fit(held(X), y).coef_.tolist())
    assert found[0] == found[1]
    assert excess(X @ found[0], X, y) < 1e-16


@pytest.mark.parametrize(
    "model", [CorrectedLS(), LS(), CensoredRegressor(), CensoredRegressor("ls")], ids=repr
)
def test_a_sparse_table_is_never_made_dense(model, peak_bytes):
    X = sparse.csr_array(
        (np.ones(400_000), np.random.default_rng(0).integers(200, size=400_000), np.arange(0, 400_001, 2))
    )
    y = X @ np.arange(200)
    model.fit(X[:5000], y[:5000])
    assert peak_bytes(lambda: model.fit(X, y).predict(X)) < 200_000 * 200 * 8 / 20
    assert_allclose(model.predict(X), y, atol=1e-8)


@pytest.mark.parametrize("model", [CorrectedLS(), LS(), CensoredRegressor()], ids=repr)
def test_too_many_columns_are_refused_before_memory_runs_out(model):
    with pytest.raises(ValueError, match=r"2,000,00\d columns .* iterative solver"):
        model.fit(sparse.eye_array(50, 2_000_000, format="csr"), np.ones(50))
