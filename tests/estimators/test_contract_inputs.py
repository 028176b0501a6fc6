"""What every registered estimator must do with data frames, masks and hard streams."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from censorctl import LS, SAMLE2, NonAdaptiveCensor, PoorFitWarning
from censorctl.estimators import UniformLS

from .hard_streams import STRETCHES, exact_least_squares, stretch
from .registered import ALL, FIRST_ORDER, STREAMING, build, every, result

pytestmark = pytest.mark.filterwarnings("ignore::censorctl.estimators.BudgetWarning")
frames = pytest.mark.parametrize("library", [pd, pl])


def frame(library, X, names="abc"):
    """Return the columns a, b and c of X in this order. Any other name gets the first column."""
    return library.DataFrame({name: X[:, max("abc".find(name), 0)] for name in names})


@every
@frames
def test_a_frames_columns_are_matched_by_name(name, library, rows):
    X, y, _ = rows(400, 3)
    model, plain = build(name).fit(frame(library, X), y), build(name).fit(X, y)
    if name in STREAMING:
        model = build(name).set_state(model.get_state())
        model.partial_fit(frame(library, X, "cab"), y)
        plain.partial_fit(X, y)
    np.testing.assert_allclose(model.coef_, plain.coef_, rtol=1e-9)
    np.testing.assert_allclose(model.predict(frame(library, X, "bca")), X @ model.coef_)
    np.testing.assert_allclose(model.predict(X), X @ model.coef_)
    np.testing.assert_allclose(model.fit(frame(library, X, "cba"), y).coef_[::-1], plain.coef_, atol=1.5)


@frames
@pytest.mark.parametrize(
    ("names", "said"), [("ab", "lacks 'c'"), ("abcd", "adds 'd'"), ("abd", "lacks 'c' and adds 'd'")]
)
def test_a_frame_with_other_columns_is_refused(library, names, said, rows):
    X, y, _ = rows(50, 3)
    model = LS().fit(frame(library, X), y)
    for call in (model.predict, lambda table: model.partial_fit(table, y)):
        with pytest.raises(ValueError, match=said):
            call(frame(library, X, names))
    assert model.n_seen_ == 50


def test_names_are_taken_from_the_first_frame_whatever_their_type(rows):
    X, y, _ = rows(50, 3)
    model = LS().partial_fit(X, y).partial_fit(pd.DataFrame(X), y).partial_fit(pd.DataFrame(X)[[2, 0, 1]], y)
    np.testing.assert_allclose(model.coef_, np.linalg.lstsq(X, y)[0])
    repeated = LS().fit(pd.DataFrame(X, columns=list("aab")), y)
    with pytest.raises(ValueError, match="repeats a name"):
        repeated.predict(pd.DataFrame(X, columns=list("aba")))


def test_a_sensor_and_its_receiver_match_columns_by_name(rows):
    X, y, _ = rows(200, 3)
    found = []
    for later in ("abc", "cab"):
        sensor, receiver = NonAdaptiveCensor(sigma=1, keep=0.3), SAMLE2(sigma=1)
        for table in (frame(pd, X), frame(pd, X, later)):
            receiver.partial_fit_intervals(table, *sensor.transmit(table, y))
        found.append(result(receiver))
    assert found[0] == found[1]


class Lazy:
    """Turns into a masked array only when it is converted, as a netCDF variable does."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


@every
def test_a_mask_is_never_dropped(name, rows):
    X, y, _ = rows(100, 3)
    model, masked_X, masked_y = build(name).fit(X, y), np.ma.masked_greater(X, 2), np.ma.masked_greater(y, 1)
    for method in ("fit", "partial_fit")[: 1 + (name in STREAMING)]:
        for bad in [(X, masked_y), (X, list(masked_y)), (list(masked_X), y), (Lazy(masked_X), y)]:
            with pytest.raises(ValueError, match="masked"):
                getattr(model, method)(*bad)
    with pytest.raises(ValueError, match="masked"):
        model.predict(masked_X)
    assert result(build(name).fit(np.ma.masked_greater(X, 99), y)) == result(model)


def test_masked_bounds_and_a_frames_missing_values_are_refused(rows):
    X, y, _ = rows(100, 3)
    with pytest.raises(ValueError, match="upper has masked"):
        SAMLE2(sigma=1).partial_fit_intervals(X, y, np.ma.masked_greater(y, 1))
    with pytest.raises(ValueError, match="masked"):
        NonAdaptiveCensor().transmit(X, np.ma.masked_greater(y, 1))
    for table in (
        pl.DataFrame({"a": [1, None], "b": [1.0, 2]}),
        pd.DataFrame({"a": [1, None]}, dtype="Int64"),
    ):
        with pytest.raises(ValueError, match=r"NaN|array of numbers"):
            LS().fit(table, [1, 2])


def hard_stream(kinds, features, seed):
    """Return hard stretches, then ordinary rows, among which any column that was 0 so far switches on."""
    rng = np.random.default_rng(seed)
    X = np.vstack(
        [*(stretch(kind, 400, features, rng) for kind in kinds), rng.standard_normal((400, features))]
    )
    return X, X @ rng.standard_normal(features) + 0.1 * rng.standard_normal(len(X))


hard_streams = st.builds(
    hard_stream,
    st.lists(st.sampled_from(sorted(STRETCHES)), min_size=1, max_size=2),
    st.sampled_from([2, 5, 9]),
    st.integers(0, 1000),
)


@pytest.mark.parametrize("name", ["ls", "rls"])
@settings(max_examples=12, derandomize=True)
@given(stream=hard_streams)
def test_the_exact_methods_are_exact_on_hard_streams(name, stream):
    X, y = stream
    # Rounding y alone moves the fit by about 1e-16 of the largest y.
    tolerance = 1e-9 + 1e-14 * np.abs(y).max()
    np.testing.assert_allclose(build(name).fit(X, y).coef_, exact_least_squares(X, y), rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", ALL)
@settings(max_examples=12, derandomize=True)
@given(stream=hard_streams, cut=st.integers(1, 799))
def test_a_hard_stream_is_fitted_or_reported(name, stream, cut):
    X, y = stream
    model = build(name, sigma=0.1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PoorFitWarning)
        if name in STREAMING:
            model.partial_fit(X[:cut], y[:cut]).partial_fit(X[cut:], y[cut:])
            assert result(model) == result(build(name, sigma=0.1).partial_fit(X, y))
        else:
            model.fit(X, y)
        errors = model.predict(X) - y
    if name in FIRST_ORDER:
        # These are slow to leave a bad start, but must not be far worse than no fit in silence.
        assert np.mean(errors**2) < 3**2 * np.mean(y**2) or PoorFitWarning in [
            each.category for each in caught
        ]
    else:
        assert np.std(errors[-400:]) < 5 * 0.1  # On the ordinary rows, a few times the noise at most.


def faint_start():
    """Return faint rows, whose noise throws a normalised step far out, and then too few ordinary ones."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((800, 5)) * np.where(np.arange(800) < 400, 1e-6, 1)[:, None]
    return X, X.sum(axis=1) + 0.1 * rng.standard_normal(800)


@pytest.mark.parametrize("size", [None, 1, 300])
def test_a_fit_far_worse_than_none_is_reported_once(size):
    (X, y), model = faint_start(), build("nlms", step=0.02)

    def learn_and_read():
        for start in range(0, 800, size) if size else ():
            model.partial_fit(X[start : start + size], y[start : start + size]).predict(X[:1])
        return (model if size else model.fit(X, y)).predict(X)

    with pytest.warns(PoorFitWarning, match="worse than no fit") as caught:
        predictions = learn_and_read()
    assert len(caught) == 1
    assert np.std(predictions - y) > 100 * np.std(y)


@every
@pytest.mark.filterwarnings("error::censorctl.estimators.PoorFitWarning")
@pytest.mark.parametrize("signal", [0, 1])
def test_a_sound_fit_is_not_reported_and_its_pickle_holds_no_sampled_row(name, signal, rows):
    X, y, theta = rows(3000, 4)
    model = build(name).fit(X, y - (1 - signal) * X @ theta)
    assert np.isfinite(model.coef_).all()
    assert name == "ls" or X[2048].tobytes() not in pickle.dumps(model)


@pytest.mark.filterwarnings("error::censorctl.estimators.PoorFitWarning")
def test_a_fit_that_forgets_is_not_judged_on_old_rows(rows):
    X, y, _ = rows(3000, 4)
    y[-100:] *= 10
    model = build("rls", forgetting=0.9).fit(X, y)
    assert np.std(model.predict(X) - y) > 3 * np.std(y)


def test_a_sample_that_is_far_off_on_one_row_is_reported():
    rng = np.random.default_rng(0)
    X, y = np.column_stack([np.ones(20_000), 1e-6 * rng.standard_normal(20_000)]), rng.standard_normal(20_000)
    sampled = UniformLS(keep=0.05).fit(X, y).kept_index_
    # The sample fits noise to the faint column. A row where that column is large then has a huge error.
    X[np.setdiff1d(np.arange(1, 20_000, 2), sampled)[0], 1] = 1
    with pytest.warns(PoorFitWarning, match="far off on a few rows"):
        model = UniformLS(keep=0.05).fit(X, y)
    assert np.mean((y - X @ model.coef_) ** 2) > 4 * y.var()


@every
@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.coo_matrix])
def test_a_sparse_table_is_fitted_or_refused_by_name(name, layout, rows):
    X, y, _ = rows(400, 3)
    X[X < 0] = 0
    model = build(name).fit(X, y)
    np.testing.assert_allclose(model.predict(layout(X)), X @ model.coef_, atol=1e-12)
    if not model.takes_sparse:
        with pytest.raises(ValueError, match=rf"X is sparse.*\({name}\)"):
            model.fit(layout(X), y)
        return
    np.testing.assert_allclose(build(name).fit(layout(X), y).coef_, model.coef_, atol=0.02)
    X[7, 1] = np.nan
    with pytest.raises(ValueError, match=r"X\[7, 1\] is NaN"):
        model.fit(layout(X), y)


@pytest.mark.parametrize(("array", "value"), [("indices", 3), ("indices", -1), ("indptr", 9)])
def test_a_sparse_table_with_an_index_out_of_range_is_refused(array, value):
    X = sparse.csr_array(np.eye(3))
    getattr(X, array)[1] = value
    with pytest.raises(ValueError, match="damaged"):
        LS().fit(np.eye(3), np.ones(3)).predict(X)
