"""Model files hold `get_state` arrays, so every state that a release wrote must go on working.

states_format_1.npz holds each streaming estimator's state after the first 200 of its rows. Never rewrite it.
"""

from pathlib import Path

import numpy as np
import pytest

from censorctl.estimators import estimator_class, make_estimator, parameter_names

with np.load(Path(__file__).with_name("states_format_1.npz")) as archive:
    STORED = dict(archive)


def state_of(name):
    return {key.split(":")[1]: value for key, value in STORED.items() if key.startswith(f"{name}:")}


@pytest.mark.filterwarnings("ignore::censorctl.estimators.BudgetWarning")
@pytest.mark.parametrize(
    "name",
    sorted(
        {key.split(":")[0] for key in STORED if ":" in key} - {"corrected-ls", "weighted-ac-rls", "sm-nlms"}
    ),
)
def test_a_format_1_state_continues_as_one_stream_would(name):
    known = parameter_names(estimator_class(name))
    params = {key: value for key, value in {"sigma": 1.0, "keep": 0.3}.items() if key in known}
    X, y = STORED["X"], STORED["y"]
    resumed = make_estimator(name, **params).set_state(state_of(name)).partial_fit(X[200:], y[200:])
    whole = make_estimator(name, **params).partial_fit(X, y)
    np.testing.assert_allclose(resumed.coef_, whole.coef_, rtol=1e-9)
    assert (resumed.n_seen_, resumed.n_kept_) == (400, whole.n_kept_)


def test_a_state_from_before_sm_nlms_was_regularised_continues():
    X, y = STORED["X"], STORED["y"]
    resumed, whole = (make_estimator("sm-nlms", sigma=1.0, keep=0.3, regularization=0) for _ in range(2))
    resumed.set_state(state_of("sm-nlms")).partial_fit(X[200:], y[200:])
    np.testing.assert_allclose(resumed.coef_, whole.fit(X, y).coef_, rtol=1e-9)


def test_a_format_1_corrected_state_becomes_the_quadratic_that_it_stood_for():
    # That state is theta, the inverse curvature U D U', and the slope of the rows since the last kept one. With
    # every later row kept, the fit must be the least of that quadratic plus those rows' squares.
    state, X, y = state_of("corrected-ls"), STORED["X"][200:], STORED["y"][200:]
    p = X.shape[1]
    U, theta = state["tiles"].reshape(8, 8).T[:p, :p], state["theta"][:p]
    curvature = np.linalg.inv(U * state["vectors"][0, :p] @ U.T)
    expected = np.linalg.solve(curvature + X.T @ X, curvature @ theta + state["pending"][0, :p] + X.T @ y)
    resumed = make_estimator("corrected-ls", keep=1.0).set_state(state)
    np.testing.assert_array_equal(resumed.coef_, theta)
    np.testing.assert_allclose(resumed.partial_fit(X, y).coef_, expected, rtol=1e-9)
    assert (resumed.n_seen_, resumed.n_kept_) == (400, state["counts"][2] + 200)


@pytest.mark.parametrize("name", ["tiles", "vectors", "pending"])
def test_a_damaged_format_1_corrected_state_is_refused(name):
    state = state_of("corrected-ls")
    for damaged in (state[name][1:], state[name] * np.nan):
        with pytest.raises(ValueError, match=f"stored state .* {name} has the wrong shape"):
            make_estimator("corrected-ls", keep=0.3).set_state(state | {name: damaged})
