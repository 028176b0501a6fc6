"""Digests of a file's first rows, by which a model recognises rows that it has read before.

They are of the values, so a file is recognised under another name, in another format, and after it has grown.
"""

import hashlib
import zlib

import numpy as np

from censorctl.numerics.arrays import Floats
from censorctl.reader.row_reader import RowReader

_MOST_ROWS = 1024  # Files that merely start alike, as sorted ones may, differ within so many rows.


class FileStart:
    """`digests` are those of the first 1, 2, 4, ... usable rows. A model stores the last."""

    def __init__(self, label: str) -> None:
        self.label, self._rows = label, 0
        self.digests: list[str] = []
        self._pending = b""

    def add(self, values: Floats, reader: RowReader) -> None:
        """Take the next rows, as the reader gave them."""
        if self._rows == _MOST_ROWS:
            return
        rows = values[: _MOST_ROWS - self._rows].copy(order="C")
        for j, feature in enumerate(reader.schema(intercept=True).features):
            if feature.categories is not None:  # Codes depend on what was read before. Labels do not.
                hashes = np.array([zlib.crc32(label.encode()) for label in feature.categories])
                rows[:, j] = hashes[rows[:, j].astype(np.intp)]
        while len(rows):
            end = 1 << len(self.digests)
            taken, rows = np.split(rows, [end - self._rows])
            self._pending, self._rows = self._pending + taken.tobytes(), self._rows + len(taken)
            if self._rows == end:
                self._pending = hashlib.sha256(self._pending).digest()
                self.digests.append(self._pending[:8].hex())
