"""The state of the metrics that describe a stretch of rows, and not the estimate at its end."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from censorctl.data.source import Array
from censorctl.experiment.measure.trial import Meter, Trial


class NewMeter(Protocol):
    def __call__(self, trial: Trial, new_trial: Callable[[], Trial], /) -> Meter:
        """Start to measure a trial. `new_trial` gives another estimator with the same parameters and seed."""


class UpdateRate:
    """The share of the rows that were kept."""

    def __init__(self, trial: Trial, new_trial: Callable[[], Trial]) -> None:
        self._trial, self._rows, self._kept = trial, 0, 0.0

    def restart(self) -> None:
        self._rows, self._kept = self._trial.rows, self._trial.kept if self._trial.rows else 0.0

    def update(self, X: Array, y: Array) -> None:
        """The trial does the counting."""

    def get(self) -> float:
        rows = self._trial.rows - self._rows
        return (self._trial.kept - self._kept) / rows if rows else np.nan


class APrioriError:
    """The mean squared error of predicting each row before it is learned.

    A second estimator takes the rows one at a time, so the trial's time and other metrics stay as they are.
    """

    def __init__(self, trial: Trial, new_trial: Callable[[], Trial]) -> None:
        self._online = new_trial()
        self._measuring, self._squares, self._rows = False, 0.0, 0

    def restart(self) -> None:
        self._measuring, self._squares, self._rows = True, 0.0, 0

    def update(self, X: Array, y: Array) -> None:
        online = self._online
        if not self._measuring:
            online.feed(X, y)
            return
        # A user's subclass may have changed `partial_fit` or `predict`, which the compiled route would miss.
        is_ours = online.series.link or not online.series.method.is_users
        if is_ours and hasattr(online.model, "predict_then_learn"):
            online.rows += len(y)
            predictions = online.bounded(online.model.predict_then_learn(X, y), "a prediction")
        else:
            predictions = np.array([self._step(X[i : i + 1], y[i : i + 1]) for i in range(len(y))])
        self._squares += float(np.sum(np.abs(y - predictions) ** 2))
        self._rows += len(y)

    def _step(self, X: Array, y: Array) -> Any:
        """Predict one row, and then learn it. A class that has no estimate yet predicts 0."""
        online = self._online
        prediction: Any = 0.0
        try:
            if online.predicts_itself:
                prediction = online.predict(X)[0]
            elif (coef := getattr(online.model, "coef_", None)) is not None:
                prediction = X[0] @ online.checked(coef, X.shape[1])
        except Exception:
            if online.rows:
                raise
        online.feed(X, y)
        return prediction

    def get(self) -> float:
        return self._squares / self._rows if self._rows else np.nan
