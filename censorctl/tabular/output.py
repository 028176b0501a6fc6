"""Writing files in the format that their names ask for, so that no input and no earlier result is lost."""

import bz2
import csv
import gzip
import io
import lzma
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import polars as pl

from censorctl.reader.cells import PADDING, looks_like_number
from censorctl.support import files
from censorctl.support.options import Option
from censorctl.support.text import safe_cell
from censorctl.tabular.errors import FitError
from censorctl.tabular.stacking import stacked

_COMPRESSIONS: dict[str, Callable[[IO[bytes]], Any]] = {
    # With no name and no time in its header, the same content gives the same bytes.
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb", preset=1),  # noqa: SIM115
}
_DELIMITERS = {".csv": ",", ".tsv": "\t", ".tab": "\t", ".psv": "|"}
_PARQUET = ".parquet", ".pq", ".parq"
# A name with any other ending, such as .txt or .out, promises no format.
_FORMATS = frozenset(
    {*_DELIMITERS, *_PARQUET, *_COMPRESSIONS, ".json", ".xlsx"}
    | {".zip", ".zst", ".zstd", ".lz4", ".lzma", ".br", ".7z", ".rar", ".tar", ".tgz", ".gzip", ".z"}
    | {".xls", ".xlsm", ".xlsb", ".ods", ".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".nc"}
    | {".arrow", ".feather", ".ipc", ".orc", ".avro", ".db", ".sqlite", ".duckdb", ".dbf", ".arff"}
    | {".dta", ".sav", ".sas7bdat", ".xpt", ".rds", ".rda", ".rdata", ".pkl", ".pickle", ".joblib", ".onnx"}
    | {".jsonl", ".ndjson", ".yaml", ".yml", ".toml", ".xml", ".html", ".md", ".tex", ".pdf", ".png", ".docx"}
)
_SHEET_ROWS = 1 << 20
_LARGEST_IN_A_CELL = (
    10**15
)  # Excel keeps 15 digits, so a longer whole number, such as an id, is written as text.


def check_table_output(option: str, path: Path, others: Sequence[str | Path | None]) -> None:
    """Refuse, before any work, a name for a table that asks for a format that is not written, or is unusable."""
    kind, compression = _suffixes(path)
    if kind in _FORMATS - {*_DELIMITERS, *(() if compression else (*_PARQUET, ".xlsx"))}:
        raise FitError(
            Option(option),
            f" cannot write a table as {kind}{compression}. Name it .csv or .tsv (also with .gz, .bz2 or .xz), "
            ".parquet or .xlsx.",
        )
    _check_path(option, path, others)


def check_model_output(option: str, path: Path, others: Sequence[str | Path | None]) -> None:
    """Do the same for a model."""
    _check_path(option, path, others)
    if (kind := _suffixes(path)[0]) in _FORMATS - {".json"}:
        raise FitError(Option(option), f" cannot write a model as {kind}. Name it .json or .json.gz.")


def write_table(path: Path, frames: pl.DataFrame | Iterable[pl.DataFrame]) -> None:
    """Write a frame, or one or more with the same columns, holding only one in memory."""
    frames, kind = [frames] if isinstance(frames, pl.DataFrame) else frames, _suffixes(path)[0]
    if kind in (*_PARQUET, ".xlsx"):
        with _naming_faults(path), files.replacing(path) as file:
            (_write_workbook if kind == ".xlsx" else _write_parquet)(file, frames)
    else:
        with replacing(path) as text:
            write_delimited(text, frames, _DELIMITERS.get(kind, ","))


def write_delimited(output: IO[str], frames: Iterable[pl.DataFrame], delimiter: str = ",") -> None:
    """Write text that a spreadsheet will not evaluate. The header waits for the first frame."""
    for count, frame in enumerate(frames):
        if not count:
            csv.writer(output, delimiter=delimiter, lineterminator="\n").writerow(
                map(safe_cell, frame.columns)
            )
        output.write(
            pl.DataFrame(list(map(_safe, frame))).write_csv(include_header=False, separator=delimiter)
        )


@contextmanager
def replacing(path: Path) -> Iterator[IO[str]]:
    """Write text, compressed if the name asks for it, that takes the place of `path` only once it is whole."""
    with _naming_faults(path), ExitStack() as stack:
        file = stack.enter_context(files.replacing(path))
        if compression := _suffixes(path)[1]:
            file = stack.enter_context(_COMPRESSIONS[compression](file))
        text = io.TextIOWrapper(file, "utf-8", newline="", write_through=True)
        stack.callback(text.detach)
        yield text


def _suffixes(path: Path) -> tuple[str, str]:
    """Return the ending that names the format, and the one that names a compression, if any."""
    last = path.suffix.lower()
    return (Path(path.stem).suffix.lower(), last) if last in _COMPRESSIONS else (last, "")


def _safe(cells: pl.Series) -> pl.Series:
    """Keep text as it is, but for the apostrophe that stops a formula. A number loses its padding."""
    if cells.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return cells

    def safe(cell: str) -> str:
        trimmed = cell.strip(PADDING)
        return safe_cell(trimmed if trimmed != cell and looks_like_number(trimmed) else cell)

    return pl.Series(cells.name, [safe(cell) if cell else None for cell in cells.to_list()], dtype=pl.String)


def _write_parquet(file: IO[bytes], frames: Iterable[pl.DataFrame]) -> None:
    # Polars cannot append to a Parquet file, but it can stream from several into one.
    with tempfile.TemporaryDirectory(prefix="censorctl-") as folder:
        parts = []
        try:
            for count, frame in enumerate(frames):
                parts.append(whole := Path(folder, str(count)))
                frame.write_parquet(whole)
            if len(parts) > 1:
                scans = [pl.scan_parquet(part, glob=False) for part in parts]
                stacked(scans).sink_parquet(whole := Path(folder, "whole"))
        except pl.exceptions.PolarsError as error:
            raise OSError(0, str(error).splitlines()[0]) from None
        with whole.open("rb") as source:
            shutil.copyfileobj(source, file)


def _write_workbook(file: IO[bytes], frames: Iterable[pl.DataFrame]) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils.exceptions import IllegalCharacterError

    def cell(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else cell(str(value))
        if not (
            isinstance(value, str | float) or (isinstance(value, int) and abs(value) > _LARGEST_IN_A_CELL)
        ):
            return value
        # Left to itself, openpyxl rounds a number to 16 digits, and makes a formula of text that starts with =.
        typed = WriteOnlyCell(sheet, str(value))
        typed.data_type = "n" if isinstance(value, float) else "s"
        return typed

    book, rows = openpyxl.Workbook(write_only=True), 0
    sheet = book.create_sheet("table")
    try:
        for frame in frames:
            lines = [*([] if rows else [frame.columns]), *frame.iter_rows()]
            if (rows := rows + len(lines)) > _SHEET_ROWS:
                raise OSError(0, f"a sheet holds at most {_SHEET_ROWS:,} rows. Name it .csv or .parquet")
            try:
                for line in lines:
                    sheet.append(list(map(cell, line)))
            except (IllegalCharacterError, TypeError, ValueError):
                raise OSError(
                    0, "a workbook cannot hold one of the values. Name it .csv or .parquet"
                ) from None
    finally:
        book.save(file)  # This also removes the sheet's temporary file.


def _check_path(option: str, path: Path, others: Sequence[str | Path | None]) -> None:
    for other in others:
        if other is not None and _same_file(path, other):
            raise FitError(
                Option(option), f" {path} would overwrite a file that this command uses. Choose another name."
            )
    if str(path) == "-" or path.is_dir():
        raise FitError(Option(option), f" takes the name of a file, not {str(path)!r}.")
    if not files.is_device(path):
        with _naming_faults(path), tempfile.TemporaryFile(dir=path.resolve().parent):
            pass


def _same_file(path: Path, other: str | Path) -> bool:
    if not path.exists():
        return path.resolve() == Path(other).resolve()
    try:
        return path.is_file() and os.path.samestat(path.stat(), os.stat(0 if other == "-" else other))
    except OSError:
        return False


@contextmanager
def _naming_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FitError(f"cannot write {path}: {error.strerror}.") from None
