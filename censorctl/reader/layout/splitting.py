"""Split a block of delimited text into cells: quickly when it is regular, row by row when it is not."""

import csv
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.reader.base import TextRow
from censorctl.reader.cells import PADDING
from censorctl.reader.options import MAX_LINE_BYTES

_QUOTE, _NEWLINE = ord('"'), ord("\n")
# Each badly quoted line starts the splitting anew, so their number is bounded.
_MAX_BAD_TITLES = 20


class Split(NamedTuple):
    """The rows before the first badly quoted one, how many lines they take, and whether a quote is open."""

    rows: list[TextRow]
    lines: int
    unclosed: bool = False


def split_rows(lines: list[str], delimiter: str, first_line: int) -> Split:
    """Split lines into rows. A space as delimiter stands for any run of spaces and tabs."""
    if csv.field_size_limit() < 4 * MAX_LINE_BYTES:
        csv.field_size_limit(4 * MAX_LINE_BYTES)
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip(" ") for line in lines]
    elif any('" ' in line for line in lines):
        # Take out spaces after a closing quote. Every quoted field is matched, so that none is entered midway.
        end = re.escape(delimiter)
        field = re.compile(f'((?:^|(?<={end})) *"(?:[^"]|"")*+")(?: +(?={end}|$))?', re.MULTILINE)
        lines = field.sub(r"\1", "\n".join(lines)).split("\n")
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows, done = [], 0
    try:
        for cells in reader:
            rows.append(TextRow(first_line + done, cells))
            done = reader.line_num
    except csv.Error as error:
        return Split(rows, done, unclosed="expected after" not in str(error))
    return Split(rows, done)


def split_leniently(lines: list[str], delimiter: str) -> list[TextRow]:
    """Split a file's first lines, where a title may hold any quotes. Such a line becomes one cell."""
    rows: list[TextRow] = []
    start = 0
    for _ in range(_MAX_BAD_TITLES):
        split = split_rows(lines[start:], delimiter, start + 1)
        rows += split.rows
        start += split.lines + 1
        if start > len(lines):
            break
        rows.append(TextRow(start, [lines[start - 1]]))
    return rows


def badly_quoted_field(line: str, delimiter: str) -> int:
    """Return the position of the first field whose quote does not close where it should."""
    end = re.escape(delimiter)
    field = re.compile(f' *+(?:"(?:[^"]|"")*+" *|(?!")[^{end}]*){end}')
    count = start = 0
    while match := field.match(line, start):
        count, start = count + 1, match.end()
    return count


class RegularBlock(NamedTuple):
    """A block's columns, and for each of its lines whether it is a row and not blank."""

    columns: dict[int, pl.Series]
    is_row: NDArray[np.bool_]


def split_regular(
    data: bytes, delimiter: str, width: int, numbers: Collection[int], texts: Collection[int]
) -> RegularBlock | None:
    """Return the given columns if each line is blank or one row of `width` fields; otherwise None."""
    if (columns := _columns(data, delimiter, width, numbers, texts)) is not None:
        return RegularBlock(columns, np.ones(len(columns[width - 1]), dtype=bool))
    codes = np.frombuffer(data, dtype=np.uint8)
    ends = np.flatnonzero(codes == _NEWLINE)
    is_row = np.diff(ends, prepend=-1) > 1
    if width == 1 or is_row.all() or not is_row.any():
        return None
    columns = _columns(np.delete(codes, ends[~is_row]).tobytes(), delimiter, width, numbers, texts)
    return None if columns is None else RegularBlock(columns, is_row)


def _columns(
    data: bytes, delimiter: str, width: int, numbers: Collection[int], texts: Collection[int]
) -> dict[int, pl.Series] | None:
    """Parse lines that are each one row of `width` fields, not all empty. Return None for any others.

    polars pads a short row and overlooks a long one, so the fields are counted here.
    """
    if delimiter == " " and (b"\t" in data or b"  " in data):
        return None
    codes = np.frombuffer(data, dtype=np.uint8)
    has_quotes = b'"' in data
    if has_quotes and not _fields_line_up(codes, ord(delimiter), width):
        return None
    height = int(np.count_nonzero(codes == _NEWLINE))
    if not has_quotes and np.count_nonzero(codes == ord(delimiter)) != height * (width - 1):
        return None
    wanted = sorted({*numbers, *texts, width - 1})
    frame = _parse(data, delimiter, width, wanted, set(numbers))
    if frame is None and numbers:
        frame = _parse(data, delimiter, width, wanted, set())
    if frame is None or frame.height != height:
        return None
    columns = {int(series.name): series for series in frame}
    # With the total right, a long row needs a short one, and that leaves a gap in the last column.
    if columns[width - 1].has_nulls() and not (has_quotes or _fields_line_up(codes, ord(delimiter), width)):
        return None
    if delimiter == " " and any(series.has_nulls() for series in frame):
        return None
    if not has_quotes and b" " in data:
        # As in `split_rows`, spaces after a delimiter are no part of the cell.
        columns = {i: c.str.strip_chars_start(" ") if c.dtype == pl.String else c for i, c in columns.items()}
    blank = np.ones(height, dtype=bool)
    for series in frame:
        empty = series.str.strip_chars(PADDING) == "" if series.dtype == pl.String else series.is_null()
        blank &= empty.fill_null(True).to_numpy()
        if not blank.any():
            return columns
    return None


def _parse(
    data: bytes, delimiter: str, width: int, wanted: list[int], numbers: set[int]
) -> pl.DataFrame | None:
    schema = {str(i): pl.Float64 if i in numbers else pl.String for i in range(width)}
    # A leading line keeps polars from taking the block's first bytes for a mark of compression.
    header = delimiter.join(schema).encode() + b"\n" if not data[:1].isdigit() else b""
    try:
        frame = pl.scan_csv(header + data, has_header=bool(header), separator=delimiter, schema=schema)
        return frame.select(str(i) for i in wanted).collect()
    except pl.exceptions.PolarsError:
        return None


def _fields_line_up(codes: NDArray[np.uint8], delimiter: int, width: int) -> bool:
    ends = np.flatnonzero((codes == delimiter) | (codes == _NEWLINE))
    quotes = np.flatnonzero(codes == _QUOTE)
    if len(quotes):
        # Each quote must open a field, close one, or be half of a doubled quote. Index -1 is the final LF.
        beside = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
        if len(quotes) % 2 or not np.isin(beside, [delimiter, _NEWLINE, _QUOTE]).all():
            return False
        ends = ends[np.searchsorted(quotes, ends) % 2 == 0]
    lines = np.count_nonzero(codes == _NEWLINE)
    return len(ends) == lines * width and bool((codes[ends[width - 1 :: width]] == _NEWLINE).all())
