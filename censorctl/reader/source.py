"""Open a file or standard input, unpack it, and tell its format from its first bytes."""

import bz2
import gzip
import io
import lzma
import os
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from censorctl.reader.cells import listed
from censorctl.reader.formats import recognising
from censorctl.reader.options import TableError

# Called with the amount done and the total, if that is known, and their unit.
Progress = Callable[[int, int | None, str], None]

_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_FORMATS = {b"PAR1\x15": "parquet", b"\x93NUMPY": "npy", b"PK\x03\x04": "zip", b"PK\x05\x06": "zip"}
# A table may be packed more than once, as a .csv.gz in a zip is, but an archive can also hold itself.
_MAX_LAYERS = 4


@dataclass(frozen=True)
class ByteSource:
    """Bytes to read. Text comes through `stream`; the other formats need random access to `file`."""

    label: str
    format: str
    stream: BinaryIO
    file: Path
    progress: Progress


class _PeekableStream(io.RawIOBase):
    """A stream whose first bytes can be seen, even on a pipe, and whose read errors become TableError."""

    def __init__(self, stream: Any, label: str, on_read: Callable[[int], None] = lambda done: None) -> None:
        self._label, self._on_read = label, on_read
        self._done, self._unread, self._read = 0, b"", stream.readinto
        start = bytearray(recognising.MARK_BYTES)
        self.start = self._unread = bytes(start[: self.readinto(start)])
        if not stream.seekable():
            # One system call at a time. A signal that came between two would go unnoticed while a pipe stalls.
            self._read = getattr(stream, "readinto1", self._read)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._unread:
            count = min(len(buffer), len(self._unread))
            buffer[:count], self._unread = self._unread[:count], self._unread[count:]
            return count
        try:
            count = int(self._read(buffer))
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise TableError(f"{self._label} is damaged or cut short: {error}.") from None
        self._done += count
        self._on_read(self._done)
        return count


@contextmanager
def open_source(path: str, progress: Progress, folder: str = "") -> Iterator[ByteSource]:
    """Open `path`, where "-" is standard input."""
    with ExitStack() as stack:
        label, size, file = "standard input", None, Path(folder, path)
        if path == "-" and sys.stdin is None:
            raise TableError("standard input is closed.")
        if path == "-":
            raw = sys.stdin.buffer
        else:
            label = path
            try:
                raw = stack.enter_context(file.open("rb"))
            except OSError as error:
                raise TableError(f"cannot read {label}: {error.strerror}.") from None
            status = os.fstat(raw.fileno())
            size = status.st_size if stat.S_ISREG(status.st_mode) else None
        peeked = _PeekableStream(raw, label, lambda done: progress(done, size, "B"))
        yield _unpacked(peeked, None if size is None else file, label, progress, stack)


def _unpacked(
    peeked: _PeekableStream, file: Path | None, label: str, progress: Progress, stack: ExitStack
) -> ByteSource:
    """Take off compression and zip archives. `file` holds the same bytes as `peeked`, if any file does."""
    for _ in range(_MAX_LAYERS):
        start, stream = peeked.start, io.BufferedReader(peeked)
        if decompress := next((how for mark, how in _COMPRESSIONS.items() if start.startswith(mark)), None):
            peeked, file = _PeekableStream(decompress(stream), label), None
            continue
        recognising.refuse_by_bytes(label, start)
        kind = next((kind for mark, kind in _FORMATS.items() if start.startswith(mark)), "text")
        if kind == "text":
            return ByteSource(label, kind, stream, file or Path(), progress)
        if file is None:
            file = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="censorctl-"))) / "table"
            with file.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        if kind != "zip":
            return ByteSource(label, kind, stream, file, progress)
        if (member := _only_table(file, label, progress, stack)) is None:
            return ByteSource(label, "xlsx", stream, file, progress)
        (peeked, label), file = member, None
    raise TableError(f"{label} is packed too many times over. Unpack it.")


def _only_table(
    file: Path, label: str, progress: Progress, stack: ExitStack
) -> tuple[_PeekableStream, str] | None:
    """Open the one table in a zip archive, and name it. Return None if the archive is a workbook."""
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
        recognising.refuse_by_members(label, names)
        if "[Content_Types].xml" in names:
            return None
        tables, _ = recognising.tables_among(names)
        if len(tables) != 1:
            held = f"{len(tables):,} tables: {listed(tables)}. Unpack it" if tables else "no table"
            raise TableError(f"{label} is a zip archive that holds {held}.")
        member, size = stack.enter_context(archive.open(tables[0])), archive.getinfo(tables[0]).file_size
    # zipfile raises RuntimeError for a password and for a method of compression that it lacks.
    except (zipfile.BadZipFile, RuntimeError, OSError, UnicodeError) as error:
        raise TableError(f"{label} is not a readable zip archive or .xlsx workbook: {error}.") from None
    label = f"{label} ({listed(tables)})"
    return _PeekableStream(member, label, lambda done: progress(done, size, "B")), label
