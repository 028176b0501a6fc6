"""Undoing a batch that failed part-way, without copying the state for every short batch.

Kernels update the state in place, and a copy of it costs O(p^2) where a censored row costs O(p). So one copy
serves a run of short batches, whose rows are remembered. After a failure the copy is put back and those batches
are learned again, which gives the same state to the last bit.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from censorctl.numerics.arrays import Table

# Spread over this many rows, a copy at p = 600 adds less to each than a call's own overhead. More would hold
# more rows in memory, and make a failure slower to undo.
_ROWS_REMEMBERED = 512

_Result = TypeVar("_Result")


@contextmanager
def attributes_restored_on_failure(estimator: Any) -> Iterator[dict[str, Any]]:
    """Guard work that only replaces attributes, as starting afresh does. It yields the earlier ones."""
    before = dict(vars(estimator))
    try:
        yield before
    except BaseException:
        estimator.__dict__ = before
        raise


class Checkpoint:
    """What an estimator had learned at some row, and the batches that it has learned from since."""

    def __init__(self, estimator: Any) -> None:
        self._attributes = {name: value for name, value in vars(estimator).items() if _is_learned(name)}
        self._attributes["_checkpoint"] = None
        self._contents = {name: getattr(estimator, name).copy(order="K") for name in estimator._STATE}
        self._batches: list[tuple[str, list[Table]]] = []
        self.room = _ROWS_REMEMBERED

    def remember(self, method: str, arrays: tuple[Table, ...]) -> None:
        """Note a batch that was learned. Its rows are copied, since callers reuse their buffers."""
        self._batches.append((method, [array.copy() for array in arrays]))
        self.room -= max(len(arrays[0]), 1)

    def restore(self, estimator: Any) -> None:
        """Bring the estimator back to where the last remembered batch left it."""
        given = {name: value for name, value in vars(estimator).items() if not _is_learned(name)}
        estimator.__dict__ = given | self._attributes
        for name, content in self._contents.items():
            getattr(estimator, name)[...] = content
        estimator._resume()
        with warnings.catch_warnings(action="ignore"):  # The caller has had these batches' warnings.
            for method, arrays in self._batches:
                getattr(estimator, method)(*arrays)


def all_or_nothing(estimator: Any, step: Callable[..., _Result], *arrays: Table) -> _Result:
    """Return `step(*arrays)`, where `step` is a method of a streaming estimator. If it raises, undo it."""
    rows, checkpoint = len(arrays[0]), estimator._checkpoint
    if checkpoint is None or rows >= checkpoint.room:
        checkpoint = Checkpoint(estimator)
    estimator._checkpoint = None  # Until it is known to be up to date again.
    try:
        result = step(*arrays)
    except BaseException:
        checkpoint.restore(estimator)
        raise
    if rows < checkpoint.room:
        checkpoint.remember(step.__name__, arrays)
        estimator._checkpoint = checkpoint
    return result


def _is_learned(name: str) -> bool:
    """Tell private and learned attributes, such as `_theta` and `n_seen_`, from those that the caller sets."""
    return name.startswith("_") or name.endswith("_")
