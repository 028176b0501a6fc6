"""Rows stored in a temporary file, for methods that pass over them more than once."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from censorctl.numerics.arrays import Floats
from censorctl.tabular.errors import FitError

_IN_MEMORY_BYTES = 16 << 20  # A small table never touches the disk.


class Spool:
    """Blocks of rows to read back any number of times. The file has no name, so it cannot be left behind."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._shapes: list[tuple[int, ...]] = []
        self.rows = 0

    def append(self, block: Floats) -> None:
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
        self._shapes.append(block.T.shape)
        self.rows += len(block)

    def __iter__(self) -> Iterator[Floats]:
        position = 0
        for shape in self._shapes:
            block = np.empty(shape)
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
