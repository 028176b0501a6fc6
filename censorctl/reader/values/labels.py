"""Read a column's cells as labels, such as the categories of a feature."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.reader.cells import PADDING, missing_markers
from censorctl.reader.options import ReadOptions
from censorctl.reader.values.notation import missing_values


class Labels(NamedTuple):
    """A chunk's labels, one for each spelling, and each row's position among them: NaN if it is missing."""

    names: list[str]
    positions: NDArray[np.float64]

    def as_series(self) -> pl.Series:
        positions = pl.Series(self.positions, nan_to_null=True).cast(pl.UInt32)
        return pl.Series(self.names, dtype=pl.String).gather(positions)


def read_labels(cells: pl.Series, options: ReadOptions) -> Labels:
    """Give each label one spelling, whichever program saved it.

    >>> read_labels(pl.Series([" a", "NA", "10.0", "TRUE"]), ReadOptions()).as_series().to_list()
    ['a', None, '10', 'true']
    """
    markers, numbers = missing_markers(options, among_numbers=False), set(missing_values(options.na))

    def is_missing(label: str) -> bool:
        return label.lower() in markers or bool(numbers and numbers.intersection(missing_values([label])))

    cells = cells.cast(pl.String).fill_null("")
    spellings = cells.unique(maintain_order=True)
    names = [_label(spelling) for spelling in spellings.to_list()]
    positions = np.array(
        [np.nan if is_missing(name) else i for i, name in enumerate(names)], dtype=np.float64
    )
    return Labels(names, positions[cells.cast(pl.Enum(spellings)).to_physical().to_numpy()])


def _label(spelling: str) -> str:
    label = unicodedata.normalize("NFC", spelling.strip(PADDING))
    if label.lower() in ("true", "false"):
        return label.lower()
    return whole[1] if (whole := re.fullmatch(r"(-?[0-9]+)[.,]0{1,2}", label)) else label
