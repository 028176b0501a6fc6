"""Carry out `reduce`: read the table's moments, choose and weight rows, and return them as the table had them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from censorctl.numerics.arrays import Floats
from censorctl.reader.cells import name_key, quoted
from censorctl.reader.options import ReadOptions
from censorctl.reader.reading import list_files
from censorctl.reader.schema import Feature, Schema
from censorctl.reader.source import Progress
from censorctl.reduction.moments import Moments, least_moments
from censorctl.reduction.selecting import AGREEMENT, Selection, select, select_all
from censorctl.support.options import InputError, Message, Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.request import TableRequest, as_texts, column_name
from censorctl.tabular.routes.factoring import triangle_of_stream
from censorctl.tabular.rows.opening import open_rows
from censorctl.tabular.rows.stream import Stream
from censorctl.tabular.settings import ROW_WEIGHT, RowSettings

MOST_MOMENTS = 2500
"""Calibration holds three square matrices of this size, 150 MB in all."""
# A table with more moments than the limit, and no more rows than this, is kept whole.
_LONGEST_WHOLE = 3 * MOST_MOMENTS
_LARGEST_WHOLE_NUMBER = 2**53


@dataclass(frozen=True)
class ReduceRequest(TableRequest):
    """The arguments of `reduce`. `rows` is the least number of rows to return."""

    rows: int | None = None
    seed: int = 0

    @classmethod
    def of(cls, sources: Any, given: Mapping[str, Any]) -> Self:
        """Take the options by their names in Python. The target may be listed among the columns too."""
        target = column_name(given, "target")
        responses = () if target is None else (target,)
        columns = None if given["columns"] is None else as_texts(given["columns"])
        features = columns and [name for name in columns if name_key(name) not in map(name_key, responses)]
        others: dict[str, Any] = {name: as_texts(given[name]) for name in ("exclude", "categorical", "copy")}
        others |= {name: given[name] for name in ("rows", "seed", "jobs", "scheduler")}
        return cls(sources, RowSettings(responses), ReadOptions.from_keywords(given), features, **others)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value, least in (
            ("rows", 1 if self.rows is None else self.rows, 1),
            ("seed", self.seed, 0),
        ):
            if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
                raise FitError(Option(name), f" takes a whole number from {least}, not {value!r}.")


class Reduction(NamedTuple):
    """The small table, and what is known of it. `error` bounds the change in a coefficient, in standard errors."""

    table: pl.DataFrame
    columns: tuple[Feature, ...]
    target: str | None
    rows: int
    rows_skipped: int
    error: float
    notices: list[str]
    warnings: list[str]


def reduce_table(request: ReduceRequest, progress: Progress) -> Reduction:
    """Reduce as asked. Raises FitError or TableError for bad input, and if the moments cannot be matched."""
    try:
        found = _reduce(request, progress)
    except InputError as error:
        raise type(error)(_in_own_terms(error.message)) from None
    return found._replace(
        notices=[*map(_in_own_terms, found.notices)], warnings=[*map(_in_own_terms, found.warnings)]
    )


def _reduce(request: ReduceRequest, progress: Progress) -> Reduction:
    notices: list[str] = []
    one_model = bool(request.settings.responses)

    def check_size(schema: Schema, rows: int) -> None:
        if not (schema.features or one_model):
            raise FitError(
                "the table has no column of numbers. Name categories with ", Option("columns"), "."
            )
        _check_moments(least_moments(schema, one_model=one_model), rows, one_model)

    with open_rows(
        request, list_files(request.sources, notices), progress, notices, on_block=check_size
    ) as stream:
        _check_columns(stream, request)
        read = partial(stream.reduce, replay=bool(request.copy))
        width = len(stream.schema.features) + one_model
        if least_moments(stream.schema, one_model=one_model) > MOST_MOMENTS:
            # The table is refused or kept whole, so the moments, which may not fit in memory, are not needed.
            check_size(stream.schema, stream.reduce(_count_rows))
            chosen = select_all(read, stream.rows)
        else:
            R = stream.reduce(triangle_of_stream).R
            check_size(stream.schema, stream.rows)
            shift = np.append(stream.shift, stream.centring.target_shift)
            moments = Moments(R, stream.schema, shift, stream.rows, has_target=one_model)
            _check_moments(len(moments), stream.rows, one_model)
            chosen = select(moments, read, width, request.rows or 0, request.seed)
        columns = (*stream.schema.features, *map(Feature, stream.settings.responses))
        table, report = _frame(chosen, columns, stream), stream.report
    warnings = report.warnings.merged()
    if request.rows and len(table) > max(1.1 * request.rows, request.rows + 10):
        notices.append(Message(Option("rows", request.rows), " is too few to match these columns' moments."))
    if chosen.error > AGREEMENT:
        warnings.append(
            f"Coefficients are shown to agree only to {chosen.error:.0e} of a standard error, not {AGREEMENT:.0e}. "
            "Some columns are so nearly collinear that rounding limits any fit that holds them all."
        )
    target = stream.settings.responses[0] if one_model else None
    return Reduction(
        table,
        stream.schema.features,
        target,
        stream.rows,
        report.tally.rows_skipped,
        chosen.error,
        report.notices.merged() + notices,
        warnings,
    )


def _count_rows(stream: Stream) -> int:
    return sum(map(len, stream.blocks()))


def _check_moments(moments: int, rows: int, one_model: bool) -> None:
    if moments > MOST_MOMENTS and rows > _LONGEST_WHOLE:
        way_out = Message("Name a ", Option("target"), ", which is exact for that one model, or choose")
        raise FitError(
            f"these columns have at least {moments:,} distinct moments, and the limit is {MOST_MOMENTS:,}. ",
            *("Choose" if one_model else way_out, " fewer with ", Option("columns"), "."),
        )


def _check_columns(stream: Stream, request: ReduceRequest) -> None:
    if stream.settings.intervals:
        raise FitError("the target has cells such as <4, and the moments do not decide a Tobit fit.")
    choice = stream.reader.choice
    unheeded = {*map(name_key, choice.columns)} - {*map(name_key, request.exclude)}
    if ROW_WEIGHT in {*unheeded, *map(name_key, choice.names)}:
        raise FitError(
            f"the table has a column {quoted(ROW_WEIGHT)}, as a reduced table has, and its weights would be lost. ",
            *("Reduce the whole table, or disregard them with ", Option("exclude", ROW_WEIGHT), "."),
        )


def _frame(chosen: Selection, columns: Sequence[Feature], stream: Stream) -> pl.DataFrame:
    """Return the rows with their labels and types, then the copied columns, then the weights."""
    types = stream.reader.stored_types
    series = {
        column.name: _restored(values, column, types.get(column.name))
        for column, values in zip(columns, chosen.rows.values.T, strict=True)
    }
    for copied in () if chosen.rows.copied is None else chosen.rows.copied:
        series.setdefault(copied.name, copied)
    return pl.DataFrame(series | {ROW_WEIGHT: pl.Series(chosen.weights)})


def _restored(values: Floats, column: Feature, kind: pl.DataType | None) -> pl.Series:
    """Return a column in the type `kind` of its first file, if that loses nothing. Text has no type."""
    if column.categories is not None:
        labels = pl.Series(column.categories, dtype=pl.String)
        return _typed_labels(labels, kind).gather(values.astype(np.int64))
    numbers = pl.Series(values)
    if kind is None or kind == pl.String:
        kind = pl.Int64()
    # float32 stays widened, since its short decimal form in a text file would be another number.
    if (kind.is_integer() or kind == pl.Boolean) and np.abs(values).max() <= _LARGEST_WHOLE_NUMBER:
        typed = numbers.cast(kind, strict=False)
        if typed.cast(pl.Float64).equals(numbers):
            return typed
    return numbers


def _typed_labels(labels: pl.Series, kind: pl.DataType | None) -> pl.Series:
    """Return distinct labels in the type `kind`, if all have a value there and they stay distinct."""
    if kind == pl.Boolean:
        return labels == "true" if labels.is_in(["true", "false"]).all() else labels
    if kind is not None and (kind.is_numeric() or kind in (pl.Date, pl.Categorical, pl.Enum)):
        with suppress(pl.exceptions.PolarsError):
            if (typed := labels.cast(kind)).is_unique().all():
                return typed
    return labels


def _in_own_terms(text: str) -> str:
    """The reader calls the chosen columns features, where `reduce` has `columns`."""

    def renamed(part: str | Option) -> str | Option:
        return Option("columns", part.value) if isinstance(part, Option) and part.name == "features" else part

    return Message(*map(renamed, text.parts)) if isinstance(text, Message) else text
