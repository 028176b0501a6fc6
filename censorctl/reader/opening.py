"""Open a table in any format."""

import platform
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from censorctl.reader.base import Expected, OpenTable
from censorctl.reader.files import TableFile
from censorctl.reader.formats.delimited import DelimitedTable
from censorctl.reader.formats.frames import FrameTable
from censorctl.reader.formats.typed import NpyTable, ParquetTable
from censorctl.reader.options import ReadOptions, TableError
from censorctl.reader.source import ByteSource, Progress, open_source
from censorctl.support.options import Option


@contextmanager
def open_file(
    file: TableFile, options: ReadOptions, expected: Expected, progress: Progress
) -> Iterator[OpenTable]:
    """Find the table's layout and read its first rows. Its partition adds columns at the right."""
    unchanged = change_detector(file)
    with ExitStack() as stack:
        with unchanged():
            if file.path is None:
                table: OpenTable = FrameTable(file.label, file.frame, options, expected, progress)
            else:
                source = stack.enter_context(open_source(file.path, progress, file.folder))
                table = _table_in(source, options, expected, stack)
        table.unchanged = unchanged
        table.add_constants(file.constants(expected.names))
        ignored = [
            *table.ignored_options,
            *(() if any(map(table.is_text, range(table.width))) else ["decimal"]),
        ]
        for name in ignored:
            if getattr(options, name) not in (None, ()):
                table.notice(Option(name), " is not used, because this format has no such setting.")
        yield table


def change_detector(file: TableFile) -> Callable[[], AbstractContextManager[None]]:
    """Return a maker of contexts that end in TableError if the file has changed, whatever else went wrong."""
    # The file is compared with what was listed, so that every pass reads the same. Another machine may have a copy.
    first = file.version if file.version and file.version.host == platform.node() else file.current_version()

    def check() -> None:
        if first and file.current_version() != first:
            raise TableError(
                f"{file.label} changed while it was read. Try again once it is complete."
            ) from None

    @contextmanager
    def unchanged() -> Iterator[None]:
        try:
            yield
        except Exception:
            check()
            raise
        check()

    return unchanged


def _table_in(source: ByteSource, options: ReadOptions, expected: Expected, stack: ExitStack) -> OpenTable:
    if source.format == "xlsx":
        # Importing openpyxl takes as long as reading a small CSV file.
        from censorctl.reader.formats.workbook import WorkbookTable

        return WorkbookTable(source, options, expected, stack)
    if source.format == "text":
        return DelimitedTable(source, options, expected)
    typed = ParquetTable if source.format == "parquet" else NpyTable
    return typed(source.label, source.file, options, expected, source.progress)
