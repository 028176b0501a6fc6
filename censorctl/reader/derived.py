"""Derived columns and row filters: bind their expressions to one table, and evaluate them chunk by chunk."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.reader.base import Chunk, OpenTable
from censorctl.reader.cells import name_key, quoted
from censorctl.reader.columns import DATES, TEXT, column_kind, find_column
from censorctl.reader.options import Reading, ReadOptions, TableError
from censorctl.reader.sql import EXACT_INTEGERS, ZEROS, Sql, SqlError, Step, checked, column_names
from censorctl.reader.tally import Tally
from censorctl.reader.values.dates import read_dates
from censorctl.reader.values.labels import tidy_labels
from censorctl.reader.values.notation import is_boolean, sample_cells
from censorctl.reader.values.numbers import Floats
from censorctl.support.options import Message, Option

# What an expression takes a column for. Models store these words.
_TYPES: dict[str, pl.DataType] = {
    "number": pl.Float64(),
    "boolean": pl.Boolean(),
    "text": pl.String(),
    "date": pl.Datetime("us"),
}
_KINDS = {"Boolean": "boolean", "String": "text"}
_IN_WORDS = {"number": "a number", "boolean": "true or false", "text": "text", "date": "a date"}
_POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)

ReadNumbers = Callable[[int, pl.Series, NDArray[np.int64]], Floats]
"""Turns the cells of the column at a position, on these lines, into numbers."""


def with_expressions(stored: Reading, options: ReadOptions, *, fits: bool) -> Reading:
    """Add the user's expressions to a model's. Only a fit repeats the model's filter."""
    definitions = {name_key(name): (name, sql) for name, sql in stored.derive}
    for name, sql in options.derive:
        if (known := definitions.setdefault(name_key(name), (name, sql))[1]).split() != sql.split():
            raise TableError(Option("derive"), f": the model defines {quoted(name)} as {quoted(known)}.")
    where = stored.where if fits else ()
    if where and options.where and set(where) != set(options.where):
        raise TableError(Option("where"), f": the model was fitted where {quoted(' AND '.join(where))}.")
    return replace(stored, derive=tuple(definitions.values()), where=where or options.where)


def needed_names(names: Iterable[str], reading: Reading) -> list[str]:
    """Return these columns and all that they are computed from, directly or not."""
    found, definitions = list(names), {name_key(name): sql for name, sql in reading.derive}
    for name in found:  # The list grows as it is read.
        if sql := definitions.pop(name_key(name), None):
            found += column_names(sql)
    return list(dict.fromkeys(found))


def source_names(names: Iterable[str], reading: Reading) -> list[str]:
    """Return the file's own columns that these columns and the filter need.

    >>> source_names(["x", "b"], Reading(derive=(("a", "ln(y)"), ("b", "a * x")), where=("z > 0",)))
    ['x', 'z', 'y']
    """
    filtered = [name for sql in reading.where for name in column_names(sql)]
    derived = {name_key(name) for name, _ in reading.derive}
    return [name for name in needed_names([*names, *filtered], reading) if name_key(name) not in derived]


class _BoundExpression(NamedTuple):
    """An expression as written, and its SQL over columns c0, c1, ..., which are positions with their types."""

    written: str
    sql: str
    steps: list[Step]
    inputs: list[tuple[int, str]]


class DerivedColumns:
    """Adds to a table those derived columns that are `needed`, or that the filter needs."""

    def __init__(self, table: OpenTable, reading: Reading, needed: Iterable[str]) -> None:
        self._table = table
        self._pending = {name_key(name): (name, sql) for name, sql in reading.derive}
        self._derived: dict[int, _BoundExpression] = {}
        self.kinds = dict(reading.kinds)
        """The type of each column that is read, by its `name_key`. The first table settles it for all."""
        self.inputs: set[tuple[int, str]] = set()
        """The file's own columns that are read, by position, each with its type."""
        for i, name in enumerate(table.header):
            if name_key(name) in self._pending:
                table.notice(f"Ignored the table's own {quoted(name)}, which is a derived column.")
                table.hide(i)
        for name in needed:
            self._define(name)
        self._conditions = [self._bind_condition(written) for written in reading.where]
        for name, _ in table.options.derive:
            if name_key(name) in self._pending:
                table.notice(Option("derive"), f" {quoted(name)} is not used, because no option names it.")

    def apply(
        self, chunk: Chunk, used: Collection[int], bounds: Collection[int], numbers: ReadNumbers, tally: Tally
    ) -> Chunk:
        """Return the rows that pass the filter, with the `used` columns. Only `bounds` may be infinite."""
        if not (self._derived or self._conditions):
            return chunk
        read = {*used, *(i for i, _ in self.inputs)} - self._derived.keys()
        chunk = Chunk(chunk.lines, {i: chunk.columns[i] for i in read})
        for condition in self._conditions:
            passes = self._evaluate(condition, chunk, numbers)
            tally.rows_undecided += passes.null_count()
            passes = passes.fill_null(False)
            tally.rows_filtered += len(passes) - int(passes.sum())
            kept = {i: cells.filter(passes) for i, cells in chunk.columns.items()}
            chunk = Chunk(chunk.lines[passes.to_numpy()], kept)
        for i in sorted(self._derived.keys() & used):
            values = self._column(i, chunk, numbers)
            if values.dtype.is_float():
                self._check_finite(i, values, chunk.lines, i in bounds)
        for i in self._derived.keys() & used:
            chunk.columns[i] = _as_stored(chunk.columns[i])
        return chunk

    def _define(self, name: str) -> None:
        if definition := self._pending.pop(name_key(name), None):
            name, written = definition
            expression, kind = self._bind("derive", written, f"{name}={written}")
            if not (kind.is_numeric() or kind in (pl.Boolean, pl.String, pl.Date, pl.Datetime)):
                raise _refusal(
                    "derive", expression.written, f"it gives {kind}, not a number, text or a date."
                )
            self._derived[self._table.add_derived(name, _as_stored(pl.Series(dtype=kind)).dtype)] = expression
            self.kinds[name_key(name)] = "date" if kind.is_temporal() else _KINDS.get(str(kind), "number")

    def _bind_condition(self, written: str) -> _BoundExpression:
        expression, kind = self._bind("where", written, written)
        if kind != pl.Boolean:
            raise _refusal("where", written, "it must be true or false, as 'age > 18' is.")
        return expression

    def _bind(self, option: str, sql: str, written: str) -> tuple[_BoundExpression, pl.DataType]:
        """Find an expression's columns, and try it on missing values to learn its type."""
        table = self._table
        inputs: list[tuple[int, str]] = []

        def resolve(name: str, as_text: bool) -> Sql:
            self._define(name)
            try:
                column = find_column(table, name, by_position=False)
            except TableError as error:
                raise _refusal(option, written, error.message + " Text goes in single quotes.") from None
            kind = "text" if as_text else self._kind(column)
            inputs.append((column, kind))
            computed = column in self._derived
            self.inputs |= set() if computed else {(column, kind)}
            return Sql(f"c{len(inputs) - 1}", kind, may_be_nan=computed and kind == "number")

        try:
            expression = _BoundExpression(written, *checked(sql, resolve), inputs)
            nothing = [pl.Series([None], dtype=_TYPES[kind]) for _, kind in inputs]
            return expression, _run(expression, nothing, 1).dtype
        except SqlError as error:
            raise _refusal(option, written, str(error)) from None
        except _POLARS_ERRORS as error:
            if not len(table.sample.lines):  # Then the types of the columns are unknown.
                raise TableError(f"{table.label} has no data rows.") from None
            kinds = {f" {quoted(table.names[i])} is read as {_IN_WORDS[kind]}.": None for i, kind in inputs}
            hint = " For a number as it is written, add ::text." if "compare string" in str(error) else ""
            raise _refusal(option, written, f"{_cause(error)}.{''.join(kinds)}{hint}") from None

    def _kind(self, column: int) -> str:
        table, key = self._table, name_key(self._table.names[column])
        if key not in self.kinds:
            usual = "boolean" if is_boolean(sample_cells(table, column)) else "number"
            self.kinds[key] = {TEXT: "text", DATES: "date"}.get(column_kind(table, column), usual)
        return self.kinds[key]

    def _column(self, column: int, chunk: Chunk, numbers: ReadNumbers) -> pl.Series:
        if column not in chunk.columns:
            chunk.columns[column] = self._evaluate(self._derived[column], chunk, numbers)
        return chunk.columns[column]

    def _input(self, column: int, kind: str, chunk: Chunk, numbers: ReadNumbers) -> pl.Series:
        cells, table = self._column(column, chunk, numbers), self._table
        if kind == "text":
            return tidy_labels(cells, table.options_for(column))
        if column in self._derived:
            return cells.cast(_TYPES[kind])
        if kind == "date":
            return read_dates(table, column, cells, chunk.lines)
        return pl.Series(numbers(column, cells, chunk.lines), nan_to_null=True).cast(_TYPES[kind])

    def _evaluate(self, expression: _BoundExpression, chunk: Chunk, numbers: ReadNumbers) -> pl.Series:
        read = {key: self._input(*key, chunk, numbers) for key in dict.fromkeys(expression.inputs)}
        inputs = [read[key] for key in expression.inputs]
        if any(step.function == "mod" for step in expression.steps):
            for (column, kind), values in read.items():
                for row in (values.abs() >= EXACT_INTEGERS).arg_true().head(1) if kind == "number" else ():
                    problem = "this has too many digits for a remainder. right(id, 2) gives the last two."
                    raise self._table.error(int(chunk.lines[row]), column, problem)

        def failure(rows: int) -> BaseException | None:
            try:
                _run(expression, [values.head(rows) for values in inputs], rows)
            except _POLARS_ERRORS as error:
                return error
            return None

        try:
            return _run(expression, inputs, len(chunk.lines))
        except _POLARS_ERRORS as error:
            # Polars does not say which row failed, as in a cast of text to a number.
            row = bisect_left(range(len(chunk.lines) - 1), True, key=lambda last: bool(failure(last + 1)))
            place = f"{self._table.label}, {self._table.row_word} {chunk.lines[row]}"
            cause = _cause(failure(row + 1) or error)
            raise TableError(f"{place}: {quoted(expression.written)} fails: {cause}.") from None

    def _check_finite(self, column: int, values: pl.Series, lines: NDArray[np.int64], is_bound: bool) -> None:
        for row in (values.is_nan() if is_bound else ~values.is_finite()).arg_true().head(1):
            raise self._table.error(
                int(lines[row]),
                column,
                f"{quoted(self._derived[column].written)} gives {values[row]}. Leave such rows out with ",
                Option("where"),
                ", or make the value missing with CASE WHEN.",
            )


def _run(expression: _BoundExpression, inputs: list[pl.Series], rows: int) -> pl.Series:
    frame = pl.DataFrame({ZEROS: np.zeros(rows)} | {f"c{k}": values for k, values in enumerate(inputs)})
    # Polars takes a column of one row for a constant, and then may round differently.
    frame = pl.concat([frame, frame]) if rows == 1 else frame

    def value(sql: str) -> pl.Series:
        query = frame.rechunk().lazy().sql(f"SELECT ({sql}) AS result, {ZEROS} FROM self")
        return query.collect(engine="in-memory")["result"]

    for k, (function, arguments) in enumerate(expression.steps):
        step = _remainder if function == "mod" else _as_text
        frame = frame.with_columns(step(*map(value, arguments)).alias(f"s{k}"))
    return value(expression.sql).head(rows)


def _remainder(*operands: pl.Series) -> pl.Series:
    """Return the exact remainder, with the dividend's sign as in standard SQL."""
    if not all(operand.dtype.is_numeric() for operand in operands):
        raise SqlError("a remainder needs two numbers.")
    dividend, divisor = (operand.cast(pl.Float64) for operand in operands)
    with np.errstate(invalid="ignore"):
        values = np.fmod(dividend.to_numpy(), divisor.to_numpy()) + 0.0  # The sum turns -0 into 0.
    return pl.Series(values).set(dividend.is_null() | divisor.is_null(), None)


def _as_text(*operands: pl.Series) -> pl.Series:
    return operands[0].cast(pl.String).str.strip_suffix(".0")


def _as_stored(values: pl.Series) -> pl.Series:
    """Return true and false as 1 and 0."""
    return values.cast(pl.Int8) if values.dtype == pl.Boolean else values


def _cause(error: BaseException) -> str:
    """Return the first line of Polars' message, without the names that it was given for the columns."""
    return str(error).partition("\n")[0].partition(" in column ")[0].partition(" (lhs")[0].rstrip(". ")


def _refusal(option: str, written: str, problem: str) -> TableError:
    return TableError(Message(Option(option), f" {quoted(written)}: ", problem))
