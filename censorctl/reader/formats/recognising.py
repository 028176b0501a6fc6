"""Tell formats apart, above all those that we do not read, so that an error can name them."""

import re
from collections.abc import Iterable, Sequence
from pathlib import PurePosixPath

from censorctl.reader.options import TableError, line_option
from censorctl.support.options import Message

# A tar archive has its mark at byte 257.
MARK_BYTES = 512

_UNPACK = "Unpack it, or pipe its table to standard input."
_CONVERT = "Save its table as CSV or Parquet."
_BY_FIRST_BYTES = {
    rb"\x28\xb5\x2f\xfd": ("compressed with zstd", _UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", _UNPACK),
    rb"\x1f\x9d": ("compressed with Unix compress (.Z)", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb".{257}ustar(\x00|  \x00)": ("a tar archive", _UNPACK),
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel file", "Save it as .xlsx or CSV."),
    rb"ARROW1\x00|FEA1\x00|\xff\xff\xff\xff": ("an Arrow or Feather file", _CONVERT),
    rb"ORC[\x00-\x08\x0e-\x1f]": ("an ORC file", _CONVERT),
    rb"Obj\x01": ("an Avro file", _CONVERT),
    rb"SQLite format 3\x00": ("an SQLite database", _CONVERT),
    rb".{8}DUCK.\x00": ("a DuckDB database", _CONVERT),
    rb"\x89HDF": ("an HDF5 file", _CONVERT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _CONVERT),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", _CONVERT),
    rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\x00": ("a Stata file", _CONVERT),
    rb"\$FL[23]@": ("an SPSS file", _CONVERT),
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _CONVERT),
    rb"RD[XA][23]\n|X\n\x00\x00\x00": ("an R data file", _CONVERT),
    rb"\x80[\x02-\x05]": ("a Python pickle", _CONVERT),
    rb"%PDF-": ("a PDF document", _CONVERT),
    rb"RIFF....WAVE": ("a WAV sound file", "Save its samples as CSV or .npy."),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("an image", _CONVERT),
}
_BY_FIRST_LINE = {
    r'\{\s*("[^"]*"\s*:|\}?$)|\[\s*([{\[]|$)|\[[^\]]*,[^\]]*\],?$': ("JSON or JSON Lines", _CONVERT),
    r"(?i:<(\?xml|!doctype|html|table)\b)": ("XML or HTML", _CONVERT),
    r"\{\\rtf": ("an RTF document", _CONVERT),
    r"%%MatrixMarket": ("a Matrix Market file", _CONVERT),
    r"version https://git-lfs": ("a Git LFS pointer", "Fetch the file itself with `git lfs pull`."),
}
_BY_MEMBER = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument file such as .ods",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers document",
}
# A label, then pairs such as 3:0.5. Two digits on both sides of every colon would be times of day.
_LIBSVM_LINE = re.compile(r"[-+.,\deE]+(\s+qid:\d+)?(\s+\d+:[-+.\deE]+)*\s*(#.*)?")
_LIBSVM_PAIR = re.compile(r"\s\d+:(?![0-5]\d(\.\d+)?(\s|$))")

_TABLE_NAME = re.compile(
    r".*\.(csv|tsv|tab|psv|txt|dat|data|parquet|parq|pq|npy|xlsx|zip)(\.(gz|bz2|xz))?", re.IGNORECASE
)
_NOTES_NAME = re.compile(r"(read_?me|licen[sc]e|changelog)\b.*", re.IGNORECASE)


def refuse_by_bytes(label: str, start: bytes) -> None:
    """Raise TableError if a file starts as a binary format does that we do not read."""
    for mark, (name, advice) in _BY_FIRST_BYTES.items():
        if re.match(mark, start, re.DOTALL):
            raise _unread(label, name, advice)


def refuse_by_lines(label: str, lines: Sequence[str], first_line: int) -> None:
    """Raise TableError if a file's first lines are those of a text format that is no delimited table."""
    filled = [line.strip() for line in lines if line.strip()]
    for mark, (name, advice) in _BY_FIRST_LINE.items():
        if filled and re.match(mark, filled[0]):
            raise _unread(label, name, advice)
    if any(line.lower().startswith("@relation") for line in filled):
        start = next((n for n, line in enumerate(lines, first_line) if line.strip().lower() == "@data"), 0)
        rows = Message(" Its rows, if dense, can be read with ", line_option("skip_lines", 1, start), ".")
        raise _unread(label, "an ARFF file", _CONVERT + rows if start else _CONVERT)
    rows_of_pairs = [line for line in filled if not line.startswith("#")]
    if all(map(_LIBSVM_LINE.fullmatch, rows_of_pairs)) and any(map(_LIBSVM_PAIR.search, rows_of_pairs)):
        raise _unread(label, "in LIBSVM (svmlight) format", _CONVERT)


def refuse_by_members(label: str, members: Sequence[str]) -> None:
    """Raise TableError if a zip archive is a document of a kind that we do not read."""
    for member, name in _BY_MEMBER.items():
        if member in members:
            raise _unread(label, name, "Save its table as .xlsx or CSV.")


def tables_among(names: Iterable[str]) -> tuple[list[str], list[str]]:
    """Split the files of a folder or an archive into tables and others. Hidden files are in neither list.

    >>> tables_among(["a.csv", "README.txt", "a.names", "_SUCCESS", "__MACOSX/a.csv"])
    (['a.csv'], ['README.txt', 'a.names'])
    """
    shown = [name for name in names if not any(map(is_hidden, PurePosixPath(name).parts))]
    candidates = [name for name in shown if not _NOTES_NAME.fullmatch(PurePosixPath(name).name)]
    tables = dict.fromkeys([name for name in candidates if _TABLE_NAME.fullmatch(name)] or candidates)
    return list(tables), [name for name in shown if name not in tables]


def is_hidden(name: str) -> bool:
    """Tell the bookkeeping of systems, Spark and Excel from data. A folder `_key=1` is a partition."""
    return name.startswith((".", "_", "~$")) and "=" not in name


def _unread(label: str, name: str, advice: str) -> TableError:
    return TableError(f"{label} is {name}, which censorctl does not read. ", advice)
