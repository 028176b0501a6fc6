"""The features of a model, and how their values become the columns of a design matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from censorctl.reader.cells import distinct_names, quoted
from censorctl.reader.options import MAX_CATEGORIES, MAX_COEFFICIENTS, TableError
from censorctl.support.options import Option

TOO_MANY_CATEGORIES = f"more than {MAX_CATEGORIES:,} categories, the limit. Leave this column out."


@dataclass(frozen=True)
class Feature:
    """A used column. A text column has `categories`; its values are positions in that list."""

    name: str
    categories: tuple[str, ...] | None = None


def united_features(readings: Iterable[Sequence[Feature]]) -> tuple[Feature, ...]:
    """Join the same features as several files showed them. Categories stay in the order of first sight.

    >>> united_features([[Feature("g", ("b", "a"))], [Feature("g", ("c", "a"))]])
    (Feature(name='g', categories=('b', 'a', 'c')),)
    """
    united = []
    for versions in zip(*readings, strict=True):
        name = versions[0].name
        categories = dict.fromkeys(label for version in versions for label in version.categories or ())
        if len(categories) > MAX_CATEGORIES:
            raise TableError(f"{quoted(name)} has {TOO_MANY_CATEGORIES}")
        united.append(Feature(name, None if versions[0].categories is None else tuple(categories)))
    return tuple(united)


@dataclass(frozen=True)
class Schema:
    """The intercept comes first. A text column gives an indicator for each category but the first in order.

    Without an intercept the first text column keeps all of its categories, and so stands in for one.
    """

    features: tuple[Feature, ...]
    intercept: bool

    def __post_init__(self) -> None:
        if len(self.terms) > MAX_COEFFICIENTS:
            raise TableError(
                f"the model would have {len(self.terms):,} coefficients; the limit is {MAX_COEFFICIENTS:,}. "
                "Choose fewer with ",
                Option("features"),
                ".",
            )

    @cached_property
    def terms(self) -> list[tuple[int, str | None]]:
        """For each column of the design, its feature's position (-1 for the intercept) and its category."""
        terms: list[tuple[int, str | None]] = [(-1, None)] if self.intercept else []
        has_constant = self.intercept
        for i, feature in enumerate(self.features):
            if feature.categories is None:
                terms.append((i, None))
            else:
                terms += [(i, category) for category in sorted(feature.categories)[has_constant:]]
                has_constant = True
        return terms

    @cached_property
    def names(self) -> list[str]:
        """The name of each column of the design."""
        return distinct_names(
            "intercept" if i < 0 else self.features[i].name + ("" if category is None else f"={category}")
            for i, category in self.terms
        )

    @cached_property
    def numeric(self) -> NDArray[np.bool_]:
        """Which columns of the design are the table's own numbers."""
        return np.array([i >= 0 and category is None for i, category in self.terms], dtype=bool)

    @cached_property
    def _codes(self) -> list[dict[str, int]]:
        return [{name: code for code, name in enumerate(f.categories or ())} for f in self.features]

    def expand(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the design matrix for rows of feature values."""
        X = np.empty((len(values), len(self.terms)), order="F")
        for j, (i, category) in enumerate(self.terms):
            if i < 0:
                X[:, j] = 1.0
            else:
                X[:, j] = values[:, i] if category is None else values[:, i] == self._codes[i][category]
        return X
