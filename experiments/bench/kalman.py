"""The Kalman filters beside filterpy, statsmodels and an information filter on BLAS."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from measure import interleaved_seconds, print_table
from scipy.linalg import blas, lapack

from censorctl import make_estimator

# Columns, rows a step, steps, and whether the transition is a dense matrix.
_CASES = [
    (4, 1, 2000, False),
    (10, 50, 100, False),
    (10, 1, 2000, True),
    (50, 1, 500, False),
    (50, 1, 500, True),
    (50, 1000, 100, False),
]
_WALK = 0.03


def _censorctl(name: str, keep: float | None, X: Any, y: Any, F: Any) -> Any:
    _, rows, p = X.shape
    model = make_estimator(name, sigma=1, transition=F, walk=_WALK, every=rows, ridge=1, keep=keep)
    return model.fit(X.reshape(-1, p), y.ravel()).coef_


def _stepwise(name: str, keep: float | None, X: Any, y: Any, F: Any) -> Any:
    model = make_estimator(name, sigma=1, transition=F, walk=_WALK, every=X.shape[1], ridge=1, keep=keep)
    return [model.partial_fit(rows, targets).coef_ for rows, targets in zip(X, y, strict=True)][-1]


def _filterpy(X: Any, y: Any, F: Any) -> Any:
    from filterpy.kalman import KalmanFilter

    _, rows, p = X.shape
    size = min(rows, 50)  # It inverts a matrix of this size, so a long step is quicker in parts.
    model = KalmanFilter(p, size)
    model.x, model.F, model.Q = np.zeros(p), F, _WALK**2 * np.eye(p)
    for k in range(len(X)):
        if k:
            model.predict()
        for at in range(0, rows, size):
            model.update(y[k, at : at + size], H=X[k, at : at + size])
    return model.x


def _statsmodels(X: Any, y: Any, F: Any) -> Any:
    """Its compiled filter, one row at a time, storing as little as it can."""
    from statsmodels.tsa.statespace import kalman_filter

    _, rows, p = X.shape
    model = kalman_filter.KalmanFilter(rows, p)
    model.bind(y)
    model["design"], model["obs_cov"] = X.transpose(1, 2, 0), np.eye(rows)
    model["transition"], model["selection"], model["state_cov"] = F, np.eye(p), _WALK**2 * np.eye(p)
    model.initialize_known(np.zeros(p), np.eye(p))
    model.filter_univariate = True
    model.set_conserve_memory(kalman_filter.MEMORY_CONSERVE & ~kalman_filter.MEMORY_NO_FILTERED_MEAN)
    return model.filter().filtered_state[:, -1]


def _information_filter(X: Any, y: Any, F: Any) -> Any:
    """Add each step's X'X to the inverse of P, with no input checks, and no product if F is a multiple of I."""
    p = X.shape[2]
    theta, P, diagonal = np.zeros(p), np.eye(p, order="F"), np.diag_indices(p)
    factor = F[0, 0] if np.array_equal(F, F[0, 0] * np.eye(p)) else None
    for k in range(len(X)):
        if k:
            theta, P = F @ theta, factor**2 * P if factor else blas.dsymm(1, P, F, side=1) @ F.T
            P[diagonal] += _WALK**2
        information = blas.dsyrk(1, X[k].T, 1, _inverse(P), overwrite_c=True)
        P = _inverse(information)
        theta += blas.dsymv(1, P, (y[k] - X[k] @ theta) @ X[k])
    return theta


def _inverse(upper: Any) -> Any:
    return lapack.dpotri(lapack.dpotrf(upper, clean=False, overwrite_a=True)[0], overwrite_c=True)[0]


def kalman() -> None:
    """Print microseconds a step. The filters on all rows must agree on the last estimate."""
    methods = {
        "kf": partial(_censorctl, "kf", None),
        "kf, a call a step": partial(_stepwise, "kf", None),
        "ac-kf": partial(_censorctl, "ac-kf", 0.1),
        "ac-kf, a call a step": partial(_stepwise, "ac-kf", 0.1),
        "information filter": _information_filter,
    }
    methods |= {
        name: peer
        for name, peer in (("filterpy", _filterpy), ("statsmodels", _statsmodels))
        if find_spec(name)
    }
    rng, table = np.random.default_rng(0), []
    for p, rows, steps, dense in _CASES:
        F = 0.99 * (np.linalg.qr(rng.standard_normal((p, p)))[0] if dense else np.eye(p))
        X, y, theta = rng.standard_normal((steps, rows, p)), rng.standard_normal((steps, rows)), np.zeros(p)
        for k in range(steps):
            theta = F @ theta + _WALK * rng.standard_normal(p)
            y[k] += X[k] @ theta
        calls = {name: partial(method, X, y, F) for name, method in methods.items()}
        for name, call in calls.items():
            if not name.startswith("ac-kf"):
                np.testing.assert_allclose(call(), calls["kf"](), atol=1e-8, err_msg=name)
        seconds = interleaved_seconds(calls, 0.2)
        case = [str(p), str(rows), "matrix" if dense else "number"]
        table.append(case + [f"{1e6 * seconds[name] / steps:,.1f}" for name in methods])
    print("Microseconds a step; ac-kf keeps 0.1\n")
    print_table(["Columns", "Rows a step", "Transition", *methods], table)
