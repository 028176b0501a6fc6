"""Choose the columns to read from a first table, and find the same columns in any further one."""

import copy
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import polars as pl

from censorctl.reader.base import OpenTable
from censorctl.reader.cells import listed, name_key, quoted
from censorctl.reader.columns import choose_features, find_column
from censorctl.reader.derived import DerivedColumns, needed_names, source_names
from censorctl.reader.options import Reading, TableError
from censorctl.reader.schema import Feature
from censorctl.reader.values.notation import is_boolean, sample_cells
from censorctl.reader.values.numbers import shows_limits
from censorctl.support.options import Option


@dataclass(frozen=True)
class SideColumn:
    """A column that is read beside the features, such as weights. Its numbers may be infinite."""

    name: str
    text: bool = False
    skip_missing: bool = True
    """Whether a row without a value here is skipped, as for a feature."""
    coded: bool = False
    """Whether text comes as the numbers 0, 1, ... of its labels, which `RowReader.side_labels` lists."""


@dataclass(frozen=True)
class Wanted:
    """The columns as the user names them. `responses` is a target, a lower and an upper bound, or empty.

    `limits` says whether the target may have cells such as <4. With None, it may if its first rows have one.
    """

    responses: Sequence[str]
    features: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    categorical: Sequence[str] = ()
    side: Sequence[SideColumn] = ()
    limits: bool | None = None
    copy: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        side = [column.name for column in self.side]
        return [*self.responses, *(self.features or ()), *self.exclude, *self.categorical, *side, *self.copy]


@dataclass(frozen=True)
class ColumnChoice:
    """The columns to read, by their names in the first table. It can be pickled and sent to a worker.

    Unless it `fits`, as for predictions, every row is kept and no category is learned.
    """

    features: tuple[Feature, ...]
    responses: tuple[str, ...]
    columns: tuple[str, ...]
    """All columns of the first table, without the derived ones."""
    side: tuple[SideColumn, ...] = ()
    limits: bool | None = False
    """True if cells such as <4 are read. Otherwise one is an error: with None, a LateLimitError."""
    reading: Reading = field(default_factory=Reading)
    empty: tuple[str, ...] = ()
    """Columns left out as empty, in which a later value gets a notice."""
    copy: tuple[str, ...] = ()
    """Columns to hand on as they are, by name or by number."""
    absent: tuple[str, ...] = ()
    """Columns that a table without a header may lack: the target, when it is to be predicted."""
    takes_all: bool = False
    """Whether the features are all columns of numbers, so that a file with more columns gets a notice."""
    no_target: bool = False
    """Whether the rows are read as for a fit, though there are no responses."""

    @property
    def fits(self) -> bool:
        return bool(self.responses) or self.no_target

    @property
    def names(self) -> list[str]:
        side = [column.name for column in self.side]
        return [*(feature.name for feature in self.features), *self.responses, *side, *self.copy]


class Positions(NamedTuple):
    """Where one table has the columns of a choice."""

    features: list[int]
    responses: list[int]
    side: list[int]
    empty: list[int]
    copy: list[int]
    derived: DerivedColumns


def choose(table: OpenTable, wanted: Wanted) -> ColumnChoice:
    """Settle the named features, or by default every column of numbers."""
    columns, table = tuple(table.names), copy.copy(table)
    reading = Reading(derive=table.options.derive, where=table.options.where)
    _refuse_taken_names(table)
    derived = DerivedColumns(table, reading, [name for name, _ in reading.derive])
    responses = [find_column(table, name) for name in wanted.responses]
    if len(set(responses)) < len(responses):
        raise TableError(f"{quoted(wanted.responses[0])} cannot be both the lower and the upper bound.")
    side = [find_column(table, column.name) for column in wanted.side]
    copied = [find_column(table, name) for name in wanted.copy]
    others = [*side, *copied]
    if wanted.features is None:
        others += _sources_of_target(table, wanted, reading, responses)
    chosen, empty = choose_features(
        table, responses, wanted.features, wanted.exclude, wanted.categorical, others
    )
    limits = wanted.limits if len(responses) == 1 else False
    # Limits in rows that a filter leaves out must not count, so then the first that is really read decides.
    if limits is None and not reading.where and shows_limits(table, responses[0]):
        limits = True
    as_numbers = (i for i, is_text in chosen.items() if not is_text and table.stored_type(i) == pl.String)
    if names := [table.names[i] for i in as_numbers if not is_boolean(sample_cells(table, i))]:
        table.notice(
            f"Read as numbers, though stored as text: {listed(names)}. ",
            Option("categorical"),
            " keeps the text.",
        )
    if not table.has_header and table.free_layout and table.options.header is None:
        table.notice(
            f"Found no header: the columns are column1 to column{table.width}. ",
            Option("header", True),
            " takes names from the first line.",
        )
    return ColumnChoice(
        tuple(Feature(table.names[i], () if is_text else None) for i, is_text in chosen.items()),
        tuple(table.names[i] for i in responses),
        columns,
        tuple(replace(column, name=table.names[i]) for column, i in zip(wanted.side, side, strict=True)),
        limits,
        replace(reading, kinds=tuple(derived.kinds.items())),
        empty=tuple(table.names[i] for i in empty),
        copy=tuple(table.names[i] for i in copied),
        takes_all=wanted.features is None,
        no_target=not responses,
    )


def _refuse_taken_names(table: OpenTable) -> None:
    """Refuse a derived column under the name of one of the table's own."""
    taken = {name_key(name) for name in table.names}
    for name, _ in table.options.derive:
        if name_key(name) in taken:
            raise TableError(
                Option("derive"), f": {table.label} has a column {quoted(name)} already. Choose another name."
            )


def _sources_of_target(table: OpenTable, wanted: Wanted, reading: Reading, responses: list[int]) -> list[int]:
    """Return the columns that a derived target is computed from. As in R's `log(y) ~ .`, they are no features."""
    targets = [table.names[i] for i in responses if i in table.derived]
    steps = [find_column(table, name) for name in needed_names(targets, reading)]
    named = {find_column(table, name) for name in (*wanted.exclude, *wanted.categorical)}
    if sources := [i for i in dict.fromkeys(steps) if i not in {*responses, *named}]:
        table.notice(
            f"Left out {listed(table.names[i] for i in sources)}: the target is derived from it. ",
            Option("features"),
            " can name such a column.",
        )
    return sources


def locate(table: OpenTable, choice: ColumnChoice) -> Positions:
    """Find the chosen columns by name. A table without a header is matched by the number of its columns."""
    if not table.has_header:
        _name_by_position(table, choice, table.names[table.width :])
    same = tuple(table.names) == choice.columns
    known = {name_key(name) for name in choice.columns}
    if choice.takes_all and (more := [name for name in table.header if name and name_key(name) not in known]):
        table.warnings.append(f"Left out {listed(more)}, which the first file lacks.")
    derived = DerivedColumns(table, choice.reading, choice.names)
    exact = {name: i for i, name in enumerate(table.names)}

    def find(name: str) -> int:
        # A repeated name is not ambiguous if the first table repeated it too.
        if name in exact and (same or f"{name} (2)" in choice.columns):
            return exact[name]
        return find_column(table, name, by_position=False)

    features = [find(feature.name) for feature in choice.features]
    if len(set(features)) < len(features):
        raise TableError(f"{table.label} has one column for two features that differ only in letter case.")
    return Positions(
        features,
        [find(name) for name in choice.responses],
        [find(column.name) for column in choice.side],
        [exact[name] for name in choice.empty if name in exact],
        [find_column(table, name) for name in choice.copy],
        derived,
    )


def _name_by_position(table: OpenTable, choice: ColumnChoice, partitions: Collection[str]) -> None:
    """Name the columns of a table without a header, if their number leaves no doubt."""
    columns = [name for name in choice.columns if name not in partitions]
    layouts = [columns]
    if not choice.fits:
        features = {
            *map(name_key, source_names([feature.name for feature in choice.features], choice.reading))
        }
        absent = {*map(name_key, source_names(choice.absent, replace(choice.reading, where=())))} - features
        layouts += [[name for name in columns if name_key(name) not in absent]]
        layouts += [[name for name in columns if name_key(name) in features]]
    names = next((layout for layout in layouts if len(layout) == table.width), None)
    if names is None:
        raise TableError(
            f"{table.label} has no header, and its {table.width} columns cannot be matched to the "
            f"{len(columns)} of the first table. Add a header."
        )
    if names != table.names[: table.width]:
        table.notice(f"Found no header, so took the columns to be {listed(names)}.")
    table.set_header(names)
