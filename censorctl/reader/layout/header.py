"""Find the header and the first data row among a table's first rows."""

import re
import string
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from censorctl.reader.base import Expected, Layout, TextRow
from censorctl.reader.cells import (
    PADDING,
    is_blank,
    looks_like_date,
    looks_like_limit,
    looks_like_number,
    missing_markers,
    name_key,
    quoted,
)
from censorctl.reader.layout.headings import are_axis_labels, are_units, is_no_value
from censorctl.reader.options import ReadOptions, line_option
from censorctl.support.options import Message, Option

HEAD_ROWS = 1000

_NUMBER, _TEXT, _MISSING = "n", "t", "-"
# What a row counts for in the vote on the width, beside its share of numbers: so numbers outvote prose.
_BASE_VOTE = 0.6
# A header may stand this far below a line of a preamble that looks like data.
_HEADER_BELOW_DATA = 30
# Data loggers write two rows under the names: the units, and how the values were taken.
_MAX_UNIT_ROWS = 2
# By these factors a reading is likelier for a header above numbers, for a wanted name in it, and for a wanted
# name in a header that does not fit. Each outweighs what a wrong delimiter can gain in digits.
_HEADER_BONUS, _NAME_BONUS, _MISFIT_BONUS = 3, 2, 1.5


def find_layout(rows: Sequence[TextRow], expected: Expected, options: ReadOptions) -> Layout:
    """Lay out rows of which at least one is not blank. A row that holds expected names is a likely header."""
    layout = _Head(rows, expected, options).layout()
    if expected.every_row and layout.header_line is None and options.delimiter and len(layout.header) > 1:
        for line, cells in reversed([row for row in rows if row.line < layout.first_line]):
            if len(cells) != len(layout.header) or not is_blank(cells):
                break
            layout.first_line = line  # A row of empty cells is a row at the top too.
    return layout


class _Head:
    def __init__(self, rows: Sequence[TextRow], expected: Expected, options: ReadOptions) -> None:
        self.options, self.forced, self.had_header = options, options.header, expected.reading.header
        self.every_row = expected.every_row
        self.next_line = {row.line: following.line for row, following in pairwise(rows)}
        self.rows = [
            TextRow(n, [c.strip(PADDING) for c in cells]) for n, cells in rows if not is_blank(cells)
        ]
        missing = missing_markers(options, among_numbers=True)

        def kind(cell: str) -> str:
            if looks_like_number(cell):
                return _NUMBER
            # A cell such as <4 can be a value or a name, so it tells as little as a missing one.
            return _MISSING if cell.lower() in missing or looks_like_limit(cell) else _TEXT

        self.kinds = [[kind(cell) for cell in cells] for _, cells in self.rows]
        weights: dict[int, float] = {}
        for kinds in self.kinds:
            weights[len(kinds)] = weights.get(len(kinds), 0) + _BASE_VOTE + kinds.count(_NUMBER) / len(kinds)
        self.width = max(weights, key=weights.__getitem__)
        self.body = [i for i, kinds in enumerate(self.kinds) if len(kinds) == self.width]
        # The later rows show what the data looks like, whatever stands above it.
        self.later = self.body[len(self.body) // 2 :]
        counts = [Counter(column) for column in zip(*(self.kinds[i] for i in self.later), strict=True)]
        self.numeric = [j for j, count in enumerate(counts) if count[_NUMBER] >= max(count[_TEXT], 1)]
        self.filled = [j for j in range(self.width) if any(self.rows[i].cells[j] for i in self.later)]
        # A small whole number is a column's position, not its name, unless it comes from an earlier header.
        self.wanted = {
            name_key(name)
            for name in expected.names
            if self.had_header or not (re.fullmatch(r"-?[0-9]{1,6}", name) and abs(int(name)) <= self.width)
        }

    def layout(self) -> Layout:
        data = next((i for i in self.body if self._is_data(i)), len(self.rows))
        at = self._find_header(data) if self.forced is None else 0 if self.forced else None
        layout = self._without_header(data) if at is None else self._with_header(at)
        numbers = "".join(
            cell
            for i in self.body
            for cell, kind in zip(self.rows[i].cells, self.kinds[i], strict=True)
            if kind == _NUMBER
        )
        digits = sum(map(numbers.count, string.digits))
        layout.used_width = 1 + max(*self.filled, *(j for j, name in enumerate(layout.header) if name), 0)
        layout.numeric, layout.score = self.numeric, digits + len(self.body)
        layout.wanted_names = 0 if at is None else self._matches(at)
        if at is not None and not layout.problem:
            layout.score *= (_HEADER_BONUS if self.numeric else 1) * (
                _NAME_BONUS if layout.wanted_names else 1
            )
        elif layout.wanted_names:
            layout.score *= _MISFIT_BONUS
        return layout

    def _line_after(self, i: int) -> int:
        line, cells = self.rows[i]
        return self.next_line.get(line, line + 1 + "".join(cells).count("\n"))

    def _is_data(self, i: int) -> bool:
        kinds = self._numeric_kinds(i)
        return _NUMBER in kinds and _TEXT not in kinds

    def _numeric_kinds(self, i: int) -> list[str]:
        return [self.kinds[i][j] for j in self.numeric if j < len(self.kinds[i])]

    def _matches(self, i: int) -> int:
        cells = self.rows[i].cells
        if self._is_data(i):  # Among numbers, a missing value is no name.
            cells = [cell for cell, kind in zip(cells, self.kinds[i], strict=True) if kind != _MISSING]
        return len(self.wanted.intersection(map(name_key, cells)))

    def _names(self, i: int) -> list[str] | None:
        """Return row i as one name per column, if it can be made to fit."""
        cells = list(self.rows[i].cells)
        if len(cells) == self.width + 1 and cells[0].endswith(":"):
            del cells[0]
        if len(cells) >= self.width:
            return None if any(cells[self.width :]) else cells[: self.width]
        if len(cells) > max(self.filled):
            return cells + [""] * (self.width - len(cells))
        return ["", *cells] if len(cells) == self.width - 1 > 1 and self._has_row_names(i) else None

    def _has_row_names(self, i: int) -> bool:
        """Tell whether the rows below row i start with row names, above which R writes no name."""
        below = [self.rows[k].cells for k in self.body if k > i]
        labels = [cells[0] for cells in below]
        if labels == [str(k + 1) for k in range(len(labels))]:
            return True
        # Between commas, a field too many may be the second half of 1,5.
        split_number = self.options.delimiter == "," and not any("." in "".join(cells[1:]) for cells in below)
        are_names = 0 not in self.numeric or all(map(str.isdecimal, labels))
        return are_names and len(set(labels)) == len(labels) and not split_number

    def _words(self, i: int) -> int:
        return len({cell for cell, k in zip(self.rows[i].cells, self.kinds[i], strict=True) if k == _TEXT})

    def _find_header(self, data: int) -> int | None:
        for candidates in (range(data), range(data, min(data + _HEADER_BELOW_DATA, len(self.rows)))):
            named = [i for i in candidates if self._matches(i) and self._names(i)]
            # Below a row of data, a name counts only if it stands where a number should.
            named = [i for i in named if i <= data or _TEXT in self._numeric_kinds(i)]
            if named:
                return max(named, key=lambda i: (self._matches(i), self._words(i), -i))
        if not self.numeric:
            return None if self.had_header is False else 0
        top = max(data - 1, 0)
        while top > 0 and self.rows[top - 1].line == self.rows[top].line - 1:
            top -= 1
        fitting = [
            i
            for i in range(top, data)
            if self._words(i) and 2 * sum(map(bool, self._names(i) or ())) >= len(self.filled)
        ]
        if fitting:
            return max(fitting, key=self._words)
        if data < len(self.rows) and self.had_header is not False and self._is_axis(data):
            return data
        # A row of names that does not fit is a fault to report, unlike a title.
        for i in range(data - 1, top - 1, -1):
            if not self._names(i) and (self._matches(i) or self._words(i) > 1):
                return i
        return None

    def _is_axis(self, i: int) -> bool:
        """Tell whether the numbers of row i are names, such as years."""
        columns = [j for j in self.numeric if j < len(self.kinds[i]) and self.kinds[i][j] == _NUMBER]
        below = [[self.rows[k].cells[j] for j in columns] for k in self.body if k > i]
        return are_axis_labels([self.rows[i].cells[j] for j in columns], below)

    def _is_like_data(self, i: int) -> bool:
        """Tell whether a row with words where numbers belong has cells that rows of data have."""
        for j, (cell, kind) in enumerate(zip(self.rows[i].cells[: self.width], self.kinds[i], strict=False)):
            below = (self.rows[k].cells[j] for k in self.later if k > i)
            if kind == _TEXT and (is_no_value(cell) or looks_like_date(cell) or cell in below):
                return True
        return False

    def _with_header(self, at: int) -> Layout:
        line, cells = self.rows[at]
        names = self._names(at)
        layout = Layout(names or cells, self._line_after(at), header_line=line)
        if names is None:
            below = next((self.rows[i].line for i in self.body if i > at), line + 1)
            layout.problem = Message(
                f"line {below}, column {min(len(cells), self.width) + 1}: this row has {self.width} fields, "
                f"but the header on line {line} has {len(cells)}. Check the delimiter (",
                Option("delimiter"),
                ") and the decimal mark. If line ",
                f"{line} is no header, give ",
                line_option("skip_lines", line),
                ".",
            )
        elif self.forced is None and not self._matches(at):
            self._check_unconfirmed_header(at, layout)
        if names and names[1:] == cells and names != [*cells, ""]:
            layout.notices.append(
                f"The header on line {line} is one name short, so the first column was taken for row names. "
                "If another name is missing, add it."
            )
        if at > 0:
            advice = Message(Option("skip_lines"), " and ", Option("header", True), " choose another header.")
            layout.notices.append(f"Ignored the text above the header on line {line}; " + advice)
        for i in range(at + 1, min(at + 1 + _MAX_UNIT_ROWS, len(self.rows))):
            if not self._holds_units(i):
                break
            layout.first_line = self._line_after(i)
            text = quoted(" ".join(filter(None, self.rows[i].cells)))
            advice = Message(line_option("use_lines", self.rows[i].line), " reads it as data.")
            layout.notices.append(f"Ignored line {self.rows[i].line}, taken for units: {text}; " + advice)
        return layout

    def _check_unconfirmed_header(self, at: int, layout: Layout) -> None:
        """Say so if a header that no wanted name confirms could be a row of data."""
        (line, cells), kinds = self.rows[at], self._numeric_kinds(at)
        if kinds.count(_NUMBER) >= kinds.count(_TEXT) > 0 and not self._is_axis(at):
            column = self.numeric[kinds.index(_TEXT)]
            layout.problem = Message(
                f"line {line}, column {column + 1}: {quoted(cells[column])} stands among numbers, so "
                "this is either a header or a broken row. Say which with ",
                Option("header", True),
                " or ",
                Option("header", False),
                ".",
            )
        elif _NUMBER in kinds or self._is_like_data(at) or self._words(at) < self.kinds[at].count(_TEXT):
            advice = Message(Option("header", False), " reads it as data.")
            layout.notices.append(f"Line {line} was read as names; " + advice)

    def _holds_units(self, i: int) -> bool:
        line, cells = self.rows[i]
        if len(self.numeric) < 2 or _NUMBER in self.kinds[i] or self.options.uses(line):
            return False
        if len(cells) != self.width and any(map(str.isdigit, "".join(cells))):
            return False
        words = [cells[j] for j in self.numeric if j < len(cells) and self.kinds[i][j] == _TEXT]
        like_data = any(map(looks_like_limit, cells)) or self._is_like_data(i)
        has_label = self.kinds[i].count(_TEXT) > len(words)
        return are_units(words, sure=self.every_row or has_label) and not like_data

    def _without_header(self, data: int) -> Layout:
        # Rows just above the first whole one are data too, unless they hold words.
        while data > 0 and (
            self.forced is False
            or not self.numeric
            or _TEXT not in self.kinds[data - 1]
            or self._sparse(data - 1)
            or self.options.uses(self.rows[data - 1].line)
        ):
            data -= 1
        layout = Layout([""] * self.width, self.rows[data].line)
        if data > 0:
            advice = Message(Option("header", False), " reads it as data.")
            layout.notices.append(f"Ignored the text above line {layout.first_line}; " + advice)
        return layout

    def _sparse(self, i: int) -> bool:
        """Tell whether row i is a data row whose numbers are all missing."""
        filled = sum(map(bool, self.rows[i].cells))
        return len(self.kinds[i]) == self.width and filled > 1 and _TEXT not in self._numeric_kinds(i)
