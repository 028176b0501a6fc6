"""Many files summarised side by side, in threads, in local processes or on a Dask cluster.

A worker opens one file, and sends back only its summary. The summaries are added in the order of the files,
so the result does not depend on which worker finishes first.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Generic

from censorctl import __version__
from censorctl.reader.options import ReadOptions
from censorctl.reader.reading import ColumnChoice, TableFile, read_part, united_features
from censorctl.reader.row_reader import Remarks, RowReader
from censorctl.reader.schema import Feature, Schema
from censorctl.reader.source import Progress
from censorctl.support.options import InputError, Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.rows.centring import Centring
from censorctl.tabular.rows.limits import Limits
from censorctl.tabular.rows.stream import Report, Stream, Summary
from censorctl.tabular.settings import Settings

Workers = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Generator[Any, None, None]]
"""Yields a function's result for each tuple of arguments, in their order."""

# Enough that one slow file idles no worker, and few enough to bound the waiting results.
_TASKS_PER_THREAD = 4


@dataclass(frozen=True)
class _Task(Generic[Summary]):
    """All that a worker needs, beside its file."""

    summarise: Callable[[Stream], Summary]
    options: ReadOptions
    choice: ColumnChoice
    settings: Settings
    centring: Centring
    limits: Limits
    categories_known: bool
    version: str = __version__

    def run(self, file: TableFile) -> tuple[Summary, tuple[Feature, ...], Report] | InputError:
        """Summarise one file. Bad input is returned, to tell it from a failure of the worker."""
        if self.version != __version__:
            return FitError(
                f"a worker has censorctl {__version__}. Install {self.version} there and restart it."
            )
        try:
            with ExitStack() as stack:
                reader = stack.enter_context(read_part(file, self.options, self.choice))
                replay = reader.has_categories and not self.categories_known
                stream = Stream(reader, self.settings, self.centring, lambda *_: None, stack, replay=replay)
                stream.limits = self.limits
                return self.summarise(stream), stream.schema.features, stream.report
        except InputError as error:
            return error


class Spread(Stream):
    """A stream whose `reduce` runs on workers. This process reads only the first rows, to centre by them.

    The schema and the report are complete after the first `reduce`.
    """

    def __init__(
        self,
        reader: RowReader,
        settings: Settings,
        centring: Centring | None,
        progress: Progress,
        stack: ExitStack,
        *,
        files: list[TableFile],
        options: ReadOptions,
        workers: Workers,
    ) -> None:
        self._files, self._options, self._workers = [file.anchored() for file in files], options, workers
        self._total: Report | None = None
        super().__init__(reader, settings, centring, progress, stack, replay=False)

    @property
    def report(self) -> Report:
        return self._total or super().report

    def reduce(self, summarise: Callable[[Stream], Summary]) -> Summary:
        choice = replace(self._reader.choice, features=self.schema.features)
        known = self._total is not None
        task = _Task(summarise, self._options, choice, self.settings, self.centring, self.limits, known)
        with closing(self._workers(task.run, ((file,) for file in self._files))) as outcomes:
            parts: Iterator[tuple[Summary, tuple[Feature, ...], Report]] = self._checked(outcomes)
            total, features, report = next(parts)
            for summary, found, further in parts:
                total, features, report = (
                    total + summary,
                    united_features([features, found]),
                    report + further,
                )
        if self._total is None:
            own, concluded = super().report, Remarks([(None, report.tally.conclude(self._reader.label))])
            self._total = replace(
                report,
                notices=own.notices + report.notices + concluded,
                warnings=own.warnings + report.warnings,
            )
            self.schema = Schema(features, self.settings.intercept)
            self.shift, self._scale = self.centring.columns(self.schema)
        elif report.rows != self._total.rows or features != self.schema.features:
            raise FitError(
                "the files changed between two passes of the fit. Fit them once they are complete."
            )
        return total

    def _checked(self, outcomes: Iterable[Any]) -> Iterator[tuple[Any, tuple[Feature, ...], Report]]:
        for done, outcome in enumerate(outcomes, 1):
            if isinstance(outcome, InputError):
                raise outcome
            self._progress(done, len(self._files), "files")
            yield outcome


def two_threads(
    function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
) -> Generator[Any, None, None]:
    """Workers that start at once: one decodes a file while the other computes. More would wait for the GIL."""
    pool = ThreadPoolExecutor(2)
    try:
        yield from pool.map(lambda each: function(*each), arguments)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def local_workers(jobs: int) -> Workers:
    """Return workers that are this many processes."""
    from censorctl.support.processes import WorkerDiedError, in_processes

    def run(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Generator[Any, None, None]:
        try:
            yield from in_processes(function, arguments, jobs, ordered=True)
        except WorkerDiedError as error:
            raise FitError(f"{error}. Try a lower ", Option("jobs"), ".") from None

    return run


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """Yield the workers of a Dask scheduler. Dask gives the files of a lost worker to another."""
    from censorctl.support.cluster import SchedulerError, connect, killed_its_workers, wait_for_a_worker

    def run(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Generator[Any, None, None]:
        try:
            wait_for_a_worker(client)
            futures = (client.submit(function, *each, pure=False) for each in arguments)
            running = deque(islice(futures, _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1)))
            while running:
                yield running.popleft().result()
                running.extend(islice(futures, 1))
        except Exception as error:
            if killed_its_workers(error):
                cause = "one file killed every worker that took it, most likely for lack of memory."
            else:
                cause = (
                    f"the cluster failed ({type(error).__name__}: {str(error).strip()[:300]}). "
                    "Check that it is up, and that scheduler and workers have the same censorctl."
                )
            raise FitError(Option("scheduler", address), f": {cause}") from None

    try:
        client = connect(address)
    except SchedulerError as error:
        raise FitError(Option("scheduler", address), f": {error}") from None
    with closing(client):
        yield run
