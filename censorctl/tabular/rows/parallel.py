"""Many files summarised side by side, in threads, in local processes or on a Dask cluster.

A worker opens one file, and sends back only its summary. The summaries are added in the order of the files,
so the result does not depend on which worker finishes first.
"""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Any, Generic

from censorctl.numerics.centring import Centring
from censorctl.reader.options import ReadOptions
from censorctl.reader.reading import ColumnChoice, TableFile, read_part, united_features
from censorctl.reader.row_reader import Remarks
from censorctl.reader.schema import Feature, Schema
from censorctl.support.workers import Workers
from censorctl.tabular.errors import FitError
from censorctl.tabular.rows.limits import Limits
from censorctl.tabular.rows.stream import ReadReport, Stream, Summary, Watch
from censorctl.tabular.settings import RowSettings


@dataclass(frozen=True)
class _Task(Generic[Summary]):
    """All that a worker needs, beside its file."""

    summarise: Callable[[Stream], Summary]
    options: ReadOptions
    choice: ColumnChoice
    settings: RowSettings
    centring: Centring
    limits: Limits
    replay: bool

    def run(self, part: int, file: TableFile) -> tuple[Summary, tuple[Feature, ...], ReadReport]:
        with ExitStack() as stack:
            reader = stack.enter_context(read_part(file, self.options, self.choice))
            stream = Stream(
                reader, self.settings, self.centring, lambda *_: None, stack, replay=self.replay, part=part
            )
            stream.limits = self.limits
            return self.summarise(stream), stream.schema.features, stream.report


class ParallelStream(Stream):
    """A stream whose `reduce` runs on workers. This process reads only the first rows, to centre by them.

    The schema and the report are complete after the first `reduce`.
    """

    def __init__(
        self, *parts: Any, files: list[TableFile], options: ReadOptions, workers: Workers, watch: Watch | None
    ) -> None:
        """`parts` are the arguments of `Stream`."""
        self._files, self._options, self._workers = [file.anchored() for file in files], options, workers
        self._total: ReadReport | None = None
        self._watch = watch
        super().__init__(*parts, replay=False)

    @property
    def report(self) -> ReadReport:
        return self._total or super().report

    def reduce(self, summarise: Callable[[Stream], Summary], *, replay: bool = False) -> Summary:
        choice = replace(self.reader.choice, features=self.schema.features)
        replay = replay or (self.reader.has_categories and self._total is None)
        task = _Task(summarise, self._options, choice, self.settings, self.centring, self.limits, replay)
        with closing(self._workers(task.run, enumerate(self._files))) as outcomes:
            total: Summary
            total, features, report = next(outcomes)
            for done, (summary, found, further) in enumerate(outcomes, 2):
                total, report = total + summary, report + further
                features = united_features([features, found])
                self._progress(done, len(self._files), "files")
                if self._watch and self._total is None:
                    self._watch(Schema(features, self.settings.intercept), report.rows)
        if self._total is None:
            own, concluded = super().report, Remarks([(None, report.tally.conclude(self.reader.label))])
            self._total = replace(
                report,
                notices=own.notices + report.notices + concluded,
                warnings=own.warnings + report.warnings,
            )
            self._use_schema(Schema(features, self.settings.intercept))
        elif report.rows != self._total.rows or features != self.schema.features:
            raise FitError(
                "the files changed between two passes of the fit. Fit them once they are complete."
            )
        return total
