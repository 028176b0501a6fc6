"""Comment lines in delimited text. They decide neither width nor delimiter, but one may name the columns."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from censorctl.reader.base import Layout, TextRow
from censorctl.reader.cells import name_key
from censorctl.reader.layout.splitting import split_leniently

# A spreadsheet's error in any language, such as #N/A or #WERT!, is a cell. So is its #### for a narrow column.
_HASH = r"#(?![^-=#\s,;|a-z0-9]+[/!?]|N[AV]\b|##+[,;|])"
_MARKER = re.compile(rf" *({_HASH}#*|%+|//+)")
_HASH_LINE = re.compile(rf"\n{_HASH}".encode())
# A label such as #7 or #python with a number in a later field.
_TAGGED_ROW = re.compile(r" *#\w[^,;|\t ]*(?: +|(?:[^,;|\t]*[,;|\t])+ *)[-+]?[.,]?\d")
# The rows that show where the columns of aligned text stand.
_MEASURED_ROWS = 20


def looks_like_comment(line: str) -> bool:
    """Tell whether a line, or its first cell, starts with #, % or //."""
    return _MARKER.match(line) is not None and not _TAGGED_ROW.match(line)


def has_hash_line(data: bytes) -> bool:
    """Tell quickly whether any line of a block starts with #."""
    return b"#" in data and bool(_HASH_LINE.search(data) or _HASH_LINE.match(b"\n" + data[:16]))


def comment_lines(lines: Sequence[str]) -> set[int]:
    """Return the positions of the comments among a file's first lines.

    If hardly any other line is left, those below it are rows whose labels start like comments.
    """
    marked = {i for i, line in enumerate(lines) if looks_like_comment(line)}
    others = [i for i, line in enumerate(lines) if line.strip() and i not in marked]
    return marked if len(others) > 1 else {i for i in marked if others and i < others[0]}


def headers_in_comments(
    comments: dict[int, str], lines: list[str], delimiter: str, layout: Layout, wanted: set[str]
) -> Iterator[TextRow]:
    """Yield the comments that could name the columns, as rows, the likeliest first.

    `comments` are those above `lines`, the rows of data. They go by line number.
    """
    found = []
    for number, text in reversed(comments.items()):
        if not any(map(str.isalnum, text)):
            continue
        width = len(layout.header)
        if delimiter != " ":
            cells = _delimited_names(text, delimiter, width, wanted)
        elif (aligned := _aligned_names(text, lines[:_MEASURED_ROWS], width, wanted)) is None:
            # Any sentence has words between spaces, so only the last comments can be names.
            break
        else:
            cells = aligned
        found.append(TextRow(number, cells))
    yield from (row for row in reversed(found) if wanted.intersection(map(name_key, row.cells)))
    yield from (row for row in reversed(found[:2]) if len(row.cells) == len(found[0].cells))


def _without_marker(name: str, wanted: set[str]) -> str:
    """Take the marker off the first name, unless it may be part of it, as in "% change" and "#rooms"."""
    bare = _MARKER.sub("", name, count=1).strip() if _MARKER.match(name) else name
    is_marker = name_key(bare) in wanted or name.lstrip().startswith(("# ", "##", "//"))
    return bare if is_marker and name_key(name) not in wanted else name


def _delimited_names(text: str, delimiter: str, width: int, wanted: set[str]) -> list[str]:
    first, *others = split_leniently([text], delimiter)[0].cells
    if _MARKER.fullmatch(first.rstrip()) and len(others) == width:
        return others
    return [_without_marker(first, wanted), *others]


def _aligned_names(text: str, rows: list[str], width: int, wanted: set[str]) -> list[str] | None:
    """Return a comment's words if there is one for each column, and none can be half of a longer name."""
    first, *names = split_leniently([text], " ")[0].cells
    counts = [row.split()[0] for row in rows[:3]] in (["0", "1", "2"], ["1", "2", "3"])
    if not _MARKER.fullmatch(first):
        names.insert(0, _without_marker(first, wanted))
    elif len(names) == width - 1 and counts:
        names.insert(0, first)
    if len(names) != width:
        return None
    words = _spans(text)
    gaps = [start - end for (_, end), (start, _) in pairwise(words)]
    # Two spaces after the marker are only a margin.
    gaps = gaps[1:] if len(words) > width and gaps[0] <= 2 else gaps
    if "\t" in text.strip() and " " not in text.strip().lstrip("#%/ "):
        return names
    if 1 not in gaps[-(width - 1) :] or set(gaps) == {1}:
        return names
    columns = list(zip(*(spans for row in rows if len(spans := _spans(row)) == width), strict=True))
    extents = [(min(start for start, _ in spans), max(end for _, end in spans)) for spans in columns]

    def overlap(word: tuple[int, int], column: int) -> int:
        return min(word[1], extents[column][1]) - max(word[0], extents[column][0])

    lined_up = extents and all(
        overlap(word, k) == max(overlap(word, other) for other in range(max(k - 1, 0), min(k + 2, width)))
        for k, word in enumerate(words[-width:])
    )
    return names if lined_up else None


def _spans(line: str) -> list[tuple[int, int]]:
    return [word.span() for word in re.finditer(r'"[^"]*"|\S+', line.expandtabs())]
