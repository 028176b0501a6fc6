"""Infer a column's decimal mark, and check every row against it. An ambiguous 1.234 gets an error or a notice."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.reader.base import OpenTable
from censorctl.reader.cells import quoted
from censorctl.reader.options import Notation
from censorctl.reader.values.notation import AMBIGUOUS, OTHER_MARK, FileNotation, proven_notations
from censorctl.support.options import Message, Option

# This many cells like 1,360 beside one like 955, and no other decimals, look like thousands and not chance.
_MIN_GROUPED_CELLS = 3


class ColumnMark:
    """A column has the mark of its file, unless its own cells or the model's table show another."""

    def __init__(self, table: OpenTable, column: int, file: FileNotation, first: pl.Series | None) -> None:
        """`first` holds the column's first cells, without any unit, if they may show more than the file's."""
        self._table, self._column, self._file = table, column, file
        self._own: str | None = None
        self.grouped = file.grouped
        self._proven = table.options.decimal is not None or not table.is_text(column)
        self._conflicts_with_model = False
        self._ambiguous: dict[int, str] = {}  # By line, since an expression reads a cell once more.
        self._has_whole = self._has_hundreds = False
        if self._proven:
            return
        if first is not None and (shown := proven_notations(first)):
            if file.mark not in (None, shown[0].mark):
                self._override_file_mark(shown[0], first)
            self._record(shown)
        self._apply_stored_notation(table.expected.reading.numbers.get(table.names[column], Notation()))

    @property
    def mark(self) -> str | None:
        return self._own or self._file.mark

    @property
    def is_ambiguous(self) -> bool:
        """Whether a cell such as 1.234 or 1,234 in this column could mean a thousand."""
        return not self._proven and (self.mark != "." or self._conflicts_with_model)

    def learn(self, text: pl.Series) -> None:
        """Record the notation that these cells prove."""
        self._record(proven_notations(text))

    def _record(self, notations: list[Notation]) -> None:
        for shown in notations:
            if self.mark is None and not (shown.mark == "," and self._file.assumed_points):
                self._file.mark = shown.mark
            if self.mark == shown.mark:
                self._proven, self.grouped = True, self.grouped or shown.grouped

    def check_text(self, text: pl.Series, values: NDArray[np.float64], lines: NDArray[np.int64]) -> None:
        """Raise TableError, or give a notice, if cells that were read as decimals may be thousands."""
        if not self.is_ambiguous:
            return
        marked = text.str.contains(self.mark or ".", literal=True).fill_null(False).to_numpy() & ~np.isnan(
            values
        )
        self._note_whole(values[~marked])
        if marked.any():
            cells = text.filter(marked).str.strip_chars()
            self.learn(cells)
            if self._proven:
                return
            found = cells.str.contains(AMBIGUOUS).arg_true().head(_MIN_GROUPED_CELLS)
            if len(self._ambiguous) < _MIN_GROUPED_CELLS:
                self._ambiguous |= {int(lines[marked][at]): cells[at] for at in found}
            self._file.assumed_points = self._file.assumed_points or self.mark is None
        self._check_ambiguous_cells()

    def check_parsed(self, values: NDArray[np.float64], lines: NDArray[np.int64]) -> None:
        """Do the same for text that the fast parser has read, as it does, with decimal points."""
        if self.mark == ".":
            return
        fractions = np.flatnonzero(np.floor(values) < values)
        if not len(fractions):
            self._note_whole(values)
            self._check_ambiguous_cells()
        elif self.mark is None:
            self._file.mark = "."
        else:
            text = str(values[fractions[0]])
            raise self._table.error(int(lines[fractions[0]]), self._column, self.misfit(text, text))

    def misfit(self, cell: str, bare: str) -> Message:
        """Say why a cell with the other mark, or one that could have either, is not read."""
        if re.match(AMBIGUOUS, bare):
            shown = "," if "," in bare else "."
            return Message(
                f"{quoted(cell)} is ambiguous. Give ",
                Option("decimal", shown),
                f" if it means {bare.replace(',', '.')}, or ",
                Option("decimal", OTHER_MARK[shown]),
                f" if it means {bare.replace(shown, '')}.",
            )
        return Message(
            f"{quoted(cell)} does not fit the decimal mark '{self.mark or '.'}' of the other numbers. "
            "Mend the cell, leave the column out, or set the mark with ",
            Option("decimal"),
            ".",
        )

    def _override_file_mark(self, shown: Notation, first: pl.Series) -> None:
        """Let a column differ from its file if most of its cells do.

        Between commas that never happens by a change of locale: "4,6" beside 5.25 is a list.
        """
        marked = first.str.contains(shown.mark or "", literal=True).sum()
        if shown.grouped or (2 * marked > len(first) and self._table.delimiter != ","):
            self._own, self.grouped = shown.mark, False
            self._table.notice(
                f"Read {quoted(self._table.names[self._column])} with the decimal mark '{shown.mark}', "
                f"though most numbers have '{self._file.mark}'; ",
                Option("decimal"),
                " sets one for all.",
            )

    def _apply_stored_notation(self, earlier: Notation) -> None:
        """Use the notation of the model's table, unless this table has another mark or delimiter."""
        if earlier.mark is None:
            return
        delimiters = {self._table.delimiter, self._table.expected.reading.delimiter} - {None}
        if self.mark == earlier.mark or (self.mark is None and len(delimiters) < 2):
            self._own, self._proven, self.grouped = earlier.mark, True, self.grouped or earlier.grouped
        else:
            self._conflicts_with_model = earlier.mark == "," or earlier.grouped

    def _note_whole(self, values: NDArray[np.float64]) -> None:
        if not self._has_hundreds:
            self._has_whole = self._has_whole or not np.isnan(values).all()
            self._has_hundreds = bool(((np.abs(values) >= 100) & (np.abs(values) < 1000)).any())

    def _check_ambiguous_cells(self) -> None:
        """Refuse or report the cells like 1.234 so far, when nothing in their column proves what the mark means."""
        if not self._ambiguous:
            return
        line, cell = min(self._ambiguous.items())
        like_thousands = self._has_hundreds and len(self._ambiguous) >= _MIN_GROUPED_CELLS
        # Semicolons are the delimiter of countries that write a thousand as 1.000.
        continental = self._table.delimiter == ";"
        if self._conflicts_with_model or (
            like_thousands if self.mark == "," else continental and self._has_whole
        ):
            raise self._table.error(line, self._column, self.misfit(cell, cell))
        if self.mark is None and (continental or like_thousands):
            self._table.notice(
                f"Read the points in {quoted(self._table.names[self._column])} as decimal; ",
                Option("decimal", ","),
                " reads thousands.",
            )
