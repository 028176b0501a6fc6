"""The second moments that a reduced table must match, in coordinates that make them well conditioned.

A row's coordinates v are a constant, an indicator for each level of each category, and z: its numbers, less their
regression on the indicators, whitened. Every moment is the mean of some v[i] v[j]. Indicators are held as level
numbers, so reading the table costs no more for a category with many levels.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censorctl.numerics.arrays import Floats
from censorctl.numerics.qr import triangle_of
from censorctl.reader.schema import Schema
from censorctl.tabular.routes.squares import Squares

Indices = NDArray[np.intp]
# This share of the draws is uniform, which keeps the effective share of the base weights above it.
_UNIFORM_SHARE = 1 / 3


class Coordinates(NamedTuple):
    """For each row, the indicators that are 1, the constant's first; and the other coordinates."""

    levels: Indices
    z: Floats

    def quadratic(self, form: Floats) -> Floats:
        """Return v'Fv for each row, where `form` is upper triangular."""
        first = len(form) - self.z.shape[1]
        linear = self.z @ form[first:, first:] + form[0, first:]
        constant = form[0, 0]
        for j, level in enumerate(self.levels.T[1:], 1):
            linear += form[level, first:]
            constant = constant + sum(form[earlier, level] for earlier in self.levels.T[: j + 1])
        values: Floats = constant + np.einsum("ij,ij->i", linear, self.z)
        return values

    def expanded(self, indicators: int) -> Floats:
        """Return v for each row."""
        v = np.zeros((len(self.z), indicators + self.z.shape[1]), order="F")
        np.put_along_axis(v, self.levels, 1.0, axis=1)
        v[:, indicators:] = self.z
        return v


def least_moments(schema: Schema, *, one_model: bool) -> int:
    """Count the moments from the columns and levels alone. Pairs of categories add more."""
    numbers = int(schema.numeric.sum())
    if one_model:
        return 2 * len(schema.terms) + 2
    return numbers * (numbers + 1) // 2 + (len(schema.terms) - numbers) * (numbers + 1)


class Moments:
    """All second moments of a table; or, if it has a target, those that decide that one regression.

    `R` is the triangular factor of the centred design and any target, and `shift` what centred their columns.
    """

    def __init__(self, R: Floats, schema: Schema, shift: Floats, rows: int, *, has_target: bool) -> None:
        self.rows, self._has_target = rows, has_target
        R, shift = R[:, : len(schema.terms) + has_target], shift[: len(schema.terms) + has_target]
        features = schema.features
        self._categories = [j for j, feature in enumerate(features) if feature.categories is not None]
        self._numbers = [j for j in range(len(features) + self._has_target) if j not in self._categories]
        sizes = [1, *(len(features[j].categories or ()) for j in self._categories)]
        self._starts = np.cumsum([0, *sizes])
        self._indicators = int(self._starts[-1])
        indicators = self._indicator_columns(R, schema)
        self._counts = np.rint(indicators.T @ indicators)
        # The largest level is the reference, since a small one would be known only as a difference of large counts.
        references = [
            a + self._counts[0, a : a + n].argmax() for a, n in zip(self._starts, sizes, strict=False)
        ]
        self._levels = np.delete(np.arange(self._indicators), references[1:])
        is_number = np.append(schema.numeric, [True] * self._has_target).astype(bool)
        self._shift = shift[is_number]
        self._whiten(np.column_stack([indicators[:, self._levels], R[:, is_number]]))
        self._choose_moments()

    def _indicator_columns(self, R: Floats, schema: Schema) -> Floats:
        """Return the column that R would have for the constant and for every level, the reference levels too."""
        columns = [R[:, 0]]
        for j in self._categories:
            own = {level: R[:, at] for at, (feature, level) in enumerate(schema.terms) if feature == j}
            rest = R[:, 0] - sum(own.values())
            columns += [own.get(level, rest) for level in schema.features[j].categories or ()]
        return np.column_stack(columns)

    def _whiten(self, columns: Floats) -> None:
        """Find the map from the non-reference indicators and the centred numbers to uncorrelated coordinates."""
        first = len(self._levels)
        squares = Squares(
            triangle_of(columns, np.zeros(len(columns))), np.append(np.zeros(first), self._shift)
        )
        whitener = squares.whitener()
        cancellation = (np.linalg.norm(columns, axis=0) @ np.abs(whitener)).max()
        self.rounding = float(np.finfo(float).eps * cancellation)
        """The relative error that nearly collinear columns leave in the coordinates."""
        self._whitener = whitener * math.sqrt(self.rows)
        self._to_z = self._whitener[:, squares.independent[:first].sum() :]
        self._has_residual = self._has_target and bool(squares.independent[-1])
        if self._has_target and (total := np.linalg.norm(squares.R[1:, -2])):
            # The standardised target is one more coordinate, since R² needs its variance.
            standardise = np.zeros(len(whitener))
            standardise[[0, -1]] = -squares.R[0, -2] / squares.R[0, 0], 1
            self._to_z = np.column_stack([self._to_z, standardise * math.sqrt(self.rows) / total])
        self._rank_of_z = int(squares.independent[first:].sum())
        self._level_effects = np.zeros((self._indicators, self._to_z.shape[1]))
        self._level_effects[self._levels] = self._to_z[:first]

    def _choose_moments(self) -> None:
        """List the pairs of coordinates whose mean product must match, each scaled to a size of about 1."""
        first, levels, width = self._indicators, self._levels, self._indicators + self._to_z.shape[1]
        z = np.arange(first, first + self._rank_of_z)
        wanted = np.eye(width, dtype=bool)
        if self._has_target:
            wanted[z, z] = False
            wanted[0, z] = True  # The means, which make the rows span every column.
            if self._has_residual:  # The last of z is the residual, and these are the normal equations.
                wanted[: z[-1] + 1, z[-1]] = True
        else:
            wanted[1:first, :first] = self._counts[1:] > 0
            wanted[:, z] = True
        wanted = np.triu(wanted)
        self._rows_wanted = wanted[:first, first:].sum(axis=1), wanted[:first, :first].copy()
        references = np.setdiff1d(np.arange(first), levels)
        wanted[references] = wanted[:, references] = False
        self._pairs = np.nonzero(wanted)
        means = np.eye(width)
        means[:first, :first] = self._counts / self.rows
        sizes = np.sqrt(means.diagonal())
        self._scale = 1 / (sizes[self._pairs[0]] * sizes[self._pairs[1]])
        self.goal: Floats = means[self._pairs] * self._scale

    def __len__(self) -> int:
        return len(self.goal)

    def coordinates(self, values: Floats) -> Coordinates:
        """Return the coordinates of rows as the reader gives them."""
        levels = np.zeros((len(values), 1 + len(self._categories)), dtype=np.intp, order="F")
        levels[:, 1:] = values[:, self._categories] + self._starts[1:-1]
        z = (values[:, self._numbers] - self._shift) @ self._to_z[len(self._levels) :]
        z += self._level_effects[0]
        for level in levels.T[1:]:
            z += self._level_effects[level]
        return Coordinates(levels, z)

    def terms(self, values: Floats) -> Floats:
        """Return each row's term in each moment. Over the table their mean is `goal`."""
        v = self.coordinates(values).expanded(self._indicators)
        terms: Floats = v[:, self._pairs[0]] * v[:, self._pairs[1]] * self._scale
        return terms

    def form(self, multipliers: Floats) -> Floats:
        """Return the quadratic form of the coordinates that equals `terms @ multipliers`."""
        form = np.zeros((self._indicators + self._to_z.shape[1],) * 2)
        form[self._pairs] = multipliers * self._scale
        return form

    def sampling_form(self) -> Floats:
        """Return the quadratic form that gives each row's chance in one draw.

        Part of it is uniform. The rest is shared out by moment: among the rows of a level or of a pair of
        levels equally, however rare it is, and for the numbers by leverage.
        """
        first, (with_numbers, with_levels) = self._indicators, self._rows_wanted
        moments = np.diag(np.bincount(self._pairs[1], self._pairs[0] >= first, first + self._to_z.shape[1]))
        moments[:first, :first] = with_levels + np.diag(with_numbers)
        if self._rank_of_z:
            z = np.arange(first, first + self._rank_of_z)
            moments[z, z] = moments[z, z].mean()
        counts = np.full(moments.shape, float(self.rows))
        counts[:first, :first] = np.maximum(self._counts, 1)
        form: Floats = moments / counts * (1 - _UNIFORM_SHARE) / moments.sum()
        form[0, 0] += _UNIFORM_SHARE / self.rows
        return form

    def error(self, values: Floats, weights: Floats) -> float:
        """Return how far a fit to these weighted rows can be from the table's, in standard errors.

        In whitened coordinates a standard error is 1/√rows, and an error in the moments moves the coefficients
        of any regression among the columns by at most its spectral norm.
        """
        indicators = self.coordinates(values).expanded(self._indicators)[:, self._levels]
        whitened = np.column_stack([indicators, values[:, self._numbers] - self._shift]) @ self._whitener
        whitened *= np.sqrt(weights / self.rows)[:, None]
        products = whitened.T @ whitened
        if not self._has_target:
            return float(np.abs(np.linalg.eigvalsh(products) - 1).max()) * math.sqrt(self.rows)
        columns = len(products) - self._has_residual
        if np.linalg.matrix_rank(products[:columns, :columns], hermitian=True) < columns:
            return math.inf
        moved = np.linalg.solve(products[:columns, :columns], products[:columns, columns:])
        return float(np.linalg.norm(moved)) * math.sqrt(self.rows)
