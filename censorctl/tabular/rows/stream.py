"""A table's usable rows as centred, weighted batches, once or many times over."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from censorctl.likelihood.intervals import median_end
from censorctl.numerics.arrays import Floats
from censorctl.numerics.centring import Centring
from censorctl.reader.reading import Tally
from censorctl.reader.row_reader import Remarks, RowReader
from censorctl.reader.schema import Schema
from censorctl.reader.source import Progress
from censorctl.support.options import Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.rows.blocks import Blocks
from censorctl.tabular.rows.centring import CENTRING_ROWS, design_centring
from censorctl.tabular.rows.limits import Limits
from censorctl.tabular.rows.spool import Spool
from censorctl.tabular.settings import RowSettings

# A batch stays in the processor's cache from its making to its use, yet has rows enough to hide the calls.
_BATCH_VALUES, _LEAST_BATCH_ROWS = 1 << 17, 2048


class _Adds(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


Summary = TypeVar("Summary", bound=_Adds)
"""What a fit needs to know of some rows. The sum of two is that of both sets of rows."""


class CentredBlock(NamedTuple):
    """The centred design and the centred target's bounds, which are equal where it is exact.

    Each row is multiplied by `scale`, the root of its weight, which gives all rows the same variance.
    `values` holds the rows as `Blocks` gave them.
    """

    X: Floats
    y: Floats
    upper: Floats
    values: Floats
    scale: Floats | None


@dataclass(frozen=True)
class ReadReport:
    """The counts and remarks from reading. Those of further files add."""

    tally: Tally
    weightless: int
    notices: Remarks
    warnings: Remarks

    @property
    def rows(self) -> int:
        return self.tally.rows_read - self.tally.rows_skipped - self.weightless

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.tally + other.tally,
            self.weightless + other.weightless,
            self.notices + other.notices,
            self.warnings + other.warnings,
        )


class Stream:
    """Reads the table as batches are asked for, or with `replay` stores all of it in a temporary file first.

    Text columns need `replay` unless their categories are known: the last row may bring a new one, and the
    first batch fixes the width of the design.
    """

    def __init__(
        self,
        reader: RowReader,
        settings: RowSettings,
        centring: Centring | None,
        progress: Progress,
        stack: ExitStack,
        *,
        replay: bool,
    ) -> None:
        self.reader, self.settings, self._progress = reader, settings, progress
        self.limits = Limits.of(settings.left, settings.right)
        self._source = Blocks(reader, settings)
        self._blocks = iter(self._source)
        self._spool: Spool | None = None
        if replay:
            self._spool = stack.enter_context(closing(Spool()))
            for block in self._blocks:
                self._spool.append(block)
            self._blocks = iter(self._spool)
        self._features = len(reader.choice.features)
        self.centring = centring or self._centring_of_first_rows()
        self._use_schema(reader.schema(settings.intercept))

    def _use_schema(self, schema: Schema) -> None:
        self.schema, self.design_centring = schema, design_centring(self.centring, schema)
        self.shift = self.design_centring.shift

    @property
    def report(self) -> ReadReport:
        """What has been read so far. With `replay` that is everything from the start."""
        reader = self.reader
        return ReadReport(
            reader.tally, self._source.weightless, reader.notice_remarks, reader.warning_remarks
        )

    @property
    def rows(self) -> int:
        """How many usable rows have been read."""
        return self.report.rows

    @property
    def clusters(self) -> list[str]:
        """The labels of the clusters met so far, by their number."""
        return list(self._source.clusters)

    def reduce(self, summarise: Callable[["Stream"], Summary]) -> Summary:
        """Return the summary of all rows. `ParallelStream` does this a file at a time, so `summarise` must pickle."""
        return summarise(self)

    def __iter__(self) -> Iterator[CentredBlock]:
        step, done = max(_BATCH_VALUES // max(len(self.shift), 1), _LEAST_BATCH_ROWS), 0
        for block in self._spool or self._blocks:
            for start in range(0, len(block), step):
                yield self.batch(block[start : start + step])
            done += len(block)
            if self._spool:
                self._progress(done, self._spool.rows, "rows")

    def batch(self, values: Floats) -> CentredBlock:
        """Centre, cut off and weight rows as `Blocks` gave them."""
        if not self.reader.has_categories:
            X, first = np.empty((len(values), len(self.shift)), order="F"), int(self.schema.intercept)
            X[:, :first] = 1
            np.subtract(values[:, : self._features], self.shift[first:], out=X[:, first:])
        else:
            X = self.schema.expand(values)
            X -= self.shift
        if self.settings.rescales:
            X /= self.design_centring.scale
        bounds = self.bounds(values)
        y, upper = (
            end - self.centring.target_shift for end in self.limits.applied(bounds[:, 0], bounds[:, -1])
        )
        if self.settings.weights is None:
            return CentredBlock(X, y, upper, values, None)
        scale = np.sqrt(values[:, self._features + bounds.shape[1]])
        X *= scale[:, None]
        with np.errstate(over="ignore"):  # A far bound may become an open one.
            return CentredBlock(X, y * scale, upper * scale, values, scale)

    def bounds(self, values: Floats) -> Floats:
        """Return the target as recorded: one column, or two bounds for a Tobit fit."""
        start = self._features
        return values[:, start : start + 1 + self.settings.intervals]

    def first_rows(self, least: int) -> Floats:
        """Return the first blocks, with this many rows if there are so many. They stay to be read."""
        first: list[Floats] = []
        for block in self._blocks:
            first.append(block)
            if sum(map(len, first)) >= least:
                break
        self._blocks = chain(first, self._blocks)
        if not first:
            raise FitError(
                "every row has 0 in the column of ", Option("weights"), ", so nothing is left to fit."
            )
        return first[0] if len(first) == 1 else np.concatenate(first)

    def _centring_of_first_rows(self) -> Centring:
        values = self.first_rows(CENTRING_ROWS)[:CENTRING_ROWS]
        bounds = self.bounds(values)
        if self.settings.intervals:
            centre = median_end(*self.limits.applied(*bounds.T))
        else:
            centre = float(np.sort(bounds[:, 0])[len(bounds) // 2])
        features = values[:, : self._features]
        return Centring.at_medians(
            features, centre, intercept=self.settings.intercept, rescale=self.settings.rescales
        )
