"""A table's usable rows as centred, weighted batches, once or many times over."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Protocol, Self, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.likelihood.intervals import median_end
from censorctl.numerics.arrays import Floats
from censorctl.numerics.centring import Centring
from censorctl.reader.reading import Tally
from censorctl.reader.row_reader import Remarks, RowReader
from censorctl.reader.schema import Schema
from censorctl.reader.source import Progress
from censorctl.support.options import Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.rows.blocks import Blocks, BlockTally
from censorctl.tabular.rows.centring import CENTRING_ROWS, design_centring
from censorctl.tabular.rows.coded import CodedRows, Coding
from censorctl.tabular.rows.limits import Limits
from censorctl.tabular.rows.spool import FrameSpool, Spool
from censorctl.tabular.settings import RowSettings

# A batch stays in the processor's cache from its making to its use, yet has rows enough to hide the calls.
_BATCH_VALUES, _LEAST_BATCH_ROWS = 1 << 17, 2048


class _Adds(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


Summary = TypeVar("Summary", bound=_Adds)
"""What a fit needs to know of some rows. The sum of two is that of both sets of rows."""
Watch = Callable[[Schema, int], None]
"""Is told the columns and the number of rows so far while a table is first read, and may raise to stop that."""


@dataclass(frozen=True)
class CentredBlock:
    """Centred rows. `bounds` are the target's lower and upper ones, which are equal where it is exact.

    `X`, `y` and `upper` are the same for an estimator: expanded, and multiplied by `scale`, the root of the weights.
    """

    values: Floats
    """The rows as `Blocks` gave them."""
    coding: Coding
    coded: CodedRows
    bounds: tuple[Floats, Floats]
    weights: Floats | None

    @cached_property
    def scale(self) -> Floats | None:
        return None if self.weights is None else np.sqrt(self.weights)

    @cached_property
    def X(self) -> Floats:
        columns = self.coded.expanded()[self.coding.columns] if self.coded.spans else self.coded.numbers
        return self.scaled(columns).T

    @cached_property
    def y(self) -> Floats:
        return self.scaled(self.bounds[0])

    @cached_property
    def upper(self) -> Floats:
        return self.scaled(self.bounds[1])

    def scaled(self, values: Floats) -> Floats:
        """Multiply a value for each row by its scale."""
        with np.errstate(over="ignore"):  # A far bound may become an open one.
            return values if self.scale is None else values * self.scale


@dataclass(frozen=True)
class ReadReport:
    """The counts and remarks from reading. Those of further files add."""

    tally: Tally
    blocks: BlockTally
    notices: Remarks
    warnings: Remarks

    @property
    def rows(self) -> int:
        return self.tally.rows_read - self.tally.rows_skipped - self.tally.rows_left_out

    def __add__(self, other: Self) -> Self:
        remarks = self.notices + other.notices, self.warnings + other.warnings
        return type(self)(self.tally + other.tally, self.blocks + other.blocks, *remarks)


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
        watch: Watch | None = None,
        part: int = 0,
    ) -> None:
        self.reader, self.settings, self._progress = reader, settings, progress
        self.part = part
        """The number of a worker's file."""
        self.limits = Limits.of(settings.left, settings.right)
        self._copies = stack.enter_context(closing(FrameSpool()))
        self._source = Blocks(reader, settings, self._copies)
        self._blocks = iter(self._source)
        self._spool: Spool | None = None
        if replay:
            self._spool = stack.enter_context(closing(Spool()))
            for block in self._blocks:
                self._spool.append(block)
                if watch:
                    watch(reader.schema(settings.intercept), self._spool.rows)
            self._blocks = iter(self._spool)
        self._features = len(reader.choice.features)
        self.centring = centring or self._centring_of_first_rows()
        self._use_schema(reader.schema(settings.intercept))

    def _use_schema(self, schema: Schema) -> None:
        self.schema, self.coding = schema, Coding(schema)
        self.shift = design_centring(self.centring, schema).shift

    @property
    def report(self) -> ReadReport:
        """What has been read so far. With `replay` that is everything from the start."""
        reader = self.reader
        return ReadReport(reader.tally, self._source.tally, reader.notice_remarks, reader.warning_remarks)

    @property
    def rows(self) -> int:
        """How many usable rows have been read."""
        return self.report.rows

    def reduce(self, summarise: Callable[["Stream"], Summary], *, replay: bool = False) -> Summary:
        """Return the summary of all rows.

        Workers do this a file at a time, so `summarise` must pickle. With `replay` they store their rows first,
        and it may pass over them many times.
        """
        return summarise(self)

    def blocks(self) -> Iterator[Floats]:
        """Yield the rows as `Blocks` gave them."""
        done = 0
        for block in self._spool or self._blocks:
            yield block
            if self._spool:
                self._progress(done := done + len(block), self._spool.rows, "rows")

    def copied(self, rows: NDArray[np.integer]) -> pl.DataFrame | None:
        """Return the copied columns, if any, of the usable rows at these ascending positions."""
        return self._copies.take(rows)

    def __iter__(self) -> Iterator[CentredBlock]:
        """Yield batches that are short enough to expand."""
        return self._batches(len(self.shift))

    def coded_blocks(self) -> Iterator[CentredBlock]:
        """Yield longer batches, for those who use the codes."""
        return self._batches(self._features + self.schema.intercept)

    def _batches(self, columns: int) -> Iterator[CentredBlock]:
        step = max(_BATCH_VALUES // max(columns, 1), _LEAST_BATCH_ROWS)
        for block in self.blocks():
            for start in range(0, len(block), step):
                yield self.batch(block[start : start + step])

    def batch(self, values: Floats) -> CentredBlock:
        """Centre and cut off rows as `Blocks` gave them. Without a target, it is 0."""
        bounds, shift = self.bounds(values), self.centring.target_shift
        lower, upper = self.limits.applied(bounds[:, 0], bounds[:, -1])
        weights = (
            None if self.settings.weights is None else values[:, -1 - (self.settings.cluster is not None)]
        )
        coded = self.coding.rows(values, self.centring)
        return CentredBlock(values, self.coding, coded, (lower - shift, upper - shift), weights)

    def bounds(self, values: Floats) -> Floats:
        """Return the target as recorded: one column, or two bounds for a Tobit fit."""
        if not self.settings.responses:
            return np.zeros((len(values), 1))
        return values[:, self._features : self._features + 1 + self.settings.intervals]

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
