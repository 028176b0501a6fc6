"""A sender that censors rows, and a receiver that reaches the sender's estimate from the bytes alone."""

import json
import secrets
import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from censorctl.estimators import (
    DivergenceError,
    ParameterError,
    estimator_class,
    estimator_names,
    make_estimator,
)
from censorctl.estimators.core.following import Index, KeptRows, decide, follow, for_receiver, require_room
from censorctl.estimators.core.stored_state import State
from censorctl.link import payloads
from censorctl.link.payloads import LinkError, pack_estimate, unpack_estimate
from censorctl.numerics.arrays import Columns, Floats, as_named_matrix, as_vector, plain, require_finite

__all__ = ["LinkError", "Receiver", "Sender", "pack_estimate", "unpack_estimate"]

_PLACE_LIMITS = np.array([2**32, 2**62, 2**32, 2**32, 2] + [2**32] * payloads.MOST_SESSIONS)
"""Of the numbers under "link" in a state: five, and then any sessions."""
_OTHER_SETTINGS = "was made under another method, other parameters, or another send_x or precision"


class _End:
    """An estimator, and a place in a stream of payloads.

    A snapshot that is behind the receiver is either late, or from a sender that went back to a save. To tell which,
    a sender draws a session number whenever it resumes, and names it in a snapshot and in the next payload of rows.
    A receiver that knows the number has already passed that snapshot. `_sessions` holds those that a sender has yet
    to name in a payload of rows, or that a receiver knows.
    """

    _DECIDES: ClassVar[bool]

    def __init__(self, name: str, *, send_x: bool = False, precision: str = "float64", **params: Any) -> None:
        cls = estimator_class(name)
        if not cls.has_receiver:
            known = ", ".join(each for each in estimator_names() if estimator_class(each).has_receiver)
            raise ParameterError(f"{name} has no receiver. These have one: {known}", "name")
        if not isinstance(send_x, bool | np.bool_):
            raise ParameterError(f"send_x must be True or False, not {send_x!r}", "send_x")
        if send_x and cls.needs_every_x:
            raise ParameterError(
                f"{name} learns from every row's x, censored or not, so it cannot take send_x. "
                "Give X to the receiver, or use a method such as ac-kf or weighted-ac-rls.",
                "send_x",
            )
        self._name, self._params = name.strip().lower(), params
        self._options: dict[str, Any] = {"send_x": bool(send_x), "precision": precision}
        self._layout = payloads.Layout(payloads.number_type(precision), cls.weights_rows, bool(send_x))
        self._estimator = self._new_estimator()
        if self._estimator.needs_all_rows:
            raise ParameterError(
                f"{self._estimator!r} needs all rows at once, so it cannot use a link", "passes"
            )
        self._settings = self._checksum_of_settings()
        # Each payload names the checksum of the one before. The first one's checksum identifies the stream.
        self._sequence, self._previous, self._stream = 0, self._settings, 0
        self._sessions: tuple[int, ...] = ()
        self.kept_index_: Index = np.arange(0)
        """Which rows of the latest batch were kept."""

    @property
    def coef_(self) -> Floats:
        """The coefficients now, as a new array."""
        return np.asarray(self._estimator.coef_)

    @property
    def covariance_(self) -> Floats:
        """Their covariance, if the method is a Kalman filter."""
        return np.asarray(self._estimator.covariance_)

    @property
    def n_seen_(self) -> int:
        """The rows so far, kept or not."""
        return int(self._estimator.n_seen_)

    @property
    def n_kept_(self) -> int:
        """Those of them whose y was sent."""
        return int(self._estimator.n_kept_)

    @property
    def n_startup_(self) -> int:
        """Those in the first fit, if the method is SA-MLE."""
        return int(self._estimator.n_startup_)

    def predict(self, X: ArrayLike) -> Floats:
        """Return X times the coefficients."""
        return np.asarray(self._estimator.predict(X))

    def get_state(self) -> State:
        """Return the estimator's state and the place in the stream, as plain numeric arrays."""
        place = [self._settings, self._sequence, self._previous, self._stream, self._DECIDES, *self._sessions]
        return {
            "link": np.array(place, dtype=np.int64),
            **(self._estimator.get_state() if self.n_seen_ else {}),
        }

    def set_state(self, state: Mapping[str, ArrayLike]) -> Self:
        """Continue from `get_state` of an end with the same arguments. Any other state is refused."""
        arrays = {name: np.asarray(value) for name, value in state.items()}
        self._take(*self._read_state(arrays, "the stored state"))
        return self

    def __reduce__(self) -> Any:
        return partial(type(self), self._name, **self._options, **self._params), (), self.get_state()

    def __setstate__(self, state: State) -> None:
        self.set_state(state)

    def __repr__(self) -> str:
        given = "".join(f", {key}={value!r}" for key, value in (self._params | self._options).items())
        return f"{type(self).__name__}({self._name!r}{given})"

    def _new_estimator(self) -> Any:
        return make_estimator(self._name, **self._params)

    def _checksum_of_settings(self) -> int:
        """Defaults are left out, so that a release which adds a parameter can still talk to this one."""

        def simple(value: Any) -> Any:
            return value if value is None or isinstance(value, str) else np.asarray(value, float).tolist()

        cls, given = type(self._estimator), self._estimator.get_params()
        changed = {key: simple(value) for key, value in given.items() if simple(value) != getattr(cls, key)}
        return zlib.crc32(
            json.dumps({"name": self._name, **self._options, **changed}, sort_keys=True).encode()
        )

    def _read_state(self, state: State, what: str) -> tuple[Any, int, int, int, tuple[int, ...]]:
        """Return a state's estimator, sequence number, last checksum, stream and sessions, or raise LinkError."""
        place, estimator = state.pop("link", np.empty(0)), self._new_estimator()
        is_numbers = place.ndim == 1 and 5 <= len(place) <= len(_PLACE_LIMITS) and place.dtype.kind in "fiu"
        if not (is_numbers and ((place >= 0) & (place < _PLACE_LIMITS[: len(place)])).all()):
            raise LinkError(f"{what} is not that of a Sender or a Receiver")
        settings, sequence, previous, stream, decides, *sessions = map(int, place)
        if settings != self._settings:
            raise LinkError(f"{what} {_OTHER_SETTINGS} than {self!r}")
        if self._DECIDES and not decides:
            raise LinkError(f"{what} is a receiver's, which lacks what a sender needs in order to censor")
        if state:
            try:
                require_room(estimator, state)
                if estimator.set_state(state)._is_complex:
                    raise ValueError("a link carries only real rows")
            except (KeyError, TypeError, ValueError, OverflowError) as error:
                raise LinkError(f"{what} is malformed: {error}") from None
        return estimator, sequence, previous, stream, tuple(sessions)

    def _take(self, *state: Any) -> None:
        self._estimator, self._sequence, self._previous, self._stream, self._sessions = state
        self.kept_index_ = np.arange(0)

    def _remember(self, *sessions: int) -> None:
        self._sessions = tuple(dict.fromkeys((*self._sessions, *sessions)))[-payloads.MOST_SESSIONS :]

    def _advance(self, checksum: int, rows: KeptRows) -> None:
        self._stream = self._stream if self._sequence else checksum
        self._sequence, self._previous, self.kept_index_ = self._sequence + 1, checksum, rows.index


class Sender(_End):
    """Runs a method beside the data, and turns each batch into a payload that holds only the kept rows.

    `name` and `params` are as for `make_estimator`. With `send_x` a kept row's x is sent too, and otherwise the
    receiver must be given X. With `precision="float32"`, what is sent is rounded before the method sees it.

    >>> X = np.random.default_rng(0).standard_normal((1000, 2))
    >>> sender, receiver = Sender("ac-rls", sigma=1, keep=0.1), Receiver("ac-rls", sigma=1, keep=0.1)
    >>> receiver.receive(sender.send(X, X @ [1.0, 2.0]), X).coef_.round(6)
    array([1., 2.])
    """

    _DECIDES = True
    _session = 0

    def set_state(self, state: Mapping[str, ArrayLike]) -> Self:
        super().set_state(state)
        self._session = secrets.randbits(32) or 1
        return self

    def send(self, X: ArrayLike, y: ArrayLike) -> bytes:
        """Learn from more rows, and return their payload. If that fails, nothing has changed."""
        estimator, layout, first = self._estimator, self._layout, not self._estimator.n_seen_
        matrix, columns = as_named_matrix(X, estimator._features, estimator._columns)
        if len(matrix) > payloads.MOST_ROWS:
            raise ValueError(f"a payload holds at most {payloads.MOST_ROWS} rows: send smaller batches")
        targets = payloads.rounded("y", as_vector("y", y, len(matrix)), layout.number)
        if layout.x:
            matrix = payloads.rounded("X", matrix, layout.number)
        rows = decide(estimator, matrix, columns, targets, layout.x)
        kind = payloads.SESSIONS_AND_ROWS if self._sessions else payloads.ROWS
        body = payloads.pack_sessions(self._sessions), payloads.pack_rows(rows, layout, first)
        payload = payloads.pack_frame(kind, self._previous, self._sequence, *body)
        self._sessions = ()
        self._advance(payloads.checksum_of(payload), rows)
        return payload

    def snapshot(self) -> bytes:
        """Return a payload that brings a receiver up to date, whatever it has missed."""
        if self._session:
            self._remember(self._session)
        body = payloads.pack_state(for_receiver(self._estimator, self.get_state()))
        return payloads.pack_frame(payloads.SNAPSHOT, self._session, self._sequence, body)


class Receiver(_End):
    """Follows a `Sender` with the same arguments. It never decides again which rows to keep."""

    _DECIDES = False

    def receive(self, payload: bytes, X: ArrayLike | None = None) -> Self:
        """Learn from the next payload, or catch up from a snapshot. If that fails, nothing has changed.

        X is that of the sender's batch, all its rows. It is not needed with `send_x`, nor for a snapshot.
        """
        frame = payloads.unpack_frame(payload)
        if frame.kind == payloads.SNAPSHOT:
            self._catch_up(frame)
            return self
        self._require_next(frame)
        sessions, body = payloads.split_sessions(frame)
        rows = payloads.unpack_rows(body, self._layout, not self._estimator.n_seen_)
        if self._estimator._features not in (None, rows.features):
            raise LinkError(f"the payload has {rows.features} columns, not {self._estimator._features}")
        needed, columns = (rows.X, self._estimator._columns) if self._layout.x else self._known_x(X, rows)
        if rows.seen:
            try:
                follow(self._estimator, rows, needed, columns)
            except (ValueError, DivergenceError, MemoryError) as error:
                raise LinkError(f"these rows are not those that the sender learned from: {error}") from None
        self._advance(frame.checksum, rows)
        if sessions:
            self._remember(*sessions)
        return self

    def _catch_up(self, frame: payloads.Frame) -> None:
        state = payloads.unpack_state(frame.body)
        estimator, sequence, previous, stream, sessions = self._read_state(state, "the snapshot")
        is_known = stream == self._stream and frame.previous in (0, *self._sessions)
        if sequence < self._sequence and (is_known or not sequence):
            raise LinkError(
                f"the snapshot is out of date: it covers {sequence} payloads, and {self._sequence} have arrived. "
                "If the sender has started afresh, give the snapshot to a new Receiver."
            )
        self._take(estimator, sequence, previous, stream, self._sessions)
        self._remember(*sessions)

    def _require_next(self, frame: payloads.Frame) -> None:
        if frame.kind not in (payloads.ROWS, payloads.SESSIONS_AND_ROWS):
            raise LinkError("the payload was not made by a Sender")
        if frame.sequence == 0 and frame.previous != self._settings:
            raise LinkError(f"the payload {_OTHER_SETTINGS} than {self!r}")
        if frame.sequence != self._sequence:
            cause = (
                "repeated or late" if frame.sequence < self._sequence else "early, or one before it was lost"
            )
            raise LinkError(
                f"payload {frame.sequence} is {cause}: the next is number {self._sequence}. "
                "Have that one sent, or ask for a snapshot."
            )
        if frame.previous != self._previous:
            raise LinkError(f"the payload is another sender's, or {_OTHER_SETTINGS}. Ask for a snapshot.")

    def _known_x(self, X: ArrayLike | None, rows: KeptRows) -> tuple[Floats, Columns]:
        """Return the rows of X that the method needs, and the columns' names."""
        if X is None:
            raise LinkError("the payload holds no x: pass the batch's X too, or set send_x=True at both ends")
        matrix, columns = as_named_matrix(X, None, self._estimator._columns)
        if matrix.shape != (rows.seen, rows.features):
            raise LinkError(f"X has shape {matrix.shape}, but the sender's had {(rows.seen, rows.features)}")
        everything = self._estimator.needs_every_x or len(rows.index) == rows.seen
        needed = plain(matrix if everything else matrix[rows.index])
        if not np.isfinite(needed).all():
            require_finite(matrix)
        return needed, columns
