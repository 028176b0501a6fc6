"""The steady-state error of a Kalman filter."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_discrete_are

_Array = NDArray[np.float64]


def steady_state_mse(F: _Array, Q: _Array, information: _Array) -> float:
    """Return the trace of the error covariance P after a step's rows, for theta <- F theta + w with cov(w) = Q.

    `information` is X'X / sigma^2 for the rows of one step. P solves the algebraic Riccati equation

        P^-1 = (F P F' + Q)^-1 + information

    Raises ValueError if it has no stable solution. For a random walk with Q = 1 and unit information, P is the
    reciprocal of the golden ratio:

    >>> round(steady_state_mse(np.eye(1), np.eye(1), np.eye(1)), 6)
    0.618034
    """
    values, vectors = np.linalg.eigh(information)
    root, identity = vectors * np.sqrt(np.maximum(values, 0)), np.eye(len(F))
    try:
        predicted = solve_discrete_are(F.T, root, Q, identity)
    except ValueError:  # LinAlgError is one.
        raise ValueError("has no steady state: some direction of theta neither decays nor moves") from None
    return float(np.trace(np.linalg.solve(identity + predicted @ information, predicted)))
