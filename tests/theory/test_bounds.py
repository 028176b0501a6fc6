import mpmath
import numpy as np
import pytest
from scipy import stats

from censorctl.theory import bounds

R = np.array([[2.0, 1.0], [1.0, 2.0]])  # Eigenvalues 1 and 3.


def test_the_constants_are_the_moments_that_the_proof_defines():
    rng = np.random.default_rng(0)
    x, v = rng.multivariate_normal([0, 0], R, 1_000_000), 2 * rng.standard_normal(1_000_000)
    kept, size = np.abs(v) > 1.5 * 2, (x**2).sum(axis=1)
    samples = {
        "alpha": kept * (x @ [1, -1]) ** 2 / 2,
        "delta": kept * size * v**2,
        "smoothness": size * (x @ [1, 1]) ** 2 / 2,
    }
    for name, value in bounds.lms_constants(R, sigma=2, tau=1.5)._asdict().items():
        assert value == pytest.approx(samples[name].mean(), abs=4 * stats.sem(samples[name]))


def test_the_diminishing_bound_survives_an_exponential_that_overflows():
    constants = bounds.LMSConstants(alpha=0.1, delta=3.0, smoothness=1.8)  # exp(720) is beyond a float.
    expected = mpmath.exp(720) / 10**12 * (5 + 3 / 1.8) + 8 * 3 * mpmath.log(10**6) / (0.01 * 10**6)
    early, late = bounds.lms_diminishing_bound(np.array([1.0, 1e6]), constants, 5.0)
    assert (early, late) == (np.inf, pytest.approx(float(expected), rel=1e-9))


def test_each_term_of_the_diminishing_bound_has_the_papers_constants():
    # exp(4 L^2 / alpha^2) (|theta_1 - theta_o|^2 + Delta / L^2) / n^2 + 8 Delta log(n) / (alpha^2 n)
    constants = bounds.LMSConstants(alpha=2.0, delta=3.0, smoothness=1.0)
    values = bounds.lms_diminishing_bound(np.array([1.0, np.e, 1e12]), constants, 5.0)
    assert values == pytest.approx([8 * np.e, 14 / np.e, 6e-12 * np.log(1e12)], rel=1e-9, abs=0)


def test_the_constant_step_bound_runs_from_twice_the_start_to_its_floor():
    constants = bounds.LMSConstants(alpha=0.5, delta=2.0, smoothness=4.0)
    values = bounds.lms_constant_bound(np.array([1000.0, 1e9]), constants, 3.0, step=0.001)
    assert values == pytest.approx([7 * np.exp(-0.109016) + 0.016, 0.016])


def test_the_sandwich_is_least_squares_on_all_rows_and_on_the_kept_share():
    lower, upper = bounds.rls_bounds(np.array([100.0]), R, sigma=3, tau=stats.norm.isf(0.125))
    assert (lower[0], upper[0]) == pytest.approx((0.12, 0.48))


def test_the_prescribed_step_minimises_the_proofs_bound():
    steps = np.geomspace(1e-3, 1, 100_001)
    proof = 2.0**2 / (2 * steps) + steps * 50 * (3.0 * 0.5) ** 2
    assert bounds.regret_step(50, 2.0, 3.0, 0.5) == pytest.approx(steps[proof.argmin()], rel=1e-4)
    assert bounds.regret_bound(50, 2.0, 3.0, 0.5) == pytest.approx(proof.min())
