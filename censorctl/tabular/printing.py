"""The result of a fit as text for a person to read."""

import math
import re
from typing import Any

_DIGITS, _ERROR_DIGITS, _MOST_DIGITS = 6, 4, 15
_SMALLEST_P = 1e-4
_COUNTS = {"rows_read": "read", "rows_skipped": "skipped", "rows_kept": "kept", "rows_censored": "cut off"}
_WEIGHTS = {
    "precision": "as precision weights; sigma is that of a row of weight 1",
    "frequency": "as frequencies that sum to {}",
    "sampling": "as sampling weights",
}
_LABELS = {"sigma": "sigma", "r_squared": "R^2", "log_likelihood": "log likelihood"}


def as_text(fields: dict[str, Any]) -> str:
    """Lay out the object that --json prints."""
    lines = [f"{_printable(fields['target'])}: {fields['method']}", "", *_coefficient_table(fields), ""]
    facts = {label: number(fields[key]) for key, label in _LABELS.items() if fields.get(key) is not None}
    if fields.get("log_likelihood") is not None:  # Only its differences mean anything, so decimals matter.
        facts["log likelihood"] = f"{fields['log_likelihood']:.4f}"
    if "log_sigma" in fields:
        error = number(fields["log_sigma_standard_error"], _ERROR_DIGITS)
        facts["log sigma"] = f"{number(fields['log_sigma'])} (std. error {error})"
    if "R^2" in facts and not fields.get("r_squared_centred", True):
        facts["R^2"] += " (uncentred: about 0, since there is no intercept)"
    if fields["weights"] is not None:
        meaning = _WEIGHTS[fields.get("weight_kind", "precision")].format(number(fields.get("observations")))
        facts["weights"] = f"{_printable(fields['weights'])}, {meaning}"
    if fields["standard_error_type"] == "hc1":
        facts["std. errors"] = "robust to uneven noise (HC1)"
    elif fields["standard_error_type"] == "survey":
        facts["std. errors"] = "robust, for a sample drawn with replacement"
    elif fields["clusters"]:
        facts["std. errors"] = f"robust, from {fields['clusters']:,} clusters"
    if fields["marginal_effects"]:
        facts["effect"] = "average marginal effect on the target as it is recorded"
    facts["rows"] = ", ".join(f"{fields[key]:,} {label}" for key, label in _COUNTS.items() if key in fields)
    return "\n".join([*lines, *(f"{label:<15} {text}" for label, text in facts.items())])


def _coefficient_table(fields: dict[str, Any]) -> list[str]:
    coefficients = fields["coefficients"]
    keys = "standard_errors", "test_statistics", "p_values", "confidence_intervals", "marginal_effects"
    errors, statistics, p_values, intervals, effects = (fields[key] or {} for key in keys)
    rows = []
    for name, value in coefficients.items():
        digits = _digits_to_resolve(value, errors.get(name))
        low, high = intervals.get(name) or (None, None)
        rows.append(
            [
                number(value, digits),
                number(errors.get(name), _ERROR_DIGITS),
                _statistic(statistics.get(name)),
                _p_value(p_values.get(name)),
                number(low, digits - 1),
                number(high, digits - 1),
                number(effects.get(name), _ERROR_DIGITS),
            ]
        )
    titles = "coefficient", "std. error", fields["test"], "p", "95% from", "to", "effect"
    names = ["", *map(_printable, coefficients)]
    columns = [[name.ljust(max(map(len, names))) for name in names]]
    columns += [_aligned(title, cells) for title, *cells in zip(titles, *rows, strict=True) if any(cells)]
    remarks = {name: kind for kind in ("constant", "collinear") for name in fields[kind]}
    columns.append(["", *(remarks.get(name, "") for name in coefficients)])
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def number(value: float | None, digits: int = _DIGITS) -> str:
    """Round to significant digits, but keep all of a whole part of ordinary length.

    >>> number(0.000123456789), number(12345678.9), number(1.5e-9), number(None)
    ('0.000123457', '12345679', '1.5e-09', '')
    """
    if value is None:
        return ""
    whole = len(f"{abs(value):.0f}")
    return f"{value:.{max(digits, whole) if whole <= 12 else digits}g}"


def _digits_to_resolve(value: float, error: float | None) -> int:
    """Return enough digits to tell the ends of the interval from the coefficient."""
    if not (value and error):
        return _DIGITS
    return min(max(_DIGITS, math.ceil(math.log10(abs(value)) - math.log10(error)) + 3), _MOST_DIGITS)


def _statistic(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}" if abs(value) < 1e6 else number(value, 3)


def _p_value(value: float | None) -> str:
    return "" if value is None else f"<{_SMALLEST_P}" if value < _SMALLEST_P else f"{value:.4f}"


def _aligned(title: str, cells: list[str]) -> list[str]:
    """Return a column, its title first, with the decimal points one above another."""
    wholes = [re.split("[.e]", cell)[0] for cell in cells]
    left = max(map(len, wholes))
    cells = [" " * (left - len(whole)) + cell for whole, cell in zip(wholes, cells, strict=True)]
    width = max(map(len, cells))
    return [text.rjust(max(width, len(title))) for text in (title, *(cell.ljust(width) for cell in cells))]


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)[1:-1]
