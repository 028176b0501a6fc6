"""What every registered estimator must do."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import censorctl

from .registered import ALL, SECOND_ORDER, STREAMING, build, every, result, streaming

pytestmark = pytest.mark.filterwarnings("ignore::censorctl.estimators.BudgetWarning")


@every
def test_it_learns_and_predicts(name, rows):
    X, y, theta = rows(4000, 5, sigma=0.05)
    model = build(name, sigma=0.05)
    assert model.fit(X, y) is model
    assert np.linalg.norm(model.coef_ - theta) < 0.15
    assert model.n_seen_ == 4000
    assert 0 < model.n_kept_ <= 4000
    np.testing.assert_allclose(model.predict(X[:7].tolist()), X[:7] @ model.coef_)
    assert getattr(censorctl, type(model).__name__) is type(model)


@every
def test_fit_resets_and_the_same_seed_gives_the_same_result(name, rows):
    X, y, _ = rows(600, 4)
    used = build(name, seed=5).fit(*rows(300, 9, seed=1)[:2])
    assert result(used.fit(X, y)) == result(build(name, seed=5).fit(X, y))
    if "seed" in used.get_params():
        assert result(used) != result(build(name, seed=6).fit(X, y))


@streaming
@settings(max_examples=8)
@given(
    cuts=st.lists(st.integers(0, 60) | st.integers(0, 900), max_size=12), features=st.sampled_from([1, 8, 11])
)
def test_batch_cuts_do_not_matter(name, rows, cuts, features):
    X, y, _ = rows(900, features)
    whole, cut = build(name, forgetting=0.999).partial_fit(X, y), build(name, forgetting=0.999)
    for part in np.split(np.arange(900), sorted(cuts)):
        cut.partial_fit(X[part], y[part])
        if cut.n_seen_:
            cut.coef_[:] = 0  # Neither reading the coefficients nor writing to them may leave a mark.
    assert result(cut) == result(whole)
    if name != "corrected-ls":
        assert result(build(name, forgetting=0.999).fit(X, y)) == result(whole)


@streaming
@pytest.mark.parametrize("cut", [3, 20, 500])
def test_a_stored_state_continues_the_stream(name, cut, rows, tmp_path):
    X, y, _ = rows(1000, 6)
    first = build(name).partial_fit(X[:cut], y[:cut])
    np.savez(tmp_path / "state.npz", **first.get_state())
    with np.load(tmp_path / "state.npz", allow_pickle=False) as state:
        resumed = build(name).set_state(state)
    whole = build(name).partial_fit(X, y)
    for model in (resumed, pickle.loads(pickle.dumps(first))):
        model.partial_fit(X[cut:], y[cut:])
        np.testing.assert_allclose(model.coef_, whole.coef_, rtol=1e-12)
        assert result(model)[1:] == result(whole)[1:]


@every
@pytest.mark.parametrize("count", [5, 70_000])
@pytest.mark.parametrize(
    ("where", "value", "said"), [("X", np.nan, "NaN"), ("X", np.inf, "inf"), ("y", -np.inf, "inf")]
)
def test_a_bad_value_is_named_and_changes_nothing(name, count, where, value, said, rows):
    X, y, _ = rows(500, 3)
    bad = dict(zip("Xy", rows(count, 3, seed=1), strict=False))
    bad[where].flat[-1] = value
    model, twin = build(name).fit(X, y), build(name).fit(X, y)
    for method in ("fit", "partial_fit")[: 1 + (name in STREAMING)]:
        with pytest.raises(ValueError, match=rf"{where}\[{count - 1}.* is {said}"):
            getattr(model, method)(**bad)
    assert result(model) == result(twin)
    if name in STREAMING:
        assert result(model.partial_fit(X, y)) == result(twin.partial_fit(X, y))


@every
def test_wrong_shapes_and_types_are_refused(name, rows):
    X, y, _ = rows(100, 3)
    model = build(name)
    with pytest.raises(ValueError, match="seen no rows"):
        model.predict(X)
    before = result(model.fit(X, y))
    for bad_X, bad_y, said in [
        (X[:, 0], y, "two dimensions"),
        (X, y[1:], "y must have shape"),
        (X, y[:, None], "y must have shape"),
        (X[:0], y[:0], "no rows"),
        (X[:, :0], y, "no columns"),
        (X.astype(str), y, "real numbers"),
        ([[1, 2], [3]], [1, 2], "rectangular"),
        (np.ma.masked_greater(X, 1), y, "masked"),
    ]:
        with pytest.raises(ValueError, match=said):
            model.fit(bad_X, bad_y)
    with pytest.raises(ValueError, match="2 columns"):
        model.partial_fit(X[:, :2], y) if name in STREAMING else model.predict(X[:, :2])
    assert result(model) == before


@every
def test_the_way_rows_are_held_does_not_matter(name, rows, tmp_path):
    X, y, _ = rows(9000, 9)
    X = X.astype(np.float32).astype(np.float64)
    original = X.copy(), y.copy()
    np.save(tmp_path / "X.npy", X)
    expected = build(name).fit(X, y).coef_
    wide = np.repeat(X, 2, axis=1)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    for held in (X.astype(np.float32), np.asfortranarray(X), wide[:, ::2], X.astype(">f8"), mapped):
        np.testing.assert_allclose(build(name).fit(held, y).coef_, expected, rtol=1e-9)
    np.testing.assert_array_equal(X, original[0])
    np.testing.assert_array_equal(y, original[1])


@every
def test_float32_in_fortran_order_is_not_copied_whole(name, rows, peak_bytes):
    X, y, _ = rows(60_000, 150)
    X = np.asfortranarray(X, dtype=np.float32)
    model = build(name, keep=0.05).fit(X[:1000], y[:1000])
    assert peak_bytes(lambda: model.fit(X, y)) < 0.75 * X.nbytes


@streaming
def test_memory_does_not_grow_with_a_stream_whose_rank_stays_short(name, rows, peak_bytes):
    X, y, _ = rows(5000, 6)
    X[:, 2] = 0

    def stream(batches):
        model = build(name)
        for _ in range(batches):
            model.partial_fit(X, y)

    stream(1)
    assert peak_bytes(lambda: stream(40)) < 1.1 * peak_bytes(lambda: stream(4)) + 20_000


@every
def test_repeated_and_zero_columns_give_a_finite_fit(name, rows):
    X, y, theta = rows(4000, 4, sigma=0.05)
    wide = np.column_stack([np.zeros(4000), X[:, :2], 3 * X[:, 0] - X[:, 1], X[:, 2:], X[:, 3]])
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        model = build(name, sigma=0.05).fit(wide, y)
    assert np.std(model.predict(wide) - X @ theta) < 0.15
    assert model.coef_[0] == 0
    if name in SECOND_ORDER:
        assert model.coef_[[3, 6]].tolist() == [0, 0]
    assert name in ("ls", "rls", "lms", "nlms") or model.n_kept_ < 2000


@every
@pytest.mark.parametrize("case", ["one row", "wide", "zero X", "zero y", "no noise"])
def test_degenerate_tables_give_a_finite_fit(name, case, rows):
    X, y, _ = rows({"one row": 1, "wide": 4}.get(case, 500), 6, sigma=float(case != "no noise"))
    X, y = X * (case != "zero X"), y * (case != "zero y")
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        models = [build(name).fit(X, y), *([build(name).partial_fit(X, y)] if name in STREAMING else [])]
    for model in models:
        assert np.isfinite(model.coef_).all()
        if case == "no noise" and name in SECOND_ORDER:
            np.testing.assert_allclose(model.predict(X), y, atol=1e-9 if "mle" not in name else 1e-6)


@every
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_units_do_not_matter(name, method, rows):
    X, y, _ = rows(3000, 12)
    # First-order methods see the rows' geometry, so only a common factor leaves them alone.
    units = 10.0 ** np.linspace(-9, 9, 12) if name in SECOND_ORDER else 1e5
    method = method if name in STREAMING else "fit"
    plain = getattr(build(name), method)(X, y)
    scaled = getattr(build(name, sigma=1e-7 if name != "efficient-ac-rls" else None), method)(
        X * units, y * 1e-7
    )
    np.testing.assert_allclose(scaled.coef_ * units / 1e-7, plain.coef_, rtol=1e-6)
    assert scaled.n_kept_ == plain.n_kept_


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("name", "unit"), [*((n, 1e200) for n in ALL), *((n, 1e-200) for n in SECOND_ORDER)])
def test_rows_whose_squares_leave_float64_are_fitted_or_reported(name, unit, rows):
    X, y, theta = rows(2000, 3, sigma=0.05)
    try:
        outcome = np.linalg.norm(build(name, sigma=0.05).fit(X * unit, y).coef_ * unit - theta) < 0.15
    except censorctl.DivergenceError as error:
        outcome = "Rescale the columns" in str(error)
    assert outcome
