"""Rows near the top that are no data though they may look it: names that are numbers, and units."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from censorctl.reader.cells import CURRENCY, LIMIT_SIGN

_YEARS = range(1800, 2200)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|.*[/%°µμ²³^{CURRENCY}].*|USD|EUR|GBP|CHF|JPY"
    r"|[GMkhdcmunp]?(m|g|s|l|L|A|V|W|Wh|J|N|Pa|bar|Hz|K|mol|t|B)[23]?"
    r"|(?i:h|d|c|f|min|max|avg|smp|sec|days?|years?|deg ?[cf]?|rad|pp[mb]|psi|rpm|in|ft|lbs?|count|units?)"
    # The rule under a Markdown header, and the types that some programs write in this place.
    r"|[-:=_]{3,}|(?i:float\d*|double|real|int(eger|\d+)?|numeric|number|continuous|value)"
)
# What laboratories and loggers write for a value that they lack. Users confirm it with the option `na`.
_NO_VALUE = re.compile(
    rf"n\.? ?[dr]\.?|n\.[a-z]\.?|n/[a-z]|bdl|lo[dq]|err(or)?|fail(ed)?|unknown|no data|not .*|{LIMIT_SIGN}.*",
    re.IGNORECASE,
)


def is_no_value(cell: str) -> bool:
    """Tell whether a word is a usual way to say that nothing was measured."""
    return _NO_VALUE.fullmatch(cell) is not None


def are_units(words: Sequence[str], *, sure: bool = False) -> bool:
    """Tell whether the words above columns of numbers can be their units.

    One word throughout is more often a marker for a lost row, so it has to be a known unit. To be `sure`,
    a row of any words has to hold one.

    >>> are_units(["m", "kg"]), are_units(["mg/l", "mg/l"]), are_units(["lost", "lost"])
    (True, True, False)
    """
    return (len(set(words)) > 1 and not sure) or any(map(_UNIT.fullmatch, words))


def are_axis_labels(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Tell whether a row of numbers names its columns: years, pandas' 0, 1, 2, or a scale such as wavelengths.

    >>> are_axis_labels(["2019", "2020"], [["5.2", "8.4"]]), are_axis_labels(["2019", "2020"], [["1990", "1995"]])
    (True, False)
    """
    labels = _numbers(cells)
    steps = np.diff(labels)
    if len(labels) < 2 or not below or not ((steps > 0).all() or (steps < 0).all()):
        return False
    rows = np.array([_numbers(row) for row in below])
    if np.isin(labels, _YEARS).all():
        return not np.isin(rows, _YEARS).all(axis=1).any()
    if len(labels) < 3 or not np.allclose(steps, steps[0]):
        return False
    if list(cells) == [str(j) for j in range(len(cells))] and (np.floor(rows) < rows).any(axis=1).all():
        return True
    # Each label lies further from its column's values than these do from each other.
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    return len(rows) > 2 and bool(((labels < 2 * low - high) | (labels > 2 * high - low)).all())


def _numbers(cells: Sequence[str]) -> NDArray[np.float64]:
    plain = (re.fullmatch(r"-?[0-9]{0,20}[.,]?[0-9]+([eE][-+]?[0-9]{1,2})?", cell) for cell in cells)
    return np.array([float(match[0].replace(",", ".")) if match else np.nan for match in plain])
