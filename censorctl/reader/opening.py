"""Open a table in any format."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from censorctl.reader.base import Expected, OpenTable
from censorctl.reader.files import TableFile
from censorctl.reader.formats.delimited import DelimitedTable
from censorctl.reader.formats.frames import FrameTable
from censorctl.reader.formats.typed import NpyTable, ParquetTable
from censorctl.reader.options import ReadOptions
from censorctl.reader.source import ByteSource, Progress, open_source


@contextmanager
def open_file(
    file: TableFile, options: ReadOptions, expected: Expected, progress: Progress
) -> Iterator[OpenTable]:
    """Find the table's layout and read its first rows. Its partition adds columns at the right."""
    with ExitStack() as stack:
        if file.path is None:
            table: OpenTable = FrameTable(file.label, file.frame, options, expected, progress)
        else:
            source = stack.enter_context(open_source(file.path, progress, file.folder))
            table = _table_in(source, options, expected, stack)
        table.add_constants(file.constants(expected.names))
        yield table


def _table_in(source: ByteSource, options: ReadOptions, expected: Expected, stack: ExitStack) -> OpenTable:
    if source.format == "xlsx":
        # Importing openpyxl takes as long as reading a small CSV file.
        from censorctl.reader.formats.workbook import WorkbookTable

        return WorkbookTable(source, options, expected, stack)
    if source.format == "text":
        return DelimitedTable(source, options, expected)
    typed = ParquetTable if source.format == "parquet" else NpyTable
    return typed(source.label, source.file, options, expected, source.progress)
