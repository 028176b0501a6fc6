"""Censoring as the rule that grows a kernel filter's dictionary: `censorctl run examples/kernel_filter.yaml`.

Kernel LMS predicts with a sum of Gaussian kernels, one for each row that it has learned from. Its memory and its
time for a prediction grow with that dictionary, so the rows that it keeps should be those that teach it most.
The filters have `predict` and no `coef_`, and the system has no true theta.
"""

import numpy as np
from scipy.spatial.distance import cdist


class KernelLMS:
    """For each row that `admits` accepts, add a kernel at x with the weight step * error."""

    def __init__(self, step: float, width: float) -> None:
        self.step, self.width = step, width
        self.centres, self.weights = np.empty((0, 0)), np.empty(0)

    @property
    def n_kept_(self) -> int:
        return len(self.weights)

    def admits(self, error: float) -> bool:
        return True

    def predict(self, X: np.ndarray) -> np.ndarray:
        if not self.n_kept_:
            return np.zeros(len(X))
        return np.exp(-cdist(X, self.centres, "sqeuclidean") / (2 * self.width**2)) @ self.weights

    def partial_fit(self, X: np.ndarray, y: np.ndarray) -> None:
        for x, target in zip(X, y, strict=True):
            error = target - self.predict(x[None])[0]
            if self.admits(error):
                self.centres = np.vstack([self.centres.reshape(-1, len(x)), x])
                self.weights = np.append(self.weights, self.step * error)


class CensoredKernelLMS(KernelLMS):
    """The dictionary grows only on uncensored rows: those whose error reaches tau * sigma."""

    def __init__(self, sigma: float, tau: float, step: float, width: float) -> None:
        super().__init__(step, width)
        self.threshold = tau * sigma

    def admits(self, error: float) -> bool:
        return abs(error) >= self.threshold


class UniformKernelLMS(KernelLMS):
    """The dictionary takes a uniform share of the rows."""

    def __init__(self, keep: float, seed: int, step: float, width: float) -> None:
        super().__init__(step, width)
        self.keep, self.rng = keep, np.random.default_rng(seed)

    def admits(self, error: float) -> bool:
        return self.rng.random() < self.keep


class SaturatingChannel:
    """A filter of three taps that saturates, plus the product of its last two inputs."""

    def __init__(self, rows: int, sigma: float) -> None:
        self.rows, self.sigma = rows, sigma

    def sample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        X = np.lib.stride_tricks.sliding_window_view(rng.standard_normal(self.rows + 2), 3)[:, ::-1]
        output = np.tanh(X @ [1.0, 0.6, -0.3]) + 0.3 * X[:, 0] * X[:, 1]
        return X, output + self.sigma * rng.standard_normal(self.rows)
