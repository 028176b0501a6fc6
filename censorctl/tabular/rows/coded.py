"""A design matrix whose indicator columns are held as category codes, and products with it.

A row has a single 1 among the indicators of a category, so a product with them is a look-up or a sum by code. Its
cost does not grow with the number of levels.
"""

from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from censorctl.numerics.arrays import Floats
from censorctl.numerics.centring import Centring
from censorctl.reader.schema import Schema

Codes = NDArray[np.intp]


class CodedRows(NamedTuple):
    """The matrix [D N]. D has an indicator for every level of every category, and N is `numbers`, transposed."""

    codes: list[Codes]
    spans: list[slice]
    """For each category, its columns of D."""
    numbers: Floats

    @property
    def levels(self) -> int:
        """The number of columns of D."""
        return self.spans[-1].stop if self.spans else 0

    def with_numbers(self, numbers: Floats) -> Self:
        return self._replace(numbers=numbers)

    def times(self, B: Floats) -> Floats:
        """Return the transpose of [D N] B."""
        product: Floats = B[self.levels :].T @ self.numbers
        for codes, span in zip(self.codes, self.spans, strict=True):
            product += B[span].T.take(codes, axis=-1)
        return product

    def level_sums(self, values: Floats | None) -> Floats:
        """Return D'v. None stands for ones."""
        pairs = zip(self.codes, self.spans, strict=True)
        return np.concatenate([[], *(np.bincount(c, values, span.stop - span.start) for c, span in pairs)])

    def sums(self, values: Floats) -> Floats:
        """Return [D N]'v."""
        return np.append(self.level_sums(values), self.numbers @ values)

    def add_level_products(self, total: Floats, weights: Floats | None) -> None:
        """Add the lower triangle of D'WD to `total`, for a diagonal W."""
        total[np.diag_indices(self.levels)] += self.level_sums(weights)
        for (first, columns), (second, rows) in combinations(zip(self.codes, self.spans, strict=True), 2):
            table = total[rows, columns]
            table += np.bincount(second * table.shape[1] + first, weights, table.size).reshape(table.shape)

    def add_products(self, total: Floats, weights: Floats) -> None:
        """Add [D N]'W[D N] to the lower triangle of `total`, for a diagonal W."""
        self.add_level_products(total, weights)
        weighted, levels = self.numbers * weights, self.levels
        end = levels + len(weighted)
        total[levels:end, levels:end] += weighted @ self.numbers.T
        for j, column in enumerate(weighted if levels else (), levels):
            total[j, :levels] += self.level_sums(column)

    def add_by_group(self, total: NDArray[np.floating], groups: Codes, values: Floats) -> None:
        """Add each row, times its value, to its group's column of `total`."""
        cast = values.astype(total.dtype, copy=False)  # `add.at` is slow unless the types agree.
        for codes, span in zip(self.codes, self.spans, strict=True):
            np.add.at(total[span].reshape(-1), codes * total.shape[1] + groups, cast)
        for j, column in enumerate(self.numbers, self.levels):
            np.add.at(total[j], groups, (column * values).astype(total.dtype, copy=False))

    def expanded(self) -> Floats:
        """Return the transpose of [D N]."""
        rows = self.numbers.shape[1]
        whole = np.zeros((self.levels + len(self.numbers), rows))
        whole[self.levels :] = self.numbers
        for codes, span in zip(self.codes, self.spans, strict=True):
            whole[span][codes, np.arange(rows)] = 1
        return whole


def symmetric(lower: Floats) -> Floats:
    """Return the symmetric matrix that has this lower triangle."""
    return np.tril(lower) + np.tril(lower, -1).T


class Coding:
    """Where a schema's design X lies in [D N]. N holds the intercept, and X omits the reference levels of D."""

    def __init__(self, schema: Schema) -> None:
        self.spans: dict[int, slice] = {}
        """By the position of each categorical feature."""
        position: dict[tuple[int, str | None], int] = {}
        for i, feature in enumerate(schema.features):
            if feature.categories is not None:
                start = len(position)
                position |= {(i, label): start + code for code, label in enumerate(feature.categories)}
                self.spans[i] = slice(start, len(position))
        self.levels = len(position)
        position |= {term: j for j, term in enumerate((t for t in schema.terms if t[1] is None), self.levels)}
        self.width, self._intercept = len(position), int(schema.intercept)
        self._numeric = [i for i in range(len(schema.features)) if i not in self.spans]
        self.columns = np.array([position[term] for term in schema.terms], dtype=np.intp)
        """For each column of X, that of [D N]."""

    def rows(self, values: Floats, centring: Centring | None = None) -> CodedRows:
        """Return the rows of these feature values, centred if that is asked."""
        numbers = np.empty((self.width - self.levels, len(values)))
        numbers[: self._intercept] = 1
        own, features = numbers[self._intercept :], self._numeric
        chosen = values.T[features] if self.spans else values.T[: len(features)]
        np.subtract(chosen, centring.shift[features, None] if centring else 0, out=own)
        if centring and ((scale := centring.scale[features]) != 1).any():
            own /= scale[:, None]
        return CodedRows(
            [values[:, i].astype(np.intp) for i in self.spans], list(self.spans.values()), numbers
        )

    def placed(self, B: Floats) -> Floats:
        """Return C such that [D N] C = X B."""
        C = np.zeros((self.width, *B.shape[1:]))
        C[self.columns] = B
        return C


class Whitening:
    """The whitened design XW, as [D Z] times the matrix `back`, where Z has no more columns than N.

    XW itself is dense. Sums of products of [D N] would be as cheap as those of [D Z], but would lose digits where
    the numbers are nearly collinear, and the columns of Z are orthonormal.
    """

    def __init__(self, coding: Coding, W: Floats) -> None:
        self._to_z, self.back = coding.placed(W), np.eye(W.shape[1])
        if levels := coding.levels:
            # N takes part in XW only along the axes V, so Z = XWV, and the rest of XW comes from D alone.
            whole = self._to_z
            V = np.linalg.qr(whole[levels:].T).Q
            self._to_z = whole @ V
            self.back = np.vstack([whole[:levels] - self._to_z[:levels] @ V.T, V.T])

    def rows(self, coded: CodedRows) -> CodedRows:
        """Return [D Z]."""
        return coded.with_numbers(coded.times(self._to_z))
