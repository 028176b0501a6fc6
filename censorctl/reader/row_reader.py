"""The rows of one or several files, read in turn as one table."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from unicodedata import normalize

import polars as pl

from censorctl.reader.base import OpenTable
from censorctl.reader.cells import listed, looks_like_limit, looks_like_nondetect, name_key, quoted
from censorctl.reader.choice import ColumnChoice
from censorctl.reader.converting import Codes, Converter, Prepare, Rows
from censorctl.reader.options import TableError
from censorctl.reader.schema import Feature, Schema
from censorctl.reader.tally import Tally
from censorctl.support.options import Message, Option


@dataclass
class Remarks:
    """Lists of notices, which may still grow, each with the file that it is about. None is the whole table."""

    lists: list[tuple[str | None, list[str]]] = field(default_factory=list)

    def __add__(self, other: "Remarks") -> "Remarks":
        return Remarks(self.lists + other.lists)

    def merged(self) -> list[str]:
        """Return each remark once, after the first of the files that it is about."""
        files: dict[str, dict[str | None, None]] = {}
        for label, remarks in self.lists:
            for remark in remarks:
                files.setdefault(remark, {})[label] = None
        return [
            remark
            if first is None
            else Message(first, f" and {len(more):,} more: " if more else ": ", remark)
            for remark, (first, *more) in files.items()
        ]


class RowReader:
    """Yields `Rows`, once. `table` is the file being read, and `label` names them all.

    For a fit it skips incomplete rows and learns new categories. For predictions it keeps every row,
    and a category that it was not given counts as missing.
    """

    def __init__(self, choice: ColumnChoice, label: str, *, several: bool, whole: bool = True) -> None:
        """Unless the files are the `whole` table, having no usable row is no error."""
        self._choice, self.label, self._whole = choice, label, whole
        self._codes: Codes = {
            j: {name: code for code, name in enumerate(feature.categories)}
            for j, feature in enumerate(choice.features)
            if feature.categories is not None
        }
        self._codes |= {column.name: {} for column in choice.side if column.coded}
        self.tally = Tally()
        self.prepare: Prepare | None = None
        self.notice_remarks, self.warning_remarks, self._several = Remarks(), Remarks(), several
        self._first: Converter | None = None
        self._further: Iterator[OpenTable] = iter(())

    def start(self, first: OpenTable | None, further: Iterator[OpenTable], notices: list[str]) -> None:
        """Find the columns in the first table, so that a fault shows before any work."""
        self.notice_remarks.lists.append((None, notices))
        self._further = further
        if first is not None:
            self._first = self._open(first)

    @property
    def choice(self) -> ColumnChoice:
        """The columns being read. Unless it came with one, its `reading` is that of the first table."""
        if self._choice.reading.header is not None or self._first is None:
            return self._choice
        return replace(self._choice, reading=self._first.reading())

    @property
    def limits(self) -> bool:
        """Whether the target is read as two bounds, because it may have cells such as <4."""
        return bool(self._choice.limits)

    @property
    def response_names(self) -> tuple[str, ...]:
        return self._choice.responses

    @property
    def copied_names(self) -> list[str]:
        first = self._first
        return [first.table.names[i] for i in first.at.copy] if first else list(self._choice.copy)

    @property
    def has_categories(self) -> bool:
        return any(feature.categories is not None for feature in self._choice.features)

    @property
    def stored_types(self) -> dict[str, pl.DataType | None]:
        """The type of each chosen column in the first table. None is the text of a file without types."""
        if not (first := self._first):
            return {}
        table, positions = first.table, self._positions(first)
        types = {name: table.stored_type(i) for name, i in positions.items()}
        declared = (name for name, i in positions.items() if i in table.declared_text)
        return types | {name: pl.Categorical() for name in declared if types[name] != pl.Enum}

    def side_labels(self, name: str) -> list[str]:
        """Return the labels of a coded side column met so far, in the order of their codes."""
        return list(self._codes[name])

    @property
    def notices(self) -> list[str]:
        return self.notice_remarks.merged()

    @property
    def warnings(self) -> list[str]:
        return self.warning_remarks.merged()

    def schema(self, intercept: bool) -> Schema:
        """Return the features with the categories met so far."""
        features = (
            Feature(feature.name, tuple(self._codes[j]) if j in self._codes else None)
            for j, feature in enumerate(self._choice.features)
        )
        return Schema(tuple(features), intercept)

    def error(self, line: int, name: str, *problem: str | Option) -> TableError:
        """Describe a fault in the rows last yielded, in the column that the choice calls `name`."""
        return self.table.error(int(line), self._positions(self._current)[name], *problem)

    def __iter__(self) -> Iterator[Rows]:
        yield from self._first.rows(self.prepare) if self._first else ()
        for table in self._further:
            yield from self._open(table).rows(self.prepare)
        self._warn_of_dropped_limits()
        self._note_similar_categories()
        if self._whole:
            notices = self.tally.conclude(self.label) if self._choice.fits else self.tally.filter_notices()
            self.notice_remarks.lists.append((None, notices))

    def _positions(self, converter: Converter) -> dict[str, int]:
        at = converter.at
        return dict(zip(self._choice.names, [*at.features, *at.responses, *at.side, *at.copy], strict=True))

    def _note_similar_categories(self) -> None:
        """Say so if two labels may be spellings of one. They stay apart, since 'a' and 'A' can be two grades."""
        for j, feature in enumerate(self._choice.features if self._choice.fits else ()):
            spellings: dict[str, list[str]] = {}
            for label in sorted(self._codes.get(j, ())):
                spellings.setdefault(name_key(normalize("NFKC", label)).rstrip("."), []).append(label)
            if similar := next((labels for labels in spellings.values() if len(labels) > 1), None):
                notice = f"{listed(similar)} are separate categories of {quoted(feature.name)}. "
                advice = Message("If they are one, ", Option("derive"), " can join them, as lower() does.")
                self.notice_remarks.lists.append((None, [notice + advice]))

    def _warn_of_dropped_limits(self) -> None:
        """Warn if targets were skipped, and a limit is among the missing values, or in a Tobit fit a word like ND."""
        if not self._first or not self.tally.missing.keys() & self._choice.responses:
            return
        for cell in map(str.strip, self.table.options.na):
            if looks_like_limit(cell):
                advice = Message("Without ", Option("na", [cell]), ", the target can hold such limits.")
            elif self._choice.limits and looks_like_nondetect(cell):
                advice = Message("If it means a value beyond a limit, write that limit, as in '<4'.")
            else:
                continue
            warning = f"Skipping the rows with {quoted(cell)} biases a fit. " + advice
            self.warning_remarks.lists.append((None, [warning]))

    def _open(self, table: OpenTable) -> Converter:
        self.table = table
        label = table.label if self._several else None
        self.notice_remarks.lists.append((label, table.notices))
        self.warning_remarks.lists.append((label, table.warnings))
        self._current = Converter(table, self._choice, self._codes, self.tally)
        return self._current
