"""The covariance of a fit's parameters."""

from dataclasses import dataclass

from censorctl.numerics.arrays import Floats

LEVEL = 0.95


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of the centred coefficients is FF', where F is `factor`.

    A Tobit fit that estimates sigma has a last row for log sigma. A factor keeps its digits in the variance of a
    prediction, where the terms of x'Vx would cancel.
    """

    factor: Floats
    freedom: float | None
    """The degrees of freedom of a t test. None stands for a z test."""
    kind: str = "classical"
    clusters: int | None = None
    classical: Floats | None = None
    """For a robust estimate, the classical factor. It is not stored."""
    missing: tuple[int, ...] = ()
    """The coefficients that have no standard error: collinear ones, and those in `undetermined`."""
    undetermined: tuple[int, ...] = ()
    """Those for which the robust estimate is 0 whatever the noise."""

    @property
    def quantile(self) -> float:
        """The half-width of an interval, in standard errors."""
        from scipy.special import ndtri, stdtrit  # Importing scipy takes as long as a small prediction.

        return float(stdtrit(self.freedom, (1 + LEVEL) / 2) if self.freedom else ndtri((1 + LEVEL) / 2))
