"""Turn one table's chunks into rows of numbers, counting what is missing."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.reader.base import Chunk, OpenTable
from censorctl.reader.cells import PADDING, missing_markers, quoted
from censorctl.reader.choice import ColumnChoice, SideColumn, locate
from censorctl.reader.layout.summaries import RunningTotals, warn_of_summaries
from censorctl.reader.options import MAX_CATEGORIES, Reading
from censorctl.reader.schema import TOO_MANY_CATEGORIES
from censorctl.reader.tally import Tally
from censorctl.reader.values.labels import LabelCoder, tidy_labels
from censorctl.reader.values.notation import FileNotation
from censorctl.reader.values.numbers import Floats, NumberReader
from censorctl.support.options import Message, Option
from censorctl.support.workers import stop_if_cancelled

# Squares and their sums must stay finite.
_MAX_VALUE = 1e150
# How many categories that a model lacks are counted by name.
_UNSEEN_NAMES = 100
_FEATURE_ADVICE = Message(
    " For a column of text, give ", Option("categorical"), " or ", Option("exclude"), "."
)

Codes = dict[int | str, dict[str, int]]
"""The number that stands for each label: by the position of a text feature, or the name of a coded side column."""

Prepare = Callable[[Floats, list[Floats | pl.Series]], NDArray[np.bool_] | None]
"""Sees `values` and `side` before missing values are counted, and returns which rows to leave out, if any.

It may fill in numbers. Categories and coded side columns do not have their codes yet.
"""


class Rows(NamedTuple):
    """Rows as numbers: a column for each feature, then the target or its two bounds. NaN is missing.

    `lines` and each of `side` and `copied` have an entry for each of these rows. `copied` is as the file has it.
    """

    values: Floats
    lines: NDArray[np.int64]
    side: list[Floats | pl.Series]
    copied: list[pl.Series]


class Converter:
    """Reads the chosen columns of one table. It adds to `codes` and `tally`, which further tables share."""

    def __init__(self, table: OpenTable, choice: ColumnChoice, codes: Codes, tally: Tally) -> None:
        self.table, self._choice, self._tally = table, choice, tally
        self.at = at = locate(table, choice)
        self._fits = choice.fits
        self._columns = [*at.features, *at.responses, *(at.responses if choice.limits else ())]
        self._bounded = len(self._columns) == len(at.features) + 2
        side = list(zip(at.side, choice.side, strict=True))
        coded: dict[int | str, int] = {
            **dict(enumerate(at.features)),
            **{column.name: i for i, column in side},
        }
        self._coders = {key: LabelCoder(table.options_for(coded[key]), codes[key]) for key in codes}
        features = [i for j, i in enumerate(at.features) if j not in codes]
        as_numbers = [i for i, kind in sorted(at.derived.inputs) if kind in ("number", "boolean")]
        as_text = [i for i, kind in at.derived.inputs if kind in ("text", "date")]
        self._texts = {*map(coded.__getitem__, codes), *(i for i, column in side if column.text), *as_text}
        self._texts |= {*at.empty, *at.copy}
        numeric = [*features, *at.responses, *(i for i, column in side if not column.text)]
        self._used = {*self._columns, *at.side, *at.empty, *at.copy}
        notation = FileNotation(table, dict.fromkeys([*numeric, *as_numbers]))
        self._readers = {
            i: NumberReader(
                table,
                i,
                notation,
                _FEATURE_ADVICE if self._fits and i in features else "",
                is_target=i in at.responses,
                limits=choice.limits if i in at.responses else False,
            )
            for i in dict.fromkeys([*numeric, *as_numbers])
        }

    def reading(self) -> Reading:
        """Return how the table has been read so far."""
        table = self.table
        numbers = {
            table.names[i]: notation
            for i, reader in self._readers.items()
            if table.is_text(i) and (notation := reader.notation).differs_from_default(table.delimiter)
        }
        found = Reading(table.has_header, table.delimiter, table.encoding, table.sheet, numbers)
        given = self._choice.reading
        return replace(found, derive=given.derive, where=given.where, kinds=given.kinds)

    def rows(self, prepare: Prepare | None) -> Iterator[Rows]:
        table, at = self.table, self.at
        plain = (
            {i for i, reader in self._readers.items() if reader.plain} - self._texts - table.derived.keys()
        )
        if table.delimiter == ";":
            table.ambiguous_points = {i for i in plain if self._readers[i].notation.mark is None}
        totals = RunningTotals([j not in self._coders for j in range(len(self._columns))])
        bounds = at.responses if len(at.responses) == 2 else ()
        with table.unchanged():
            for chunk in table.chunks(plain, {*self._readers, *self._texts} - plain - table.derived.keys()):
                stop_if_cancelled()
                with table.unchanged():
                    chunk = at.derived.apply(chunk, self._used, bounds, self._read_numbers, self._tally)
                    if not len(chunk.lines):
                        continue
                    self._check_empty_columns(chunk)
                    rows = self._rows(chunk, prepare)
                if self._fits and table.free_layout:
                    totals.add(rows.values, rows.lines)
                yield rows
        if self._fits and table.free_layout:
            warn_of_summaries(table, totals, self._readers)

    def _read_numbers(self, column: int, cells: pl.Series, lines: NDArray[np.int64]) -> Floats:
        return self._readers[column].read(cells, lines)

    def _rows(self, chunk: Chunk, prepare: Prepare | None) -> Rows:
        lines, values, tally = chunk.lines, self._values(chunk), self._tally
        side = [
            self._side(chunk, i, column) for i, column in zip(self.at.side, self._choice.side, strict=True)
        ]
        copied = [self.table.as_stored(i, chunk.columns[i]) for i in self.at.copy]
        left_out = prepare(values, side) if prepare else None
        dropped = self._incomplete(values, side, lines) & self._fits
        tally.rows_read += len(values)
        tally.rows_skipped += int(np.count_nonzero(dropped))
        if left_out is not None:
            tally.rows_left_out += int(np.count_nonzero(left_out & ~dropped))
            dropped |= left_out
        if dropped.any():
            keep = ~dropped
            values, lines = values.T.compress(keep, axis=1).T, lines[keep]  # Column by column is quicker.
            side = [column.filter(keep) if isinstance(column, pl.Series) else column[keep] for column in side]
            copied = [column.filter(keep) for column in copied]
        if self._choice.limits:
            tally.limit_cells += int(np.count_nonzero(values[:, -2] != values[:, -1]))
        for j in range(len(self.at.features)):
            if j in self._coders:
                values[:, j] = self._encode(j, values[:, j], lines)
        for k, column in enumerate(self._choice.side):
            if column.coded:
                side[k] = self._coders[column.name].encode(np.asarray(side[k]), learn=True)
        return Rows(values, lines, side, copied)

    def _side(self, chunk: Chunk, i: int, column: SideColumn) -> Floats | pl.Series:
        if column.coded:
            return self._coders[column.name].read_as_floats(chunk.columns[i])
        if column.text:
            return tidy_labels(chunk.columns[i], self.table.options_for(i))
        return self._readers[i].read(chunk.columns[i], chunk.lines)

    def _values(self, chunk: Chunk) -> Floats:
        """Return the numbers, where a text feature holds positions among its labels."""
        values = np.empty((len(chunk.lines), len(self._columns)), order="F")
        for j, i in enumerate(self._columns[:-2] if self._choice.limits else self._columns):
            if j in self._coders:
                values[:, j] = self._coders[j].read_as_floats(chunk.columns[i])
            else:
                values[:, j] = self._readers[i].read(chunk.columns[i], chunk.lines)
        if self._choice.limits:
            target = self._columns[-1]
            values[:, -2], values[:, -1] = self._readers[target].read_bounds(
                chunk.columns[target], chunk.lines
            )
            finite = np.where(np.isinf(values[:, -2]), values[:, -1], values[:, -2])
            self._check_size(finite[:, None], [target], chunk.lines)
        elif self._bounded:
            self._open_bounds(values[:, -2], values[:, -1], chunk.lines)
        return values

    def _open_bounds(self, lower: Floats, upper: Floats, lines: NDArray[np.int64]) -> None:
        """Make a bound open if it is missing, or so far out that it can only stand for that."""
        lower[~(lower >= -_MAX_VALUE)], upper[~(upper <= _MAX_VALUE)] = -np.inf, np.inf
        for row in np.flatnonzero((lower > upper) | (lower > _MAX_VALUE) | (upper < -_MAX_VALUE))[:1]:
            problem = f"no number lies between the lower bound {lower[row]:g} and the upper {upper[row]:g}."
            raise self.table.error(int(lines[row]), self._columns[-2], problem)
        # A row that is open at both ends says nothing.
        lower[np.isinf(lower) & np.isinf(upper)] = np.nan

    def _incomplete(
        self, values: Floats, side: list[Floats | pl.Series], lines: NDArray[np.int64]
    ) -> NDArray[np.bool_]:
        """Count the missing cells, and return which rows have one."""
        exact = values[:, :-2] if self._bounded else values
        # One dot product checks a whole column, since a NaN or a huge value fails this comparison.
        with np.errstate(over="ignore", invalid="ignore"):
            suspect = [j for j, column in enumerate(exact.T) if not column @ column <= _MAX_VALUE**2]
        self._check_size(values[:, suspect], [self._columns[j] for j in suspect], lines)
        gaps = {self._columns[j]: np.isnan(values[:, j]) for j in suspect}
        if self._bounded:
            gaps[self._columns[-2]] = np.isnan(values[:, -2])
        for i, column, cells in zip(self.at.side, self._choice.side, side, strict=True):
            if column.skip_missing:
                gaps[i] = cells.is_null().to_numpy() if isinstance(cells, pl.Series) else np.isnan(cells)
        incomplete = np.zeros(len(values), dtype=bool)
        for i, missing in gaps.items():
            if count := int(np.count_nonzero(missing)):
                self._tally.missing[self.table.names[i]] += count
                incomplete |= missing
        return incomplete

    def _check_size(self, values: Floats, columns: list[int], lines: NDArray[np.int64]) -> None:
        if (large := np.abs(values) > _MAX_VALUE).any():
            row, j = np.argwhere(large)[0]
            raise self.table.error(
                int(lines[row]),
                columns[j],
                f"{values[row, j]:g} is too large to fit (the limit is {_MAX_VALUE:g}). ",
                "If it marks a missing value, give ",
                Option("na", [str(values[row, j])]),
                ".",
            )

    def _encode(self, feature: int, positions: Floats, lines: NDArray[np.int64]) -> Floats:
        """Return the code of each row's category. A fit learns new ones; to a prediction they are missing."""
        coder, column, unseen = self._coders[feature], self._columns[feature], self._tally.unseen
        codes = coder.encode(positions, learn=self._fits)
        if len(coder.codes) > MAX_CATEGORIES:
            raise self.table.error(
                int(lines[np.argmax(codes >= MAX_CATEGORIES)]), column, TOO_MANY_CATEGORIES
            )
        if not self._fits:
            new, counts = np.unique(positions[np.isnan(codes) & ~np.isnan(positions)], return_counts=True)
            for label, count in zip(coder.names.gather(new.astype(np.intp)), counts.tolist(), strict=True):
                name = f"{self.table.names[column]}={label}"
                unseen[name if name in unseen or len(unseen) < _UNSEEN_NAMES else "others"] += count
        return codes

    def _check_empty_columns(self, chunk: Chunk) -> None:
        for column in list(self.at.empty):
            cells = chunk.columns[column].cast(pl.String).str.strip_chars(PADDING).str.to_lowercase()
            markers = list(missing_markers(self.table.options, among_numbers=True))
            if len(filled := (~cells.is_in(markers)).arg_true()):
                self.at.empty.remove(column)
                self.table.notice(
                    f"{quoted(self.table.names[column])} was left out as empty, but has values from "
                    f"{self.table.row_word} {chunk.lines[filled[0]]} on. ",
                    Option("features"),
                    " can name it.",
                )
