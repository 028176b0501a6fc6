"""What every streaming estimator must do with pickles, copies, stored states and batches that fail."""

import copy
import io
import pickle
import pickletools
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pytest

from censorctl import ACRLS, LMS, SAMLE, DivergenceError, NonAdaptiveCensor, ParameterError, make_estimator
from censorctl.estimators import (
    LevelError,
    PoorFitWarning,
    StreamingEstimator,
    estimator_class,
    parameter_names,
)

from .registered import STREAMING, build, every, everything, result, streaming

pytestmark = pytest.mark.filterwarnings("ignore::censorctl.estimators.BudgetWarning")

OTHER_VALUES = {
    "sigma": 2.0,
    "keep": 0.31,
    "ridge": 1.0,
    "forgetting": 0.9,
    "step": 0.01,
    "warmup": 40,
    "seed": 7,
    "tau_outlier": 2.5,
    "outliers": "drop",
    "schedule": "diminishing",
}


@every
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_memory_mapped_estimator_continues_and_leaves_its_file_alone(name, mode, rows, tmp_path):
    X, y, _ = rows(600, 3)
    model, file = build(name).fit(X[:300], y[:300]), tmp_path / "model.joblib"
    joblib.dump(model, file)
    stored, loaded = file.read_bytes(), joblib.load(file, mmap_mode=mode)
    assert result(loaded) == result(model)
    method = "partial_fit" if name in STREAMING else "fit"
    assert result(getattr(loaded, method)(X[300:], y[300:])) == result(
        getattr(model, method)(X[300:], y[300:])
    )
    assert file.read_bytes() == stored


@streaming
def test_an_estimator_unpickled_onto_read_only_buffers_has_aligned_arrays_of_its_own(name, rows):
    X, y, _ = rows(600, 11)
    model, buffers = build(name).partial_fit(X[:300], y[:300]), []
    data = pickle.dumps(model, protocol=5, buffer_callback=buffers.append)
    loaded = pickle.loads(data, buffers=[memoryview(b"." + bytes(buffer.raw()))[1:] for buffer in buffers])
    assert all(getattr(loaded, array).flags.aligned for array in loaded._STATE)
    assert result(loaded.partial_fit(X[300:], y[300:])) == result(model.partial_fit(X[300:], y[300:]))


@streaming
@pytest.mark.parametrize("cut", [5, 300])
@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_goes_its_own_way(name, cut, duplicate, rows):
    (X, y, _), other = rows(600, 3), rows(600 - cut, 3, seed=1)[:2]
    model = build(name).partial_fit(X[:2], y[:2]).partial_fit(X[2:cut], y[2:cut])
    twin = duplicate(model).partial_fit(*other)
    assert result(model.partial_fit(X[cut:], y[cut:])) == result(build(name).partial_fit(X, y))
    assert result(twin) == result(build(name).partial_fit(X[:cut], y[:cut]).partial_fit(*other))


@streaming
def test_a_pickle_with_an_array_of_the_wrong_size_is_refused(name, rows):
    model = build(name).partial_fit(*rows(100, 9)[:2])
    for attribute in model._STATE:
        damaged = copy.copy(model)
        setattr(damaged, attribute, getattr(model, attribute)[:-1])
        with pytest.raises(ValueError, match="stored state"):
            pickle.loads(pickle.dumps(damaged))


@streaming
def test_a_damaged_state_is_refused(name, rows):
    model = build(name).partial_fit(*rows(100, 3)[:2])
    state, before = model.get_state(), everything(model)
    optional = tuple(key for cls in type(model).__mro__ for key in vars(cls).get("_OPTIONAL_STATE", ()))
    needed = [key for key in state if not key.startswith(("header", *optional))]
    damaged = [{k: v for k, v in state.items() if k != key} for key in needed]
    damaged += [state | {key: np.zeros(997)} for key in state]
    damaged += [
        state | {key: np.full(value.shape, np.nan)} for key, value in state.items() if key != "header"
    ]
    damaged += [
        state | {"counts": counts} for counts in ([4, 100, 50], [3, -1, 0], [3, 2**63, 0], [10**12, 9, 9])
    ]
    for each in damaged:
        with pytest.raises(ValueError, match="stored state"):
            model.set_state(each)
    assert everything(model) == before


@streaming
def test_a_state_with_absurd_numbers_neither_crashes_nor_hangs(name, rows):
    X, y, _ = rows(300, 3)
    state = build(name).partial_fit(X, y).get_state()
    for key in state.keys() - {"header"}:
        for value in (-(10**9), -1, 0, 10**15):
            try:
                with np.errstate(all="ignore"):
                    model = build(name).set_state(state | {key: np.full(state[key].shape, value)})
                    model.partial_fit(X, y)
            except (ValueError, DivergenceError):
                continue
            assert model.n_seen_ >= 300, key


@streaming
def test_a_state_made_under_other_parameters_is_refused(name, rows):
    state = build(name).partial_fit(*rows(100, 3)[:2]).get_state()
    for parameter in OTHER_VALUES.keys() & set(parameter_names(estimator_class(name))):
        other = build(name, **{parameter: OTHER_VALUES[parameter]})
        with pytest.raises(ValueError, match=f"made with {parameter}="):
            other.set_state(state)
        assert other.n_seen_ == 0


def test_a_state_of_another_method_is_refused_but_one_of_equal_numbers_is_not(rows):
    X, y, _ = rows(100, 3)
    state = ACRLS(sigma=1, keep=[0.5, 1]).fit(X, y).get_state()
    assert ACRLS(sigma=np.float32(1), keep=np.array([0.5, 1.0])).set_state(state).n_seen_ == 100
    with pytest.raises(ValueError, match="another method"):
        make_estimator("rls").set_state(state)


@pytest.mark.parametrize(
    ("label", "changes", "said"),
    [
        ("rls", {"forgetting": 0.9}, "forgetting"),
        ("ac-rls", {"rule": "online"}, "rule"),
        ("ac-rls", {"keep": 0.31}, "censoring level"),
        ("rac-rls", {"sigma": 2.0}, "sigma"),
        ("rac-lms", {"outliers": "drop"}, "outliers"),
        ("lms", {"step": 0.01}, "step"),
        ("efficient-ac-rls", {"keep": 0.31}, "keep"),
        ("weighted-ac-rls", {"seed": 7}, "seed"),
        ("sa-mle2", {"warmup": 40}, "wrong shape"),
    ],
)
def test_a_format_1_state_is_refused_where_it_shows_other_parameters(label, changes, said):
    with np.load(Path(__file__).with_name("states_format_1.npz")) as archive:
        state = {key.split(":")[1]: archive[key] for key in archive if key.startswith(f"{label}:")}
    changes = {"sigma": 1.0} | changes
    assert build(label, sigma=1.0).set_state(state).n_seen_ == 200
    with pytest.raises(ValueError, match=said):
        build(label, **changes).set_state(state)


def test_a_released_pickle_continues_from_read_only_arrays():
    archive = zipfile.Path(Path(__file__).parents[1] / "released" / "92e1f63.zip")
    with np.load(io.BytesIO((archive / "rows.npz").read_bytes())) as stored:
        X, y = stored["X"], stored["y"]

    class ReadOnly(pickle.Unpickler):
        def find_class(self, module, name):
            found = super().find_class(module, name)
            return (lambda buffer, *rest: found(bytes(buffer), *rest)) if name == "_frombuffer" else found

    data = (archive / "pickles" / "rls+fit.pickle").read_bytes()
    model = ReadOnly(io.BytesIO(data)).load()
    rest = slice(model.n_seen_, None)
    np.testing.assert_allclose(model.partial_fit(X[rest], y[rest]).coef_, np.linalg.lstsq(X, y)[0], rtol=1e-9)


@streaming
def test_a_parameter_changed_in_mid_stream_is_followed_or_refused(name, rows):
    X, y, _ = rows(400, 3)
    model = build(name).partial_fit(X[:200], y[:200])
    for parameter in OTHER_VALUES.keys() & model.get_params().keys() - set(model._ADJUSTABLE):
        value = getattr(model, parameter)
        setattr(model, parameter, OTHER_VALUES[parameter])
        model = pickle.loads(pickle.dumps(model))
        with pytest.raises(ParameterError, match="mid-stream") as raised:
            model.partial_fit(X[200:], y[200:])
        assert raised.value.parameter == parameter
        setattr(model, parameter, value)
    assert result(model.partial_fit(X[200:], y[200:])) == result(build(name).partial_fit(X, y))


def test_passes_may_be_set_to_1_to_go_on_with_a_stream(rows):
    X, y, _ = rows(400, 3)
    model = ACRLS(sigma=1, keep=0.3, passes=2).fit(X, y)
    model.passes = 1
    assert model.partial_fit(X, y).n_seen_ == 800


def fail_after(monkeypatch, cls, method):
    """Make the next call of this method do all its work and then fail, as Ctrl-C would."""
    work = getattr(cls, method)

    def once(self, *arguments):
        monkeypatch.undo()
        work(self, *arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(cls, method, once)


@streaming
@pytest.mark.parametrize("size", [1, 7, 600])
def test_a_failed_batch_of_any_size_changes_nothing(name, size, rows, monkeypatch):
    (X, y, _), (bad_X, bad_y, _) = rows(700, 3), rows(size, 3, seed=1)
    model, twin, buffer = build(name, forgetting=0.99), build(name, forgetting=0.99), np.empty((5, 3))
    for start in range(0, 700, 5):
        buffer[:] = X[start : start + 5]  # The same memory each time, as a reader would pass.
        for each in (model, twin):
            each.partial_fit(buffer, y[start : start + 5])
        if start in (0, 10, 15, 40, 650):
            fail_after(monkeypatch, StreamingEstimator, "_each_block")
            with pytest.raises(KeyboardInterrupt):
                model.partial_fit(bad_X, bad_y)
            assert everything(model) == everything(twin)
    assert everything(model) == everything(twin)


@streaming
def test_a_failed_first_batch_leaves_it_unfitted(name, rows):
    X, y, _ = rows(50, 3)
    model = build(name)
    with pytest.raises(ValueError, match="NaN"):
        model.partial_fit(X, np.append(y[:-1], np.nan))
    assert result(model.partial_fit(X[:, :2], y)) == result(build(name).partial_fit(X[:, :2], y))


@pytest.mark.parametrize("method", ["partial_fit", "partial_fit_intervals"])
def test_a_short_batch_that_diverges_changes_nothing(method, rows):
    X, y, _ = rows(300, 3)
    model = (LMS(step=0.1) if method == "partial_fit" else SAMLE(sigma=1, step=0.1)).fit(X, y)
    before, wild = everything(model), np.vstack([X[:2], 1e3 * X[:9]])
    with pytest.raises(DivergenceError):
        getattr(model, method)(wild, *[y[:11]] * (1 if method == "partial_fit" else 2))
    assert everything(model) == before


def test_a_sensor_that_fails_as_its_warm_up_ends_changes_nothing(rows, monkeypatch):
    X, y, _ = rows(100, 3)
    sensor, twin = (NonAdaptiveCensor(sigma=1, keep=0.3, rule="per-row") for _ in range(2))
    for each in (sensor, twin):
        each.transmit(X[:5], y[:5])
        each.transmit(X[5:10], y[5:10])
    fail_after(monkeypatch, NonAdaptiveCensor, "_intervals")
    with pytest.raises(KeyboardInterrupt):
        sensor.transmit(X[:40], -y[:40])
    assert everything(sensor) == everything(twin)
    np.testing.assert_array_equal(sensor.transmit(X[10:], y[10:]), twin.transmit(X[10:], y[10:]))


@streaming
def test_a_pickle_holds_no_remembered_batches_and_a_state_no_stale_kept_rows(name, rows):
    X, y, _ = rows(400, 3)
    model = build(name).partial_fit(X[:300], y[:300]).partial_fit(X[300:], y[300:])
    assert b"Checkpoint" not in pickle.dumps(model)
    found = everything(model.set_state(model.get_state()))
    assert found["kept_index_"] == found["kept_weights_"] == []


def modules_named(thing):
    """Return the modules of this package that a pickle of the thing needs."""
    named = (
        argument for code, argument, _ in pickletools.genops(pickle.dumps(thing, 2)) if code.name == "GLOBAL"
    )
    return {place.split()[0] for place in named if place.startswith("censorctl")}


@every
def test_a_pickle_names_only_the_public_module(name, rows):
    X, y, _ = rows(300, 3)
    models = [build(name), build(name, tau_outlier=3.0).fit(X, y)]
    if name in STREAMING:
        models.append(build(name, tau_outlier=3.0).partial_fit(X[:5], y[:5]).partial_fit(X, y))
    if hasattr(models[0], "partial_fit_intervals"):
        models.append(build(name).partial_fit_intervals(X, np.where(y > 0, y, -np.inf), np.maximum(y, 0)))
    assert all(modules_named(model) == {"censorctl.estimators"} for model in models)


def test_a_pickled_error_names_only_the_public_module():
    for error in (
        ParameterError("bad", "tau"),
        LevelError("none"),
        DivergenceError("lost"),
        PoorFitWarning("poor"),
    ):
        assert modules_named(error) == {"censorctl.estimators"}
        loaded = pickle.loads(pickle.dumps(error))
        assert (type(loaded), loaded.args, vars(loaded)) == (type(error), error.args, vars(error))


def test_a_users_subclass_pickles_as_itself_even_under_one_of_our_names(rows, monkeypatch):
    mine = type("ACRLS", (ACRLS,), {"__module__": "__main__"})
    monkeypatch.setattr("__main__.ACRLS", mine, raising=False)
    model = mine(sigma=1, keep=0.3).fit(*rows(300, 3)[:2])
    loaded = pickle.loads(pickle.dumps(model))
    assert (type(loaded), result(loaded)) == (mine, result(model))
