"""What the text of one cell looks like: a number, a date, a missing value or a name."""

import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from censorctl.reader.options import ReadOptions

PADDING = " \t\n\x0b\x0c\x00\x1a\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff"
CURRENCY = "$€£¥₹₩₽"
# The signs before a value that lay below or above what could be measured: <4, >= 100.
BELOW, ABOVE = "<≤≦⩽＜", ">≥≧⩾＞"
LIMIT_SIGN = rf"^[{BELOW}{ABOVE}]=?\s*"
# What a workbook's cell is read as if it holds a formula that no spreadsheet has computed.
UNSTORED_FORMULA = "(formula without a stored value)"

_MISSING_ANYWHERE = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "<na>", "\\n", "#n/a", "#na", "#nv"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
# These are ordinary categories in a text column.
_MISSING_AMONG_NUMBERS = frozenset(
    {"none", "nil", "missing", "-nan", "+nan", "nat", "n.a", "(null)", "?", ".", "..", "-", "--", "–", "—"}
)

# Wider than what is read as a number, so that "(1.5)" gets an error and does not turn its column into text.
_NUMBER_LIKE = re.compile(
    rf"[-+−－(]?(?:[{CURRENCY}] ?[-+−]?)?"
    r"(?:\d+(?:[.,'’ \u00a0\u2009\u202f]\d{3})*(?:[.．]\d*|,\d+)?|[.,]\d+)(?:[eEdD][-+−]?\d+)?"
    rf"(?:\s?[%{CURRENCY}])?[-)]?|[-+−]?(?i:inf|infinity)"
)
# What laboratories write for a value beyond the limits of a method.
_NONDETECT = re.compile(
    r"n\.? ?[dq]\.?|b\.?([dq]\.?l|l\.?[dq])\.?|[bu]?l?lo[dq]|[mr]?dl|u|tr(ace)?|tntc"
    r"|(not|non|un)[- ]?(detect|quantif)\w*|(below|above) .*|" + LIMIT_SIGN + ".*",
    re.IGNORECASE,
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?:[ T].*)?|\d{4}-\d\d|\d{1,2}:\d\d.*"
    rf"|(?:\d{{1,2}}[- ])?{_MONTH}[- ]\d.*",
    re.IGNORECASE,
)


def missing_markers(options: "ReadOptions", *, among_numbers: bool) -> frozenset[str]:
    """Return the spellings of a missing value, in lower case."""
    usual = _MISSING_ANYWHERE | _MISSING_AMONG_NUMBERS if among_numbers else _MISSING_ANYWHERE
    literal = {text.strip().lower() for text in options.not_na} - {""}
    return (usual - literal) | {text.strip().lower() for text in options.na}


def looks_like_number(cell: str) -> bool:
    """Tell whether a trimmed cell is a number in any common notation."""
    return len(cell) < 400 and _NUMBER_LIKE.fullmatch(cell) is not None


def looks_like_limit(cell: str) -> bool:
    """Tell whether a trimmed cell is a number after a sign such as < or >=."""
    return cell[:1] in BELOW + ABOVE and looks_like_number(cell[1:].removeprefix("=").lstrip())


def looks_like_nondetect(cell: str) -> bool:
    """Tell whether a trimmed cell is a word such as ND or <LOD, for a value too small or large to measure."""
    return _NONDETECT.fullmatch(cell) is not None


def looks_like_date(cell: str) -> bool:
    """Tell whether a trimmed cell is a date or a time of day."""
    return _DATE.fullmatch(cell) is not None


def is_blank(cells: Iterable[str]) -> bool:
    """Tell whether a row holds nothing."""
    return not any(cell.strip(PADDING) for cell in cells)


def clean_name(text: str) -> str:
    """Trim a column name, and give accents and inner spaces one spelling."""
    text = text.replace("_x000D_", " ")  # How a workbook stores a carriage return.
    return " ".join(unicodedata.normalize("NFC", text.strip(PADDING)).split())


def name_key(text: str) -> str:
    """Return what two spellings of one column name have in common."""
    return clean_name(text).casefold()


def distinct_names(names: Iterable[str]) -> list[str]:
    """Number the repeats.

    >>> distinct_names(["x", "y", "x"])
    ['x', 'y', 'x (2)']
    """
    result: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for name in names:
        unique = name
        while unique in result:
            repeats[name] = repeats.get(name, 1) + 1
            unique = f"{name} ({repeats[name]})"
        result[unique] = None
    return list(result)


def quoted(text: str) -> str:
    """Show users' text in a message, shortened and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str], most: int = 12) -> str:
    """Show the first few of some names in a message."""
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def exact_text(value: object, options: "ReadOptions") -> str:
    """Spell a cell of a workbook or a data frame, so that a stored number has only one reading.

    >>> from censorctl.reader.options import ReadOptions
    >>> [exact_text(value, ReadOptions()) for value in (1.25, 1.125, 3.0, None)]
    ['1.25', '1.1250', '3', '']
    """
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = repr(float(value)).removesuffix(".0")
    text += "0" if text[-4:-3] == "." and "e" not in text else ""
    return text.replace(".", options.decimal or ".")
