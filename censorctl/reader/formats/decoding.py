"""Turn bytes in any encoding, with any line ends, into blocks of whole UTF-8 lines that end in LF."""

import codecs
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from censorctl.reader.base import OpenTable
from censorctl.reader.cells import name_key
from censorctl.reader.options import MAX_LINE_BYTES, TableError
from censorctl.reader.source import ByteSource
from censorctl.support.encoding import wide_encoding
from censorctl.support.options import Option

# The first block is the sample, and is parsed as text. The others are large enough to hide the cost of a call.
FIRST_BYTES = 2 << 20
BLOCK_BYTES = 8 << 20
# Memory goes by cells, so a file of short cells gets smaller blocks.
_BLOCK_CELLS = 600_000
# The end of a file comes as a block of its own, because totals and footnotes are looked for there.
TAIL_BYTES = 32 << 10

# How far into a file the names of its columns are looked for.
_NAME_BYTES = 1 << 16
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or byte for byte in range(128, 256)}


class TextBlock(NamedTuple):
    data: bytes
    final: bool


def text_blocks(source: ByteSource, table: OpenTable) -> Iterator[TextBlock]:
    """Yield the source's lines in blocks. An overlong line ends the blocks early, for the parser to name."""
    raw = source.stream.read(FIRST_BYTES)
    encoding = table.options.encoding or _detect(raw, table)
    if encoding and not codecs.lookup(encoding).name.startswith("utf"):
        table.encoding = encoding
    transcode = _transcoder(encoding, source.label) if encoding else lambda raw: raw
    data = transcode(raw).removeprefix(codecs.BOM_UTF8)
    # Text may hold a stray control character, but not one in fifty.
    if len(_CONTROL.findall(data[:4096])) > max(2, len(data[:4096]) // 50):
        raise TableError(f"{source.label} is not a table: expected text, Parquet, .npy or .xlsx.")

    def block(data: bytes, final: bool) -> TextBlock:
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not encoding and not data.isascii():
            data = _repair_utf8(data, table)
        return TextBlock(data if data.endswith(b"\n") else data + b"\n", final)

    small = len(raw) < min(FIRST_BYTES, 8 * TAIL_BYTES)
    start, rest = data[: 1 << 18], b""
    cells = 1 + sum(map(start.count, (b",", b";", b"\t", b"|", b" ", b"\n", b"\r")))
    size = min(BLOCK_BYTES, _BLOCK_CELLS * max(len(start), cells) // cells)
    while not small:
        if not (cut := _end_of_lines(data)):
            rest, data = b"", rest + data
            cut = _end_of_lines(data)
        if cut:
            # Joining a view copies the block once, where slicing and adding would copy it twice.
            yield block(b"".join((rest, memoryview(data)[:cut])), False)
        rest, data = data[cut:], b""
        if len(rest) > MAX_LINE_BYTES + TAIL_BYTES:
            yield block(rest, False)
            raise TableError(f"{source.label} has a line of more than {MAX_LINE_BYTES >> 20} MB, the limit.")
        if not (raw := source.stream.read(size)):
            break
        data = transcode(raw)
    yield block(rest + data + transcode(b""), True)


def _end_of_lines(data: bytes) -> int:
    """Return where the last whole line before the tail ends, or 0."""
    limit = max(len(data) - TAIL_BYTES, 0)
    feed = data.rfind(b"\n", 0, limit)
    cut = max(feed, data.rfind(b"\r", feed + 1, limit)) + 1
    return cut + (cut > 0 and data[cut - 1 : cut + 1] == b"\r\n")


def _detect(start: bytes, table: OpenTable) -> str | None:
    """Return the encoding, or None for UTF-8 that may hold stray bytes of a code page."""
    if wide := wide_encoding(start):
        return wide
    names = [name_key(name) for name in table.expected.names if not name.isascii()]
    earlier = table.expected.reading.encoding
    # A name that the user asked for settles the code page.
    for encoding in ("utf-8", *([earlier] if earlier else []), *_CODE_PAGES):
        text = name_key(start[:_NAME_BYTES].decode(encoding, "replace")) if names else ""
        if all(name in text for name in names):
            if encoding == "utf-8":
                return None
            table.notice(
                f"The file is not UTF-8 and was read as {encoding}; ", Option("encoding"), " sets another."
            )
            return encoding
    return None


def _transcoder(encoding: str, label: str) -> Callable[[bytes], bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1

    def transcode(raw: bytes) -> bytes:
        nonlocal line
        try:
            data = decoder.decode(raw, final=not raw).encode()
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            raise TableError(
                f"{label}, line {line}: this is not {encoding} text. Name the right one with ",
                Option("encoding"),
                ".",
            ) from None
        line += data.count(b"\n")
        return data

    return transcode


def _repair_utf8(data: bytes, table: OpenTable) -> bytes:
    """Read what is not UTF-8 in the code page of the model's table, or else in that of western Windows."""
    try:
        data.decode()
    except UnicodeDecodeError:
        table.encoding = page = table.expected.reading.encoding or "cp1252"
        table.notice(
            f"Text that is not UTF-8 was read as {page}; ", Option("encoding"), " sets another code page."
        )
        if page != "cp1252":
            return data.decode(page, "replace").encode()
        return data.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
    return data
