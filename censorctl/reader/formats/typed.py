"""Tables whose columns carry their types. Their base class, Parquet and .npy."""

import json
import os
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.reader.base import Chunk, Expected, OpenTable
from censorctl.reader.cells import quoted
from censorctl.reader.formats.row_groups import row_group_sizes
from censorctl.reader.options import EmptyTableError, ReadOptions, TableError
from censorctl.reader.source import Progress

# 4 MB of numbers: enough to hide the cost of a call for each column, and few enough to stay in the cache.
_CHUNK_CELLS = 500_000
# A read of Parquet parses the footer anew, so it takes at least 16 MB of numbers. Memory bounds it at 64 MB.
_MIN_CHUNKS_PER_READ, _MAX_CHUNKS_PER_READ = 4, 16

_READ_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError, EOFError)


class _OnDemand(dict[int, pl.Series]):
    """Columns that are read when one of them is first asked for."""

    def __init__(self, read: Callable[[], dict[int, pl.Series]]) -> None:
        self._read = read

    def __missing__(self, column: int) -> pl.Series:
        self.update(columns := self._read())
        return columns[column]


class TypedTable(OpenTable):
    """A table that can be read from any row on. `_open` sets the header, `_height` and `_types`."""

    row_word = "row"
    free_layout = False
    ignored_options = ("delimiter", "encoding", "header", "sheet", "use_lines")
    _reads_ahead = False
    """Whether a thread decodes the next rows while the caller computes on these."""
    _format: str
    _height: int
    _types: list[pl.DataType]

    def __init__(
        self, label: str, origin: Any, options: ReadOptions, expected: Expected, progress: Progress
    ) -> None:
        """`origin` is a file's path, or a data frame."""
        super().__init__(label, options, expected)
        self._origin, self._progress = origin, progress
        with self._as_table_errors():
            self._open()
        if not self.width:
            raise EmptyTableError(f"{label} is empty.")
        self._numeric = {i for i, kind in enumerate(self._types) if kind.is_numeric()}
        self._sample_rows = min(_rows_in_a_chunk(self.width), self._height)
        self.sample = Chunk(self._chunk(0, self._sample_rows, {}).lines, _OnDemand(self._read_sample))

    def _open(self) -> None:
        raise NotImplementedError

    def _slice(self, start: int, rows: int, columns: list[int]) -> list[pl.Series]:
        raise NotImplementedError

    def _read_boundaries(self, chunk_rows: int) -> list[int]:
        """Return the rows at which one read ends and the next starts, from 0 to the height."""
        return [*range(0, self._height, chunk_rows), self._height]

    def stored_type(self, column: int) -> pl.DataType | None:
        return self._types[column] if column < self.width else super().stored_type(column)

    def _read_sample(self) -> dict[int, pl.Series]:
        def read(columns: list[int]) -> dict[int, pl.Series]:
            series = self._slice(0, self._sample_rows, columns) if columns else []
            return self._chunk(0, self._sample_rows, dict(zip(columns, series, strict=True))).columns

        # A column that is costly or impossible to read counts as text, and is read only if it is asked for.
        sample = dict.fromkeys(range(self.width), pl.repeat("text", len(self.sample.lines), eager=True))
        simple = [i for i, kind in enumerate(self._types) if not (kind.is_nested() or kind == pl.Binary)]
        try:
            return sample | read(simple)
        except _READ_ERRORS:
            for i in simple:
                try:
                    sample |= read([i])
                except _READ_ERRORS:
                    self.warnings.append(f"The column {quoted(self.names[i])} cannot be read.")
        return sample

    def _chunks(self, numbers: Collection[int], texts: Collection[int]) -> Iterator[Chunk]:
        columns = sorted({*numbers, *texts})
        step = _rows_in_a_chunk(len(columns))
        reads = list(pairwise(self._read_boundaries(step)))

        def read(first: int, end: int) -> list[pl.Series]:
            return self._slice(first, end - first, columns) if columns else []

        with self._as_table_errors(), ThreadPoolExecutor(1) as pool:
            ahead: Future[list[pl.Series]] | None = None
            for k, (first, end) in enumerate(reads):
                series, ahead = ahead.result() if ahead else read(first, end), None
                for start in range(first, end, step):
                    count = min(step, end - start)
                    self._progress(start + count, self._height, "rows")
                    cut = (whole.slice(start - first, count) for whole in series)
                    yield self._chunk(start, count, dict(zip(columns, cut, strict=True)))
                    # Not before the first chunk is taken, which is all that some callers want.
                    if self._reads_ahead and not ahead and k + 1 < len(reads):
                        ahead = pool.submit(read, *reads[k + 1])

    def _chunk(self, start: int, rows: int, columns: dict[int, pl.Series]) -> Chunk:
        lines = np.arange(start + 1, start + rows + 1, dtype=np.int64)
        if self.options.skips(start + 1, start + rows):
            keep = np.array([not self.options.skips(line, line) for line in lines.tolist()], dtype=bool)
            lines, columns = lines[keep], {i: series.filter(keep) for i, series in columns.items()}
        return Chunk(lines, {i: s if i in self._numeric else _simplified(s) for i, s in columns.items()})

    @contextmanager
    def _as_table_errors(self) -> Iterator[None]:
        try:
            yield
        except TableError:
            raise
        except _READ_ERRORS as error:
            cause = str(error).partition("\n")[0]
            raise TableError(f"{self.label} is not a readable {self._format}: {cause}") from None


def _rows_in_a_chunk(columns: int) -> int:
    return max(_CHUNK_CELLS // max(columns, 4), 100)


def _simplified(series: pl.Series) -> pl.Series:
    """Reduce a column to numbers, times or text."""
    kind = series.dtype
    if kind.is_numeric():
        return series
    series = series.alias("")  # polars takes a name such as ^x.*$ for a pattern.
    if kind == pl.Duration:
        return series.dt.to_string()
    if isinstance(kind, pl.Datetime) and (kind.time_zone or "").startswith(("+", "-")):
        return series.to_physical().cast(pl.Datetime(kind.time_unit, "UTC"))
    if kind.is_temporal():
        return series
    if kind in (pl.String, pl.Boolean, pl.Categorical, pl.Enum, pl.Null):
        return series.cast(pl.String)
    # An extension type, such as a period of pandas, is stored as numbers that do not mean what they say.
    prefix = "" if kind.is_nested() or kind in (pl.Binary, pl.Object) else "#"
    cells = [None if value is None else f"{prefix}{value}" for value in series.to_list()]
    return pl.Series(cells, dtype=pl.String)


class ParquetTable(TypedTable):
    """A Parquet file."""

    _format = "Parquet file"
    _reads_ahead = True

    def _open(self) -> None:
        # Without this, one column in a time zone such as +05:30 keeps polars from opening the file.
        os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
        schema = (frame := self._scan()).collect_schema()
        self._names, self._types = schema.names(), schema.dtypes()
        self.set_header(self._names)
        self._height = frame.select(pl.len()).collect().item()
        of_pandas = self._pandas_categoricals()
        self.declared_text = {
            i
            for i, (name, kind) in enumerate(schema.items())
            if kind in (pl.Categorical, pl.Enum) or name in of_pandas
        }

    def _pandas_categoricals(self) -> set[str]:
        """Return the columns that pandas marked as categorical, which it does for numbers too."""
        with suppress(*_READ_ERRORS, KeyError, TypeError), self._origin.open("rb") as file:
            columns = json.loads(pl.read_parquet_metadata(file)["pandas"])["columns"]
            return {column["field_name"] for column in columns if column["pandas_type"] == "categorical"}
        return set()

    def _read_boundaries(self, chunk_rows: int) -> list[int]:
        """Read whole row groups where that fits in memory, since one that two reads share is decoded twice."""
        sizes = row_group_sizes(self._origin)
        bounds, most = [0], _MAX_CHUNKS_PER_READ * chunk_rows
        for end in accumulate(sizes if sum(sizes) == self._height else [self._height]):
            if end - bounds[-1] >= _MIN_CHUNKS_PER_READ * chunk_rows or end == self._height > bounds[-1]:
                bounds += [*range(bounds[-1] + most, end, most), end]
        return bounds

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self._origin.resolve(), glob=False, hive_partitioning=False)

    def _slice(self, start: int, rows: int, columns: list[int]) -> list[pl.Series]:
        # A new scan reads the footer again. With the old footer of a file that has shrunk, polars panics.
        # Some versions of polars take a name such as ^x.*$ for a pattern, even if it is chosen by position.
        frame = self._scan().rename({name: str(i) for i, name in enumerate(self._names)})
        return frame.select([str(i) for i in columns]).slice(start, rows).collect().get_columns()


class NpyTable(TypedTable):
    """A matrix, whose columns have no names, or an array of records."""

    _format = ".npy file"

    def _open(self) -> None:
        array = np.load(self._origin, mmap_mode="r", allow_pickle=False)  # Only its header is read.
        fields = array.dtype.names
        if array.ndim not in ((1,) if fields else (1, 2)) or not (fields or array.dtype.kind in "biufUSM"):
            raise TableError(
                f"{self.label} holds {array.dtype} in the shape {array.shape}; "
                "expected a matrix of real numbers or an array of records."
            )
        self.has_header = bool(fields)
        self.set_header(fields or [""] * (array.shape[1] if array.ndim == 2 else 1))
        self._height, self._dtype, self._offset = len(array), array.dtype, array.offset
        self._by_column = array.ndim == 2 and not array.flags.c_contiguous
        self._types = [series.dtype for series in self._slice(0, 1, list(range(self.width)))]

    def _slice(self, start: int, rows: int, columns: list[int]) -> list[pl.Series]:
        # Read and not mapped: a mapped file that shrinks kills the process, and its pages count as memory.
        rows, fields = min(rows, self._height - start), self._dtype.names
        if self._by_column:
            return [series_of(self._read(i * self._height + start, rows)) for i in columns]
        if fields:
            records = self._read(start, rows)
            return [series_of(records[fields[i]]) for i in columns]
        # Few columns of a wide matrix make long chunks, so the rows come a part at a time.
        picked, step = np.empty((len(columns), rows), self._dtype), _rows_in_a_chunk(self.width)
        for done in range(0, rows if columns else 0, step):
            count = min(step, rows - done)
            part = self._read((start + done) * self.width, count * self.width).reshape(count, self.width)
            picked[:, done : done + count] = part[:, columns].T
        return list(map(series_of, picked))

    def _read(self, first: int, count: int) -> NDArray[Any]:
        items = np.fromfile(
            self._origin, self._dtype, count, offset=self._offset + first * self._dtype.itemsize
        )
        if len(items) < count:
            raise EOFError("it ends too early")
        return items


def series_of(array: NDArray[Any]) -> pl.Series:
    """Copy a NumPy column. What is neither a real number nor a time becomes text."""
    kind = array.dtype.kind
    if array.ndim > 1 or kind not in "biufUSM":
        return pl.Series([str(value) for value in array], dtype=pl.String)
    if kind == "f":
        return pl.Series(np.array(array, dtype=np.float32 if array.itemsize == 4 else np.float64))
    if kind == "S":
        return pl.Series([value.decode(errors="replace") for value in array.tolist()], dtype=pl.String)
    return pl.Series(np.array(array, "datetime64[us]" if kind == "M" else array.dtype.newbyteorder("=")))
