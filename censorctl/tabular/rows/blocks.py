"""A reader's rows as blocks of numbers, with each row's limit flag, weight and cluster applied."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.numerics.arrays import Floats
from censorctl.reader.cells import quoted
from censorctl.reader.reading import SideColumn
from censorctl.reader.row_reader import RowReader
from censorctl.support.options import Message, Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.settings import RowSettings

MOST_CLUSTERS = 1_000_000  # Their labels take about 150 MB.

_LEFT, _EXACT, _RIGHT, _FLAGGED, _UNKNOWN = range(5)
# ND (not detected) and U (undetected) are what laboratories write for a value below the detection limit.
_FLAGS = (
    dict.fromkeys(["", "0", "false", "f", "no", "n", "="], _EXACT)
    | dict.fromkeys(["1", "true", "t", "yes", "y"], _FLAGGED)
    | dict.fromkeys(["left", "nd", "u"], _LEFT)
    | {"right": _RIGHT}
)
_SIGNS = {"<": _LEFT, "≤": _LEFT, ">": _RIGHT, "≥": _RIGHT}


def side_columns(settings: RowSettings) -> dict[str, SideColumn]:
    """Return the columns to read beside the features and the target, by the setting that names each."""
    found = {}
    if settings.censored is not None:
        found["censored"] = SideColumn(settings.censored, text=True, skip_missing=False)
    if settings.weights is not None:
        found["weights"] = SideColumn(settings.weights, skip_missing=False)
    if settings.cluster is not None:
        found["cluster"] = SideColumn(settings.cluster, text=True)
    return found


class Blocks:
    """Yields the features, the target or its two bounds, and then the weight and the cluster's number if any."""

    def __init__(self, reader: RowReader, settings: RowSettings) -> None:
        self._reader, self._settings = reader, settings
        self.clusters: dict[str, int] = {}
        self.weightless = 0
        """How many rows were left out for a weight of 0."""
        self._notices: list[str] = []
        reader.notice_remarks.lists.append((None, self._notices))

    def __iter__(self) -> Iterator[Floats]:
        roles = list(side_columns(self._settings))
        for rows in self._reader:
            side: dict[str, Any] = dict(zip(roles, rows.side, strict=True))
            values = rows.values
            if "censored" in side:
                values = self._with_flags_applied(values, side["censored"], rows.lines)
            if "weights" in side:
                positive = self._positive(side["weights"], rows.lines)
                values = _with_column(values, side["weights"])
                if not positive.all():
                    values = values[positive]
                    side = {"cluster": side["cluster"].filter(positive)} if "cluster" in side else {}
            if "cluster" in side:
                values = _with_column(values, self._cluster_numbers(side["cluster"]))
            if len(values):
                yield values

    def _with_flags_applied(self, values: Floats, flags: pl.Series, lines: NDArray[np.int64]) -> Floats:
        """Open one bound of each flagged target."""
        labels, positions = distinct(flags.fill_null(""))
        meanings = [_FLAGS.get(label.lower(), _SIGNS.get(label[:1], _UNKNOWN)) for label in labels.to_list()]
        sides, name = np.array(meanings, dtype=np.intp)[positions], str(self._settings.censored)
        for row in np.flatnonzero(sides == _UNKNOWN)[:1].tolist():
            problem = f"{quoted(flags[row])} is not a known flag. Write 1 or 0, yes or no, or <, > or =."
            raise self._reader.error(int(lines[row]), name, problem)
        if _FLAGGED in meanings and not (self._settings.censored_side or self._notices):
            self._notices.append(
                Message(f"A flag in {quoted(name)} is taken to mean that the target is at most the value. ")
                + Message(Option("censored_side", "right"), " makes it at least the value.")
            )
        sides[sides == _FLAGGED] = _RIGHT if self._settings.censored_side == "right" else _LEFT
        sides[values[:, -2] != values[:, -1]] = _EXACT  # A cell such as <4 has said which side already.
        values = values.copy(order="F")
        values[sides == _LEFT, -2], values[sides == _RIGHT, -1] = -np.inf, np.inf
        return values

    def _positive(self, weights: Floats, lines: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Check the weights, and tell which are above 0."""
        for row in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
            found = "missing" if np.isnan(weights[row]) else f"{weights[row]:g}"
            problem = f"the weight is {found}. It must be finite and not negative; 0 leaves the row out."
            raise self._reader.error(int(lines[row]), str(self._settings.weights), problem)
        self.weightless += int(np.count_nonzero(weights == 0))
        return weights > 0

    def _cluster_numbers(self, cells: pl.Series) -> Floats:
        labels, positions = distinct(cells)
        numbers = [self.clusters.setdefault(label, len(self.clusters)) for label in labels.to_list()]
        check_cluster_count(len(self.clusters))
        return np.array(numbers, dtype=np.float64)[positions]


def check_cluster_count(clusters: int, most: int = MOST_CLUSTERS) -> None:
    """Refuse more clusters than memory is set aside for."""
    if clusters > most:
        raise FitError(
            Option("cluster"),
            f" has more than {most:,} clusters, the limit for this model. If most are single rows, use ",
            Option("se", "hc1"),
            ".",
        )


def distinct(cells: pl.Series) -> tuple[pl.Series, NDArray[np.intp]]:
    """Return the distinct labels in order, and each cell's position among them."""
    return cells.unique().sort(), cells.rank("dense").to_numpy().astype(np.intp) - 1


def _with_column(values: Floats, column: Floats) -> Floats:
    return np.vstack([values.T, column]).T
