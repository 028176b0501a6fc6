"""Rows that are no data: totals and footnotes at the end of a table, and totals that could not be left out."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from censorctl.reader.base import OpenTable, TextRow
from censorctl.reader.cells import PADDING, is_blank, looks_like_limit, looks_like_number, name_key, quoted
from censorctl.reader.options import line_option
from censorctl.support.options import Message, Option

MAX_FOOTER_ROWS = 50

_TOTAL_WORD = (
    r"(grand |sub[- ]?)?(totals?|totale|totaal|sum|summe|somme|gesamt|insgesamt|итого|всего|合计|合計)"
)
_TOTAL = re.compile(rf"{_TOTAL_WORD}( ?\(.*\)| (all|of|for)\b.*)?:?")
_STATISTIC = re.compile(
    r"(mean|average|avg|mittelwert|moyenne|median|min(imum)?|max(imum)?|range|count|n|var(iance)?|sem|s\.?[de]"
    r"|(std?|standard)[. ]*(dev(iation)?|err(or)?)?)\.?( ?\(.*\))?:?"
)
# A label that may as well be a name, such as "Total Energies" or "North total".
_POSSIBLE_TOTAL = rf"(?i)^\s*({_TOTAL_WORD}\b.*|.*\s{_TOTAL_WORD}:?|all|overall\b.*)\s*$"
_NOTE_MARK = re.compile(r"^[#*(†©]|: |^```")
_PHRASE = re.compile(r"[^\W\d]{2}\W? [^\W\d]{2}")
# Labels of totals stand in the first columns, and a few lines are enough to show the fault.
_LABEL_COLUMNS, _LINES_SHOWN = 3, 8
# As many as the statistics that pandas describes a column by.
_MAX_SUMMARIES = 8
# With fewer rows, the last one equals the sum of the others too often by chance.
_MIN_SUMMED_ROWS = 5
# How far a printed sum may be off, as a share of itself, and a mean, as a share of its column's range.
_ROUNDING = 1e-3


def without_footer(table: OpenTable, rows: list[TextRow], numeric: Sequence[int]) -> list[TextRow]:
    """Drop blank lines, summary rows and footnotes from the end of a table. `numeric` are columns of numbers."""
    filled = [i for i, row in enumerate(rows) if not is_blank(row.cells)]
    footer = _Footer(table, rows, filled, numeric)
    summaries, notes = footer.lines() if table.width > 1 else ([], [])
    if table.expected.every_row:
        # Whatever can be a row gets a prediction. A label where a number belongs is a missing value.
        for i in summaries:
            cells = [
                cell if j not in numeric or _is_value(cell) else "" for j, cell in enumerate(rows[i].cells)
            ]
            rows[i] = TextRow(rows[i].line, cells)
        summaries = [i for i in summaries if len(rows[i].cells) != table.width]
        notes = [i for i in notes if len(rows[i].cells) != table.width or footer.has_words_for_numbers(i)]
    for kind, dropped in (("a summary of the rows above", summaries), ("a footnote", notes)):
        if dropped:
            first, last = rows[min(dropped)].line, rows[max(dropped)].line
            where = f"{table.row_word} {first}" if first == last else f"{table.row_word}s {first} to {last}"
            table.notice(
                f"Ignored {where}, taken for {kind}: {quoted(footer.labels[min(dropped)])}; ",
                line_option("use_lines", first, last),
                " reads it as data.",
            )
    ignored = {*summaries, *notes}
    if not table.expected.every_row:
        _warn_if_apart(table, rows, [i for i in filled if i not in ignored])
    end = max((i for i in filled if i not in ignored), default=-1) + 1
    while not ignored and end < len(rows) and len(rows[end].cells) == table.width:
        end += 1
    return [row for i, row in enumerate(rows[:end]) if i not in ignored]


def _warn_if_apart(table: OpenTable, rows: list[TextRow], data: list[int]) -> None:
    """Warn of a few last rows below the only blank line: summaries, under labels that we do not know."""
    starts = [k for k in range(1, len(data)) if data[k] - data[k - 1] > 1]
    if len(starts) == 1 and table.width > 1 and len(data) - starts[0] <= min(_MAX_SUMMARIES, starts[0] // 2):
        _warn(
            table, [rows[i].line for i in data[starts[0] :]], "it stands apart at the end, as a summary does"
        )


def _is_value(cell: str) -> bool:
    return looks_like_number(cell := cell.strip(PADDING)) or looks_like_limit(cell)


class _Footer:
    """The lines below the last row that is plainly data."""

    def __init__(
        self, table: OpenTable, rows: list[TextRow], filled: list[int], numeric: Sequence[int]
    ) -> None:
        self._table, self._rows, self._numeric = table, rows, numeric
        self.labels = {i: name_key(next(c for c in rows[i].cells if c.strip(PADDING))) for i in filled}
        self._seen = Counter(self.labels.values())
        self._tail: list[int] = []
        self._last_data = -1
        for i in reversed(filled):
            if self._is_data(i) or i == filled[0] or len(self._tail) == MAX_FOOTER_ROWS:
                self._last_data = i
                break
            self._tail.append(i)

    def lines(self) -> tuple[list[int], list[int]]:
        """Return the positions of the summary rows and of the footnotes."""
        summaries, notes = [], []
        labelled = [i for i in self._tail if self._is_labelled(i)]
        for i in self._tail:
            # "Average" is also an ordinary grade, so it needs a further sign to be a summary.
            if i in labelled and (
                _TOTAL.fullmatch(self.labels[i])
                or self._is_apart(i)
                or self.has_words_for_numbers(i)
                or (len(labelled) > 1 and len(self.labels) > 2 * len(labelled))
                or any(_TOTAL.fullmatch(self.labels[other]) for other in labelled)
            ):
                summaries.append(i)
            elif self._is_note(i):
                notes.append(i)
            else:
                if i in labelled and not self._table.expected.every_row:
                    _warn(self._table, [self._rows[i].line], f"{quoted(self.labels[i])} may be a summary")
                break
        return summaries, notes

    def has_words_for_numbers(self, i: int) -> bool:
        cells = self._rows[i].cells
        return any(j < len(cells) and name_key(cells[j]) == self.labels[i] for j in self._numeric)

    def _is_data(self, i: int) -> bool:
        line, cells = self._rows[i]
        return self._table.options.uses(line) or (self._is_whole(cells) and not self._is_labelled(i))

    def _is_whole(self, cells: list[str]) -> bool:
        """Tell whether a row has every field, more than one value, and a number if the table has any."""
        if len(cells) != self._table.width or sum(bool(cell.strip(PADDING)) for cell in cells) < 2:
            return False
        return not self._numeric or any(_is_value(cells[j]) for j in self._numeric)

    def _is_labelled(self, i: int) -> bool:
        label = self.labels[i]
        return self._seen[label] == 1 and bool(_TOTAL.fullmatch(label) or _STATISTIC.fullmatch(label))

    def _is_apart(self, i: int) -> bool:
        """Tell whether a blank line stands between the data and row i, in a table that has none between its rows."""
        gap = any(k not in self.labels for k in range(self._last_data + 1, i))
        return gap and (self._last_data - 1 in self.labels or self._last_data < 1)

    def _is_note(self, i: int) -> bool:
        cells = [cell for cell in self._rows[i].cells if cell.strip(PADDING)]
        text = (self._table.delimiter or ",").join(cells).strip(PADDING)
        marked = _NOTE_MARK.search(text if self._table.delimiter == " " else self.labels[i])
        is_prose = re.search(r"[^\W\d]{3}|```", text) and (len(cells) == 1 or marked or _PHRASE.search(text))
        has_gap = any(k not in self.labels for k in range(self._last_data + 1, i))
        return bool(is_prose and (marked or has_gap))


class RunningTotals:
    """Keeps the sums of the columns, to tell whether the last row holds them or their means."""

    def __init__(self, numeric: Sequence[bool]) -> None:
        self._numeric = np.array(numeric)
        self._sums = self._last = self._ranges = np.zeros(len(numeric))
        self._rows = self.line = 0

    def add(self, values: NDArray[np.float64], lines: NDArray[np.int64]) -> None:
        if len(values):
            with np.errstate(invalid="ignore"):  # Open bounds are infinite.
                self._sums = self._sums + values.sum(axis=0)
                self._ranges = self._ranges if self._rows or len(values) < 2 else np.ptp(values[:-1], axis=0)
            self._last, self._rows, self.line = values[-1].copy(), self._rows + len(values), int(lines[-1])

    def ends_in_totals(self) -> bool:
        """Tell whether each number of the last row is the sum or the mean of those above it."""
        if self._rows <= _MIN_SUMMED_ROWS or not np.isfinite(self._sums).all():
            return False
        last, sums, ranges = (
            row[self._numeric] for row in (self._last, self._sums - self._last, self._ranges)
        )
        is_sum = np.isclose(sums, last, rtol=_ROUNDING, atol=0)
        is_mean = np.abs(sums / (self._rows - 1) - last) <= _ROUNDING * ranges
        # One sum is no chance, but one value near its column's mean can be.
        signs = 2 * np.count_nonzero(is_sum & (last != 0)) + np.count_nonzero(is_mean & (ranges > 0))
        return bool((is_sum | is_mean).all() and signs >= 2)


def warn_of_summaries(table: OpenTable, totals: RunningTotals, used_as_numbers: Collection[int]) -> None:
    """Warn of fitted rows that look like totals: by their label in the sample, or by the sums in the last row."""
    if totals.ends_in_totals():
        _warn(table, [totals.line], "it holds the sums or means of the rows above it")
    for column in range(min(table.width, _LABEL_COLUMNS)):
        labels = table.sample.columns[column]
        if column in used_as_numbers:
            continue
        found = labels.str.contains(_POSSIBLE_TOTAL).arg_true()
        # If most rows have such a label, it is a category.
        if lines := [n for n in table.sample.lines[found].tolist() if not table.options.uses(n)]:
            if 2 * len(found) < len(labels):
                _warn(table, lines, f"{quoted(labels[found[0]])} may be a summary")
            return


def _warn(table: OpenTable, lines: list[int], reason: str) -> None:
    if table.options.uses(lines[0]) or table.warned_lines.issuperset(lines):
        return
    table.warned_lines.update(lines)
    shown = ",".join(map(str, lines[:_LINES_SHOWN]))
    more = f" There are {len(lines):,} such rows." if len(lines) > 1 else ""
    table.warnings.append(
        Message(
            f"{table.row_word.capitalize()} {lines[0]} was read as data, but {reason}.{more} "
            "Leave out what is no data with ",
            line_option("skip_lines", lines[0]) if len(lines) == 1 else Option("skip_lines", shown),
            ".",
        )
    )
