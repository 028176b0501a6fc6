import re

import numpy as np
import pytest
from scipy import stats

from censorctl.experiment.errors import InputError, RunError
from censorctl.experiment.measure.run import measure

MOVING = """\
algorithms: [rls, {name: ac-rls, keep: 0.1}]
metric: mse
overlays: [riccati]
data: {rows: 200, features: 10, sigma: 2, drift: {transition: 0.99, walk: 0.03, every: 50}}
"""
THEORY = """\
import numpy as np

def excess(step, sigma, covariance):
    return step * sigma**2 * np.trace(covariance) / 2

def curve(rows, features, keep, tau, theta, scale=2):
    return scale * features * keep * tau * theta[1] / rows
"""
OWN = """\
data: {rows: 100, features: 2, sigma: 3, covariance: {scale: 5}, theta: [1, 7]}
algorithms: [{name: lms, step: 0.01}, {name: ac-rls, tau: 2}]
overlays: [{name: "Theory:excess", of: lms}, "Theory:curve"]
curve: {start: 10, points: 2}
"""


def overlays(experiment):
    """Return the first metric's values of each overlay, by point."""
    return measure(experiment.plan, 0).numbers[0, len(experiment.plan.points[0].series) :]


@pytest.mark.parametrize("is_complex", [False, True])
def test_riccati_is_two_curves_that_end_the_scalar_kalman_recursion(load, is_complex):
    tau = stats.norm.isf(0.05)
    # The share of the noise's power that lies beyond the threshold.
    share = stats.expon.expect(lb=np.log(10)) if is_complex else 2 * stats.norm.expect(np.square, lb=tau)
    variance = np.ones(2)
    for _ in range(2000):
        variance = 1 / (1 / (0.99**2 * variance + 0.03**2) + np.array([1, share]) * 50 / 4)
    found = overlays(load(MOVING, f"data.complex={is_complex}"))
    np.testing.assert_allclose(found, np.broadcast_to(10 * variance[:, None], found.shape), rtol=1e-7)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("data.drift.walk=0", "needs simulated data with drift.walk"),
        ("data.drift.flip=100", "does not hold for a theta that jumps"),
        ("data.noise.dof=3", "needs noise with one sigma"),
        ("data.idle={start: 1, stop: 5}", "needs stationary rows"),
        ("metric=relative_mse", "goes with metric mse"),
    ],
)
def test_riccati_is_refused_where_it_does_not_hold(load, setting, message):
    with pytest.raises(InputError, match=rf"line 3: overlays\[0\]: riccati {message}"):
        load(MOVING, setting)


def test_the_bounds_on_complex_rows(load):
    config = "data: {rows: 60, features: 3, sigma: 2, complex: true}\nmetric: mse\n"
    config += "algorithms: {name: ac-rls, tau: 1}\n"
    experiment = load(config + "overlays: [crlb, limit]")
    X = next(experiment.plan.points[0].source.blocks(0, 0)).X
    bound = 4 * np.trace(np.linalg.inv(X.conj().T @ X)).real
    np.testing.assert_allclose(overlays(experiment)[:, -1], [bound, bound / stats.expon.expect(lb=1)])
    with pytest.raises(InputError, match=r"line 4: .*holds only for real rows"):
        load(config + "overlays: [rls_upper_bound]")


def test_a_users_overlay_gets_what_it_names(load, tmp_path):
    (tmp_path / "Theory.py").write_text(THEORY)
    curve = 2 * 2 * (2 * stats.norm.sf(2)) * 2 * 7 / np.array([10, 100])
    np.testing.assert_allclose(overlays(load(OWN)), [[0.45, 0.45], curve])


@pytest.mark.parametrize(
    ("old", "new", "error", "message"),
    [
        (
            "(step,",
            "(mu,",
            InputError,
            "line 3: overlays[0]: Theory:excess has a parameter 'mu', which series 'lms'",
        ),
        ("def excess", "def exces", InputError, "has no function 'excess'. Did you mean 'exces'?"),
        ("np.trace", "np.trce", RunError, "(Theory.py, line 4)"),
        ("np.trace", "np.array", RunError, "must return a real number, or one for each of `rows`"),
        ("return step", "step", RunError, "not None"),
    ],
)
def test_a_fault_in_a_users_overlay_is_named(load, tmp_path, old, new, error, message):
    (tmp_path / "Theory.py").write_text(THEORY.replace(old, new))
    with pytest.raises(error, match=re.escape(message)):
        overlays(load(OWN))
