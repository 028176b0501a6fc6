"""Read a column's cells as labels, such as the categories of a feature."""

import re
import unicodedata

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.reader.cells import PADDING, missing_markers
from censorctl.reader.options import ReadOptions
from censorctl.reader.values.notation import missing_values

_WHOLE = re.compile(r"(-?[0-9]+)[.,]0{1,2}")
# Labels that `_label` must look at: not plain ASCII, padded, true or false, or ending like a whole number.
_MAY_CHANGE = r"[^ -~]|^ | $|^(?i:true|false)$|[.,]0{1,2}$"
MISSING = -1
"""The position that stands for a missing label."""
_NEW = -2


class LabelReader:
    """Reads one column, chunk by chunk, and gives each label one spelling, whichever program saved it."""

    def __init__(self, options: ReadOptions) -> None:
        self._markers = list(missing_markers(options, among_numbers=False))
        self._numbers = set(missing_values(options.na))
        self._spellings = pl.Series(dtype=pl.String)
        self._positions = np.empty(0, dtype=np.intp)
        self.names = pl.Series(dtype=pl.String)
        """The label of each spelling met so far."""

    def read(self, cells: pl.Series) -> NDArray[np.intp]:
        """Return each row's position in `names`, or MISSING."""
        if not cells.dtype.is_integer():  # Whole numbers are quicker to look up as they are.
            cells = cells.cast(pl.String)
        positions = _looked_up(cells, self._spellings, self._positions)
        if (is_new := positions == _NEW).any():
            cells = cells.filter(is_new)
            spellings = cells.unique(maintain_order=True)
            positions[is_new] = _looked_up(cells, spellings, self._learn(spellings))
        return positions

    def _learn(self, spellings: pl.Series) -> NDArray[np.intp]:
        """Add new spellings, and return their positions."""
        names = spellings.cast(pl.String).fill_null("").alias("")
        if len(unusual := names.str.contains(_MAY_CHANGE).arg_true()):
            names = names.scatter(unusual, [_label(name) for name in names.gather(unusual)])
        missing = names.str.to_lowercase().is_in(self._markers).to_numpy()
        if self._numbers:
            missing = missing | [not self._numbers.isdisjoint(missing_values([name])) for name in names]
        positions = np.where(missing, MISSING, np.arange(len(names)) + len(self.names))
        self._positions = np.concatenate([self._positions, positions])
        self._spellings = pl.concat([self._spellings.cast(spellings.dtype), spellings])
        self.names = pl.concat([self.names, names])
        return positions


def tidy_labels(cells: pl.Series, options: ReadOptions) -> pl.Series:
    """Return each cell's label, or null. Nothing is remembered, so a column of distinct cells takes no memory.

    >>> tidy_labels(pl.Series([" a", "NA", "10.0", "TRUE"]), ReadOptions()).to_list()
    ['a', None, '10', 'true']
    """
    reader = LabelReader(options)
    positions = pl.Series(reader.read(cells))
    return reader.names.gather(positions.set(positions == MISSING, None))


class LabelCoder(LabelReader):
    """Also numbers the labels 0, 1, ... in `codes`, which the same column of further tables shares."""

    def __init__(self, options: ReadOptions, codes: dict[str, int]) -> None:
        super().__init__(options)
        self.codes, self._by_position = codes, np.empty(0)

    def encode(self, positions: NDArray[np.float64], *, learn: bool) -> NDArray[np.float64]:
        """Return the code of the label at each position: NaN if it is missing, or new and not learned."""
        self._by_position = np.append(
            self._by_position, np.full(len(self.names) - len(self._by_position), np.nan)
        )
        rows = np.nan_to_num(positions, nan=MISSING).astype(np.intp)
        codes = np.append(self._by_position, np.nan)[rows]
        if len(new := np.unique(rows[np.isnan(codes) & (rows != MISSING)])):
            self._by_position[new] = [
                self.codes.setdefault(name, len(self.codes)) if learn else self.codes.get(name, np.nan)
                for name in self.names.gather(new).to_list()
            ]
            codes = np.append(self._by_position, np.nan)[rows]
        return codes

    def read_as_floats(self, cells: pl.Series) -> NDArray[np.float64]:
        """Return each row's position, with NaN for a missing label, as it is for a missing number."""
        positions = self.read(cells)
        return np.where(positions == MISSING, np.nan, positions)


def _looked_up(cells: pl.Series, spellings: pl.Series, positions: NDArray[np.intp]) -> NDArray[np.intp]:
    if len(spellings):
        found = (
            cells.alias("")
            .replace_strict(spellings, pl.Series(positions), default=_NEW)
            .to_numpy(writable=True)
        )
    else:
        found = np.full(len(cells), _NEW)
    if cells.has_nulls():
        found[cells.is_null().to_numpy()] = MISSING
    return found


def _label(spelling: str) -> str:
    label = unicodedata.normalize("NFC", spelling.strip(PADDING))
    if label.lower() in ("true", "false"):
        return label.lower()
    return whole[1] if (whole := _WHOLE.fullmatch(label)) else label
