"""Find columns by name, tell what they hold, and choose the features."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from censorctl.reader.base import OpenTable
from censorctl.reader.cells import (
    PADDING,
    UNSTORED_FORMULA,
    clean_name,
    listed,
    looks_like_date,
    looks_like_number,
    name_key,
    quoted,
)
from censorctl.reader.options import TableError
from censorctl.reader.values.notation import common_unit, is_boolean, sample_cells
from censorctl.support.messages import nearest
from censorctl.support.options import Message, Option

NUMBERS, TEXT, DATES, EMPTY, ROW_NUMBERS = "numbers", "text", "dates or times", "empty", "row numbers"
FORMULAS = "formulas without stored values. Recalculate the workbook in a spreadsheet, and save it"

# Values alone cannot tell a row number from a dose or a year, so the name has to say it too.
# Programs write these names above an index, which repeats wherever tables were stacked.
_INDEX = re.compile(r"row[ _.]?names?|unnamed: ?0(\.\d+)?|\.\.\.1|__index_level_\d+__")
_IDENTIFIER = re.compile(r"#|id|.*[ _.]id|row[ _.]?(id|no|nr|num|number|index)?|instant|unnamed: ?\d+")
_COUNTER = re.compile(
    r"index|idx|i|n|№|(s|sl|sr|serial|lfd|case|record|line|obs)?[ _.]*(no|nr|num|number)\.?|.*id"
    r"|obs|observation|case|record|line|seq|serial|sample"
)
_DATE_NAME = re.compile(r"(.*[ _.])?(date|datum|datetime|timestamp|fecha)([ _.].*)?")
# Spreadsheet day numbers, YYYYMMDD, and Unix seconds and milliseconds.
_DATE_RANGES = ((2e4, 8e4), (1.9e7, 2.1e7), (5e8, 4e9), (5e11, 4e12))
# The rows by which a column is taken for row numbers, and the shortest count that needs no name to be one.
INSPECTED_ROWS = 2000
_LONG_COUNT = 50


def find_column(table: OpenTable, name: str, *, by_position: bool = True) -> int:
    """Return the position of the column with this name, in any letter case, or with this number from 1."""
    for same in (clean_name, name_key):
        key = same(name)
        for names in (table.header, table.names):
            found = [i for i, candidate in enumerate(names) if candidate and same(candidate) == key]
            if len(found) > 1:
                places = " and ".join(str(i + 1) for i in found[:2])
                raise TableError(
                    f"{table.label}: columns {places} are both called {quoted(name)}. "
                    + ("Give the number of one." if by_position else "Rename one.")
                )
            if found:
                return found[0]
    if by_position and re.fullmatch(r"-?[0-9]{1,6}", name.strip()):
        columns = _from_the_right(table) if int(name) < 0 else range(len(table.names) - len(table.derived))
        if not 1 <= abs(int(name)) <= len(columns):
            raise TableError(
                f"{table.label} has no column {name}: they are numbered from 1 to {len(columns)}."
            )
        return columns[abs(int(name)) - 1]
    close = nearest(name, table.names)
    hint = f" Did you mean {quoted(close)}?" if close else ""
    if not table.has_header:
        hint += Message(" No header was found; if the first row is one, give ", Option("header", True), ".")
    if table.encoding and not table.options.encoding:
        hint += Message(" The file is not UTF-8; ", Option("encoding"), " names its code page.")
    raise TableError(f"{table.label} has no column {quoted(name)}. It has {listed(table.names, 30)}.", hint)


def _from_the_right(table: OpenTable) -> Sequence[int]:
    """Return the columns that -1, -2, ... stand for. A delimiter at the end of each line makes no column."""
    end = table.width
    while end > 1 and table.free_layout and not table.header[end - 1]:
        if (table.sample.columns[end - 1].str.strip_chars(PADDING) != "").any():
            break
        end -= 1
    return [*range(end), *range(table.width, len(table.names) - len(table.derived))][::-1]


def column_kind(table: OpenTable, column: int) -> str:
    """Tell from the sample whether a column holds numbers, text, dates or nothing."""
    series = table.sample.columns[column]
    if series.dtype.is_temporal():
        return DATES
    if column in table.derived:
        return NUMBERS if series.dtype.is_numeric() else TEXT
    if column in table.declared_text:
        return TEXT
    if series.dtype.is_numeric():
        return NUMBERS if series.cast(pl.Float64).is_not_nan().any() else EMPTY
    cells = sample_cells(table, column)
    if not cells:
        return EMPTY
    if 2 * cells.count(UNSTORED_FORMULA) > len(cells):
        return FORMULAS
    numbers = [cell for cell in cells if looks_like_number(cell)]
    # Numbers with some words among them are a fault to report, even when one word fills most rows.
    if 2 * len(numbers) >= len(cells) or 2 * len(set(numbers)) > len(set(cells)):
        return NUMBERS
    if is_boolean(cells) or common_unit(cells):
        return NUMBERS
    return DATES if 2 * sum(map(looks_like_date, cells)) > len(cells) else TEXT


def choose_features(
    table: OpenTable,
    responses: Sequence[int],
    features: Sequence[str] | None,
    exclude: Sequence[str] = (),
    categorical: Sequence[str] = (),
    side: Sequence[int] = (),
) -> tuple[dict[int, bool], list[int]]:
    """Return the positions of the features, true where categorical, and those left out as empty.

    A column in `side` has another use, and is a feature only if it is named as one.
    """
    forced = {find_column(table, name) for name in categorical}
    excluded = {find_column(table, name) for name in exclude}
    named = [find_column(table, name) for name in features or ()]
    for column in (*named, *forced):
        if column in responses:
            raise TableError(f"{quoted(table.names[column])} cannot be both the target and a feature.")
    if features is not None:
        named = [column for column in (*named, *sorted(forced)) if column not in excluded]
        return {i: i in forced or column_kind(table, i) in (TEXT, DATES) for i in named}, []
    chosen: dict[int, bool] = {}
    left_out: dict[str, list[int]] = {}
    for column in sorted(set(range(len(table.names))) - excluded - set(responses) - (set(side) - forced)):
        kind = NUMBERS if column in forced else column_kind(table, column)
        if kind == NUMBERS and column not in forced:
            kind = _kind_of_numbers(table, column)
        if kind == NUMBERS:
            chosen[column] = column in forced
        else:
            left_out.setdefault(kind, []).append(column)
    for kind, columns in left_out.items():
        if names := [table.names[i] for i in columns if kind != EMPTY or table.header[i]]:
            advice = Message(" ", Option("features"), " can name such a column.")
            table.notice(f"Left out {listed(names)}: {kind}.", "" if kind == FORMULAS else advice)
    return chosen, left_out.get(EMPTY, [])


def _kind_of_numbers(table: OpenTable, column: int) -> str:
    """Tell plain numbers from dates and from row numbers.

    Dates are day numbers or timestamps under a name such as `date`. Row numbers are an index of pandas or R,
    distinct values under a name such as `id`, a count under one such as `No.`, or a long count without a header.
    """
    series = table.sample.columns[column].head(INSPECTED_ROWS)
    if series.dtype == pl.String:
        series = series.str.strip_chars()
    values = series.cast(pl.Float64, strict=False).drop_nulls().to_numpy()
    name = name_key(re.sub(r"(?<=[a-z])(?=I[dD]$)", " ", table.header[column]))
    if len(values) < 2 or not np.isfinite(values).all():
        return NUMBERS
    if _DATE_NAME.fullmatch(name) and any(a <= values.min() and values.max() <= b for a, b in _DATE_RANGES):
        return DATES
    if (values != np.floor(values)).any():
        return NUMBERS
    follows = np.diff(values) == 1
    counts = bool(follows.all()) and values[0] in (0, 1)
    is_long = counts and len(values) >= _LONG_COUNT
    distinct = len(np.unique(values)) == len(values)
    if not table.has_header:
        is_index = is_long and column == 0 and len(table.names) > 2
    elif column == 0 and name in ("index", "idx", "level_0"):
        is_index = distinct or bool(
            (follows | np.isin(values[1:], (0, 1))).all() and 2 * follows.sum() > len(follows)
        )
    else:
        is_index = bool(
            not any(table.header[: column + 1])
            or _INDEX.fullmatch(name)
            or (distinct and _IDENTIFIER.fullmatch(name))
            or (counts and _COUNTER.fullmatch(name))
        )
    if is_long and not is_index:
        table.notice(
            f"{quoted(table.names[column])} counts the rows and is used as a feature; ",
            Option("exclude"),
            " leaves it out.",
        )
    return ROW_NUMBERS if is_index else NUMBERS
