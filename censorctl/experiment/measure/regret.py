"""The regret of Proposition 1: the loss of an online estimator over that of the best fixed estimate."""

from typing import NamedTuple

import numpy as np

from censorctl.data.source import Array
from censorctl.experiment.measure.sample import RunRows
from censorctl.experiment.measure.sensor import first_estimate, make_censor, warmup_rows
from censorctl.experiment.measure.task import Series
from censorctl.experiment.measure.trial import Trial
from censorctl.theory.bounds import regret_step
from censorctl.theory.truncated_normal import interval_terms

# As the value of `step`, this asks for the step that the proposition prescribes for the rows at hand.
HINDSIGHT = "hindsight"


class Hindsight(NamedTuple):
    """What is known once all rows after the warm-up have been seen."""

    X: Array
    lower: Array
    upper: Array
    sigma: float
    first: Array
    best: Array

    def terms(self, predictions: Array) -> tuple[Array, Array, Array]:
        return interval_terms(
            (self.lower - predictions) / self.sigma, (self.upper - predictions) / self.sigma
        )

    def constants(self) -> tuple[int, float, float, float]:
        """Return D, the distance to the best estimate, and the bounds on the rows' norms and on |beta|.

        Gaussian noise has no bound, so |beta| is bounded over these rows and every estimate within that
        distance of the best one: beta changes by at most |x| / sigma^2 per unit of distance.
        """
        distance = float(np.linalg.norm(self.best - self.first))
        norms = np.linalg.norm(self.X, axis=1)
        scores = np.abs(self.terms(self.X @ self.best)[1]) / self.sigma + norms * distance / self.sigma**2
        return len(self.X), distance, float(norms.max()), float(scores.max())


def hindsight(series: Series, sample: RunRows, rows: int) -> Hindsight | None:
    """Censor the first `rows` rows and maximise their likelihood; None while too few follow the warm-up."""
    from censorctl.likelihood.maximum import maximise

    warmup, sigma = warmup_rows(series, sample.source.features), series.parameters["sigma"]
    if rows - warmup <= sample.source.features:
        return None
    X, y = sample.X[:rows], sample.y[:rows]
    lower, upper = make_censor(series).transmit(X, y)
    later = X[warmup:], lower[warmup:], upper[warmup:]
    return Hindsight(*later, sigma, first_estimate(series, X, y), maximise(lambda: [later], sigma=sigma).coef)


def check_regret(series: Series) -> dict[str, float]:
    """Refuse a series that has no regret, and return a stand-in for a step that only hindsight gives."""
    if not (series.method.censors_non_adaptively and series.follows_stream):
        raise ValueError("needs a streaming estimator with non-adaptive censoring")
    if series.circular or series.link:
        raise ValueError("is defined only for real data and an estimator with no link")
    return {"step": 1.0} if series.parameters.get("step") == HINDSIGHT else {}


class Regret:
    """The loss of predicting each row before it is learned, over that of the best fixed estimate."""

    def __init__(self, trial: Trial, known: Hindsight) -> None:
        self._trial, self._known = trial, known
        self.restart()

    def restart(self) -> None:
        self._predictions: list[Array] = []

    def update(self, X: Array, y: Array) -> None:
        self._predictions.append(X[0] @ self._trial.coefficients(X.shape[1]))

    def get(self) -> float:
        known, online = self._known, np.array(self._predictions)
        return float(np.sum(known.terms(known.X @ known.best)[0] - known.terms(online)[0]))


def replay(series: Series, sample: RunRows, rows: int) -> Trial | None:
    """Run a new estimator over the first `rows` rows, one at a time after the warm-up, and meter its regret."""
    if (known := hindsight(series, sample, rows)) is None:
        return None
    tuned = {"step": regret_step(*known.constants())} if series.parameters.get("step") == HINDSIGHT else {}
    trial = Trial(series, series.create(sample.seed, sample.run, **tuned))
    warmup = rows - len(known.X)
    trial.feed(sample.X[:warmup], sample.y[:warmup])
    trial.meters["regret"] = Regret(trial, known)
    for row in range(warmup, rows):
        trial.feed(sample.X[row : row + 1], sample.y[row : row + 1])
    return trial
