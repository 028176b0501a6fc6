"""The batch maximum-likelihood estimate under non-adaptive censoring."""

import numpy as np
from numpy.typing import NDArray

from censorctl.estimators.core.base import Look
from censorctl.estimators.paper.sa_mle.sensor import NonAdaptiveSettings
from censorctl.likelihood.maximum import maximise
from censorctl.numerics.arrays import Floats, Table


class CensoredMLE(NonAdaptiveSettings):
    """Batch Newton maximum likelihood on what the non-adaptive censor sends: the target of SA-MLE."""

    look = Look("Batch MLE", "green", "x", 3)
    takes_intervals = True

    kept_index_: NDArray[np.intp]
    kept_weights_: Floats
    n_startup_: int

    def _fit(self, X: Table, y: Table) -> None:
        lower, upper = self._new_censor().transmit(X, y)
        self._theta = maximise(lambda: [(X, lower, upper)], self.sigma or float(np.abs(y).max()) or 1.0).coef
        self.kept_index_ = np.flatnonzero(lower == upper)
        self.kept_weights_ = np.ones(len(self.kept_index_))
        self.n_seen_, self.n_kept_ = len(X), len(self.kept_index_)
        self.n_startup_ = min(len(X), self.warmup_rows(X.shape[1]))
