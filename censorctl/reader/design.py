"""Load a whole table as a design matrix."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censorctl.reader.options import ReadOptions, TableError
from censorctl.reader.reading import Wanted, list_files, read_table


class LoadedDesign(NamedTuple):
    """The complete rows of a table, a name for each column of X, and what the reader has to say."""

    X: NDArray[np.float64]
    y: NDArray[np.float64]
    names: list[str]
    notices: list[str]


def load_design(
    path: str | Path,
    target: str | int,
    *,
    features: Sequence[str | int] | None = None,
    intercept: bool = True,
    na: Sequence[str | float] = (),
    exclude: Sequence[str] = (),
    categorical: Sequence[str] = (),
    options: ReadOptions | None = None,
) -> LoadedDesign:
    """Read a table into memory as `censorctl fit` would read it. Raises TableError."""
    options = options or ReadOptions()
    options = replace(options, na=(*options.na, *map(str, na)))
    named = None if features is None else [str(name) for name in features]
    notices: list[str] = []
    wanted = Wanted([str(target)], named, exclude, categorical, limits=False)
    with read_table(list_files(path, notices), options, wanted) as reader:
        values = np.concatenate([rows.values for rows in reader])
    schema = reader.schema(intercept)
    if not schema.terms:
        raise TableError(f"{reader.label} has no column of numbers to use as a feature.")
    X = np.ascontiguousarray(schema.expand(values))
    return LoadedDesign(X, values[:, -1].copy(), schema.names, notices + reader.notices + reader.warnings)
