"""The form of a stored state, and the checks that it passes before a kernel sees it.

A state is a flat mapping of numeric arrays. `counts` holds the numbers of features, rows seen and rows kept.
`header` holds UTF-8 JSON with the parameters, the number of features and the column names.
A state of format 1, which the first release wrote, has no header. One of complex rows has format 3,
so that a release that would take it for real refuses it.
"""

import json
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from censorctl.numerics.arrays import Columns

State = dict[str, NDArray[Any]]

HEADER = "header"
STORED_NAMES = {"_status": "_book", "_fit_check": "_spot_check"}
"""Attributes that stored states and released pickles know by another name. A class may add its own."""
# The same for the fields of records.
_STORED_FIELDS = {
    "startup_rows_left": "patience",
    "rows_after_gap": "waking",
    "unexcited": "resting",
    "clips": "pull",
    "leverage_sum": "novelty",
}

_FORMAT, _COMPLEX_FORMAT = 2, 3
_MOST_ROWS = 2**62  # Kernels count rows in 64 bits, and add to the count.
# Entries that the parameters set and no row changes, with the parameter behind each. They are all that a
# format 1 state says about its parameters.
_SETTINGS = {
    "book_forgetting": "forgetting",
    "book_step": "step",
    "book_diminishing": "schedule",
    "book_offset": "step_offset",
    "censor_rule": "rule",
    "outlier_rule_limit": "tau_outlier or sigma",
    "outlier_rule_pull": "outliers",
    "budget_keep": "keep",
    "noise_tau": "keep",
    "noise_given": "sigma",
    "noise_variance": "sigma",  # If that was given.
    "key": "seed",
}
_ROUNDING = 1e-9  # A setting that was computed, as keep is from a censoring ratio, may differ by this much.


def named_arrays(attributes: Mapping[str, Any], stored_as: Mapping[str, str] = STORED_NAMES) -> State:
    """Return views of the arrays among these attributes, under their stored names, a record's fields apart."""
    views: State = {}
    for attribute, array in attributes.items():
        if isinstance(array, np.ndarray):
            name = stored_as.get(attribute, attribute).lstrip("_")
            fields = array.dtype.names or ()
            views |= {f"{name}_{_STORED_FIELDS.get(f, f)}": array[f] for f in fields} or {name: array}
    return views


def pack_header(
    parameters: Mapping[str, Any], features: int, columns: Columns, is_complex: bool
) -> NDArray[np.uint8]:
    """Return the header as an array of bytes, which any store of numeric arrays can hold."""
    content = {
        "format": _COMPLEX_FORMAT if is_complex else _FORMAT,
        "parameters": _as_json(parameters),
        "features": features,
        "columns": columns,
    }
    return np.frombuffer(json.dumps(content).encode(), dtype=np.uint8).copy()


def check_header(
    state: State, parameters: Mapping[str, Any], features: int, defaults: Mapping[str, Any]
) -> tuple[Columns, bool]:
    """Return the column names, and whether the rows were complex. Raise ValueError if the parameters differ.

    `defaults` holds the parameters that older states do not name.
    """
    if HEADER not in state:
        return None, False
    try:
        header = json.loads(state[HEADER].astype(np.uint8).tobytes())
        version, stored, columns = header["format"], {**defaults, **header["parameters"]}, header["columns"]
    except (KeyError, TypeError, ValueError):
        raise ValueError("its header is damaged") from None
    if version not in (_FORMAT, _COMPLEX_FORMAT):
        raise ValueError(f"it has format {version!r}; upgrade censorctl to read it")
    if stored.keys() != parameters.keys():
        raise ValueError(f"it was made by another method, whose parameters are {', '.join(stored)}")
    if changed := differing(stored, parameters):
        raise ValueError(f"it was made with {', '.join(f'{name}={stored[name]!r}' for name in changed)}")
    if header["features"] != features or (columns is not None and len(columns) != features):
        raise ValueError("its counts disagree with its header")
    return None if columns is None else tuple(map(str, columns)), version == _COMPLEX_FORMAT


def check_settings(state: State, new: State, parameters: Mapping[str, Any]) -> None:
    """Raise ValueError if the state disagrees with a new one on an entry that only the parameters set."""
    for name, parameter in _SETTINGS.items():
        drawn_or_learned = name in ("key", "noise_variance") and parameters.get(parameter) is None
        if drawn_or_learned or name not in state or name not in new:
            continue
        if state[name].shape == new[name].shape and not np.allclose(state[name], new[name], _ROUNDING, 0):
            raise ValueError(f"it was made with another value of {parameter}")


def differing(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """Return the names whose values differ. 1 and 1.0 do not, nor do a list and an array of its numbers."""
    first, second = _as_json(first), _as_json(second)
    return [name for name in first if first[name] != second[name]]


def checked_counts(counts: ArrayLike, state: State) -> tuple[int, int, int]:
    """Return the numbers of features, rows seen and rows kept, or raise ValueError."""
    features, seen, kept = (int(count) for count in np.asarray(counts))
    # Every state holds a number for each feature, so a false count cannot ask for much memory.
    if not (0 < features <= sum(array.size for array in state.values()) and 0 <= kept <= seen < _MOST_ROWS):
        raise ValueError("its counts are impossible")
    return features, seen, kept


def fill(views: State, state: State, skip: Collection[str]) -> None:
    """Copy the state into the views, but for the names in `skip`."""
    for name, view in views.items():
        if name not in skip:
            stored = state[name]
            if (
                stored.shape != view.shape
                or stored.dtype.kind not in "fiub" + view.dtype.kind
                or np.isnan(stored).any()
            ):
                raise ValueError(f"{name} has the wrong shape or type, or holds NaN")
            view[...] = stored


def _as_json(parameters: Mapping[str, Any]) -> dict[str, Any]:
    def simplify(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return float(value) if isinstance(value, Real) else type(value).__name__

    simple: dict[str, Any] = json.loads(json.dumps(dict(parameters), default=simplify))
    return simple
