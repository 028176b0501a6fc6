"""An estimator at each end of a link: one decides which rows to keep, and the other follows those decisions."""

import contextlib
import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from censorctl.estimators.core.errors import DivergenceError, ParameterError
from censorctl.estimators.core.stored_state import State, checked_counts
from censorctl.estimators.core.streaming import SelectsRows, StreamingEstimator
from censorctl.numerics.arrays import Columns, Floats, Table, plain

Index = NDArray[np.int64]

_NONE = plain(np.empty(0))
_FEW_FEATURES = 32  # A state for so few is small, whatever the method.


class KeptRows(NamedTuple):
    """A batch of `seen` rows, and the places, y, weights and x of those kept. The last two may be empty."""

    features: int
    seen: int
    index: Index  # type: ignore[assignment]
    y: Floats
    weights: Floats
    X: Floats


def decide(estimator: StreamingEstimator, X: Table, columns: Columns, y: Table, with_x: bool) -> KeptRows:
    """Learn from checked rows as `partial_fit` does, and return those that were kept."""
    estimator._learn(estimator._stream_and_sample, columns, X, y)
    index, weights = np.arange(0), _NONE
    if len(X):
        index = estimator.kept_index_ if isinstance(estimator, SelectsRows) else np.arange(len(X))
        if estimator.weights_rows:
            weights = estimator._sent_weights()  # type: ignore[attr-defined]
    return KeptRows(X.shape[1], len(X), index, y[index], weights, X[index] if with_x else _NONE)


def follow(estimator: StreamingEstimator, rows: KeptRows, X: Floats, columns: Columns) -> None:
    """Learn what `decide` learned, given the X that `_follow` needs. If that fails, nothing has changed."""
    before, is_started = dict(vars(estimator)), estimator._features is not None
    contents = {name: before[name].copy() for name in estimator._STATE if is_started}
    try:
        if not is_started:
            estimator._start(rows.features)
        seen = estimator.n_seen_
        estimator._follow(X, rows.y, rows.index + seen, rows.weights, seen + rows.seen)
        if not estimator._is_finite():
            raise DivergenceError(estimator._likely_cause())
        estimator.n_seen_, estimator._columns = seen + rows.seen, columns
        estimator.n_kept_ += len(rows.index)
    except BaseException:
        estimator.__dict__ = before
        for name, content in contents.items():
            before[name][...] = content
        if is_started:
            estimator._resume()
        raise


def for_receiver(estimator: StreamingEstimator, state: State) -> State:
    """Return a state without the bulky entries that its class lists as being of use only to a sender."""
    return {
        name: array for name, array in state.items() if name not in getattr(estimator, "_UNSENT_STATE", ())
    }


def require_room(unstarted: StreamingEstimator, state: State) -> None:
    """Raise ValueError if a state is too small for the columns that it claims, without making room for them all."""
    features, size = checked_counts(state["counts"], state)[0], sum(array.size for array in state.values())
    trial: Any = copy.copy(unstarted)
    fewer = _FEW_FEATURES
    while (fewer := 2 * fewer) < features:
        with contextlib.suppress(ParameterError):  # The parameters may fix the number of columns.
            trial._start(fewer)
            if sum(array.size for array in for_receiver(trial, trial._state_arrays()).values()) > size:
                raise ValueError(f"it is too small for {features} columns")
