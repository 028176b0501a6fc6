"""The Kalman filters, against statsmodels and plain loops."""

import pickle

import numpy as np
import polars as pl
import pytest
from scipy.linalg import block_diag
from scipy.stats import truncnorm
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from censorctl import ACKF, ACRLS, KF, RLS, DivergenceError, EventKF, ParameterError, make_estimator

FILTERS = pytest.mark.parametrize("name", ["kf", "ac-kf", "event-kf"])
_root = np.random.default_rng(1).standard_normal((11, 11))
MODELS = {
    "numbers": (3, 0.95, 0.2),
    "no walk": (3, 0.99, 0.0),
    "no memory": (3, 0.0, 0.5),
    "a covariance": (11, -0.9, 0.01 * _root @ _root.T),
    "a singular covariance": (11, 1.0, 0.01 * _root[:, :2] @ _root[:, :2].T),
    "matrices": (11, 0.9 * np.linalg.qr(_root)[0] + 0.02 * _root, 0.01 * _root @ _root.T),
    "a singular matrix": (3, np.eye(3, k=1), np.diag([0, 0, 1.0])),
}


def matrices(p, transition, walk):
    return (transition if np.ndim(transition) else transition * np.eye(p)), (
        walk if np.ndim(walk) else walk**2 * np.eye(p)
    )


def moving(p, transition, walk, every, steps, sigma=1.0):
    """Return X, y, and each step's theta."""
    rng, (F, Q) = np.random.default_rng(0), matrices(p, transition, walk)
    thetas = rng.multivariate_normal(np.zeros(p), Q, steps)
    for k in range(1, steps):
        thetas[k] += F @ thetas[k - 1]
    X = rng.standard_normal((steps * every, p))
    return X, (X * np.repeat(thetas, every, axis=0)).sum(axis=1) + sigma * rng.standard_normal(len(X)), thetas


def reference(X, y, transition, walk, every, sigma, start=None):
    """Return statsmodels' last estimate and covariance. It leaves out a row whose y is NaN."""
    p, (F, Q) = X.shape[1], matrices(X.shape[1], transition, walk)
    model = KalmanFilter(every, p, tolerance=0)
    model.bind(y.reshape(-1, every).copy())
    model["design"], model["obs_cov"] = X.reshape(-1, every, p).transpose(1, 2, 0), sigma**2 * np.eye(every)
    model["transition"], model["selection"], model["state_cov"] = F, np.eye(p), Q
    model.initialize_known(np.zeros(p), start * np.eye(p)) if start else model.initialize_diffuse()
    result = model.filter()
    return result.filtered_state[:, -1], result.filtered_state_cov[:, :, -1]


def assert_state(model, expected, tolerance=1e-9):
    for found, wanted in zip((model.coef_, model.covariance_), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


@pytest.mark.parametrize("case", MODELS)
@pytest.mark.parametrize("every", [1, 4])
@pytest.mark.parametrize(("name", "keep"), [("kf", None), ("kf", 0.3), ("ac-kf", 0.3)])
def test_it_is_the_kalman_filter_on_the_rows_that_it_keeps(case, every, name, keep):
    p, transition, walk = MODELS[case]
    X, y, _ = moving(p, transition, walk, every, 60, sigma=2)
    model = make_estimator(name, sigma=2, transition=transition, walk=walk, every=every, ridge=0.5, keep=keep)
    known = np.where(np.isin(np.arange(len(y)), model.fit(X, y).kept_index_), y, np.nan)
    assert np.isnan(known).any() == bool(keep)
    assert_state(model, reference(X, known, transition, walk, every, 2, start=4 / 0.5))


@pytest.mark.parametrize("case", ["numbers", "a covariance", "matrices"])
@pytest.mark.parametrize("every", [1, 4])
def test_with_no_ridge_the_start_is_diffuse(case, every):
    p, transition, walk = MODELS[case]
    X, y, _ = moving(p, transition, walk, every, p // every + 3)
    model = KF(sigma=1, transition=transition, walk=walk, every=every).fit(X, y)
    assert_state(model, reference(X, y, transition, walk, every, 1), 1e-7)


@pytest.mark.parametrize("rows", [16, 300])
def test_a_trend_and_seasons_that_one_number_reveals_only_over_time(rows):
    angles = 2 * np.pi * np.arange(1, 6) / 12
    F = block_diag([[1, 1], [0, 1]], *([[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles))
    Q, X = np.diag([0.1, 0] + [0.01] * 10), np.tile([1.0, 0], (rows, 6))
    y = 100 + 0.3 * np.arange(rows) + np.sin(np.arange(rows) * np.pi / 2) + np.cos(np.arange(rows) ** 2)
    assert_state(KF(sigma=1, transition=F, walk=Q).fit(X, y), reference(X, y, F, Q, 1, 1), 1e-7)


def test_the_event_filter_shrinks_the_covariance_by_what_silence_tells():
    p, F, Q = MODELS["matrices"]
    X, y, _ = moving(p, F, Q, 5, 80, sigma=2)
    theta, P, kept, predictions = np.zeros(p), 4 * np.eye(p), [], []
    for n, (x, target) in enumerate(zip(X, y, strict=True)):
        if n and n % 5 == 0:
            theta, P = F @ theta, F @ P @ F.T + Q
        e, u = target - x @ theta, P @ x
        s = 4 + x @ u
        predictions.append(x @ theta)
        kept.append(abs(e) >= 1.2 * np.sqrt(s))
        theta = theta + kept[-1] * u * e / s
        P = P - np.outer(u, u) / s * (1 if kept[-1] else 1 - truncnorm.var(-1.2, 1.2))
    model = EventKF(sigma=2, tau=1.2, transition=F, walk=Q, every=5, ridge=1)
    np.testing.assert_allclose(model.predict_then_learn(X, y), predictions, atol=1e-9)
    assert model.kept_index_.tolist() == np.flatnonzero(kept).tolist()
    assert_state(model, (theta, P))


def test_a_state_that_stands_still_gives_the_least_squares_methods(rows):
    X, y, _ = rows(500, 4)
    assert_state(KF(sigma=3).fit(X, y), (RLS().fit(X, y).coef_, 9 * np.linalg.inv(X.T @ X)))
    assert ACKF(sigma=1, tau=1.5).fit(X, y).coef_.tolist() == ACRLS(sigma=1, tau=1.5).fit(X, y).coef_.tolist()
    assert not EventKF(transition=np.eye(4), walk=np.zeros((4, 4)), every=7).tracks
    assert EventKF(walk=0.1).tracks
    assert EventKF(transition=np.ones((2, 2))).tracks


def test_a_tenth_of_the_rows_nearly_does_and_the_covariance_is_honest():
    state = {"sigma": 1, "transition": 0.99, "walk": 0.001**0.5, "every": 50}
    X, y, thetas = moving(10, 0.99, state["walk"], 50, 4000)
    errors, models = [], [KF(**state), KF(keep=0.1, **state), EventKF(keep=0.1, **state)]
    for model in models:
        steps = zip(np.split(X, 4000), np.split(y, 4000), thetas, strict=True)
        errors.append(
            np.mean([np.sum((model.partial_fit(a, b).coef_ - theta) ** 2) for a, b, theta in steps][100:])
        )
    # The errors' standard error is about 1.5%, and that of the event filter's ratio 0.015.
    assert errors[2] / errors[0] < 1.6
    assert errors[1] / errors[0] == pytest.approx(3.3, rel=0.1)
    assert np.trace(models[2].covariance_) == pytest.approx(errors[2], rel=0.1)


@FILTERS
@pytest.mark.parametrize(("sigma", "walk"), [(0.2, 0.02), (20, 0.001), (0.002, 1e-5), (0.01, 1)])
def test_the_keep_holds_on_real_data_whatever_the_model(name, sigma, walk, shared_data):
    table = pl.read_csv(shared_data("tall/AirQualityUCI.csv"), separator=";", infer_schema=False)
    numbers = table.select(pl.col("^PT08.*$", "T", "RH", "CO(GT)").str.replace(",", ".").cast(float))
    rows = numbers.drop_nulls().to_numpy()
    rows = rows[(rows != -200).all(axis=1)]
    rows = (rows - rows[:500].mean(axis=0)) / rows[:500].std(axis=0)
    model = make_estimator(name, sigma=sigma, walk=walk, keep=0.1)
    model.fit(np.column_stack([np.ones(len(rows)), rows[:, :-1]]), rows[:, -1])
    assert model.n_kept_ / model.n_seen_ == pytest.approx(
        0.1, abs=0.011
    )  # 3 standard errors of a uniform draw.


@pytest.mark.parametrize("name", ["ac-kf", "event-kf"])
def test_the_keep_holds_after_the_noise_changes_and_after_a_dead_sensor(name):
    X, y, _ = moving(3, 1.0, 0.01, 10, 1000)
    model = make_estimator(name, sigma=1, walk=0.01, every=10, keep=0.1)
    for X_now, y_now in [(X, y), (X, 100 * y), (X, y), (0 * X[:2000], 0 * y[:2000]), (X, y)]:
        model.partial_fit(X_now, y_now)
        assert not y_now.any() or model.n_kept_ / model.n_seen_ == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("name", ["kf", "event-kf"])
def test_a_pattern_of_keeps_is_met_if_the_model_is_right(name):
    X, y, _ = moving(3, 1.0, 0.01, 10, 2000)
    kept = make_estimator(name, sigma=1, walk=0.01, every=10, keep=[0.1, 0.5]).fit(X, y).kept_index_
    np.testing.assert_allclose(np.bincount(kept % 2) / 10_000, [0.1, 0.5], atol=3 * 0.005)


def test_ten_million_nearly_collinear_rows_leave_no_drift():
    X, y, _ = moving(3, 0.999, 0.05, 10, 1000)
    mixing = np.array([[1, 1, 1], [0, 1e-4, 1e-4], [0, 0, 1e-7]])
    inverse = np.linalg.inv(mixing)
    model = KF(sigma=1, transition=0.97, walk=1e3, every=10)
    mixed, targets = np.tile(X @ mixing, (10, 1)), np.tile(y, 10)
    for _ in range(100):
        model.partial_fit(mixed, targets)
    # The filter forgets its start, so the last rows alone give the answer, here in well-conditioned coordinates.
    theta, P = reference(X, y, 0.97, 1e6 * mixing @ mixing.T, 10, 1, start=1)
    assert model.n_seen_ == 10**7
    np.testing.assert_allclose(mixing @ model.coef_, theta, atol=1e-6)
    np.testing.assert_allclose(model.covariance_, inverse @ P @ inverse.T, rtol=1e-6)


def test_an_ill_conditioned_walk_loses_digits_only_when_it_is_factored():
    X, y, _ = moving(3, 0.999, 0.05, 10, 1000)
    mixing = np.array([[1, 1, 1], [0, 1e-4, 1e-4], [0, 0, 1e-7]])
    inverse = np.linalg.inv(mixing)
    walk = 0.05**2 * inverse @ inverse.T  # Its condition number is 6e14.
    model = KF(sigma=1, transition=0.999, walk=walk, every=10).fit(X @ mixing, y)
    G = model._walk_factor
    np.testing.assert_allclose(G.T @ G, walk, rtol=0, atol=1e-14 * walk.max())
    theta, _ = reference(X, y, 0.999, (mixing @ G.T) @ (G @ mixing.T), 10, 1, start=1)
    np.testing.assert_allclose(mixing @ model.coef_, theta, atol=1e-6)


@FILTERS
@pytest.mark.parametrize("transition", [0.5, [[1, 1], [0, 0.5]]])
def test_variances_that_fall_to_nothing_do_no_harm(name, transition):
    X, y = np.tile([1.0, 0], (5000, 1)), 3 + np.cos(np.arange(5000) ** 2)
    model = make_estimator(name, sigma=1, keep=1, transition=transition, ridge=1).fit(X, y)
    theta, P = reference(X, y, np.array(transition), 0, 1, 1, start=1)
    np.testing.assert_allclose(model.coef_, theta, atol=1e-11)
    np.testing.assert_allclose(model.covariance_, P, atol=1e-14)


@FILTERS
@pytest.mark.parametrize("case", ["numbers", "matrices"])
def test_cuts_states_and_pickles_change_no_bit(name, case):
    p, transition, walk = MODELS[case]
    X, y, _ = moving(p, transition, walk, 3, 100)
    params = {"sigma": 1, "keep": 0.2, "transition": transition, "walk": walk, "every": 3}
    model = make_estimator(name, **params)
    for part in np.split(np.arange(300), [1, 3, 4, 30, 31, 100, 201]):
        model = pickle.loads(pickle.dumps(model.partial_fit(X[part], y[part])))
        model.covariance_[:] = 0
        model = make_estimator(name, **params).set_state(model.get_state())
    whole = make_estimator(name, **params).fit(X, y)
    assert_state(model, (whole.coef_, whole.covariance_), 0)
    with pytest.raises(ValueError, match="made with every=3"):
        make_estimator(name, **params | {"every": 4}).set_state(model.get_state())


def test_what_the_rows_leave_undetermined_has_infinite_variance():
    X, y, _ = moving(2, 0.9, 0.1, 2, 50)
    wide = np.column_stack([X[:, 0], np.zeros(100), X[:, 1], 2 * X[:, 1]])
    model = KF(sigma=1, transition=0.9, walk=0.1, every=2).fit(wide, y)
    assert np.isinf(np.diag(model.covariance_)).tolist() == [False, True, True, True]
    theta, P = reference(X, y, 0.9, np.diag([0.01, 0.05]), 2, 1)  # The walks of the last two columns add up.
    np.testing.assert_allclose(model.coef_, [theta[0], 0, theta[1], 0], atol=1e-12)
    assert model.covariance_[0, 0] == pytest.approx(P[0, 0])


def test_a_state_that_explodes_unseen_is_reported():
    model = KF(sigma=1, transition=2.0, walk=1.0).fit([[1.0]], [1.0])
    with pytest.raises(DivergenceError, match="transition makes the state grow"):
        model.partial_fit(np.zeros((2000, 1)), np.zeros(2000))
    assert model.coef_.tolist() == [1.0]


@FILTERS
@pytest.mark.parametrize(
    ("parameter", "value"),
    [
        *(("transition", bad) for bad in (None, "0.9", np.nan, 1j, True, [1, 1], [[1, 0]], [[1], [1, 2]])),
        *(("walk", bad) for bad in (-0.1, np.inf, [[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[-1, 0], [0, 1]])),
        *(("every", bad) for bad in (0, 1.5, True, None)),
        ("transition", np.eye(3)),
        ("walk", np.eye(3)),
        ("keep", [0.1, 2]),
        ("sigma", None),
    ],
)
def test_a_bad_parameter_is_named(name, parameter, value):
    with pytest.raises(ParameterError, match=parameter) as raised:
        make_estimator(name, **{"sigma": 1, "keep": 0.5, "walk": 0.1, parameter: value}).fit(
            np.eye(2), [1, 2]
        )
    assert raised.value.parameter == parameter
