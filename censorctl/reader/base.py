"""What every format offers: column names, a sample, and the rows in chunks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.reader.cells import clean_name, distinct_names, name_key, quoted
from censorctl.reader.options import MAX_COLUMNS, Reading, ReadOptions, TableError
from censorctl.support.options import Message, Option
from censorctl.support.text import plain_cell


class TextRow(NamedTuple):
    line: int
    cells: list[str]


class Chunk(NamedTuple):
    """Consecutive rows: their line numbers, and columns by position, either typed or as text."""

    lines: NDArray[np.int64]
    columns: dict[int, pl.Series]


@dataclass(frozen=True)
class Expected:
    """What is known of a table before it is opened.

    `names` help to find the header. With `every_row`, as for predictions, whatever has the shape of a row
    is one, even if it is empty or looks like a total.
    """

    names: Sequence[str] = ()
    reading: Reading = field(default_factory=Reading)
    every_row: bool = False


@dataclass
class Layout:
    """One reading of the first rows. `score` says how much like a table they look under it."""

    header: list[str]
    first_line: int
    header_line: int | None = None
    used_width: int = 0
    """The number of columns without the empty, unnamed ones at the right."""
    numeric: Sequence[int] = ()
    """The columns that hold numbers."""
    score: float = 0.0
    wanted_names: int = 0
    """How many of the names that were asked for the header has."""
    problem: str = ""
    notices: list[str] = field(default_factory=list)


class OpenTable(ABC):
    """An open table, which can be read once."""

    row_word = "line"
    free_layout = True
    """Whether people lay such files out freely, so that the header and any totals have to be recognised."""
    ignored_options: Collection[str] = ()
    """The reader's options that mean nothing in this format."""
    sample: Chunk
    """The first rows, with every column."""

    def __init__(self, label: str, options: ReadOptions, expected: Expected) -> None:
        self.label, self.options, self.expected = label, options, expected
        self.header: list[str] = []
        self.names: list[str] = []
        self.width = 0
        """The number of columns in the file itself, without those of `add_constants`."""
        self.has_header = True
        self.delimiter: str | None = None
        self.encoding: str | None = None
        """The code page, if the text is not Unicode."""
        self.sheet: str | None = None
        self.declared_text: Collection[int] = ()
        """Columns whose type says that they are categories, even if these look like numbers."""
        self.ambiguous_points: Collection[int] = ()
        """Columns that must come as text wherever they may hold a point, since 1.000 may be a thousand."""
        self.first_values: dict[int, list[str]] = {}
        """What `sample_cells` has found in each column of the sample."""
        self.warned_lines: set[int] = set()
        """Rows that may be summaries, and have had their warning."""
        self.notices: list[str] = []
        self.warnings: list[str] = []
        self.derived: dict[int, pl.DataType] = {}
        """The type of each derived column, by position. They come last."""
        self.unchanged: Callable[[], AbstractContextManager[None]] = nullcontext
        """Makes a context that ends in TableError if the file has changed since it was opened."""
        self._constants: dict[int, str | None] = {}

    def set_header(self, cells: Sequence[str]) -> None:
        """Name the file's columns. Those without a name are called column1, column2 and so on."""
        if len(cells) > MAX_COLUMNS:
            raise TableError(f"{self.label} has {len(cells):,} columns; the limit is {MAX_COLUMNS:,}.")
        self.header[: self.width] = [plain_cell(clean_name(cell)) for cell in cells]
        self.width = len(cells)
        self._name_columns()

    def add_constants(self, values: Mapping[str, str | None]) -> None:
        """Add columns that hold one value each, as the folders of a partitioned table do."""
        for name, value in values.items():
            if name_key(name) not in map(name_key, self.header):
                self._constants[len(self.header)] = value
                self.header.append(clean_name(name))
        self._name_columns()
        self._with_constants(self.sample, self._constants)

    def add_derived(self, name: str, kind: pl.DataType) -> int:
        """Add a column that the chunks lack, and return its position. A copy of this table does not get it."""
        column = len(self.header)
        self.header, self.derived = [*self.header, name], self.derived | {column: kind}
        self._name_columns()
        self.sample.columns[column] = pl.Series(dtype=kind).clear(len(self.sample.lines))
        return column

    def hide(self, column: int) -> None:
        """Take away a column's name."""
        self.header = [name if i != column else "" for i, name in enumerate(self.header)]
        self._name_columns()

    def options_for(self, column: int) -> ReadOptions:
        """Return the options for one column. The user's missing values are the file's: a derived 0 is a 0."""
        return replace(self.options, na=()) if column in self.derived else self.options

    def stored_type(self, column: int) -> pl.DataType | None:
        """Return the type that a column is declared to have. None is the text of a file without types."""
        return self.derived.get(column)

    def as_stored(self, column: int, cells: pl.Series) -> pl.Series:
        """Return a chunk's cells as the file has them, where a chunk holds true and false as text."""
        return cells == "true" if self.stored_type(column) == pl.Boolean else cells

    def is_text(self, column: int) -> bool:
        """Tell whether a column's cells come as text."""
        kind = self.stored_type(column)
        return kind is None or kind == pl.Duration or not (kind.is_numeric() or kind.is_temporal())

    def chunks(self, numbers: Collection[int], texts: Collection[int]) -> Iterator[Chunk]:
        """Yield all rows of the given columns. Those in `numbers` come typed where that is quick and safe."""
        constants = self._constants.keys() & {*numbers, *texts}
        for chunk in self._chunks({*numbers} - constants, {*texts} - constants):
            yield self._with_constants(chunk, constants)

    @abstractmethod
    def _chunks(self, numbers: Collection[int], texts: Collection[int]) -> Iterator[Chunk]: ...

    def place(self, line: int, column: int) -> str:
        """Say where a cell is."""
        if column in self.derived:
            return f"{self.label}, {self.row_word} {line}, derived column {quoted(self.names[column])}"
        name = f" ({quoted(self.names[column])})" if column < len(self.names) else ""
        return f"{self.label}, {self.row_word} {line}, column {column + 1}{name}"

    def error(self, line: int, column: int, *problem: str | Option) -> TableError:
        """Describe a fault in one cell."""
        return TableError(self.place(line, column), ": ", *problem)

    def notice(self, *parts: str | Option) -> None:
        """Tell the user of a guess, once."""
        if (message := Message(*parts)) not in self.notices:
            self.notices.append(message)

    def _name_columns(self) -> None:
        self.names = distinct_names(name or f"column{i + 1}" for i, name in enumerate(self.header))

    def _with_constants(self, chunk: Chunk, columns: Iterable[int]) -> Chunk:
        for i in columns:
            chunk.columns[i] = pl.repeat(self._constants[i], len(chunk.lines), dtype=pl.String, eager=True)
        return chunk

    def _apply_layout(self, layout: Layout) -> None:
        if layout.problem:
            raise TableError(f"{self.label}, ", layout.problem)
        self.set_header(layout.header)
        self.has_header = layout.header_line is not None
        self.notices += layout.notices

    @property
    def _keeps_empty_rows(self) -> bool:
        """Whether a row of empty cells is a row of missing values. In a single column it can be nothing else."""
        return self.expected.every_row or self.width == 1

    def _chunk_of(self, rows: Sequence[TextRow], columns: Iterable[int]) -> Chunk:
        lines = np.array([row.line for row in rows], dtype=np.int64)
        return Chunk(
            lines,
            {
                i: pl.Series([cells[i] if i < len(cells) else "" for _, cells in rows], dtype=pl.String)
                for i in columns
            },
        )
