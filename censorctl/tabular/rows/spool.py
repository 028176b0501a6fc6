"""Rows stored in a temporary file, for methods that pass over them more than once."""

import io
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.numerics.arrays import Floats
from censorctl.tabular.errors import FitError
from censorctl.tabular.stacking import stacked

_IN_MEMORY_BYTES = 16 << 20  # A small table never touches the disk.


class Spool:
    """Blocks of rows to read back any number of times. The file has no name, so it cannot be left behind."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._layouts: list[tuple[tuple[int, ...], np.dtype[Any]]] = []
        self.rows = 0

    def append(self, block: NDArray[Any]) -> None:
        if not len(block):
            return
        try:
            self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(block.T).data)
            self._file.flush()
        except OSError as error:
            raise FitError(
                f"cannot store the rows in {tempfile.gettempdir()}: {error.strerror}. "
                "Point TMPDIR at a folder with more room."
            ) from None
        self._layouts.append((block.T.shape, block.dtype))
        self.rows += len(block)

    def __iter__(self) -> Iterator[Floats]:
        position = 0
        for layout in self._layouts:
            block = np.empty(*layout)
            self._file.seek(position)
            position += self._file.readinto(block.data.cast("B"))
            yield block.T

    def rewrite(self, change: Callable[[Floats], Floats]) -> None:
        """Replace each block by one of the same shape."""
        for block in self:
            self._file.seek(-block.nbytes, 1)
            self._file.write(np.ascontiguousarray(change(block).T).data)

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()


class FrameSpool:
    """Data frames with the same columns, from which to read some rows back."""

    def __init__(self) -> None:
        self._spool, self._starts = Spool(), [0]

    def append(self, frame: pl.DataFrame) -> None:
        frame.write_ipc(content := io.BytesIO())
        self._spool.append(np.frombuffer(content.getbuffer(), np.uint8))
        self._starts.append(self._starts[-1] + len(frame))

    def take(self, rows: NDArray[np.integer]) -> pl.DataFrame | None:
        """Return the rows at these ascending positions, or None if there is no frame."""
        parts: list[pl.DataFrame] = []
        groups = np.split(rows, np.searchsorted(rows, self._starts[1:]))
        for content, start, group in zip(self._spool, self._starts, groups, strict=False):
            if len(group) or not parts:
                taken = pl.read_ipc(content.tobytes())[group - start]
                # Its text still points into the whole frame's buffers, which a copy lets go of.
                parts.append(pl.read_ipc(taken.write_ipc(None).getvalue()))
        return stacked(parts) if parts else None

    def close(self) -> None:
        self._spool.close()
