"""Checking the rows that callers pass, and handing them to kernels a block at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Record = Any
"""A structured array of one element, or that element: a kernel's scalars, read and written by name."""
Table = NDArray[Any]
"""Rows as the caller holds them: any numeric type, any memory order, perhaps mapped from disk."""
Columns = tuple[str, ...] | None
"""The names of a data frame's columns, or None for rows that have no names."""
REAL, COMPLEX = np.dtype(np.float64), np.dtype(np.complex128)

_ROWS_IN_PLACE = 1 << 16  # Long enough to hide a kernel call's cost, short enough that Ctrl-C is heard.
_VALUES_CONVERTED = 1 << 16  # Half a megabyte, so that a converted block is still in cache when it is read.
_FEWEST_ROWS = 64  # However wide they are, so that a kernel call still has work to hide its cost.
_NAMES_SHOWN = 5  # In one line of a message.


class LazyRows(ABC):
    """A table whose rows are made when they are indexed. Estimators take it wherever they take an array."""

    shape: tuple[int, int]
    ndim, dtype = 2, np.dtype(np.float64)

    def __len__(self) -> int:
        return self.shape[0]

    @abstractmethod
    def __getitem__(self, key: Any) -> Any:
        """Return a row, a slice or an index array's rows, or a slice's columns, as a new float64 array."""

    def copy(self) -> Floats:
        """Return all rows as an array."""
        return np.asarray(self[:])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Table:
        return np.asarray(self[:], dtype=dtype)


class SparseRows(LazyRows):
    """A scipy.sparse table. `matrix` is its float64 CSR form, whose indices are in range but may repeat."""

    def __init__(self, matrix: Any) -> None:
        from scipy.sparse import csr_array

        rows, self.shape = csr_array(matrix), matrix.shape
        last = rows.indices.view(f"u{rows.indices.itemsize}").max(initial=0)  # A negative index turns huge.
        if (np.diff(rows.indptr) < 0).any() or last >= max(self.shape[-1], 1):
            raise ValueError("X is a damaged sparse matrix: some of its indices are out of range")
        if rows.dtype.kind != "f" and not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()  # In their own type, as `toarray` does: True and True make True.
        self.matrix = csr_array(rows, dtype=np.float64)

    def __getitem__(self, key: Any) -> Any:
        return self.matrix[[key]].toarray()[0] if np.isscalar(key) else self.matrix[key].toarray()

    def copy(self) -> Any:
        return SparseRows(self.matrix.copy())


def is_plain(X: object, dtype: DTypeLike = REAL) -> bool:
    """Say whether kernels can read X where it lies."""
    return isinstance(X, np.ndarray) and X.dtype == dtype and X.flags.c_contiguous and X.flags.aligned


def as_matrix(X: ArrayLike, features: int | None = None, *, any_kind: bool = False) -> Table:
    """Return X as a two-dimensional array of real numbers, without a copy if it is one.

    With `any_kind` it may also be complex, or sparse.
    """
    matrix = _as_numbers("X", X, any_kind)
    if matrix.ndim != 2:
        raise ValueError(
            f"X must have two dimensions, rows by features, not shape {matrix.shape}. "
            "Use X.reshape(1, -1) for one row, or X.reshape(-1, 1) for one feature."
        )
    if matrix.shape[1] == 0:
        raise ValueError("X has no columns")
    if features is not None and matrix.shape[1] != features:
        raise ValueError(f"X has {matrix.shape[1]} columns, but the earlier rows had {features}")
    return matrix


def as_named_matrix(
    X: ArrayLike, features: int | None = None, known: Columns = None, *, any_kind: bool = False
) -> tuple[Table, Columns]:
    """Return X as a matrix, and its columns' names. A data frame's columns are put in the `known` order."""
    names = column_names(X)
    if names is None or known is None or names == known:
        return as_matrix(X, features, any_kind=any_kind), known or names
    if sorted(names) != sorted(known) or len(set(names)) < len(names):
        lacking = [name for name in known if name not in names]
        extra = [name for name in names if name not in known]
        faults = [f"{what} {_some(some)}" for what, some in (("lacks", lacking), ("adds", extra)) if some]
        raise ValueError(
            f"X's columns are not those of the earlier rows: it {' and '.join(faults) or 'repeats a name'}. "
            "Select the same columns, or pass X.to_numpy() to match them by position."
        )
    place = {name: j for j, name in enumerate(names)}
    return as_matrix(X, features, any_kind=any_kind)[:, [place[name] for name in known]], known


def column_names(X: object) -> Columns:
    """Return the names of the columns of a pandas, polars or Arrow table, as text."""
    for attribute in ("column_names", "columns"):  # Arrow's `columns` holds the values.
        if hasattr(type(X), attribute):
            return tuple(map(str, getattr(X, attribute)))
    return None


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_NAMES_SHOWN])) + (" and more" if len(names) > _NAMES_SHOWN else "")


def as_vector(name: str, values: ArrayLike, rows: int, *, any_kind: bool = False) -> Table:
    """Return one number for each row: a real one, unless `any_kind`."""
    vector = _as_numbers(name, values, any_kind)
    if vector.shape != (rows,):
        raise ValueError(f"{name} must have shape ({rows},), one value for each row of X, not {vector.shape}")
    return vector


def refuse_masked(name: str, values: object) -> None:
    """Raise ValueError if `values`, or a row of a list, has masked entries: `np.asarray` would unmask them."""
    parts = values if isinstance(values, list | tuple) else (values,)
    if any(hasattr(kind, "mask") for kind in set(map(type, parts))) and any(map(_has_masked, parts)):
        raise ValueError(f"{name} has masked values; drop or fill those rows first")


def _has_masked(values: object) -> bool:
    mask = getattr(values, "mask", None)  # In pandas this is a method.
    return isinstance(mask, np.ndarray | np.bool_) and mask.dtype == np.bool_ and bool(mask.any())


def _as_numbers(name: str, values: Any, any_kind: bool) -> Table:
    kinds = "fiubc" if any_kind else "fiub"
    if type(values) is np.ndarray and values.dtype.kind in kinds:
        return values
    if isinstance(values, LazyRows):
        return cast(Table, values)
    refuse_masked(name, values)
    if hasattr(type(values), "toarray"):
        if any_kind and values.ndim == 2 and values.dtype.kind != "c":
            return cast(Table, SparseRows(values))
        raise ValueError(f"{name} is sparse; pass dense batches, such as {name}[:10000].toarray()")
    try:
        converted = np.asanyarray(values)
        array = np.asarray(converted, dtype=np.float64 if converted.dtype.kind == "O" else None)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    refuse_masked(name, converted)  # A netCDF variable, for one, turns into a masked array.
    if array.dtype.kind not in kinds:
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def require_finite(X: Table | LazyRows, y: Table | None = None) -> None:
    """Raise ValueError, naming the place, if X or y holds NaN or infinity."""
    for name, values in (("X", X), ("y", y)):
        if values is None or (isinstance(values, SparseRows) and np.isfinite(values.matrix.data).all()):
            continue
        step = max(1, _VALUES_CONVERTED // X.shape[1])
        for start in range(0, len(values), step):
            block = values[start : start + step]
            if not (finite := np.isfinite(block)).all():
                place = np.argwhere(~finite)[0]
                what = "NaN" if np.isnan(block[tuple(place)]) else "infinity"
                place[0] += start
                raise ValueError(
                    f"{name}[{', '.join(map(str, place))}] is {what}; every value must be finite"
                )


def common_dtype(*arrays: Table) -> np.dtype[Any]:
    """Return complex128 if any of the arrays is complex, and otherwise float64."""
    return COMPLEX if any(array.dtype.kind == "c" for array in arrays) else REAL


def plain(values: Table, dtype: DTypeLike = REAL) -> Floats:
    """Return float64 or complex128 values in C order, read-only: the arrays that kernels are compiled for."""
    view = np.ascontiguousarray(values, dtype=dtype).view()
    if not view.flags.aligned:
        view = view.copy()
    view.flags.writeable = False
    return view


def spans(X: Table | LazyRows, dtype: DTypeLike = REAL) -> Iterator[slice]:
    """Cut X's rows into blocks, short ones if `plain` has to convert them."""
    step = _ROWS_IN_PLACE if is_plain(X, dtype) else max(_FEWEST_ROWS, _VALUES_CONVERTED // X.shape[1])
    return (slice(start, start + step) for start in range(0, len(X), step))
