"""Read a column's cells as numbers, or as limits such as <4."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.reader.base import OpenTable
from censorctl.reader.cells import (
    ABOVE,
    BELOW,
    LIMIT_SIGN,
    PADDING,
    UNSTORED_FORMULA,
    looks_like_limit,
    looks_like_nondetect,
    missing_markers,
    quoted,
)
from censorctl.reader.options import LateLimitError, Notation, TableError, line_option
from censorctl.reader.values import notation
from censorctl.reader.values.marks import ColumnMark
from censorctl.reader.values.notation import GROUPED, INFINITE, OTHER_MARK, PLAIN, FileNotation
from censorctl.support.options import Message, Option

Floats = NDArray[np.float64]


def shows_limits(table: OpenTable, column: int) -> bool:
    """Tell whether the sample has a cell such as <4 in this column, other than one named as missing."""
    if not table.is_text(column):
        return False
    cells = table.sample.columns[column].str.strip_chars(PADDING)
    missing = missing_markers(table.options, among_numbers=True)
    return any(cell.lower() not in missing for cell in cells.filter(cells.str.contains(LIMIT_SIGN)).unique())


class NumberReader:
    """Reads one column, chunk by chunk. Missing values become NaN.

    `advice` is added to the error for a word. `limits` is as in `ColumnChoice`.
    """

    def __init__(
        self,
        table: OpenTable,
        column: int,
        file: FileNotation,
        advice: str = "",
        *,
        is_target: bool = False,
        limits: bool | None = False,
    ) -> None:
        self._table, self._column, self._advice = table, column, advice
        self._is_target, self._limits = is_target, limits
        options, self._is_text = table.options_for(column), table.is_text(column)
        self._markers = list(missing_markers(options, among_numbers=True))
        self._missing = notation.missing_values(options.na)
        cells = [cell.lstrip(f"{BELOW}{ABOVE}= ") for cell in notation.sample_cells(table, column)]
        self._unit, self._boolean = notation.common_unit(cells), notation.is_boolean(cells)
        # The file's notation has taken in these cells, unless a unit hid their marks.
        adds_evidence = cells and (self._unit or not file.unanimous)
        self._mark = ColumnMark(table, column, file, self._bare(pl.Series(cells)) if adds_evidence else None)
        if cells:
            self._announce_unit(table.names[column], self._unit.strip())

    @property
    def notation(self) -> Notation:
        return Notation(self._mark.mark, self._mark.grouped, self._unit.strip())

    @property
    def plain(self) -> bool:
        """Whether any cell that is a number in a programming language means that number here."""
        return self._mark.mark != "," and not self._unit and not self._boolean

    def read(self, cells: pl.Series, lines: NDArray[np.int64]) -> Floats:
        """Return the cells' values, or raise TableError at the first that is not clearly a number."""
        missing, kind = self._missing, type(cells.dtype)  # Classes compare much faster than Polars' types.
        if kind is pl.String or kind.is_temporal():
            values = self._from_text(cells if kind is pl.String else cells.cast(pl.String), lines)
        else:
            values = (cells if kind is pl.Float64 else cells.cast(pl.Float64)).to_numpy()
            if self._is_text:
                self._mark.check_parsed(values, lines)
            elif kind is pl.Float32:
                with np.errstate(over="ignore"):
                    missing = np.array(missing, dtype=np.float32).tolist()
        return np.where(np.isin(values, missing), np.nan, values) if missing else values

    def read_bounds(self, cells: pl.Series, lines: NDArray[np.int64]) -> tuple[Floats, Floats]:
        """Return a lower and an upper bound for each cell. They are equal unless it is a limit."""
        if cells.dtype != pl.String:
            values = self.read(cells, lines)
            return values, values
        cells = self._without_markers(cells)
        bare = cells.str.replace(rf"{LIMIT_SIGN}([-+−]?[.,]?[0-9])", "${1}")
        values = self.read(bare, lines)
        is_limit = (bare != cells).fill_null(False).to_numpy() & ~np.isnan(values)
        below, above = (
            cells.str.contains(f"^[{signs}]").fill_null(False).to_numpy() for signs in (BELOW, ABOVE)
        )
        return np.where(is_limit & below, -np.inf, values), np.where(is_limit & above, np.inf, values)

    def _announce_unit(self, name: str, unit: str) -> None:
        table, reading = self._table, self._table.expected.reading
        earlier = reading.numbers.get(name, Notation()).unit
        if unit and earlier and unit != earlier:
            raise TableError(
                f"{table.label} gives {quoted(name)} in {quoted(unit)}, and the first table in {quoted(earlier)}."
            )
        if reading.header is not None and unit != earlier:
            table.warnings.append(
                f"{quoted(name)} has the unit {quoted(unit or earlier)} in only one of this table and the "
                "first. The numbers were taken as they stand."
            )
        elif unit:
            table.notice(f"Read {quoted(name)} as numbers, without the {quoted(unit)}.")

    def _from_text(self, cells: pl.Series, lines: NDArray[np.int64]) -> Floats:
        if self._mark.is_ambiguous and not (self._unit or self._boolean):
            # Such a column mostly holds whole numbers, which need no search for marks.
            whole = cells.cast(pl.Int64, strict=False)
            if whole.null_count() == cells.null_count():
                self._mark.check_parsed(values := whole.cast(pl.Float64).to_numpy(), lines)
                return values
        text, numbers = cells, self._cast(cells)
        if numbers is None:
            cells = self._without_markers(cells)
            text = self._bare(cells)
            numbers = self._parse_by_pattern(cells, text, lines)
        values = numbers.to_numpy()
        self._mark.check_text(text, values, lines)
        return values

    def _cast(self, cells: pl.Series) -> pl.Series | None:
        if self._unit or self._boolean:
            return None
        if self._mark.mark == ",":
            if cells.str.contains(".", literal=True).any():
                return None
            cells = cells.str.replace(",", ".", literal=True)
        values = cells.cast(pl.Float64, strict=False)
        if values.null_count() > cells.null_count():
            failed = cells.filter(values.is_null()).drop_nulls()
            if not failed.str.to_lowercase().is_in(self._markers).all():
                return None
        return values

    def _without_markers(self, cells: pl.Series) -> pl.Series:
        cells = cells.str.strip_chars(PADDING)
        return cells.set(cells.str.to_lowercase().is_in(self._markers).fill_null(False), None)

    def _bare(self, text: pl.Series) -> pl.Series:
        if self._boolean:
            text = text.str.to_lowercase().replace(notation.BOOLEANS)
        return notation.tidy(text.str.replace(self._unit, "", literal=True) if self._unit else text)

    def _parse_by_pattern(self, cells: pl.Series, text: pl.Series, lines: NDArray[np.int64]) -> pl.Series:
        self._mark.learn(text)
        mark = self._mark.mark or "."
        pattern = "|".join([PLAIN[mark], INFINITE, *([GROUPED[mark]] if self._mark.grouped else [])])
        for at in (~text.str.contains("^[01]$" if self._boolean else pattern)).arg_true().head(1):
            raise self._cell_error(cells[at], text[at], int(lines[at]))
        text = text.str.replace_all(OTHER_MARK[mark], "", literal=True).str.replace(",", ".", literal=True)
        values = text.cast(pl.Float64)
        if self._unit:
            # Among percentages, a bare 0.12 may be 12%. Zero is zero in any unit.
            bare = ~cells.str.contains(self._unit, literal=True) & ~values.is_in([0.0, *self._missing])
            for at in bare.arg_true().head(1):
                problem = f"{quoted(cells[at])} lacks the {quoted(self._unit.strip())} of the cells above it."
                raise self._table.error(int(lines[at]), self._column, problem)
        return values

    def _cell_error(self, cell: str, bare: str, line: int) -> TableError:
        """Explain why a cell is not read, with advice that does not bias the fit."""
        table, other = self._table, OTHER_MARK[self._mark.mark or "."]
        if looks_like_limit(bare) and self._limits is None:
            return LateLimitError(
                f"{table.place(line, self._column)}: {quoted(cell)} is a limit, and the first rows had none. ",
                "To read limits wherever they come, give ",
                Option("censored", table.names[self._column]),
                ".",
            )
        if looks_like_limit(bare):
            problem = f"{quoted(cell)} is a limit, which only the target of `fit` can be." + self._advice
        elif re.match(LIMIT_SIGN, cell):
            problem = f"{quoted(cell)} is a limit without a number. Write the limit's value, as in '<4'."
        elif cell == UNSTORED_FORMULA:
            problem = (
                "this formula has no stored value. Recalculate the workbook in a spreadsheet, and save it."
            )
        elif self._boolean:
            problem = f"{quoted(cell)} is neither true nor false, as the cells above it are."
        elif re.match(f"{PLAIN[other]}|{GROUPED[other]}|{notation.AMBIGUOUS}", bare):
            problem = self._mark.misfit(cell, bare)
        elif self._limits or (self._is_target and looks_like_nondetect(cell)):
            name, way = table.names[self._column], Message()
            if name.isidentifier() and re.fullmatch(r"[\w .]+", cell):
                derive = Option("derive", f"{name}_cut=replace({name}, '{cell}', '<4')")
                way = Message(f", or make the target {name}_cut with ", derive)
            problem = Message(
                f"{quoted(cell)} is not a number. If it means a value beyond a limit, leaving its rows out would "
                "bias the fit: write that limit, as in '<4'",
                way,
                ". If the value is unknown, empty the cell.",
            )
        else:
            problem = Message(
                f"{quoted(cell)} is not a number. Mend it, name it as missing with ",
                Option("na"),
                ", or leave the row out with ",
                line_option("skip_lines", line),
                ".",
                self._advice,
            )
        return table.error(line, self._column, problem)
