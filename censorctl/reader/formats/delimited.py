"""Tables in delimited text."""

from collections import deque
from collections.abc import Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain

import numpy as np
import polars as pl

from censorctl.reader.base import Chunk, Expected, OpenTable, TextRow
from censorctl.reader.cells import is_blank
from censorctl.reader.formats.decoding import TextBlock, text_blocks
from censorctl.reader.layout.comments import has_hash_line, looks_like_comment
from censorctl.reader.layout.delimiter import ONE_COLUMN, detect
from censorctl.reader.layout.header import HEAD_ROWS
from censorctl.reader.layout.splitting import RegularBlock, badly_quoted_field, split_regular, split_rows
from censorctl.reader.layout.summaries import without_footer
from censorctl.reader.options import MAX_LINE_BYTES, ReadOptions, TableError, line_option
from censorctl.reader.source import ByteSource
from censorctl.support.options import Option

# The layout is found cell by cell in Python, so a wide table is judged on fewer rows, but on no fewer than these.
_HEAD_CHARACTERS = 100_000
_MIN_HEAD_ROWS = 20
# Blocks being parsed while the fit works on one. More would cost memory and gain nothing.
_BLOCKS_AHEAD = 3


class DelimitedTable(OpenTable):
    """CSV, TSV and their relatives."""

    ignored_options = ("sheet",)

    def __init__(self, source: ByteSource, options: ReadOptions, expected: Expected) -> None:
        super().__init__(source.label, options, expected)
        self._blocks = text_blocks(source, self)
        self._line = 1
        self._unclosed = b""
        first = next(self._blocks)
        # Lines to skip may fill whole blocks.
        while not first.final and all(
            options.skips(n, n) for n in range(self._line, self._line + first.data.count(b"\n"))
        ):
            self._line += first.data.count(b"\n")
            first = next(self._blocks)
        self._delimiter, layout, comments = detect(self, self._head(first.data), self._line)
        self.delimiter = None if self._delimiter == ONE_COLUMN else self._delimiter
        self._apply_layout(layout)
        self._layout, self._has_comments = layout, False
        self._notice_comments(comments)
        data = first.data.split(b"\n", layout.first_line - self._line)[-1]
        self._line = layout.first_line
        self.sample = self._read_sample(TextBlock(data, first.final))

    def _read_sample(self, first: TextBlock) -> Chunk:
        everything = range(self.width)
        blocks = [first]
        if not first.final:
            second = next(self._blocks)
            if second.final:
                blocks.append(second)
            else:
                self._blocks = chain([second], self._blocks)
        parts = [self._read(block, self._regular(block, (), everything), everything) for block in blocks]
        columns = {i: pl.concat([part.columns[i] for part in parts]) for i in everything}
        return Chunk(np.concatenate([part.lines for part in parts]), columns)

    def _chunks(self, numbers: Collection[int], texts: Collection[int]) -> Iterator[Chunk]:
        yield self.sample
        columns = [*numbers, *texts]
        pending: deque[tuple[TextBlock, Future[RegularBlock | None]]] = deque()
        with ThreadPoolExecutor(_BLOCKS_AHEAD) as pool:
            for block in self._blocks:
                pending.append((block, pool.submit(self._regular, block, numbers, texts)))
                last = block.final or _starts_overlong(block.data)
                while len(pending) > (0 if last else _BLOCKS_AHEAD):
                    oldest, parsed = pending.popleft()
                    yield self._read(oldest, parsed.result(), columns)

    def _head(self, data: bytes) -> list[str]:
        """Return the first lines, with blanks standing for those that are skipped."""
        lines: list[str] = []
        start = rows = size = 0
        while start < len(data) and rows < HEAD_ROWS and (size < _HEAD_CHARACTERS or rows < _MIN_HEAD_ROWS):
            end = data.index(b"\n", start)
            number = self._line + len(lines)
            self._check_length(end - start, number)
            line = "" if self.options.skips(number, number) else data[start:end].decode()
            lines.append(line)
            start = end + 1
            if line and not looks_like_comment(line):
                rows, size = rows + 1, size + len(line)
        return lines

    def _regular(
        self, block: TextBlock, numbers: Collection[int], texts: Collection[int]
    ) -> RegularBlock | None:
        if block.final or not block.data or _starts_overlong(block.data):
            return None
        if 0 in self._layout.numeric and has_hash_line(block.data):
            return None
        if self.ambiguous_points and b"." in block.data:
            numbers, texts = (
                {*numbers} - {*self.ambiguous_points},
                {*texts, *self.ambiguous_points} - {*self._constants},
            )
        return split_regular(block.data, self._delimiter, self.width, numbers, texts)

    def _read(self, block: TextBlock, regular: RegularBlock | None, columns: Collection[int]) -> Chunk:
        if regular is not None and not self._unclosed:
            end = self._line + len(regular.is_row)
            if not self.options.skips(self._line, end - 1):
                lines, self._line = self._line + np.flatnonzero(regular.is_row).astype(np.int64), end
                return Chunk(lines, regular.columns)
        rows = self._split(block)
        if comments := {row.line for row in rows if self._is_comment(row)}:
            self._notice_comments(sorted(comments))
            rows = [row for row in rows if row.line not in comments]
        if block.final:
            rows = without_footer(self, rows, self._layout.numeric)
        keeps_empty = self._keeps_empty_rows
        rows = [row for row in rows if not is_blank(row.cells) or (keeps_empty and self._fits(row.cells))]
        for at, (line, cells) in enumerate(rows):
            if not self._fits(cells):
                # Broken lines at the very end are a footer, which one option should leave out whole.
                to_the_end = block.final and not any(self._fits(row.cells) for row in rows[at:])
                raise self.error(
                    line,
                    min(len(cells), self.width),
                    f"the table has {self.width} fields, but this row has {len(cells)}. "
                    "Mend it, or leave it out with ",
                    line_option("skip_lines", line, rows[-1].line if to_the_end else line),
                    ".",
                )
        return self._chunk_of(rows, columns)

    def _fits(self, cells: list[str]) -> bool:
        """Tell whether a row has every field, or lacks only the empty ones after a trailing delimiter."""
        return max(len(cells), 1) == self.width or (len(cells) == self._layout.used_width and any(cells[-1:]))

    def _is_comment(self, row: TextRow) -> bool:
        """A label may start with # too, so a line that could be a row is one."""
        line, cells = row
        if not (cells and looks_like_comment(cells[0] + self._delimiter)) or self.options.uses(line):
            return False
        if self._fits(cells):
            return 0 in self._layout.numeric and cells[0].startswith("#")
        return looks_like_comment(self._delimiter.join(cells))

    def _notice_comments(self, lines: list[int]) -> None:
        if lines and not self._has_comments:
            self._has_comments = True
            self.notice(
                f"Ignored comments, the first on line {lines[0]}; ",
                Option("use_lines"),
                " reads a line as data.",
            )

    def _split(self, block: TextBlock) -> list[TextRow]:
        raw = (self._unclosed + block.data).split(b"\n")[:-1]
        lines, skipped = [], set()
        for number, line in enumerate(raw, self._line):
            self._check_length(len(line), number)
            if self.options.skip_lines and self.options.skips(number, number):
                skipped.add(number)
            lines.append("" if number in skipped else line.decode())
        split = split_rows(lines, self._delimiter, self._line)
        self._line += split.lines
        self._unclosed = b"".join(line + b"\n" for line in raw[split.lines :])
        if self._unclosed and (block.final or not split.unclosed or len(self._unclosed) > MAX_LINE_BYTES):
            raise self.error(
                self._line,
                badly_quoted_field(lines[split.lines], self._delimiter),
                "a quote opens here and does not close at the end of a field. "
                "Mend it, or leave the row out with ",
                line_option("skip_lines", self._line),
                ".",
            )
        return [row for row in split.rows if row.line not in skipped]

    def _check_length(self, length: int, line: int) -> None:
        if length > MAX_LINE_BYTES:
            raise TableError(
                f"{self.label}, line {line}: longer than the limit of {MAX_LINE_BYTES >> 20} MB."
            )


def _starts_overlong(data: bytes) -> bool:
    return data.find(b"\n") > MAX_LINE_BYTES
