import numpy as np
import pytest


@pytest.fixture(scope="session")
def batches():
    """Return a function that draws rows and cuts them into pairs of X and y."""

    def draw(cuts, features=4, seed=0):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((cuts[-1], features))
        y = X @ np.linspace(-1, 2, features) + rng.standard_normal(len(X))
        return list(zip(np.split(X, cuts[:-1]), np.split(y, cuts[:-1]), strict=True))

    return draw
