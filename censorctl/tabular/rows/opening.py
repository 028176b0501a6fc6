"""Open a table's rows as a stream, in this process or on workers. No estimator is involved."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import starmap
from typing import Any

from censorctl.numerics.centring import Centring
from censorctl.numerics.threads import Threads
from censorctl.reader.reading import ColumnChoice, TableFile, Wanted, read_chosen, read_table
from censorctl.reader.row_reader import RowReader
from censorctl.reader.source import Progress
from censorctl.support.options import Message, Option
from censorctl.support.workers import Results, Workers, cluster_workers, local_workers, two_threads
from censorctl.tabular.errors import FitError
from censorctl.tabular.request import TableRequest
from censorctl.tabular.rows.blocks import side_columns
from censorctl.tabular.rows.parallel import ParallelStream
from censorctl.tabular.rows.stream import Stream, Watch
from censorctl.tabular.settings import RowSettings


@contextmanager
def open_rows(
    request: TableRequest,
    files: list[TableFile],
    progress: Progress,
    notices: list[str],
    choice: ColumnChoice | None = None,
    centring: Centring | None = None,
    *,
    on_block: Watch | None = None,
) -> Iterator[Stream]:
    """Yield the rows of the files. A stored model gives its `choice` and `centring`, and resolved settings."""
    settings = request.settings
    with ExitStack() as stack:
        if choice:
            reader = stack.enter_context(read_chosen(files, request.options, choice, progress))
        else:
            reader = stack.enter_context(read_table(files, request.options, _wanted(request), progress))
            settings = _with_table_names(settings, reader).resolved(notices)
        request.check(settings)
        # The products are small, so BLAS threads would only take the cores from the parser.
        stack.enter_context(Threads(serial=True))
        parts = reader, settings, centring, progress, stack
        if workers := _workers(request, settings, files, notices, stack):
            yield ParallelStream(
                *parts, files=files, options=request.options, workers=workers, watch=on_block
            )
        else:
            yield Stream(
                *parts, replay=reader.has_categories or not request.reads_once(settings), watch=on_block
            )


def _wanted(request: TableRequest) -> Wanted:
    settings = request.settings
    side = tuple(side_columns(settings).values())
    limits = (settings.intervals and len(settings.responses) == 1) or None
    return Wanted(
        settings.responses,
        request.features,
        request.exclude,
        request.categorical,
        side,
        limits,
        copy=tuple(request.copy),
    )


def _with_table_names(settings: RowSettings, reader: RowReader) -> RowSettings:
    """Give the columns the names that the table has for them, and note a target with cells such as <4."""
    names: dict[str, Any] = dict(
        zip(side_columns(settings), (s.name for s in reader.choice.side), strict=True)
    )
    limit_cells = settings.limit_cells or (reader.limits and not settings.intervals)
    return replace(settings, responses=reader.response_names, limit_cells=limit_cells, **names)


def _workers(
    request: TableRequest, settings: RowSettings, files: list[TableFile], notices: list[str], stack: ExitStack
) -> Workers | None:
    """Return the workers that share the files, or None if this process reads them in turn."""
    on_disk = all(file.path is not None and file.rereadable for file in files)
    if not on_disk or request.needs_order(settings) or (len(files) == 1 and not request.scheduler):
        if request.scheduler or (request.jobs or 1) > 1:
            cause = (
                "this fit takes the rows in turn" if request.needs_order(settings) else "there is one file"
            )
            unused = Option("scheduler" if request.scheduler else "jobs")
            notices.append(
                Message(unused, f" is not used, because {cause if on_disk else 'workers read only files'}.")
            )
        return None
    if request.scheduler:
        return stack.enter_context(cluster_workers(request.scheduler, FitError))
    if request.jobs == 1:
        return _in_turn if request.always_by_file else None
    if request.jobs:
        return local_workers(min(request.jobs, len(files)), FitError)
    # Workers read their files again for each pass, which for Newton's method pays only with many cores.
    return two_threads if request.always_by_file or request.reads_once(settings) else None


def _in_turn(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Results:
    yield from starmap(function, arguments)
