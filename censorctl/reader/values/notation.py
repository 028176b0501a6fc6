"""How numbers are written, and what a table's first rows show of that."""

import re
from collections.abc import Collection, Iterable
from itertools import islice

import polars as pl

from censorctl.reader.base import OpenTable
from censorctl.reader.cells import CURRENCY, PADDING, looks_like_number, missing_markers
from censorctl.reader.options import Notation

OTHER_MARK = {".": ",", ",": "."}
# Patterns for a whole cell, by decimal mark.
PLAIN = {
    mark: rf"^[+-]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?$" for mark in OTHER_MARK
}
GROUPED = {
    mark: rf"^[+-]?[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+(?:[{mark}][0-9]*)?$"
    for mark, other in OTHER_MARK.items()
}
AMBIGUOUS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
INFINITE = r"^[+-]?(?i:inf|infinity)$"
BOOLEANS = {"true": "1", "false": "0"}

# The typographic minus, and the full-width characters of East Asian keyboards.
_VARIANTS = dict(zip("−－＋．０１２３４５６７８９", "--+.0123456789", strict=True))
_GAP = "[ '’\u00a0\u2009\u202f]"
_SPACED = rf"^[+-]?[0-9]{{1,3}}(?:{_GAP}[0-9]{{3}})+(?:[.,][0-9]*)?$"
_UNIT = re.compile(rf"^[-+−]?([{CURRENCY}]\s?)|(?<=\d)(\s?[%°{CURRENCY}][CF]?|\s[^\d\s]{{1,8}})$")
# These cells are looked at one by one, so there are few enough to take no noticeable time.
_SAMPLE_CELLS = 500
_SAMPLE_COLUMNS = 200


def sample_cells(table: OpenTable, column: int) -> list[str]:
    """Return the first values of a text column, trimmed, without the missing ones."""
    if not table.is_text(column):
        return []
    if column in table.first_values:
        return table.first_values[column]
    cells = table.sample.columns[column]
    missing = missing_markers(table.options, among_numbers=True)
    found = [cell.strip(PADDING) for cell in cells.head(_SAMPLE_CELLS).drop_nulls().to_list()]
    found = [cell for cell in found if cell.lower() not in missing]
    if len(found) < _SAMPLE_CELLS / 5 and len(cells) > _SAMPLE_CELLS:
        text = cells.str.strip_chars(PADDING)
        found = text.filter(~text.str.to_lowercase().is_in(list(missing))).head(_SAMPLE_CELLS).to_list()
    table.first_values[column] = found
    return found


def common_unit(cells: list[str]) -> str:
    """Return the currency or unit that stands beside every number, or ""."""
    match = _UNIT.search(cells[0]) if cells else None
    unit = (match[1] or match[2]) if match else ""
    return (
        unit if unit and all(unit in c and looks_like_number(c.replace(unit, "", 1)) for c in cells) else ""
    )


def is_boolean(cells: list[str]) -> bool:
    """Tell whether the cells are all true or false."""
    return bool(cells) and all(cell.lower() in BOOLEANS for cell in cells)


def tidy(text: pl.Series) -> pl.Series:
    """Give digits and signs one spelling, and close the gaps between groups of thousands."""
    text = text.str.replace_many(_VARIANTS)
    spaced = text.str.contains(_SPACED).fill_null(False)
    return text.str.replace_all(_GAP, "").zip_with(spaced, text) if spaced.any() else text


def proven_notations(text: pl.Series) -> list[Notation]:
    """Return each notation that some cell can only be read in, the most frequent first.

    >>> [found.mark for found in proven_notations(pl.Series(["1.234", "2,5", "7"]))]
    [',']
    """
    text = text.filter(text.str.contains("[.,]") & ~text.str.contains(AMBIGUOUS))
    found = []
    for mark in OTHER_MARK if len(text) else ():
        grouped = text.str.contains(GROUPED[mark])
        if count := (grouped | text.str.contains(PLAIN[mark])).sum():
            found.append((-count, Notation(mark, grouped.any())))
    return [notation for _, notation in sorted(found, key=lambda entry: entry[0])]


class FileNotation:
    """The notation that most cells of a file have. Until a cell proves one, `mark` is None."""

    def __init__(self, table: OpenTable, used: Collection[int]) -> None:
        self.mark: str | None = table.options.decimal
        self.grouped = self.mark is not None
        self.unanimous = False
        """Whether the first rows prove one mark, and none the other."""
        self.assumed_points = False
        """Whether a cell such as 1.234 has been read as a decimal, which rules out decimal commas."""
        if self.mark is not None or not any(map(table.is_text, used)):
            return

        def shown(columns: Iterable[int]) -> list[Notation]:
            cells = [cell for i in islice(columns, _SAMPLE_COLUMNS) for cell in sample_cells(table, i)]
            return proven_notations(tidy(pl.Series(cells, dtype=pl.String)))

        proven = shown(range(len(table.names)))
        if len(proven) == 1:
            self.mark, self.grouped, self.unanimous = proven[0].mark, proven[0].grouped, True
        elif proven:
            # Where the columns disagree, only those that are used count.
            marks = [notation.mark for notation in shown(used)]
            self.mark = "." if "." in marks and table.delimiter == "," else next(iter(marks), None)


def missing_values(spellings: Iterable[str]) -> list[float]:
    """Return the numbers among the user's missing values."""
    values = []
    for text in spellings:
        text = text.strip().replace("−", "-")
        if re.match(PLAIN[","], text) and not re.match(AMBIGUOUS, text):
            text = text.replace(",", ".")
        if re.match(PLAIN["."], text) or re.match(INFINITE, text):
            values.append(float(text))
    return values
