"""Telling UTF-16 and UTF-32 from the first bytes of a file."""

import codecs

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def wide_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark names or that zero bytes imply; None for any other text.

    >>> [wide_encoding("a,b".encode(name)) for name in ("utf-16", "utf-16-be", "utf-8-sig")]
    ['utf-16', 'utf-16-be', None]
    """
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is 0.
    start = start[: 1 << 16]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
