"""The origin and units in which the estimators see a table."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from censorctl.numerics.arrays import Floats
from censorctl.reader.schema import Schema

CENTRING_ROWS = 256  # Enough for a steady median, and few enough that a stream starts at once.


@dataclass(frozen=True)
class Centring:
    """A shift and a scale for each feature, and a shift for the target, all fixed by the first rows.

    A column far from 0, such as a year, is nearly the intercept again and would cost digits.
    """

    shift: Floats
    scale: Floats
    target_shift: float

    @classmethod
    def of(cls, features: Floats, centre: float, schema: Schema, *, rescale: bool) -> Self:
        """Measure the features of the first rows, whose median target is `centre`."""
        shift, target_shift = np.zeros(features.shape[1]), 0.0
        if schema.intercept:
            # A value of the column itself, so that a constant column becomes exactly 0.
            shift, target_shift = np.sort(features, axis=0)[len(features) // 2], centre
        scale = np.ones(len(shift))
        if rescale:
            spread = np.sqrt(np.mean((features - shift) ** 2, axis=0))
            # Powers of two divide without rounding.
            scale = np.exp2(np.round(np.log2(np.where(spread > 0, spread, 1.0))))
        return cls(shift, scale, target_shift)

    def columns(self, schema: Schema) -> tuple[Floats, Floats]:
        """Return the shift and the scale of each column of the design. Indicators stay as they are."""
        features = [i for (i, _), numeric in zip(schema.terms, schema.numeric, strict=True) if numeric]
        shift, scale = np.zeros(len(schema.terms)), np.ones(len(schema.terms))
        shift[schema.numeric], scale[schema.numeric] = self.shift[features], self.scale[features]
        return shift, scale

    def coefficients(self, schema: Schema, centred: Floats) -> Floats:
        """Return coefficients in the table's own origin and units."""
        shift, scale = self.columns(schema)
        coef = centred / scale
        if schema.intercept:
            coef[0] += self.target_shift - shift @ coef
        return coef

    def standard_errors(self, schema: Schema, covariance: Floats) -> Floats:
        """Return the standard errors of `coefficients`, given the covariance of the centred ones."""
        shift, scale = self.columns(schema)
        variances = np.diag(covariance) / scale**2
        if schema.intercept:
            origin = np.append(1.0, -shift[1:] / scale[1:])
            variances[0] = origin @ covariance @ origin
        errors: Floats = np.sqrt(np.maximum(variances, 0))
        return errors
