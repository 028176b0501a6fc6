"""Tables in .xlsx workbooks, read row by row."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import openpyxl

from censorctl.reader.base import Chunk, Expected, OpenTable, TextRow
from censorctl.reader.cells import UNSTORED_FORMULA, exact_text, is_blank, listed, name_key, quoted
from censorctl.reader.layout.header import HEAD_ROWS, find_layout
from censorctl.reader.layout.summaries import MAX_FOOTER_ROWS, without_footer
from censorctl.reader.options import EmptyTableError, ReadOptions, TableError
from censorctl.reader.source import ByteSource
from censorctl.support.options import Option

# Cells are Python strings here, so a chunk has half as many as in other formats.
_CHUNK_CELLS = 250_000
# The rows that are read between two looks at the progress, and searched for the wanted names.
_BATCH_ROWS = 200
_STRICT_NAMESPACE = b"purl.oclc.org/ooxml"
# A formula with no value after it. The type "str" marks one whose value is the empty text.
_UNSTORED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
# A namespace prefix as in <x:c>, which .NET libraries write, and the white space between indented tags.
_PREFIX, _INDENT = re.compile(rb"<(/?)\w+:"), re.compile(rb">\s+<")
_FORMULA = re.compile(rb"<f[ >/]")
# A workbook, or one sheet, that says its stored values are not to be trusted.
_STALE = re.compile(
    rb'fullCalcOnLoad="(1|true)"|calcCompleted="(0|false)"'
    rb'|calcPr(?=[^>]*calcMode="manual")[^>]*calcOnSave="(0|false)"'
)


class WorkbookTable(OpenTable):
    """The sheet that the options name, or else the one that looks most like the table asked for."""

    row_word = "row"
    ignored_options = ("delimiter", "encoding")

    def __init__(
        self, source: ByteSource, options: ReadOptions, expected: Expected, stack: ExitStack
    ) -> None:
        super().__init__(source.label, options, expected)
        self._progress = source.progress
        self._stale_sheets: set[str] = set()

        def load(*, values: bool) -> Any:
            file = stack.enter_context(source.file.open("rb"))
            return openpyxl.load_workbook(file, read_only=True, data_only=values)

        with self._as_table_errors():
            is_strict, lacks_values, self._stale = _inspect_archive(source.file)
            sheets = [] if is_strict else load(values=True).worksheets
            self._formulas = load(values=False) if lacks_values or self._stale else None
        if is_strict:
            raise TableError(
                f"{self.label} is a Strict Open XML workbook, which censorctl does not read. "
                "Save it as an ordinary Excel workbook, or as CSV."
            )
        head, rest = self._choose(sheets, expected.names)
        width = max(len(row.cells) for row in head)
        layout = find_layout([_padded(row, width) for row in head], expected, options)
        self._apply_layout(layout)
        rows = (_padded(row, width) for row in chain(head, rest) if row.line >= layout.first_line)
        self._batches = self._in_batches(rows, layout.numeric)
        self.sample = self._chunk_of(next(self._batches), range(width))

    def _chunks(self, numbers: Collection[int], texts: Collection[int]) -> Iterator[Chunk]:
        yield self.sample
        yield from (self._chunk_of(rows, [*numbers, *texts]) for rows in self._batches)
        if self.sheet in self._stale_sheets:
            self.warnings.append(
                "The workbook says that the stored values of its formulas may be out of date. "
                "Open it in a spreadsheet, recalculate it, and save it."
            )

    def _choose(self, sheets: list[Any], wanted: Sequence[str]) -> tuple[list[TextRow], Iterator[TextRow]]:
        titles = [sheet.title for sheet in sheets]
        if self.options.sheet is not None:
            sheets = [sheet for sheet in sheets if name_key(sheet.title) == name_key(self.options.sheet)]
            if not sheets:
                raise TableError(
                    f"{self.label} has no sheet {quoted(self.options.sheet)}. It has {listed(titles)}."
                )
        keys = {name_key(name) for name in wanted}
        found = []
        for sheet in sheets:
            rows = self._rows(sheet)
            head = list(islice(rows, HEAD_ROWS))
            if any(row.cells for row in head):
                matches = max(len(keys.intersection(map(name_key, row.cells))) for row in head[:_BATCH_ROWS])
                tabular = sum(len(row.cells) > 1 for row in head) > 2
                as_before = sheet.title == self.expected.reading.sheet
                rank = (matches, as_before, tabular, sheet.sheet_state == "visible")
                found.append((rank, sheet.title, head, rows))
        if not found:
            raise EmptyTableError(f"{self.label} is empty.")
        _, self.sheet, head, rows = max(found, key=lambda entry: entry[0])
        if len(found) > 1:
            self.notice(
                f"Read the sheet {quoted(self.sheet)}; ",
                Option("sheet"),
                f" picks another of {listed(titles)}.",
            )
        return head, rows

    def _rows(self, sheet: Any) -> Iterator[TextRow]:
        total = sheet.max_row
        stored = _values(sheet)
        if self._formulas is not None:
            stored = map(
                partial(self._with_formulas, sheet.title), stored, _values(self._formulas[sheet.title])
            )
        rows = enumerate(stored, 1)
        while True:
            with self._as_table_errors():
                batch = list(islice(rows, _BATCH_ROWS))
            if not batch:
                return
            self._progress(batch[-1][0], total, "rows")
            for line, values in batch:
                cells = [exact_text(value, self.options) for value in values]
                while cells and is_blank(cells[-1:]):
                    cells.pop()
                if not self.options.skips(line, line):
                    yield TextRow(line, cells)

    def _with_formulas(
        self, title: str, values: Sequence[object], formulas: Sequence[object]
    ) -> list[object]:
        """Mark the formulas without a value. A program that computes none may store 0, and mark the file as stale."""
        cells = list(values)
        for j, (value, formula) in enumerate(zip(values, formulas, strict=True)):
            if value != formula and (value is None or (self._stale and value == 0)):
                cells[j] = UNSTORED_FORMULA
            elif value != formula and self._stale:
                self._stale_sheets.add(title)
        return cells

    def _in_batches(self, rows: Iterator[TextRow], numeric: Sequence[int]) -> Iterator[list[TextRow]]:
        """Yield the rows, without the blank ones at the end, of which a formatted sheet may have a million."""
        batch: list[TextRow] = []
        blank: list[int] = []
        for row in rows:
            if is_blank(row.cells):
                blank.append(row.line)
                continue
            batch += [*(TextRow(line, [""] * self.width) for line in blank), row]
            blank = []
            if len(batch) > _CHUNK_CELLS // self.width + 2 * MAX_FOOTER_ROWS:
                yield self._filled(batch[:-MAX_FOOTER_ROWS])
                batch = batch[-MAX_FOOTER_ROWS:]
        yield self._filled(without_footer(self, batch, numeric))

    def _filled(self, rows: list[TextRow]) -> list[TextRow]:
        return rows if self._keeps_empty_rows else [row for row in rows if not is_blank(row.cells)]

    @contextmanager
    def _as_table_errors(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
            raise TableError(f"{self.label} is not a readable .xlsx workbook: {error}") from None


def _inspect_archive(path: Path) -> tuple[bool, bool, bool]:
    """Tell whether a workbook is in the strict dialect, whether a formula lacks its value, and if they are stale."""
    has_formulas = lacks_values = stale = False
    with zipfile.ZipFile(path) as archive:
        is_strict = _STRICT_NAMESPACE in archive.read("_rels/.rels")
        for name in archive.namelist():
            if name.startswith(("xl/worksheets/", "xl/workbook")) and name.endswith(".xml"):
                with archive.open(name) as sheet:
                    text = b""
                    while more := sheet.read(1 << 20):
                        text = text[text.rfind(b"<c ") :] + more  # The last cell may have been cut.
                        text = _INDENT.sub(b"><", _PREFIX.sub(rb"<\1", text))
                        stale = stale or (b"alcPr" in text and bool(_STALE.search(text)))
                        if _FORMULA.search(text):
                            has_formulas, lacks_values = True, lacks_values or bool(_UNSTORED.search(text))
    return is_strict, lacks_values, stale and has_formulas


def _values(sheet: Any) -> Iterator[Sequence[object]]:
    # The stored size of a sheet is often wrong.
    sheet.reset_dimensions()
    yield from sheet.iter_rows(values_only=True)


def _padded(row: TextRow, width: int) -> TextRow:
    return TextRow(row.line, row.cells + [""] * (width - len(row.cells)))
