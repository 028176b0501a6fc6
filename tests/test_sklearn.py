import pickle
import pickletools
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from censorctl.estimators import DivergenceError, estimator_names
from censorctl.sklearn import CensoredRegressor

pytestmark = pytest.mark.filterwarnings("ignore::censorctl.estimators.BudgetWarning")

rng = np.random.default_rng(0)
X = rng.normal([0, 50, -3], size=(5000, 3))
y = 7 + X @ [1, -2, 3] + rng.normal(size=5000)


def differs_by_chance(estimator):
    checks = [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")]
    return (
        dict.fromkeys(checks, "repeating rows changes the draw")
        if estimator.algorithm == "uniform-ls"
        else {}
    )


def line(model):
    return [model.intercept_, *model.coef_]


def stream(model, X, y, size, weights=None):
    for start in range(0, len(y), size):
        rows = slice(start, start + size)
        model.partial_fit(X[rows], y[rows], None if weights is None else weights[rows])
    return model


@pytest.mark.filterwarnings("ignore:.*too few to estimate sigma")
@parametrize_with_checks(
    [CensoredRegressor(), CensoredRegressor("ac-rls", keep=0.5), CensoredRegressor("uniform-ls", keep=0.5)],
    expected_failed_checks=differs_by_chance,
)
def test_the_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_least_squares_matches_linear_regression(fit_intercept):
    expected = LinearRegression(fit_intercept=fit_intercept).fit(X, y)
    model = CensoredRegressor("ls", fit_intercept=fit_intercept)
    for rows in np.array_split(np.arange(5000), 7):
        model.partial_fit(X[rows], y[rows])
    assert_allclose([model.intercept_, *model.coef_], [expected.intercept_, *expected.coef_])


@pytest.mark.parametrize("name", estimator_names())
def test_every_algorithm_works_with_the_defaults(name):
    # Noise is 1 / 15 of the variance, and a method with a fixed step may double or treble that.
    model = CensoredRegressor(name).fit(X, y)
    assert model.score(X, y) > 0.75
    assert_allclose(line(CensoredRegressor(name).fit(sparse.csc_array(X), y)), line(model), rtol=1e-9)


def test_a_search_over_a_pipeline():
    grid = {
        "censoredregressor__keep": [0.002, 0.5],
        "censoredregressor__algorithm": ["uniform-ls", "kaczmarz"],
    }
    search = GridSearchCV(make_pipeline(StandardScaler(), CensoredRegressor()), grid, cv=3).fit(X, y)
    assert search.best_params_ == {
        "censoredregressor__keep": 0.5,
        "censoredregressor__algorithm": "uniform-ls",
    }
    assert search.best_estimator_[-1].n_kept_ == 2500


def test_parameters_reach_the_estimator_or_are_refused():
    params = CensoredRegressor("ac-rls", tau=1.0, params={"ridge": 2.0}).fit(X, y).estimator_.get_params()
    assert (params["tau"], params["keep"], params["ridge"]) == (1.0, None, 2.0)
    assert params["sigma"] == pytest.approx(1, abs=4 / np.sqrt(2 * 5000))
    assert not hasattr(CensoredRegressor("hadamard-ls"), "partial_fit")
    with pytest.raises(ValueError, match="no parameter 'keep'"):
        CensoredRegressor("ls", keep=0.5).fit(X, y)


def test_with_no_keep_corrected_ls_chooses_and_the_others_keep_a_tenth():
    assert CensoredRegressor().fit(X, y).n_kept_ == 5000
    assert CensoredRegressor("kaczmarz").fit(X, y).n_kept_ == 500


@pytest.mark.parametrize("name", ["ls", "rls", "corrected-ls"])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_ridge_spares_the_intercept_and_weights_count_rows(name, weighted):
    order = np.argsort(X[:, 0])
    rows, target, weights = X[order], y[order], np.arange(5000) % 4 if weighted else None
    expected = line(Ridge(alpha=2000).fit(rows, target, weights))
    model = CensoredRegressor(name, params={"ridge": 2000})
    if name != "corrected-ls":  # Its stream is approximate.
        assert_allclose(line(stream(model, rows, target, 333, weights)), expected, rtol=1e-8)
    assert_allclose(line(model.fit(rows, target, weights)), expected, rtol=1e-8)


@pytest.mark.parametrize("held", [np.asarray, np.asfortranarray, sparse.csr_array])
def test_a_sample_of_weighted_rows_far_from_0_reaches_least_squares(held):
    rng = np.random.default_rng(1)
    rows = rng.normal(1e6, 1, size=(20_000, 11))
    weights = rng.lognormal(0, 1.5, 20_000)
    target = rows @ np.arange(11) + rng.normal(size=20_000) / np.sqrt(weights)
    exact = LinearRegression().fit(rows, target, weights).predict(rows)
    found = CensoredRegressor(keep=0.1).fit(held(rows), target, weights).predict(rows)
    # Least squares' own error, in this measure, is the number of coefficients.
    assert weights @ (found - exact) ** 2 < 0.1 * 12


@pytest.mark.parametrize(
    ("model", "weights", "said"),
    [
        (CensoredRegressor("nlms"), 2.0, "nlms cannot take sample_weight"),
        (CensoredRegressor("sa-mle2"), 2.0, "share one sigma"),
        (CensoredRegressor(params={"tau_outlier": 1.345}), 2.0, "tau_outlier"),
        (CensoredRegressor(), -1.0, "0 or more"),
        (CensoredRegressor(), np.nan, "finite"),
        (CensoredRegressor(), 0.0, "is zero"),
        (CensoredRegressor(), np.ones(7), "one value for each row"),
    ],
)
def test_weights_that_cannot_be_honoured_are_refused(model, weights, said):
    with pytest.raises(ValueError, match=said):
        model.fit(X, y, weights)


@pytest.mark.parametrize("name", ["ac-rls", "rac-lms", "lms", "corrected-ls", "weighted-ac-rls"])
@pytest.mark.parametrize("count", [100, 2500])
def test_batch_sizes_do_not_matter(name, count):
    rows, target = X[:count], y[:count]
    whole = CensoredRegressor(name).partial_fit(rows, target)
    cut = stream(CensoredRegressor(name), rows[:40], target[:40], 1)
    cut = stream(pickle.loads(pickle.dumps(cut)), rows[40:], target[40:], 97)
    assert (line(cut), cut.n_seen_, cut.n_kept_) == (line(whole), count, whole.n_kept_)


def test_a_pickle_names_no_private_class():
    model = CensoredRegressor("ac-rls").partial_fit(X[:100], y[:100])
    texts = {text for _, text, _ in pickletools.genops(pickle.dumps(model)) if isinstance(text, str)}
    assert "censorctl.sklearn" in texts
    assert not [text for text in texts if text.startswith(("censorctl.sklearn.", "censorctl.numerics"))]


def test_sigma_waits_for_enough_rows():
    model = stream(CensoredRegressor("ac-rls", keep=0.1), X[:9], y[:9], 3)
    assert_allclose(line(model), line(LinearRegression().fit(X[:9], y[:9])))
    stream(model, X[9:], y[9:], 50)
    assert model.estimator_.sigma == pytest.approx(1, abs=4 / np.sqrt(2 * 2048))
    assert model.n_kept_ == pytest.approx(500, rel=0.25)


def test_sigma_that_cannot_be_estimated_is_reported():
    with pytest.warns(UserWarning, match="9 rows are too few to estimate sigma"):
        assert CensoredRegressor("ac-rls").fit(X[:9], y[:9]).n_kept_ == 9
    with pytest.warns(UserWarning, match="first 2048 rows have no noise"):
        CensoredRegressor("ac-rls").partial_fit(X, y * (np.arange(5000) > 3000))


@pytest.mark.parametrize("seen", [0, 30, 3000])
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_failure_names_the_place_and_changes_nothing(seen, method):
    model, twin = (
        stream(CensoredRegressor("lms", params={"step": 0.1}), X[:seen], y[:seen], 500) for _ in "ab"
    )
    bad = X[:200].copy()
    bad[150, 1] = np.nan
    with pytest.raises(ValueError, match=r"X\[150, 1\] is NaN"):
        getattr(model, method)(bad, y[:200])
    with pytest.raises(DivergenceError):
        getattr(model, method)(1e3 * X[:200], y[:200])
    assert vars(model).keys() == vars(twin).keys()
    assert line(model.partial_fit(X[3000:], y[3000:])) == line(twin.partial_fit(X[3000:], y[3000:]))


def test_a_reused_buffer_does_not_change_the_held_rows():
    model, buffer = CensoredRegressor("ls"), np.empty((10, 4))
    for start in range(0, 200, 10):
        buffer[:] = np.column_stack([X, y])[start : start + 10]
        model.partial_fit(buffer[:, :3], buffer[:, 3])
    assert_allclose(line(model), line(LinearRegression().fit(X[:200], y[:200])))


def test_masks_are_refused():
    model = CensoredRegressor().fit(X, y)
    for call, arguments in [
        (model.fit, (X, np.ma.masked_less(y, -100))),
        (model.partial_fit, (np.ma.masked_less(X, 0), y)),
        (model.fit, (X, y, np.ma.masked_less(X[:, 1], 50))),
        (model.predict, (np.ma.masked_less(X, 0),)),
    ]:
        with pytest.raises(ValueError, match="masked"):
            call(*arguments)


@pytest.mark.parametrize("names", [["a", "b", "c"], [0, 1, 2]])
def test_a_frame_with_its_columns_in_another_order_is_refused(names):
    frame = pd.DataFrame(X, columns=names)
    model = CensoredRegressor("ls").partial_fit(frame, y)
    with pytest.raises(ValueError, match="same order"):
        model.partial_fit(frame[names[::-1]], y)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[names[::-1]])


@pytest.mark.parametrize("name", ["corrected-ls", "ac-lms"])
@pytest.mark.parametrize("held", [np.asarray, sparse.csr_array])
def test_no_dense_copy_of_the_table_is_made(name, held, peak_bytes):
    rng = np.random.default_rng(2)
    dense = (rng.random((40_000, 150)) < 0.02).astype(float)
    rows, target = held(dense), dense.sum(axis=1) + rng.normal(size=40_000)
    model = CensoredRegressor(name, keep=0.1, sigma=None if name == "corrected-ls" else 1.0)
    model.fit(rows[:9000], target[:9000])
    assert peak_bytes(lambda: model.fit(rows, target)) < dense.nbytes / 5


def test_the_kernel_ridge_example_matches_ridge(shared_data, capsys):
    shared_data("CASP.csv")
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / "kernel_ridge.py"))["main"](40)
    theirs, ours = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert ours == pytest.approx(theirs, abs=1e-3)
    assert ours > 0.1
