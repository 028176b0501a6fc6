"""A reader's rows as blocks of numbers, with each row's limit flag, weight and cluster applied."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.numerics.arrays import Floats
from censorctl.reader.reading import SideColumn
from censorctl.reader.row_reader import RowReader
from censorctl.support.options import Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.rows.fingerprints import FileStart
from censorctl.tabular.rows.flags import LimitFlags
from censorctl.tabular.rows.spool import FrameSpool
from censorctl.tabular.settings import RowSettings

MOST_CLUSTERS = 1_000_000  # Their labels take about 150 MB.


def side_columns(settings: RowSettings) -> dict[str, SideColumn]:
    """Return the columns to read beside the features and the target, by the setting that names each."""
    found = {}
    if settings.censored is not None:
        found["censored"] = SideColumn(settings.censored, text=True, skip_missing=False)
    if settings.weights is not None:
        found["weights"] = SideColumn(settings.weights, skip_missing=False)
    if settings.cluster is not None:
        found["cluster"] = SideColumn(settings.cluster, text=True, coded=True)
    return found


@dataclass
class BlockTally:
    """What the reader's own tally lacks. Those of further files add."""

    weight: float = 0.0
    """The sum of the usable rows' weights, or their number if they have none."""
    flags_without_limit: int = 0
    """The flagged rows that were skipped because neither they nor the settings give a limit."""
    starts: list[FileStart] = field(default_factory=list)

    def __add__(self, other: Self) -> Self:
        flags = self.flags_without_limit + other.flags_without_limit
        return type(self)(self.weight + other.weight, flags, self.starts + other.starts)


class Blocks:
    """Yields the features, the target or its two bounds, and then the weight and the cluster's number if any."""

    def __init__(self, reader: RowReader, settings: RowSettings, copies: FrameSpool) -> None:
        self._reader, self._settings, self._copies = reader, settings, copies
        self._roles, self.tally = list(side_columns(settings)), BlockTally()
        self._flags = LimitFlags(reader, settings)
        reader.prepare = self._prepare

    def __iter__(self) -> Iterator[Floats]:
        reader, table = self._reader, None
        for rows in reader:
            side: dict[str, Any] = dict(zip(self._roles, rows.side, strict=True))
            if not len(values := rows.values):
                continue
            if table is not (table := reader.table):
                self.tally.starts.append(FileStart(table.label))
            self.tally.starts[-1].add(values, reader)
            if "censored" in side:
                values = self._flags.applied(values, side["censored"], rows.lines)
            if "weights" in side:
                self._check_weights(side["weights"], rows.lines)
            if "cluster" in side:
                check_cluster_count(int(side["cluster"].max()) + 1)
            self.tally.weight += float(side["weights"].sum()) if "weights" in side else len(values)
            if rows.copied:
                self._copies.append(pl.DataFrame(dict(zip(reader.copied_names, rows.copied, strict=True))))
            more = [side[role] for role in ("weights", "cluster") if role in side]
            yield np.vstack([values.T, *more]).T if more else values

    def _prepare(self, values: Floats, columns: list[Any]) -> NDArray[np.bool_] | None:
        """Act before the reader skips incomplete rows and learns categories. Return the rows of weight 0."""
        side = dict(zip(self._roles, columns, strict=True))
        if "censored" in side:
            self.tally.flags_without_limit += self._flags.fill_empty_targets(values, side["censored"])
        return side["weights"] == 0 if "weights" in side else None

    def _check_weights(self, weights: Floats, lines: NDArray[np.int64]) -> None:
        for row in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
            found = "missing" if np.isnan(weights[row]) else f"{weights[row]:g}"
            problem = f"the weight is {found}. It must be finite and not negative; 0 leaves the row out."
            raise self._reader.error(int(lines[row]), str(self._settings.weights), problem)


def check_cluster_count(clusters: int, most: int = MOST_CLUSTERS) -> None:
    """Refuse more clusters than memory is set aside for."""
    if clusters > most:
        raise FitError(
            Option("cluster"),
            f" has more than {most:,} clusters, the limit for this model. If most are single rows, use ",
            Option("se", "hc1"),
            ".",
        )
