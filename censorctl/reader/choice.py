"""Choose the columns to read from a first table, and find the same columns in any further one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from censorctl.reader.base import OpenTable
from censorctl.reader.cells import listed, name_key, quoted
from censorctl.reader.columns import choose_features, find_column
from censorctl.reader.options import Reading, TableError
from censorctl.reader.schema import Feature
from censorctl.reader.values.numbers import shows_limits
from censorctl.support.options import Option


@dataclass(frozen=True)
class SideColumn:
    """A column that is read beside the features, such as weights. Its numbers may be infinite."""

    name: str
    text: bool = False
    skip_missing: bool = True
    """Whether a row without a value here is skipped, as for a feature."""


@dataclass(frozen=True)
class Wanted:
    """The columns as the user names them. `responses` is a target, or a lower and an upper bound.

    `limits` says whether the target may have cells such as <4. With None, it may if its first rows have one.
    """

    responses: Sequence[str]
    features: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    categorical: Sequence[str] = ()
    side: Sequence[SideColumn] = ()
    limits: bool | None = None

    @property
    def names(self) -> list[str]:
        side = [column.name for column in self.side]
        return [*self.responses, *(self.features or ()), *self.exclude, *self.categorical, *side]


@dataclass(frozen=True)
class ColumnChoice:
    """The columns to read, by their names in the first table. It can be pickled and sent to a worker.

    Without responses, as for predictions, every row is kept and no category is learned.
    """

    features: tuple[Feature, ...]
    responses: tuple[str, ...]
    columns: tuple[str, ...]
    """All columns of the first table."""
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


def choose(table: OpenTable, wanted: Wanted) -> ColumnChoice:
    """Settle the named features, or by default every column of numbers."""
    responses = [find_column(table, name) for name in wanted.responses]
    if len(set(responses)) < len(responses):
        raise TableError(f"{quoted(wanted.responses[0])} cannot be both the lower and the upper bound.")
    side = [find_column(table, column.name) for column in wanted.side]
    chosen, empty = choose_features(
        table, responses, wanted.features, wanted.exclude, wanted.categorical, side
    )
    limits = wanted.limits if len(responses) == 1 else False
    if not table.has_header and table.free_layout and table.options.header is None:
        table.notice(
            f"Found no header: the columns are column1 to column{table.width}. ",
            Option("header", True),
            " takes names from the first line.",
        )
    return ColumnChoice(
        tuple(Feature(table.names[i], () if is_text else None) for i, is_text in chosen.items()),
        tuple(table.names[i] for i in responses),
        tuple(table.names),
        tuple(replace(column, name=table.names[i]) for column, i in zip(wanted.side, side, strict=True)),
        True if limits is None and shows_limits(table, responses[0]) else limits,
        empty=tuple(table.names[i] for i in empty),
        takes_all=wanted.features is None,
    )


def locate(table: OpenTable, choice: ColumnChoice) -> Positions:
    """Find the chosen columns by name. A table without a header is matched by the number of its columns."""
    if not table.has_header:
        _name_by_position(table, choice, table.names[table.width :])
    exact = {name: i for i, name in enumerate(table.names)}
    same = tuple(table.names) == choice.columns

    def find(name: str) -> int:
        # A repeated name is not ambiguous if the first table repeated it too.
        if name in exact and (same or f"{name} (2)" in choice.columns):
            return exact[name]
        return find_column(table, name, by_position=False)

    features = [find(feature.name) for feature in choice.features]
    if len(set(features)) < len(features):
        raise TableError(f"{table.label} has one column for two features that differ only in letter case.")
    known = {name_key(name) for name in choice.columns}
    if choice.takes_all and (more := [name for name in table.header if name and name_key(name) not in known]):
        table.warnings.append(f"Left out {listed(more)}, which the first file lacks.")
    return Positions(
        features,
        [find(name) for name in choice.responses],
        [find(column.name) for column in choice.side],
        [exact[name] for name in choice.empty if name in exact],
        [find_column(table, name) for name in choice.copy],
    )


def _name_by_position(table: OpenTable, choice: ColumnChoice, partitions: Collection[str]) -> None:
    """Name the columns of a table without a header, if their number leaves no doubt."""
    columns = [name for name in choice.columns if name not in partitions]
    features = {feature.name for feature in choice.features}
    layouts = [columns]
    if not choice.responses:
        layouts += [[name for name in columns if name not in choice.absent]]
        layouts += [[name for name in columns if name in features]]
    names = next((layout for layout in layouts if len(layout) == table.width), None)
    if names is None:
        raise TableError(
            f"{table.label} has no header, and its {table.width} columns cannot be matched to the "
            f"{len(columns)} of the first table. Add a header."
        )
    if names != table.names[: table.width]:
        table.notice(f"Found no header, so took the columns to be {listed(names)}.")
    table.set_header(names)
