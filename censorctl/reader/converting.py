"""Turn one table's chunks into rows of numbers, counting what is missing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.reader.base import Chunk, OpenTable
from censorctl.reader.cells import PADDING, missing_markers, quoted
from censorctl.reader.choice import ColumnChoice, locate
from censorctl.reader.layout.summaries import RunningTotals, warn_of_summaries
from censorctl.reader.options import MAX_CATEGORIES, Reading
from censorctl.reader.schema import TOO_MANY_CATEGORIES
from censorctl.reader.tally import Tally
from censorctl.reader.values.labels import Labels, read_labels
from censorctl.reader.values.notation import FileNotation
from censorctl.reader.values.numbers import Floats, NumberReader
from censorctl.support.options import Message, Option

# Squares and their sums must stay finite.
_MAX_VALUE = 1e150
# How many categories that a model lacks are counted by name.
_UNSEEN_NAMES = 100
_FEATURE_ADVICE = Message(
    " For a column of text, give ", Option("categorical"), " or ", Option("exclude"), "."
)

Codes = dict[int, dict[str, int]]
"""For the position of each text feature, the number that stands for each of its categories."""


class Rows(NamedTuple):
    """Rows as numbers: a column for each feature, then the target or its two bounds. NaN is missing.

    `lines` and each of `side` have an entry for each of these rows. `copied` is whole, for predictions.
    """

    values: Floats
    lines: NDArray[np.int64]
    side: list[Floats | pl.Series]
    copied: list[pl.Series]


class Converter:
    """Reads the chosen columns of one table. It adds to `codes` and `tally`, which further tables share."""

    def __init__(self, table: OpenTable, choice: ColumnChoice, codes: Codes, tally: Tally) -> None:
        self.table, self._choice, self._codes, self._tally = table, choice, codes, tally
        self.at = at = locate(table, choice)
        self._fits = bool(at.responses)
        self._columns = [*at.features, *at.responses, *(at.responses if choice.limits else ())]
        self._bounded = len(self._columns) == len(at.features) + 2
        labelled = [i for i, column in zip(at.side, choice.side, strict=True) if column.text]
        self._texts = {*(at.features[j] for j in codes), *labelled, *at.empty, *at.copy}
        features = [i for j, i in enumerate(at.features) if j not in codes]
        side = [i for i, column in zip(at.side, choice.side, strict=True) if not column.text]
        numeric = dict.fromkeys([*features, *at.responses, *side])
        notation = FileNotation(table, numeric)
        self._readers = {
            i: NumberReader(
                table,
                i,
                notation,
                _FEATURE_ADVICE if self._fits and i in features else "",
                restarts_on_limit=choice.limits is None and i in at.responses,
            )
            for i in numeric
        }

    def reading(self) -> Reading:
        """Return how the table has been read so far."""
        table = self.table
        numbers = {
            table.names[i]: notation
            for i, reader in self._readers.items()
            if table.is_text(i) and (notation := reader.notation).differs_from_default(table.delimiter)
        }
        return Reading(table.has_header, table.delimiter, table.encoding, table.sheet, numbers)

    def __iter__(self) -> Iterator[Rows]:
        table = self.table
        plain = {i for i, reader in self._readers.items() if reader.plain} - self._texts
        if table.delimiter == ";":
            table.ambiguous_points = {i for i in plain if self._readers[i].notation.mark is None}
        totals = RunningTotals([j not in self._codes for j in range(len(self._columns))])
        for chunk in table.chunks(plain, {*self._readers, *self._texts} - plain):
            if len(chunk.lines):
                self._check_empty_columns(chunk)
                rows = self._rows(chunk)
                if self._fits and table.free_layout:
                    totals.add(rows.values, rows.lines)
                yield rows
        if self._fits and table.free_layout:
            warn_of_summaries(table, totals, self._readers)

    def _rows(self, chunk: Chunk) -> Rows:
        lines, options = chunk.lines, self.table.options
        values, labels = self._values(chunk)
        side = [
            read_labels(chunk.columns[i], options).as_series()
            if column.text
            else self._readers[i].read(chunk.columns[i], lines)
            for i, column in zip(self.at.side, self._choice.side, strict=True)
        ]
        self._tally.rows_read += len(values)
        incomplete = self._incomplete(values, side, lines)
        if self._fits and incomplete.any():
            self._tally.rows_skipped += int(incomplete.sum())
            keep = ~incomplete
            values, lines = values.T.compress(keep, axis=1).T, lines[keep]  # Column by column is quicker.
            side = [column.filter(keep) if isinstance(column, pl.Series) else column[keep] for column in side]
        if self._choice.limits:
            self._tally.limit_cells += int(np.count_nonzero(values[:, -2] != values[:, -1]))
        for j, names in labels.items():
            values[:, j] = self._encode(j, Labels(names, values[:, j]), lines)
        return Rows(values, lines, side, [chunk.columns[i] for i in self.at.copy])

    def _values(self, chunk: Chunk) -> tuple[Floats, dict[int, list[str]]]:
        """Return the numbers, where a text feature holds positions in its list of this chunk's labels."""
        values = np.empty((len(chunk.lines), len(self._columns)), order="F")
        labels = {}
        for j, i in enumerate(self._columns[:-2] if self._choice.limits else self._columns):
            if j in self._codes:
                labels[j], values[:, j] = read_labels(chunk.columns[i], self.table.options)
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
        return values, labels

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

    def _encode(self, feature: int, labels: Labels, lines: NDArray[np.int64]) -> Floats:
        """Return the code of each row's category. A fit learns new ones; to a prediction they are missing."""
        codes, names, column = self._codes[feature], labels.names, self._columns[feature]
        rows = np.nan_to_num(labels.positions, nan=len(names)).astype(np.intp)
        counts, unseen = np.bincount(rows, minlength=len(names) + 1), self._tally.unseen
        for position in np.flatnonzero(counts[:-1]).tolist():
            if names[position] in codes:
                continue
            if not self._fits:
                name = f"{self.table.names[column]}={names[position]}"
                unseen[name if name in unseen or len(unseen) < _UNSEEN_NAMES else "others"] += int(
                    counts[position]
                )
            elif len(codes) < MAX_CATEGORIES:
                codes[names[position]] = len(codes)
            else:
                raise self.table.error(int(lines[np.argmax(rows == position)]), column, TOO_MANY_CATEGORIES)
        return np.array([*(codes.get(name, np.nan) for name in names), np.nan])[rows]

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
