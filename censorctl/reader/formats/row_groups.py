"""The sizes of a Parquet file's row groups, which polars does not tell.

Reading whole groups decodes each once. Slices of a fixed size take a sixth longer and need more memory, or with
the same memory up to twice as long.

The footer is a struct in Thrift's compact encoding. Its field 4 lists the groups, whose field 3 counts the rows.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_ROW_GROUPS, _NUM_ROWS = 4, 3
_BYTE, _DOUBLE, _BINARY, _STRUCT = 3, 7, 8, 12
_BOOLEANS, _INTEGERS, _LISTS = (1, 2), (4, 5, 6), (9, 10)
# Reading a longer footer in Python would take more time than knowing the groups saves.
_LONGEST_FOOTER = 1 << 20


def row_group_sizes(path: Path) -> list[int]:
    """Return the number of rows in each group, or an empty list if that cannot be told quickly."""
    try:
        with path.open("rb") as file:
            end = file.seek(-8, os.SEEK_END)  # The footer's length and the mark PAR1 follow it.
            length = int.from_bytes(file.read(4), "little")
            if length > _LONGEST_FOOTER:
                return []
            file.seek(end - length)
            footer = _value(iter(file.read(length)), _STRUCT)
        return [int(group[_NUM_ROWS]) for group in footer[_ROW_GROUPS]]
    except (OSError, StopIteration, KeyError, TypeError, ValueError, RecursionError):
        return []


def _unsigned(data: Iterator[int]) -> int:
    number = shift = 0
    while (byte := next(data)) & 0x80:
        number, shift = number | (byte & 0x7F) << shift, shift + 7
    return number | byte << shift


def _value(data: Iterator[int], kind: int) -> Any:
    """Read a number that is not negative, a list, or a struct as a dict by field. Pass over any other value."""
    if kind in _INTEGERS:
        return _unsigned(data) >> 1
    if kind in _LISTS:
        count, inner = divmod(next(data), 16)
        count = _unsigned(data) if count == 15 else count
        return [_value(data, _BYTE if inner in _BOOLEANS else inner) for _ in range(count)]
    if kind == _STRUCT:
        fields, field = {}, 0
        while head := next(data):
            step, inner = divmod(head, 16)
            field = field + step if step else _unsigned(data) >> 1
            fields[field] = None if inner in _BOOLEANS else _value(data, inner)
        return fields
    for _ in range(_unsigned(data) if kind == _BINARY else {_BYTE: 1, _DOUBLE: 8}[kind]):
        next(data)
    return None
