"""Find the delimiter of a text table, by laying out its first lines under each candidate."""

import re
from collections.abc import Sequence
from dataclasses import replace

from censorctl.reader.base import Layout, OpenTable, TextRow
from censorctl.reader.cells import is_blank, listed, looks_like_number, name_key
from censorctl.reader.formats.recognising import refuse_by_lines
from censorctl.reader.layout.comments import comment_lines, headers_in_comments
from censorctl.reader.layout.header import find_layout
from censorctl.reader.layout.splitting import split_leniently
from censorctl.reader.options import MAX_COLUMNS, EmptyTableError, ReadOptions
from censorctl.support.options import Message, Option

ONE_COLUMN = "\x1f"
"""The delimiter of a table that has none: a character that text does not hold."""
_DELIMITERS = ("\t", ";", ",", "|", " ")


def detect(table: OpenTable, lines: list[str], first_line: int) -> tuple[str, Layout, list[int]]:
    """Return the delimiter, the layout, and the comment lines above the data. Skipped lines come blank."""
    options, declared = table.options, re.fullmatch(r'"?sep=([\t -!#-~])"?', lines[0] if lines else "")
    if not options.delimiter:
        refuse_by_lines(table.label, lines, first_line)
    lines = ["", *lines[1:]] if declared else lines
    comments = {
        first_line + i: lines[i] for i in sorted(comment_lines(lines)) if not options.uses(first_line + i)
    }
    lines = ["" if number in comments else line for number, line in enumerate(lines, first_line)]
    usual = dict.fromkeys([*filter(None, [table.expected.reading.delimiter]), *_DELIMITERS])
    candidates = [*(d for d in usual if any(d in line for line in lines)), ONE_COLUMN]
    if given := options.delimiter or (declared and declared[1]):
        candidates = [given]
    text = {number: line for number, line in enumerate(lines, first_line) if line.strip()}
    layouts: dict[str, Layout] = {}
    for delimiter in candidates:
        rows = [TextRow(n + first_line - 1, cells) for n, cells in split_leniently(lines, delimiter)]
        widths = sorted(len(row.cells) for row in rows if not is_blank(row.cells))
        if not widths:
            raise EmptyTableError(f"{table.label} is empty.")
        if delimiter != " " and widths[len(widths) // 2] > MAX_COLUMNS:
            table.set_header([""] * widths[-1])
        layout = layouts[delimiter] = _layout(
            table, rows, text, comments, replace(options, delimiter=delimiter)
        )
        lines_up = widths[len(widths) // 10] == widths[-1] > 1
        if lines_up and layout.wanted_names and not layout.problem:
            break
        # Where tabs line up, spaces are part of the cells, unless they stand between numbers.
        if lines_up and delimiter == "\t" and " " in candidates[1:] and not _packs_numbers(rows):
            candidates.remove(" ")
    named = [delimiter for delimiter, layout in layouts.items() if layout.wanted_names]
    if ONE_COLUMN in named:
        # A single name stands above cells such as 12 kg, which a delimiter would only break.
        layouts = {d: layout for d, layout in layouts.items() if d == ONE_COLUMN or not layout.problem}
    elif named:
        layouts.pop(ONE_COLUMN, None)
    delimiter, layout = max(layouts.items(), key=lambda item: item[1].score)
    return delimiter, layout, [n for n in comments if n < layout.first_line and n != layout.header_line]


def _packs_numbers(rows: Sequence[TextRow]) -> bool:
    """Tell whether most rows have a cell that holds several numbers, with spaces between them."""

    def is_packed(cell: str) -> bool:
        return (
            " " in cell.strip()
            and not looks_like_number(cell.strip())
            and all(map(looks_like_number, cell.split()))
        )

    filled = [row.cells for row in rows if row.cells]
    return 2 * sum(any(map(is_packed, cells)) for cells in filled) > len(filled)


def _layout(
    table: OpenTable,
    rows: list[TextRow],
    text: dict[int, str],
    comments: dict[int, str],
    options: ReadOptions,
) -> Layout:
    """Lay out the rows. Only if they lack the header that is wanted may a comment above them be one."""
    assert options.delimiter is not None
    layout = find_layout(rows, table.expected, options)
    whole = (row for row in rows if len(row.cells) == len(layout.header))
    start = next(
        (line for line, cells in whole if any(looks_like_number(c.strip()) for c in cells)), min(text)
    )
    above = {number: comment for number, comment in comments.items() if number < start}
    if not above or options.header is False:
        return layout
    unforced = find_layout(rows, table.expected, replace(options, header=None)) if options.header else layout
    # A row with numbers may be data that has a cell like a wanted name.
    if unforced.wanted_names and not any(map(looks_like_number, unforced.header)):
        return layout
    wanted = {name_key(name) for name in table.expected.names}
    data = [line for number, line in text.items() if number >= start]
    for names in headers_in_comments(above, data, options.delimiter, unforced, wanted):
        other = find_layout(
            sorted([names, *(row for row in rows if row.line not in above)]), table.expected, options
        )
        if other.header_line != names.line or other.problem:
            continue
        if other.wanted_names >= max(unforced.wanted_names, 1) or unforced.header_line is None:
            other.score = other.score if other.wanted_names else layout.score
            other.notices.append(
                Message(
                    f"Took the names {listed(other.header)} from the comment on line {names.line}; ",
                    Option("header", False),
                    " ignores it.",
                )
            )
            return other
    return layout
