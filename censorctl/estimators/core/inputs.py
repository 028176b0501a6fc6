"""Checking a caller's rows against what an estimator declares that it takes."""

from importlib import import_module
from typing import Any

from numpy.typing import ArrayLike

from censorctl.numerics.arrays import Columns, SparseRows, Table, as_named_matrix, as_vector


def checked_rows(
    estimator: Any, X: ArrayLike, y: ArrayLike, features: int | None = None, known: Columns = None
) -> tuple[Table, Table, Columns]:
    """Return X, y and the columns' names. `features` and `known` describe the earlier rows of a stream."""
    X, columns = as_named_matrix(X, features, known, any_kind=True)
    y = as_vector("y", y, len(X), any_kind=True)
    if X.dtype.kind == "c" or y.dtype.kind == "c":
        check_kind(estimator, X, y)
        if isinstance(X, SparseRows):
            raise ValueError("a sparse X needs a real y; pass dense batches, such as X[:10000].toarray()")
        if features is not None and not estimator._is_complex:
            raise ValueError(
                "these rows are complex, but the stream began with real ones. Call fit to start again, and pass "
                "the first rows as complex too, such as X.astype(complex)."
            )
    elif not estimator.takes_sparse and isinstance(X, SparseRows):
        raise ValueError(
            f"X is sparse; pass dense batches, such as X[:10000].toarray(). {_only('takes_sparse', estimator)}"
        )
    return X, y, columns


def check_kind(estimator: Any, *arrays: Table) -> None:
    """Raise ValueError if any of the arrays is complex, and the estimator does not take that."""
    if not estimator.takes_complex and any(array.dtype.kind == "c" for array in arrays):
        raise ValueError(
            f"X and y must hold real numbers, not complex ones. {_only('takes_complex', estimator)}"
        )


def _only(trait: str, estimator: Any) -> str:
    """Name the estimator, and the methods that have the trait that it lacks."""
    public = import_module("censorctl.estimators")
    names = {public.estimator_class(name): name for name in public.estimator_names()}
    able = ", ".join(name for cls, name in names.items() if getattr(cls, trait))
    own = type(estimator).__name__ + (f" ({names[type(estimator)]})" if type(estimator) in names else "")
    return f"{own} does not take such rows; these methods do: {able}."
