"""Putting a stored state or a pickle's attributes into a streaming estimator.

Kernels check no bounds and write in place, and the arrays that arrive may be read-only, mapped from a file,
shared with another estimator, or of the wrong size. So none is used as it is: the estimator starts afresh, and
their values are copied into its own arrays.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from censorctl.estimators.core.poor_fit import FitCheck
from censorctl.estimators.core.rollback import attributes_restored_on_failure
from censorctl.estimators.core.stored_state import (
    HEADER,
    State,
    check_header,
    check_settings,
    checked_counts,
    fill,
    named_arrays,
)
from censorctl.numerics.arrays import COMPLEX, REAL


@contextmanager
def unsuitable_on_fault(estimator: Any) -> Iterator[None]:
    """Turn whatever a damaged state raises into one ValueError."""
    try:
        yield
    except (KeyError, TypeError, ValueError, OverflowError, MemoryError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"the stored state does not suit {estimator!r}: {cause}") from None


def restore_state(estimator: Any, state: Mapping[str, ArrayLike]) -> None:
    """Continue from the result of `get_state`. If it does not suit, raise ValueError and change nothing."""
    parameters = estimator.get_params()
    defaults = {name: getattr(type(estimator), name) for name in _declared(estimator, "_ADDED_PARAMETERS")}
    with unsuitable_on_fault(estimator), attributes_restored_on_failure(estimator):
        stored = {name: np.asarray(value) for name, value in state.items()}
        features, seen, kept = checked_counts(stored["counts"], stored)
        estimator._columns, is_complex = check_header(stored, parameters, features, defaults)
        if is_complex and not estimator.takes_complex:
            raise ValueError("it was made from complex rows")
        estimator._dtype = COMPLEX if is_complex else REAL
        estimator._start(features)
        estimator.n_seen_, estimator.n_kept_, estimator._kept_bits = seen, kept, ()
        views = estimator._state_arrays()
        check_settings(stored, views, parameters)
        _load(estimator, views, stored, format_1=HEADER not in stored)
        if HEADER not in stored:
            estimator._check_format_1()
        if not estimator._is_finite():
            raise ValueError("it holds values that no fit can reach")


def current_attributes(pickled: dict[str, Any], stored_as: Mapping[str, str]) -> dict[str, Any]:
    """Return a pickle's attributes under their present names. A check on the fit starts again, with no rows."""
    current = {stored: name for name, stored in stored_as.items()}
    attributes = {current.get(name, name): value for name, value in pickled.items()}
    if "_fit_check" in attributes:
        attributes["_fit_check"] = FitCheck() if attributes["_fit_check"] else None
    return attributes


def restore_attributes(estimator: Any, attributes: dict[str, Any]) -> None:
    """Take the attributes of a pickle or of a copy."""
    vars(estimator).update(attributes)
    if estimator._features is None:
        return
    with unsuitable_on_fault(estimator):
        stored = named_arrays(attributes, estimator._STORED_AS)
        features, _, _ = checked_counts([estimator._features, estimator.n_seen_, estimator.n_kept_], stored)
        started_with = attributes.get("_started_with", {})  # The caller may have changed a parameter since.
        vars(estimator).update(started_with)
        estimator._start(features)
        new = {name: value for name, value in vars(estimator).items() if isinstance(value, np.ndarray)}
        started = {"_started_with": estimator._started_with}
        vars(estimator).update(attributes | started_with | new | started)
        views = named_arrays({name: new[name] for name in estimator._STATE}, estimator._STORED_AS)
        _load(estimator, views, stored, format_1="_started_with" not in attributes)
        vars(estimator).update({name: attributes[name] for name in started_with.keys() & attributes.keys()})


def _load(estimator: Any, views: State, stored: State, format_1: bool) -> None:
    def entries(listed_in: str) -> set[str]:
        listed = _declared(estimator, listed_in)
        return {name for name in views for each in listed if name == each or name.startswith(f"{each}_")}

    missing = entries("_OPTIONAL_STATE") - stored.keys()
    fill(views, stored, skip=missing | entries("_ADDED_STATE") if format_1 else missing)
    if format_1:
        estimator._migrate(stored)
    if missing:
        estimator._complete(missing)
    estimator._resume()


def _declared(estimator: Any, attribute: str) -> list[str]:
    """Return the names that the class and its bases list in this attribute."""
    return [name for cls in type(estimator).__mro__ for name in vars(cls).get(attribute, ())]
