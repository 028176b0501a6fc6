"""The adaptive filters on complex rows, against plain loops and closed forms."""

import pickle

import numpy as np
import pytest

from censorctl import LMS, RLS, PoorFitWarning, estimator_class, make_estimator

from .registered import ALL, build, everything, result

COMPLEX = [name for name in ALL if estimator_class(name).takes_complex]
FILTERS = [name for name in COMPLEX if name != "ls"]
each = pytest.mark.parametrize("name", COMPLEX)


def circular(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def draw(count, features, seed=0):
    rng = np.random.default_rng(seed)
    X, theta = circular(rng, count, features), circular(rng, features)
    return X, X @ theta + circular(rng, count), theta


def test_the_filters_take_complex_rows():
    assert {"lms", "nlms", "sm-nlms", "rls", "ac-lms", "ac-rls"} <= set(COMPLEX)


@pytest.mark.parametrize("features", [1, 4, 11])
@pytest.mark.parametrize(
    ("name", "params", "gain"),
    [
        ("lms", {"step": 0.02}, lambda e, size, mean: 0.02),
        ("lms", {}, lambda e, size, mean: min(0.5 / mean, 1 / size)),
        (
            "ac-lms",
            {"step": 0.02, "sigma": 2, "keep": np.exp(-0.25)},
            lambda e, size, mean: 0.02 * (abs(e) >= 1),
        ),
        ("nlms", {}, lambda e, size, mean: 0.5 / (size + 0.03 * mean)),
        (
            "sm-nlms",
            {"sigma": 2, "tau": 0.5},
            lambda e, size, mean: max(1 - 1 / abs(e), 0) / (size + 0.03 * mean),
        ),
    ],
)
def test_a_first_order_filter_is_its_plain_loop(name, params, gain, features):
    X, y, _ = draw(400, features)
    theta, sizes = np.zeros(features, complex), np.sum(abs(X) ** 2, axis=1)
    for n, x in enumerate(X):
        e = y[n] - x @ theta
        theta += gain(e, sizes[n], sizes[: n + 1].mean()) * e * x.conj()
    np.testing.assert_allclose(make_estimator(name, **params).fit(X, y).coef_, theta, rtol=1e-10)


@pytest.mark.parametrize(("ridge", "forgetting"), [(0, 1), (3, 1), (0, 0.9), (3, 0.99)])
@pytest.mark.parametrize("features", [1, 13])
@pytest.mark.parametrize("kind", ["complex", "real X", "some real columns"])
def test_rls_is_weighted_least_squares(ridge, forgetting, features, kind):
    X, y, _ = draw(300, features)
    X = {"complex": X, "real X": X.real, "some real columns": np.where(np.arange(features) % 2, X.real, X)}[
        kind
    ]
    roots = np.sqrt(forgetting ** np.arange(300.0))[::-1]
    A = np.vstack([X * roots[:, None], np.sqrt(ridge) * roots[0] * np.eye(features)])
    expected = np.linalg.lstsq(A, np.append(y * roots, np.zeros(features)))[0]
    np.testing.assert_allclose(RLS(ridge=ridge, forgetting=forgetting).fit(X, y).coef_, expected, rtol=1e-9)


@pytest.mark.parametrize("forgetting", [1, 0.95])
def test_rls_gives_a_complex_multiple_of_a_column_no_coefficient(forgetting):
    X, y, _ = draw(3000, 3)
    found = RLS(forgetting=forgetting).fit(np.insert(X, 2, (1 + 2j) * X[:, 0], axis=1), y).coef_
    np.testing.assert_allclose(found, np.insert(RLS(forgetting=forgetting).fit(X, y).coef_, 2, 0), rtol=1e-9)


@pytest.mark.parametrize("rule", ["constant", "offline", "online"])
def test_ac_rls_is_its_plain_loop(rule):
    X, y, _ = draw(600, 5)
    P = np.linalg.inv(X[:5].conj().T @ X[:5])
    theta, kept = np.linalg.solve(X[:5], y[:5]), list(range(5))
    for n, x in list(enumerate(X))[5:]:
        e, u = y[n] - x @ theta, P @ x.conj()
        h = (x @ u).real
        if abs(e) ** 2 >= -np.log(0.2) * {"constant": 1, "offline": 1 + 5 / (0.2 * n), "online": 1 + h}[rule]:
            theta, P = theta + u * e / (1 + h), P - np.outer(u, u.conj()) / (1 + h)
            kept.append(n)
    model = make_estimator("ac-rls", sigma=1, keep=0.2, rule=rule).fit(X, y)
    assert model.kept_index_.tolist() == kept
    np.testing.assert_allclose(model.coef_, theta, rtol=1e-9)


def test_a_threshold_keeps_exp_of_minus_its_square():
    X, y, _ = draw(100_000, 2)
    share = make_estimator("ac-rls", sigma=1, tau=1.5).fit(X, y).n_kept_ / 100_000
    assert share == pytest.approx(np.exp(-2.25), abs=4 * np.sqrt(0.1 * 0.9 / 100_000))


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_steady_error_of_lms_is_its_closed_form(is_complex, rows):
    # For white Gaussian rows it is step p / (2 - step (p + 2)), with p + 1 for circular ones.
    X, y, theta = (draw if is_complex else rows)(200_000, 8)
    model = LMS(step=0.1)
    errors = abs(model.predict_then_learn(X, y) - X @ theta)[1000:].reshape(199, -1) ** 2
    expected = 0.8 / (2 - 0.1 * (9 if is_complex else 10))
    assert errors.mean() == pytest.approx(expected, abs=4 * errors.mean(axis=1).std() / np.sqrt(199))


@each
@pytest.mark.parametrize("cut", [2, 150])
def test_a_stream_continues_from_its_state_its_pickle_and_a_failed_batch(name, cut, tmp_path):
    X, y, _ = draw(300, 3)
    first, whole = (
        build(name, forgetting=0.99).partial_fit(X[:cut], y[:cut]),
        build(name, forgetting=0.99).fit(X, y),
    )
    np.savez(tmp_path / "state.npz", **first.get_state())
    with np.load(tmp_path / "state.npz") as state:
        resumed = build(name, forgetting=0.99).set_state(state)
    with pytest.raises(ValueError, match=r"y\[8\] is NaN"):
        first.partial_fit(X[:9], np.append(y[:8], complex(0, np.nan)))
    for model in resumed, pickle.loads(pickle.dumps(first)), first:
        np.testing.assert_allclose(model.partial_fit(X[cut:], y[cut:]).coef_, whole.coef_, rtol=1e-12)
        assert model.n_kept_ == whole.n_kept_


@each
def test_real_and_complex_rows_mix_where_that_has_one_meaning(name):
    X, y, _ = draw(300, 3)
    X, y[100:] = X.real.astype(np.float32), y[100:].real
    model = build(name).partial_fit(X[:100], y[:100]).partial_fit(X[100:], y[100:].real)
    assert result(model) == result(build(name).fit(np.asfortranarray(X, np.complex64), y))
    np.testing.assert_allclose(model.predict(X), X @ model.coef_)
    before = everything(model.fit(X, y.real))
    assert model.coef_.dtype == np.float64
    np.testing.assert_allclose(model.predict(1j * X), 1j * X @ model.coef_)
    with pytest.raises(ValueError, match="began with real"):
        model.partial_fit(X, y)
    assert everything(model) == before


@pytest.mark.parametrize("name", sorted(set(ALL) - set(COMPLEX)))
def test_the_other_methods_refuse_by_name(name):
    X, y, _ = draw(100, 3)
    for call in (build(name).fit, getattr(build(name), "partial_fit", build(name).fit)):
        for rows in (X, y.real), (X.real, y):
            with pytest.raises(ValueError, match=rf"not complex.*\({name}\).*ac-rls"):
                call(*rows)


def test_a_poor_complex_fit_is_reported():
    X, y, _ = draw(800, 5)
    X[400:] *= 1e-6
    with pytest.warns(PoorFitWarning, match="worse than no fit"):
        make_estimator("nlms", regularization=0).fit(X, y)


@pytest.mark.parametrize("name", [*FILTERS, "rac-rls", "rac-lms"])
def test_a_priori_predictions_are_those_of_the_fit_before_each_row(name, rows):
    X, y, _ = (draw if name in FILTERS else rows)(80, 3)
    model, twin, expected = build(name), build(name).partial_fit(X[:1], y[:1]), [0]
    for n in range(1, 80):
        expected.append(twin.predict(X[n : n + 1])[0])
        twin.partial_fit(X[n : n + 1], y[n : n + 1])
    found = np.append(model.predict_then_learn(X[:7], y[:7]), model.predict_then_learn(X[7:], y[7:]))
    np.testing.assert_allclose(found, expected, atol=1e-12)
    assert result(model) == result(twin)
