"""Everything that a worker needs for a run, and nothing that it does not."""

import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from censorctl.data.source import Source
from censorctl.experiment.config.methods import Method, as_keep
from censorctl.experiment.config.plugins import Bundle
from censorctl.experiment.config.schema import LEVELS

# A run's numbers start with one value for each metric, and end with these three.
KEPT, SECONDS, DIVERGED = -3, -2, -1


class Candidate(NamedTuple):
    """One combination of the values that `tune` lists, and all the parameters that the estimator then gets."""

    choice: dict[str, Any]
    parameters: dict[str, Any]


class LinkSettings(NamedTuple):
    """What a sensor sends to its receiver: kept rows or its own estimate, in one payload every `period` rows.

    A receiver that `lags` knows only what has been sent. Otherwise it is scored as if a payload had just left.
    """

    sends_estimate: bool
    period: int
    lags: bool
    send_x: bool
    precision: str


@dataclass(frozen=True)
class Series:
    """An estimator with its parameters. `match` is the index of the series whose realised keep it takes.

    While it has `candidates` it is still to be tuned, and `parameters` are those of the first.
    """

    label: str
    method: Method
    parameters: dict[str, Any]
    match: int | None = None
    max_rows: int | None = None
    refit: bool = False
    one_pass: bool = False
    candidates: tuple[Candidate, ...] = ()
    link: LinkSettings | None = None
    circular: bool = False
    """Whether the data are complex, so that a threshold keeps exp(-tau^2) of the rows."""
    has_budget: bool = False
    """Whether its level was given as a fraction of the rows, and not as a threshold."""

    @property
    def follows_stream(self) -> bool:
        """Whether a learning curve feeds it batches, in place of fitting it anew at every point."""
        return self.method.streams and not self.refit and self.match is None

    @property
    def target_keep(self) -> float | None:
        """The mean fraction of rows that it is asked to keep."""
        kind = next((kind for kind in LEVELS if self.parameters.get(kind) is not None), None)
        if kind is None:
            return None
        return float(np.mean(as_keep(kind, self.parameters[kind], circular=self.circular)))

    def keeping(self, keep: float) -> dict[str, Any]:
        """Return the parameter that makes it keep this fraction of the rows."""
        return self.method.level("keep", keep, circular=self.circular)

    def create(self, seed: int, run: int, **changes: Any) -> Any:
        """Make the estimator of one run."""
        return self.method.create(self.arguments(seed, run, **changes))

    def arguments(self, seed: int, run: int, **changes: Any) -> dict[str, Any]:
        """Return the estimator's parameters in one run. Its random numbers depend on no other series."""
        parameters = self.parameters | changes
        if "seed" in self.method.parameters:
            own = (run, zlib.crc32(self.method.name.encode()), parameters.get("seed") or 0)
            parameters["seed"] = int(np.random.SeedSequence(seed, spawn_key=own).generate_state(1)[0])
        return parameters


@dataclass(frozen=True)
class Theory:
    """An overlay, the index of the series whose settings it takes, and the metrics that it is drawn on."""

    label: str
    name: str
    of: int
    metrics: tuple[str, ...]


@dataclass(frozen=True)
class Point:
    """One value of a sweep, or the whole of a learning curve. `data_key` hashes all that decides its source."""

    seed: int
    source: Source
    data_key: str
    series: tuple[Series, ...]
    overlays: tuple[Theory, ...]
    description: str = ""


@dataclass(frozen=True)
class Plan:
    """With `checkpoints`, a learning curve on one point; without, the final estimate at every point."""

    metrics: tuple[str, ...]
    points: tuple[Point, ...]
    checkpoints: tuple[int, ...] | None
    counts_rows_used: bool
    timed: bool
    replays: bool
    """Whether a metric runs the estimators itself."""
    metric_reads_rows: bool
    records_divergence: bool
    bundle: Bundle
    """The user's code, for their own metrics and overlays."""
    average_last: float | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of one run's numbers: (metrics, kept, seconds, diverged), series and overlays, x."""
        first = self.points[0]
        return (
            len(self.metrics) + 3,
            len(first.series) + len(first.overlays),
            len(self.checkpoints or self.points),
        )

    def holds_all_rows(self, point: Point) -> bool:
        """Whether a run needs all of the point's rows in memory at once."""
        streamed = self.checkpoints is not None and all(series.follows_stream for series in point.series)
        return self.metric_reads_rows or not streamed
