"""What every way of fitting takes and returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

from censorctl.numerics.arrays import Floats
from censorctl.reader.schema import Schema
from censorctl.tabular.model.stored import State
from censorctl.tabular.rows.limits import Limits
from censorctl.tabular.rows.spool import Spool
from censorctl.tabular.rows.stream import Stream
from censorctl.tabular.settings import Settings


@dataclass
class FitJob:
    """`state` and `earlier_rows` are those of a resumed model, whose features were `earlier_schema`."""

    stream: Stream
    settings: Settings
    state: State
    earlier_schema: Schema
    earlier_rows: int
    wants_state: bool
    kept: Spool | None
    """Takes the kept rows as they were read, each followed by its weight."""
    notices: list[str]
    warnings: list[str]


class Robust(NamedTuple):
    """A sandwich covariance, and the number of clusters if it is by cluster."""

    covariance: Floats
    clusters: int | None = None


@dataclass
class Estimate:
    """A fit in centred coordinates. `covariance` is given only where it is valid for the method."""

    coef: Floats
    sigma: float | None
    rows_kept: int
    method: str
    dependent: dict[int, list[int]]
    """For each column that was given no coefficient, the earlier columns that explain it."""
    r_squared: float | None = None
    covariance: Floats | None = None
    freedom: int | None = None
    """The degrees of freedom of a t test. None stands for a z test."""
    robust: Robust | None = None
    limits: Limits | None = None
    effects: Floats | None = None
    details: dict[str, float] = field(default_factory=dict)
    state: State = field(default_factory=dict)
