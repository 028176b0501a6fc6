import numpy as np
import pytest

from censorctl.theory.riccati import steady_state_mse


@pytest.mark.parametrize(
    ("F", "Q"),
    [
        (0.99 * np.eye(2), 1e-3 * np.eye(2)),
        ([[0.9, 0.7], [-0.1, 1.05]], [[0.2, 0.1], [0.1, 0.3]]),
        ([[1, 1], [0, 1]], [[0, 0], [0, 0.01]]),
    ],
)
def test_the_steady_state_is_where_a_kalman_filters_covariance_ends(F, Q):
    F, H, P = np.array(F, dtype=float), np.array([[1.0, 2.0], [0.5, -1.0], [3.0, 0.0]]), np.eye(2)
    for _ in range(2000):
        P = F @ P @ F.T + Q
        P -= P @ H.T @ np.linalg.solve(H @ P @ H.T + 4 * np.eye(3), H @ P)
    assert steady_state_mse(F, np.array(Q, dtype=float), H.T @ H / 4) == pytest.approx(np.trace(P), rel=1e-9)


@pytest.mark.parametrize(("q", "j"), [(1e-14, 1.0), (1e-6, 1e10), (1.0, 1e-8)])
def test_a_random_walk_has_its_closed_form_at_any_scale(q, j):
    expected = 2 / (j + np.sqrt(j * j + 4 * j / q))
    assert steady_state_mse(np.eye(1), np.array([[q]]), np.array([[j]])) == pytest.approx(
        expected, rel=1e-6, abs=0
    )
