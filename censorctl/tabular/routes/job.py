"""What every way of fitting takes and returns."""

import math
from dataclasses import dataclass, field

from censorctl.numerics.arrays import Floats
from censorctl.reader.schema import Schema
from censorctl.tabular.model.stored import State
from censorctl.tabular.model.uncertainty import Uncertainty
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

    @property
    def rows(self) -> int:
        """The usable rows so far, with those of a resumed model."""
        return self.earlier_rows + self.stream.rows

    @property
    def weight(self) -> float:
        """The sum of their weights. A model holds its own only if they are frequencies."""
        return float(self.state.get("weight", self.earlier_rows)) + self.stream.report.blocks.weight

    @property
    def observations(self) -> float:
        """How many observations the rows stand for."""
        if self.settings.weight_kind != "frequency":
            return self.rows
        return (
            round(self.weight) if math.isclose(self.weight, round(self.weight), rel_tol=1e-9) else self.weight
        )

    def divisor(self, rank: int) -> float:
        """Return what the weighted residual sum of squares is divided by to estimate sigma squared."""
        mean_weight = self.weight / self.rows if self.settings.weight_kind == "sampling" else 1
        return (self.observations - rank) * mean_weight


@dataclass
class Estimate:
    """A fit in centred coordinates. `uncertainty` is given only where it is valid for the method."""

    coef: Floats
    sigma: float | None
    rows_kept: int
    method: str
    dependent: dict[int, list[int]]
    """For each column that was given no coefficient, the earlier columns that explain it."""
    r_squared: float | None = None
    uncertainty: Uncertainty | None = None
    limits: Limits | None = None
    effects: Floats | None = None
    details: dict[str, float] = field(default_factory=dict)
    state: State = field(default_factory=dict)
