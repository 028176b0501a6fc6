"""The base classes of estimators that learn batch by batch, and whose state can be saved."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from censorctl.estimators.core.base import Estimator
from censorctl.estimators.core.errors import (
    OUT_OF_RANGE,
    DivergenceError,
    ParameterError,
)
from censorctl.estimators.core.inputs import checked_rows
from censorctl.estimators.core.restoring import current_attributes, restore_attributes, restore_state
from censorctl.estimators.core.rollback import Checkpoint, all_or_nothing, attributes_restored_on_failure
from censorctl.estimators.core.stored_state import (
    HEADER,
    State,
    differing,
    named_arrays,
    pack_header,
)
from censorctl.numerics.arrays import (
    Columns,
    Floats,
    Mask,
    Table,
    common_dtype,
    plain,
    require_finite,
    spans,
)

_Result = TypeVar("_Result")


class StreamingEstimator(Estimator):
    """An estimator that takes its rows in batches, in memory that does not grow with their number."""

    _STATE: ClassVar[tuple[str, ...]] = ()
    """The attributes, all arrays of fixed shape, that change as rows arrive."""
    _ADDED_STATE: ClassVar[tuple[str, ...]] = ()
    """What this class has in its state that format 1 lacks or holds in another form: see `_migrate`.

    Each is a name in `get_state`, or a record's name for all its fields. Base classes' entries count too.
    """
    _OPTIONAL_STATE: ClassVar[tuple[str, ...]] = ()
    """Likewise, what older states of format 2 lack: see `_complete`."""
    _ADDED_PARAMETERS: ClassVar[tuple[str, ...]] = ()
    """The parameters that older states do not name. They continue under the default."""
    _ADJUSTABLE: ClassVar[tuple[str, ...]] = ()
    """The parameters that are read anew for each batch, and so may change in mid-stream."""

    _started_with: dict[str, Any]
    _checkpoint: Checkpoint | None = None
    _kept_bits: tuple[tuple[int, NDArray[np.uint8]], ...] = ()

    @property
    def needs_all_rows(self) -> bool:
        return False

    def partial_fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from more rows. If that fails, nothing has changed.

        How the stream is cut into batches does not change the result.
        """
        X, y, columns = checked_rows(self, X, y, self._features, self._columns)
        self._learn(self._stream_and_sample, columns, X, y)
        return self

    def get_state(self) -> dict[str, NDArray[Any]]:
        """Return all that was learned, as plain numeric arrays from which `set_state` continues."""
        features = self._require_rows()
        header = pack_header(self._started_with, features, self._columns, self._is_complex)
        arrays = {name: array.copy() for name, array in self._state_arrays().items()}
        return {"counts": np.array([features, self.n_seen_, self.n_kept_]), HEADER: header} | arrays

    def set_state(self, state: Mapping[str, ArrayLike]) -> Self:
        """Continue from `get_state` of an estimator with the same parameters. Any other state is refused."""
        self.check_params()
        restore_state(self, state)
        return self

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        restore_attributes(self, current_attributes(attributes, self._STORED_AS))

    def _state_arrays(self) -> State:
        """Return views of the state, with each field of a record on its own."""
        return named_arrays({name: getattr(self, name) for name in self._STATE}, self._STORED_AS)

    def _migrate(self, released: State) -> None:
        """Work out `_ADDED_STATE` from the arrays of a format 1 state or pickle, named as in `get_state`.

        The counts and the rest of the state are in place, and `_ADDED_STATE` is as `_start` left it.
        """

    def _complete(self, missing: set[str]) -> None:
        """Work out the `_OPTIONAL_STATE` that a state or pickle lacked. It is as `_start` left it."""

    def _check_format_1(self) -> None:
        """Raise ValueError if a format 1 state, which names no parameters, cannot have come from these."""

    def _resume(self) -> None:
        """Check a state that was put in place, raising ValueError, and rebuild whatever is derived from it."""

    def _start(self, features: int) -> None:
        super()._start(features)
        self._started_with, self._checkpoint = self.get_params(), None

    def _learn(self, step: Callable[..., _Result], columns: Columns, X: Table, *vectors: Table) -> _Result:
        """Return `step(X, *vectors)`, where `step` is a method that changes the state: all of it, or nothing."""
        if self._features is None:
            self.check_params()
            with attributes_restored_on_failure(self) as before:
                self._columns, self._dtype = columns, common_dtype(X, *vectors)
                self._start(X.shape[1])
                result = step(X, *vectors)
            if not len(X):
                self.__dict__ = before
            return result
        for name, value in self._started_with.items():
            if getattr(self, name) is not value:
                self._take_new_parameters()
                break
        result = all_or_nothing(self, step, X, *vectors)
        if columns is not self._columns:
            self._columns, self._checkpoint = columns, None
        return result

    def _take_new_parameters(self) -> None:
        """Refuse a parameter that was changed in mid-stream, unless the method can follow it."""
        self.check_params()
        now = self.get_params()
        for name in differing(self._started_with, now):
            if name not in self._ADJUSTABLE:
                raise ParameterError(
                    f"{name} was {self._started_with[name]!r} for the earlier rows and cannot change to "
                    f"{now[name]!r} in mid-stream. Set it back, or call fit to start again.",
                    name,
                )
        self._started_with, self._checkpoint = now, None

    def _fit(self, X: Table, y: Table) -> None:
        self._stream(X, y)

    def _stream_and_sample(self, X: Table, y: Table) -> None:
        self._stream(X, y)
        if self._fit_check:
            self._fit_check = self._fit_check.add(X, y)

    def _stream(self, X: Table, y: Table) -> None:
        def consume(span: slice, kept: Mask) -> int:
            done = self._consume(plain(X[span], self._dtype), plain(y[span], self._dtype), kept)
            if done < len(kept):
                require_finite(X, y)
            return done

        self._each_block(X, consume)

    def _each_block(self, X: Table, consume: Callable[[slice, Mask], int]) -> None:
        bits = []
        for span in spans(X, self._dtype):
            kept = np.zeros(min(span.stop, len(X)) - span.start, dtype=np.bool_)
            done = consume(span, kept)
            if done < len(kept) or not self._is_finite():
                row = self.n_seen_ + min(done + 1, len(kept))
                raise DivergenceError(f"{self!r} diverged by row {row}: {self._likely_cause()}")
            self.n_seen_ += done
            self.n_kept_ += int(np.count_nonzero(kept))
            bits.append((span.start, np.packbits(kept)))
        self._kept_bits = tuple(bits)

    @abstractmethod
    def _consume(self, X: Floats, y: Floats, kept: Mask) -> int:
        """Learn from a block, mark the rows used, and return how many came before any overflow or divergence."""

    def _follow(self, X: Floats, y: Floats, rows: NDArray[np.int64], weights: Floats, end: int) -> None:
        """Learn what a sender learned from the rows `n_seen_` to `end`, without deciding again which to keep.

        `rows` numbers the kept ones from the stream's start. X, y and `weights` hold only those, but X holds all
        if `needs_every_x`.
        """
        raise NotImplementedError

    def _is_finite(self) -> bool:
        return bool(np.isfinite(self._theta).all())

    def _likely_cause(self) -> str:
        return OUT_OF_RANGE


class SelectsRows(StreamingEstimator):
    """A streaming estimator that says which rows it used."""

    @property
    def kept_index_(self) -> NDArray[np.intp]:
        """Which rows of the latest call's X were kept."""
        parts = [start + np.flatnonzero(np.unpackbits(bits)) for start, bits in self._kept_bits]
        return np.concatenate(parts) if parts else np.empty(0, dtype=np.intp)

    @property
    def kept_weights_(self) -> Floats:
        """How many rows each row of `kept_index_` stands for."""
        return np.ones(len(self.kept_index_))
