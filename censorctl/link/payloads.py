"""The bytes that cross a link. docs/link.md gives the layout.

Every count that a payload states is checked against its length before anything is allocated.
"""

import json
import math
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from censorctl.estimators.core.following import Index, KeptRows
from censorctl.estimators.core.parameters import check_choice
from censorctl.estimators.core.stored_state import State
from censorctl.numerics.arrays import Floats, Table, plain
from censorctl.numerics.compiling import lean_kernel

ROWS, SNAPSHOT, ESTIMATE, SESSIONS_AND_ROWS = range(4)
MOST_ROWS = 2**31  # In one payload. This bounds the time that a few bytes can ask for.
MOST_SESSIONS = 16  # That an end remembers.

_VERSION = 1
_LEAST_BYTES = 10  # Of a frame with no body.
_GAP_BYTES = 5  # Enough for MOST_ROWS, at 7 bits each.
_NUMBERS: dict[str, np.dtype[Any]] = {"float64": np.dtype("<f8"), "float32": np.dtype("<f4")}
_STATE_TYPES = ("<f8", "<i8", "|u1", "|b1")
_MALFORMED = "the payload is malformed: its checksum holds, but its parts do not fit together"


class LinkError(ValueError):
    """A payload was refused, and the receiver is as it was. The message gives the cause."""


class Frame(NamedTuple):
    """A payload whose checksum holds. `previous` is the checksum of the one before, or a snapshot's session."""

    kind: int
    previous: int
    sequence: int
    body: bytes
    checksum: int


class Layout(NamedTuple):
    """What both ends know about a body of rows: the type of its numbers, and what goes with each y."""

    number: np.dtype[Any]
    weights: bool
    x: bool


def number_type(precision: str) -> np.dtype[Any]:
    """Return the type in which numbers are sent."""
    check_choice("precision", precision, tuple(_NUMBERS))
    return _NUMBERS[precision]


def rounded(name: str, values: Table, number: np.dtype[Any]) -> Table:
    """Return the values as they will arrive."""
    if number.itemsize == 8:
        return values
    result = np.empty(values.shape)
    if _round_to_float32(plain(values).reshape(-1), result.reshape(-1)):
        raise ValueError(f"{name} has a value too large for float32: rescale it, or use float64")
    return result


def pack_frame(kind: int, previous: int, sequence: int, *body: bytes) -> bytes:
    """Return a payload: the header, the parts of the body, and a checksum."""
    data = b"".join(
        (bytes([_VERSION << 4 | kind]), previous.to_bytes(4, "little"), _varints(sequence), *body)
    )
    return data + zlib.crc32(data).to_bytes(4, "little")


def checksum_of(payload: bytes) -> int:
    """Return the checksum that ends a payload."""
    return int.from_bytes(payload[-4:], "little")


def unpack_frame(payload: bytes) -> Frame:
    """Check a payload's checksum and version, and split it."""
    if not isinstance(payload, bytes | bytearray | memoryview):
        raise LinkError(f"a payload must be bytes, not {type(payload).__name__}")
    data = bytes(payload)
    checksum = checksum_of(data)
    if len(data) < _LEAST_BYTES or zlib.crc32(memoryview(data)[:-4]) != checksum:
        raise LinkError("the payload is damaged or cut short. Have it sent again, or ask for a snapshot.")
    if data[0] >> 4 != _VERSION:
        raise LinkError(f"the payload has format {data[0] >> 4}, not {_VERSION}: upgrade censorctl")
    sequence, at = _varint(data, 5)
    return Frame(data[0] & 15, int.from_bytes(data[1:5], "little"), sequence, data[at:-4], checksum)


def pack_rows(rows: KeptRows, layout: Layout, first: bool) -> bytes:
    """Return the body for a batch, which may be the `first` of its stream."""
    kept = len(rows.index)
    parts = [_varints(rows.features, rows.seen, kept)]
    if kept < rows.seen:
        gaps = np.empty(_GAP_BYTES * kept, dtype=np.uint8)
        parts.append(gaps[: _write_gaps(rows.index, gaps)].tobytes())
    parts += [np.asarray(values, layout.number).tobytes() for values in (rows.y, rows.weights, rows.X)]
    parts.append(bytes(layout.number.itemsize * _filler(rows.features, rows.seen, kept, layout, first)))
    return b"".join(parts)


def unpack_rows(body: bytes, layout: Layout, first: bool) -> KeptRows:
    """Undo `pack_rows`."""
    features, at = _varint(body, 0)
    seen, at = _varint(body, at)
    kept, at = _varint(body, at)
    count = kept * (1 + layout.weights + layout.x * features) + _filler(features, seen, kept, layout, first)
    start = len(body) - layout.number.itemsize * count
    if not (0 < features < MOST_ROWS and kept <= seen <= MOST_ROWS and at <= start):
        raise LinkError(_MALFORMED)
    index = np.arange(kept, dtype=np.int64)
    if start - at != (_read_gaps(np.frombuffer(body[at:start], np.uint8), seen, index) if kept < seen else 0):
        raise LinkError(_MALFORMED)
    numbers = _finite(body, layout.number, start)
    weights, x = numbers[kept:][: kept * layout.weights], numbers[kept * (1 + layout.weights) :]
    X = x[: kept * features].reshape(-1, features)
    return KeptRows(features, seen, index, numbers[:kept], weights, X)


def _filler(features: int, seen: int, kept: int, layout: Layout, first: bool) -> int:
    """Return how many zeros end a body: a receiver makes room for the columns only once it has had a row of them."""
    return features if first and layout.x and seen and not kept else 0


def pack_sessions(sessions: tuple[int, ...]) -> bytes:
    """Return what comes before the rows in a body of `SESSIONS_AND_ROWS`."""
    return _varints(len(sessions), *sessions) if sessions else b""


def split_sessions(frame: Frame) -> tuple[list[int], bytes]:
    """Return the sessions that a payload of rows names, and the rest of its body."""
    count, at = _varint(frame.body, 0) if frame.kind == SESSIONS_AND_ROWS else (0, 0)
    sessions = []
    for _ in range(min(count, MOST_SESSIONS)):
        session, at = _varint(frame.body, at)
        sessions.append(session)
    if count > MOST_SESSIONS or max(sessions, default=0) >> 32:
        raise LinkError(_MALFORMED)
    return sessions, frame.body[at:]


def pack_state(state: State) -> bytes:
    """Return the body of a snapshot."""
    arrays = [np.asarray(array, array.dtype.newbyteorder("<")) for array in state.values()]
    entries = [[name, array.dtype.str, array.shape] for name, array in zip(state, arrays, strict=True)]
    contents = json.dumps(entries, separators=(",", ":")).encode()
    return b"".join([_varints(len(contents)), contents, *(array.tobytes() for array in arrays)])


def unpack_state(body: bytes) -> State:
    """Undo `pack_state`. The arrays are views of the body."""
    length, start = _varint(body, 0)
    state, at = {}, start + length
    try:
        for name, kind, shape in json.loads(body[start:at]):
            if (
                kind not in _STATE_TYPES
                or len(shape) > 2
                or not all(type(n) is int and n >= 0 for n in shape)
            ):
                raise ValueError
            state[name] = np.frombuffer(body, kind, math.prod(shape), at).reshape(shape)
            at += state[name].nbytes
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise LinkError(_MALFORMED) from None
    if at != len(body):
        raise LinkError(_MALFORMED)
    return state


def pack_estimate(coef: ArrayLike, precision: str = "float64") -> bytes:
    """Return a payload of coefficients, for a sensor that fits alone and sends its estimate now and then.

    >>> unpack_estimate(pack_estimate([1.5, -2.0], "float32"))
    array([ 1.5, -2. ])
    """
    number, values = number_type(precision), np.asarray(coef)
    if values.ndim != 1 or values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise ValueError("coef must be a vector of finite real numbers")
    numbers = np.asarray(rounded("coef", values, number), number)
    return pack_frame(ESTIMATE, 0, 0, _varints(number.itemsize), numbers.tobytes())


def unpack_estimate(payload: bytes) -> Floats:
    """Undo `pack_estimate`."""
    frame = unpack_frame(payload)
    size, at = _varint(frame.body, 0)
    if frame.kind != ESTIMATE or size not in (4, 8) or (len(frame.body) - at) % size:
        raise LinkError("the payload is not an estimate")
    return _finite(frame.body, np.dtype(f"<f{size}"), at).copy()


def _finite(body: bytes, number: np.dtype[Any], start: int) -> Floats:
    """Return the numbers from `start` on, read-only as kernels take them."""
    numbers = np.frombuffer(body[start:], number)  # The slice is a copy, and so is aligned.
    if not np.isfinite(numbers).all():
        raise LinkError("the payload holds NaN or infinity")
    numbers = np.asarray(numbers, np.float64)
    numbers.flags.writeable = False
    return numbers


def _varints(*numbers: int) -> bytes:
    """Return whole numbers in unsigned LEB128: 7 bits a byte, lowest first, the top bit set if more follow."""
    data = bytearray()
    for number in numbers:
        while number > 127:
            data.append(number & 127 | 128)
            number >>= 7
        data.append(number)
    return bytes(data)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Return the number that starts here, and where it ends."""
    number = 0
    for k, byte in enumerate(data[at : at + 9]):
        number |= (byte & 127) << 7 * k
        if byte < 128:
            return number, at + k + 1
    raise LinkError(_MALFORMED)


@lean_kernel
def _write_gaps(index: Index, data: NDArray[np.uint8]) -> int:
    """Write how many rows were censored before each kept one, as `_varints` does. Return the bytes used."""
    at, last = 0, -1
    for row in index:
        gap, last = row - last - 1, row
        while gap > 127:
            data[at] = gap & 127 | 128
            at, gap = at + 1, gap >> 7
        data[at] = gap
        at += 1
    return at


@lean_kernel
def _read_gaps(data: NDArray[np.uint8], seen: int, index: Index) -> int:
    """Undo `_write_gaps`. Return the bytes used, or -1 if they run out or lead past the last row."""
    at, row = 0, -1
    for k in range(len(index)):
        row, shift, more = row + 1, 0, True
        while more:
            if at == len(data) or shift == 7 * _GAP_BYTES:
                return -1
            row += np.int64(data[at] & 127) << shift  # type: ignore[assignment]
            at, shift, more = at + 1, shift + 7, data[at] > 127
        if row >= seen:
            return -1
        index[k] = row
    return at


@lean_kernel
def _round_to_float32(values: Floats, result: Floats) -> bool:
    """Round the values, and say whether a finite one overflowed."""
    overflows = False
    for k in range(len(values)):
        result[k] = np.float32(values[k])
        overflows |= (abs(result[k]) == math.inf) & (abs(values[k]) < math.inf)
    return overflows
