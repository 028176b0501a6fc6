"""The ways to read a table: choosing its columns, with columns chosen before, or one of its files."""

import copy
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from itertools import islice

import numpy as np
import polars as pl

from censorctl.reader.base import Chunk, Expected, OpenTable
from censorctl.reader.cells import name_key
from censorctl.reader.choice import ColumnChoice, SideColumn, Wanted, choose
from censorctl.reader.columns import EMPTY, INSPECTED_ROWS, column_kind
from censorctl.reader.converting import Rows
from censorctl.reader.derived import source_names, with_expressions
from censorctl.reader.files import TableFile, list_files
from censorctl.reader.opening import open_file
from censorctl.reader.options import EmptyTableError, LateLimitError, Reading, ReadOptions, TableError
from censorctl.reader.row_reader import RowReader
from censorctl.reader.schema import united_features
from censorctl.reader.source import Progress
from censorctl.reader.tally import Tally

__all__ = [
    "ColumnChoice",
    "LateLimitError",
    "RowReader",
    "Rows",
    "SideColumn",
    "TableFile",
    "Tally",
    "Wanted",
    "list_files",
    "read_chosen",
    "read_part",
    "read_table",
    "united_features",
]

# How many further files may be opened to tell what the columns hold, if the first file does not show it.
_MAX_SAMPLED_FILES = 20


def _no_progress(done: int, total: int | None, unit: str) -> None:
    pass


@contextmanager
def read_table(
    files: Sequence[TableFile], options: ReadOptions, wanted: Wanted, progress: Progress | None = None
) -> Iterator[RowReader]:
    """Choose the columns by the first rows, and read them from all files in turn."""
    notices: list[str] = []
    given = Reading(derive=options.derive, where=options.where)
    expected, rest = Expected(source_names([*wanted.names, *dict(options.derive)], given)), iter(files)
    # A lambda, so that further files are opened with what the first has shown.
    with closing(_tables(rest, len(files), options, lambda: expected, progress, notices)) as tables:
        first = next((table for table in tables if len(table.sample.lines) or len(files) == 1), None)
        if first is None:
            raise TableError(f"{_label(files)} has no data rows.")
        further = [file for file in copy.copy(rest) if file.rereadable]
        choice = choose(_with_pooled_sample(first, further, notices), wanted)
        reader = RowReader(choice, first.label if len(files) == 1 else _label(files), several=len(files) > 1)
        reader.start(first, tables, notices)
        expected = Expected(source_names(choice.names, given), reader.choice.reading)
        yield reader


@contextmanager
def read_chosen(
    files: Sequence[TableFile],
    options: ReadOptions,
    choice: ColumnChoice,
    progress: Progress | None = None,
    *,
    whole: bool = True,
) -> Iterator[RowReader]:
    """Read the columns that an earlier table settled, such as those of a model, from all files in turn."""
    notices: list[str] = []
    choice = replace(choice, reading=with_expressions(choice.reading, options, fits=choice.fits))
    # A column to copy may be given by its number, which is no name to look for.
    names = [name for name in choice.names if name in choice.columns or not name.lstrip("-").isdecimal()]
    expected = Expected(source_names(names, choice.reading), choice.reading, every_row=not choice.fits)
    count = len(files) + (not whole)
    with closing(_tables(iter(files), count, options, lambda: expected, progress, notices)) as tables:
        reader = RowReader(choice, _label(files), several=count > 1, whole=whole)
        reader.start(next(tables, None), tables, notices)
        yield reader


def read_part(
    file: TableFile, options: ReadOptions, choice: ColumnChoice
) -> AbstractContextManager[RowReader]:
    """Read one file of several, as a worker does. Its `tally` is for the caller to add up and conclude."""
    return read_chosen([file], options, choice, whole=False)


def _label(files: Sequence[TableFile]) -> str:
    return files[0].label if len(files) == 1 else f"the table of {len(files):,} files"


def _tables(
    files: Iterator[TableFile],
    count: int,
    options: ReadOptions,
    expected: Callable[[], Expected],
    progress: Progress | None,
    notices: list[str],
) -> Generator[OpenTable]:
    """Open each file as the one before is closed. If there are several, an empty one is passed over."""
    for done, file in enumerate(files):
        if progress and count > 1:
            progress(done, count, "files")
        try:
            with open_file(
                file, options, expected(), progress if progress and count == 1 else _no_progress
            ) as table:
                yield table
        except EmptyTableError as error:
            if count == 1:
                raise
            notices.append(str(error))


def _with_pooled_sample(first: OpenTable, further: Sequence[TableFile], notices: list[str]) -> OpenTable:
    """Return the first table, with rows of the next files in its sample if it is short or has empty columns."""
    if not further:
        return first
    pooled = copy.copy(first)
    pooled.notices, pooled.first_values = notices, {}
    everything = range(len(first.names))
    files = islice(further, _MAX_SAMPLED_FILES)
    with closing(_tables(files, len(further) + 1, first.options, lambda: first.expected, None, [])) as tables:
        while len(pooled.sample.lines) < INSPECTED_ROWS or any(
            column_kind(pooled, i) == EMPTY for i in everything if first.header[i]
        ):
            if (table := next(tables, None)) is None:
                break
            lines = table.sample.lines[:INSPECTED_ROWS]
            positions = {name_key(name): i for i, name in enumerate(table.names)}
            columns = {}
            for i in everything:
                known, at = pooled.sample.columns[i], positions.get(name_key(first.names[i]))
                more = known.clear(len(lines)) if at is None else table.sample.columns[at].head(len(lines))
                columns[i] = pl.concat([known, more.cast(known.dtype, strict=False)])
            pooled.first_values.clear()
            pooled.sample = Chunk(np.concatenate([pooled.sample.lines, lines]), columns)
    return pooled
